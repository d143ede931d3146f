"""Whether a clustering is real, how firm it is, and what each cluster is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score
from sklearn.metrics.cluster import contingency_matrix
from sklearn.neighbors import NearestNeighbors
from sklearn.utils import check_random_state

from l2graph._checks import Array, Seed
from l2graph._compute.threads import resources, without_blas_threads
from l2graph._description import as_html, as_text, describe_clusters
from l2graph._input.categories import without
from l2graph._pipeline import null
from l2graph._pipeline.candidates import Candidate, bearing_out
from l2graph._pipeline.inspection import candidates_like, fitted_matrix, set_aside_by
from l2graph._pipeline.mixture import divided, heaviest
from l2graph._pipeline.score import Quality
from l2graph._rows import fingerprints, first_of_each
from l2graph.auto import AutoClustering
from l2graph.chunked import ChunkedClustering
from l2graph.cluster import L2GraphClustering

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Assessment", "assess"]

_SAMPLES, _PER_CLUSTER = (1500, 5000), 12  # that are assessed, by the number of clusters
_LEFT_OUT = 0.1  # share of the samples, at least; an answer should not hang on a few
_FEWEST_RIVALS = 3
_CLEAR = 0.8  # agreement
_SLICES = 7  # separation × dimension that slices of one shape do not reach


@dataclass(frozen=True, repr=False, eq=False)
class Assessment:
    """What `assess` found. It prints as text, and shows as a table in Jupyter.

    Attributes
    ----------
    verdict : {"clear", "weak", "none"}
        "none": structureless data like X is cut as cleanly. "weak": there is structure, but other
        reasonable fits divide it otherwise, or the clusters touch as slices of one shape do.
        "clear": there is structure, the fits agree, and the clusters lie apart.
    reason : str
        Why, and what to try.
    agreement : float
        From 0 to 1, the geometric mean of two measures. One is the labels' adjusted Rand index with
        a new fit of nine tenths of the samples. The other is their normalised mutual information,
        above chance, with the own cuts of the few closest single graphs.
    evidence : float
        By how many standard errors the cut is cleaner than on structureless data.
    clusters : pandas.DataFrame
        A row a cluster: its ``size``; its ``stability``, the mean Jaccard overlap with its best
        match in those results; its ``dimension``, by `structure.cluster_dimensions`;
        its most ``typical`` samples; the ``features`` whose means differ most from the overall
        ones, with that difference in standard deviations; and a ``description`` in the data's own
        units and words, such as "age 67, against 41 overall". Texts add ``examples``, and images
        add ``thumbnails`` to the table's ``attrs``.
    """

    verdict: str
    reason: str
    agreement: float
    evidence: float
    clusters: "pd.DataFrame"

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)


def assess(
    model: AutoClustering | L2GraphClustering | ChunkedClustering,
    X: Any,
    *,
    sample_names: Sequence | None = None,
    feature_names: Sequence | None = None,
    random_state: Seed = 0,
) -> Assessment:
    """Judge a clustering without labels, on up to 1,500 samples, or 5,000 for many clusters.

    Graphs like the model's are cut on X, and on structureless data that keeps each column's
    distribution, less its valleys, and the columns' correlations.

    Parameters
    ----------
    model : AutoClustering, L2GraphClustering or ChunkedClustering
        Fitted on X. The last is judged on its sample, and its clusters are counted over all rows.
    X : array-like, sparse matrix or DataFrame
    sample_names, feature_names : sequence, optional
        By default a DataFrame's index and columns, or positions from 0.
    random_state : int or RandomState, default=0

    Examples
    --------
    >>> noise = np.random.default_rng(0).random((300, 5))
    >>> assess(AutoClustering(4, random_state=0).fit(noise), noise).verdict
    'none'
    """
    if isinstance(model, ChunkedClustering):
        options: dict = {"feature_names": feature_names, "random_state": random_state}
        places = None if hasattr(model.sample_, "iloc") else model.sample_indices_.tolist()
        found = assess(model.estimator_, model.sample_, sample_names=places, **options)
        found.clusters["size"] = model.cluster_sizes()
        return found
    if not isinstance(model, AutoClustering | L2GraphClustering):
        found = f"assess takes AutoClustering or L2GraphClustering, not {type(model).__name__}"
        raise TypeError(f"{found}. A GuidedClustering holds the first as clustering_.")
    rng = check_random_state(random_state)
    with resources(model.n_jobs, False), without_blas_threads():
        matrix, own_names = fitted_matrix(model, X)
        labels, c = model.labels_, model.n_clusters_
        size = min(np.clip(_PER_CLUSTER * c, *_SAMPLES), np.ceil((1 - _LEFT_OUT) * len(labels)))
        rows = np.sort(rng.permutation(len(labels))[: int(size)])
        kept, point = first_of_each(fingerprints(without(matrix[rows], set_aside_by(model))))
        distinct, copies, cuts = rows[kept], np.bincount(point), max(c, 2)
        rivals, evidence, separation = [], 0.0, 0.0
        if len(distinct) > cuts:  # one cluster is judged by whether two would be real
            used = without(matrix[distinct], set_aside_by(model))
            rivals = candidates_like(model, used, copies, cuts, rng.randint(2**31))
            evidence = null.evidence(rivals, used, copies, rng)
            separation = _separation(rivals, labels[distinct])
        agreement, stability = _agreement(labels[rows], rivals, point, c, rng)
        names = own_names if feature_names is None else feature_names
        table = describe_clusters(model, X, matrix, stability, sample_names, names)
    verdict, reason = _verdict(model, evidence, agreement, separation)
    return Assessment(verdict, reason, agreement, evidence, table)


def _agreement(
    labels: Array, graphs: list[Candidate], point: Array, c: int, rng: np.random.RandomState
) -> tuple[float, Array]:
    """Return how well a new fit and the closest graphs bear out the labels, and each cluster.

    Perhaps only one view suits the data, so as many graphs count as a view has. `point` gives each
    sample's row in the graphs.
    """
    if not graphs:
        return 0.0, np.zeros(c)
    rivals = [each.labels[point] for each in graphs]
    refit = divided(graphs, heaviest(graphs)[0].links.samples.X).labels[point]
    found, chance = (
        np.array([normalized_mutual_info_score(ours, rival) for rival in rivals])
        for ours in (labels, rng.permutation(labels))
    )
    shared = np.clip((found - chance) / np.maximum(1 - chance, 1e-9), 0, 1)
    count = max(len(graphs) // len({each.links.view for each in graphs}), _FEWEST_RIVALS)
    closest = np.argsort(-shared, kind="stable")[:count]
    overlaps = np.zeros((len(closest) + 1, c))
    for overlap, other in zip(overlaps, [refit, *(rivals[i] for i in closest)], strict=True):
        both = contingency_matrix(labels, other)
        either = both.sum(axis=1, keepdims=True) + both.sum(axis=0) - both
        overlap[np.unique(labels)] = (both / either).max(axis=1)
    repeated = max(adjusted_rand_score(labels, refit), 0)
    return float(np.sqrt(repeated * shared[closest].mean())), overlaps.mean(axis=0)


def _separation(rivals: list[Candidate], labels: Array) -> float:
    """Return how far apart the clusters lie, in multiples of what slices of one shape reach.

    Slices find the wider chance gaps, the fewer dimensions the shape has. That number is
    estimated from how slowly the distance to the nearest samples grows (Levina and Bickel 2004).
    """
    # A sparse graph has chance gaps, and one as dense as a cluster is large leaks. So the k is
    # the middle one, at which all views are built.
    ks = np.unique([each.k for each in rivals])
    graphs = [each for each in rivals if each.k == ks[len(ks) // 2]]
    graph = bearing_out(heaviest(graphs) or graphs, labels)[0]
    nearest = NearestNeighbors(n_neighbors=min(10, len(labels) - 1)).fit(graph.links.samples.X)
    logs = np.log(nearest.kneighbors()[0] + 1e-12)
    dimension = 1 / max((logs[:, -1:] - logs).mean(), 0.01)
    return float(Quality.of(graph.W, labels).separation * dimension / _SLICES)


def _verdict(model: Any, evidence: float, agreement: float, separation: float) -> tuple[str, str]:
    """Return the verdict, and its reason with what to try."""
    other = "" if isinstance(model, AutoClustering) else "AutoClustering, "
    advice = f"Try {other}another number of clusters, more samples or better features."
    measure = f"(evidence {evidence:.1f}, where {null.REAL} is needed)"
    if evidence < null.REAL:
        return "none", (
            "Structureless data with the same distributions and correlations is cut about as "
            f"cleanly {measure}, so any clusters may be slices of one cloud. {advice}"
        )
    found = f"The data is cut more cleanly than structureless data like it {measure},"
    if model.n_clusters_ == 1:
        return "weak", f"{found} so one cluster may hide groups. {advice}"
    if agreement < _CLEAR:
        return "weak", (
            f"{found} but other fits divide it otherwise (agreement {agreement:.2f}). Rely only on "
            f"clusters of high stability. {advice}"
        )
    found += f" and other fits find much the same clusters (agreement {agreement:.2f})."
    if separation < 1:
        return "weak", f"{found} But they touch, and may be slices of one curved shape. {advice}"
    return "clear", f"{found} Check them against what you know: they need not be those you sought."
