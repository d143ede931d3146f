"""Labelled sets from any field, and the inside of `AutoClustering`, scored by their labels."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from l2graph._checks import Array, warn
from l2graph._pipeline import consensus
from l2graph._pipeline.candidates import Candidate
from l2graph._pipeline.inspection import matrix_of, views_of
from l2graph._pipeline.survey import Survey
from l2graph._rows import fingerprints, first_of_each
from l2graph.auto import AutoClustering
from l2graph.datasets import load_data
from l2graph.metrics import clustering_accuracy

__all__ = ["ablation", "labelled_sets", "view_of"]

_EVERY_PIXEL = 3  # of a scene's labelled ones, since neighbouring pixels are nearly copies


def labelled_sets(folder: str | os.PathLike[str], names: list[str] | None = None) -> dict[str, Any]:
    """Load the labelled rows of each file under `folder`, or of those whose stems are `names`.

    Each value has ``data``, ``target``, ``image_shape`` and, as ``kind``, its subfolder's name.
    A file that cannot be read or has no labels is left out, with a warning.
    """
    sets, root = {}, Path(folder).expanduser()
    for path in sorted(root.rglob("[!.]*.*")):
        name = path.name.partition(".")[0]
        if path.is_dir() or path.suffix == ".md" or (names and name not in names):
            continue
        try:
            samples = load_data(path, sparse=True, verbose=False)
            if samples.target is None:
                raise ValueError("It has no labels.")
        except ValueError as error:
            warn(f"Left out {path.name}. {error}")
            continue
        rows = np.flatnonzero(samples.labelled)[:: _EVERY_PIXEL if samples.grid else 1]
        sets[str(path.relative_to(root)) if name in sets else name] = Bunch(
            data=samples.data[rows].astype(float),
            target=samples.target[rows],
            image_shape=samples.image_shape,
            kind=path.parent.name,
        )
    return sets


def view_of(model: AutoClustering, X: Any) -> Array:
    """Return X under the view whose graph best bears out a fit; if it has a kernel, before that."""
    return views_of(model)[0].features(matrix_of(model, X)[0], {})


def ablation(X: Any, y: Array, image_shape: tuple | None, seed: int) -> tuple[str, dict]:
    """Return what X is taken for, and the accuracy in per cent with one thing changed at a time.

    The keys are pairs: ("rule", its change), ("only", a view) and ("without", a view). All share
    their graphs and their random stream, on the samples that a fit compares.
    """
    c, (distinct, point) = len(np.unique(y)), first_of_each(fingerprints(X))
    survey = Survey(X[distinct], np.bincount(point), image_shape, range(c, c + 1), seed)
    candidates, plan, truth = survey.candidates(c), survey.plan, y[distinct][survey.rows]

    def accuracy(voters: list[Candidate], **changes: Any) -> float:
        recipe, rng = plan.recipe._replace(**changes), np.random.RandomState(seed)
        with warnings.catch_warnings(action="ignore"):  # some variants are poor on purpose
            found = consensus.decide(voters, recipe, survey.features[plan.metric], rng)
        return 100 * clustering_accuracy(truth, found.clusters.labels)

    scores = {
        ("rule", "Equal weights"): accuracy(candidates),
        ("rule", "Nothing"): accuracy(voters := consensus.weigh(candidates, plan.recipe)),
        ("rule", "No vote: the best graph alone"): accuracy(voters[:1]),
        ("rule", "No vote for k-means"): accuracy(voters, means=0),
        ("rule", "Refinement switched"): accuracy(voters, refine=not plan.recipe.refine),
    }
    for view in plan.alphas:
        own = [each for each in candidates if each.links.view is view]
        scores["only", view.name] = accuracy(consensus.weigh(own, plan.recipe))
        if others := [each for each in candidates if each not in own]:
            scores["without", view.name] = accuracy(consensus.weigh(others, plan.recipe))
    return plan.kind, scores
