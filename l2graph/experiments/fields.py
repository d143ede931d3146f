"""Labelled sets from any field, and the inside of `AutoClustering`, scored by their labels."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from l2graph._checks import Array, warn
from l2graph._input.categories import Categories
from l2graph._pipeline.candidates import LOCAL, Links
from l2graph._pipeline.inspection import matrix_of, views_of
from l2graph._pipeline.mixture import divided, heaviest, levels_of, weighed
from l2graph._pipeline.survey import Survey
from l2graph._rows import fingerprints, first_of_each
from l2graph.auto import AutoClustering
from l2graph.datasets import load_data
from l2graph.metrics import clustering_accuracy
from l2graph.spectral import assign_labels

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
    narrowed = () if image_shape else Categories.of(X, None, c).beside_numbers
    survey = Survey(X[distinct], np.bincount(point), image_shape, range(c, c + 1), seed, narrowed)
    graphs, plan, truth = survey.candidates(c), survey.plan, y[distinct][survey.rows]
    points, ks = survey.features[plan.metric], survey.neighbor_counts(c)
    links = list(dict.fromkeys(each.links for each in graphs))

    def labels_from(some: list[Links]) -> Array:
        return divided(weighed(some, ks, c, seed), points).labels

    length = links[0].neighbors.indices.shape[1]
    samples = {each.view: each.samples for each in links}
    nearest = [Links.find(view, LOCAL, rows, length) for view, rows in samples.items()]
    final = divided(graphs, points)
    equal = [replace(each, weight=1, sharpness=1) for each in graphs]
    sharp = [replace(each, weight=each.weight * each.sharpness, sharpness=1) for each in graphs]
    rules = {
        "Nothing": final.labels,
        "Nearest neighbours in place of codes": labels_from(nearest),
        "Equal weights": divided(equal, points).labels,
        "The best graph alone": divided(heaviest(graphs)[:1], points).labels,
        "The sharp graph alone": divided(sharp, points).labels,
        "No reweighting": levels_of(graphs, points).labels,
        "No tree of links": final.compact_level(c),
        "k-means on c eigenvectors": assign_labels(final.geometry.vectors, c, random_state=seed),
    }
    found = {("rule", change): labels for change, labels in rules.items()}
    for view in plan.alphas:
        found["only", view.name] = labels_from([each for each in links if each.view is view])
        if others := [each for each in links if each.view is not view]:
            found["without", view.name] = labels_from(others)
    return plan.kind, {key: 100 * clustering_accuracy(truth, found[key]) for key in found}
