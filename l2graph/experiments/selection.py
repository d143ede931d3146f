"""The inside of an automatic fit, scored against true labels that the fit itself never sees."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from l2graph import _refinement
from l2graph._kernels import factorize
from l2graph._preparation import unit_rows
from l2graph._search import Options
from l2graph._selection import Selector
from l2graph.cluster import L2GraphClustering
from l2graph.graph import _Neighbors
from l2graph.metrics import clustering_accuracy
from l2graph.spectral import _cluster

__all__ = ["candidate_accuracies", "refinement_accuracies"]


def candidate_accuracies(X: np.ndarray, y: np.ndarray, seed: int) -> pd.DataFrame:
    """Cluster every graph that a default fit would compare, with no refinement.

    Returns a row a graph: ``kernel``, ``alpha``, ``n_neighbors``, its degrees of ``freedom``,
    the ``mean`` of its c smallest Laplacian eigenvalues, the ``last`` of them, the ``next`` one,
    and the ``accuracy`` in per cent. X must be small enough to need no subsample.
    """
    c, rng, rows = len(np.unique(y)), np.random.RandomState(seed), []
    selector = Selector(unit_rows(X), ["linear", "rbf"], None, None, "symmetric", Options(), rng, c)
    if len(selector.sample) < len(X):
        raise ValueError(f"Candidates for {len(X):,} samples are built on a subsample. Pass one.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # some candidates are poor on purpose
        for kernel, alpha, k, freedom, e, neighbors in selector.candidates(c):
            labels = _cluster(neighbors.affinity(k), c, rng, neighbors.evidence).labels
            accuracy = 100 * clustering_accuracy(y, labels)
            rows.append((kernel, alpha, k, freedom, e[:-1].mean(), e[-2], e[-1], accuracy))
    columns = ["kernel", "alpha", "n_neighbors", "freedom", "mean", "last", "next", "accuracy"]
    return pd.DataFrame(rows, columns=columns)


def refinement_accuracies(
    X: np.ndarray, y: np.ndarray, chosen: dict[str, Any], seed: int
) -> dict[str, float]:
    """Return the accuracy in per cent before refinement and after each of its two steps.

    `chosen` holds the ``kernel``, ``alpha`` and ``n_neighbors`` of a default fit.
    """
    c, k, rng = len(np.unique(y)), chosen["n_neighbors"], np.random.RandomState(seed)
    U = unit_rows(X)
    factor = factorize(U, chosen["kernel"], rng)[0]
    neighbors = _Neighbors.find(factor, chosen["alpha"], k, "symmetric", Options())
    W = neighbors.affinity(k)
    plain = _cluster(W, c, rng, neighbors.evidence)
    labels = {
        "unrefined": plain.labels,
        "more eigenvectors": _refinement.widen(W, plain, rng).labels,
        "reweighted": L2GraphClustering(c, refine=True, random_state=seed, **chosen).fit_predict(X),
    }
    return {step: 100 * clustering_accuracy(y, found) for step, found in labels.items()}
