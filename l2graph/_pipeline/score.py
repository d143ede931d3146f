"""Two measures of any partition of a graph, whatever the number and the sizes of its clusters.

A real cluster is harder to cut in two than to cut off. The price of a cut is its conductance: the
weight that it severs, over the weight on its lighter side. Slices of one cloud or curve cost about
as much to cut off as to cut in two, in any dimension, and nothing here asks for even sizes. The
idea is the two-sided conductance of Kannan, Vempala and Vetta (2004).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from l2graph._checks import Array
from l2graph.spectral import components, normalized

_TOLL = 0.1  # of the mean degree, added to every cut, so that no cut is free
_SIDE = 4  # samples on each side of a split; fewer are no group of their own
_UNSPLIT = 0.5  # the conductance of a cluster that is too small to split: that of a clique
_LEAST_MODULARITY = 1e-3
_STEPS = 50  # of Lanczos's method
_MOST_PARTS = 1000  # unless there are more clusters


class Quality(NamedTuple):
    """How well a partition suits a graph."""

    # How many times as dear it is to split a cluster as to cut it off: the geometric mean over the
    # samples. It is about 1 for slices, and far above for groups that lie apart.
    separation: float
    # The share of the edges that stay in their cluster, less what chance would give. On a noisy
    # graph, where even true clusters are not separate, it keeps splinters from winning.
    modularity: float

    @classmethod
    def of(cls, W: sparse.csr_array, labels: Array) -> "Quality":
        """Judge a partition, at the cost of one small eigenproblem for each cluster."""
        labels = np.unique(labels, return_inverse=True)[1]
        if not (labels.any() and W.nnz):
            return cls(1.0, _LEAST_MODULARITY)
        inside, degree = within_clusters(W, labels), W.sum(axis=1, dtype=np.float64)
        toll, share = _TOLL * degree.mean(), np.bincount(labels) / len(labels)
        volume, kept = np.bincount(labels, degree), np.bincount(labels, inside.sum(axis=1))
        lighter = np.maximum(np.minimum(volume, volume.sum() - volume), toll)
        inner, outer = _best_splits(inside, labels, toll), (volume - kept + toll) / lighter
        modularity = max(cut_and_modularity(W, labels)[1], _LEAST_MODULARITY)
        return cls(np.exp(share @ np.log(inner / outer)), modularity)


def parts_of(W: sparse.csr_array, c: int) -> Array:
    """Label the connected components. Lone samples, and the smallest of many, join the largest."""
    parts = components(W)
    return parts * ((np.bincount(parts)[parts] > 1) & (parts < max(_MOST_PARTS, c)))


def cut_and_modularity(W: sparse.csr_array, labels: Array) -> tuple[float, float]:
    """Return the share of the edge weight that lies between clusters, and Newman's modularity."""
    degree = W.sum(axis=1, dtype=np.float64)
    total, between = degree.sum() or 1, np.repeat(labels, np.diff(W.indptr)) != labels[W.indices]
    cut = W.data[between].sum(dtype=np.float64) / total
    return cut, 1 - cut - np.square(np.bincount(labels, degree / total)).sum()


def within_clusters(W: sparse.csr_array, labels: Array) -> sparse.csr_array:
    """Return the graph without its edges between clusters."""
    same = np.repeat(labels, np.diff(W.indptr)) == labels[W.indices]
    starts = np.r_[0, same.cumsum()][W.indptr].astype(W.indptr.dtype)
    return sparse.csr_array((W.data[same], W.indices[same], starts), W.shape, np.float64)


def _best_splits(inside: sparse.csr_array, labels: Array, toll: float) -> Array:
    """Sort each cluster by its Fiedler vector, and return its cheapest cut in that order."""
    n, sizes = len(labels), np.bincount(labels)
    order = np.lexsort((fiedler_vectors(inside, labels), labels))
    place = np.argsort(order)
    rows = np.repeat(np.arange(n), np.diff(inside.indptr))
    # An edge is severed from the place of its first end to that of its second.
    change = np.bincount(place[rows], inside.data * np.sign(place[inside.indices] - place[rows]), n)
    cluster, degree = labels[order], inside.sum(axis=1)[order]
    volume = np.bincount(cluster, degree)
    left = degree.cumsum() - (volume.cumsum() - volume)[cluster]
    prices = (change.cumsum() + toll) / np.maximum(np.minimum(left, volume[cluster] - left), toll)
    taken = np.arange(1, n + 1) - (sizes.cumsum() - sizes)[cluster]
    allowed = np.minimum(taken, sizes[cluster] - taken) >= _SIDE
    best = np.full(len(sizes), _UNSPLIT)
    np.minimum.at(best, cluster[allowed], prices[allowed])
    return best


def fiedler_vectors(inside: sparse.csr_array, labels: Array) -> Array:
    """Return each cluster's second eigenvector, side by side in one vector.

    No edge joins two clusters, so one product with the graph takes a step of Lanczos's method in
    all of them at once. Only the inner products are summed cluster by cluster.
    """
    degree = np.maximum(inside.sum(axis=1), 1e-12)
    A = normalized(inside, degree)
    first = np.sqrt(degree / np.bincount(labels, degree)[labels])
    steps = min(_STEPS, np.bincount(labels).max())
    basis = np.zeros((steps + 1, len(labels)))
    T = np.zeros((labels.max() + 1, steps + 1, steps + 1))
    w = np.random.default_rng(0).standard_normal(len(labels))
    for i in range(steps):
        w -= first * np.bincount(labels, w * first)[labels]
        T[:, i, i - 1] = length = np.sqrt(np.bincount(labels, w * w))
        basis[i] = w / np.where(length > 1e-6, length, np.inf)[labels]
        w = A @ basis[i] - length[labels] * basis[i - 1]
        T[:, i, i] = np.bincount(labels, w * basis[i])
        w -= T[labels, i, i] * basis[i]
    leading = np.linalg.eigh(T[:, :steps, :steps])[1][:, :, -1]
    return np.einsum("ij,ji->i", leading[labels], basis[:steps]) / np.sqrt(degree)


def effective_count(labels: Array) -> float:
    """Return exp(the entropy of the sizes): c for c equal clusters, and 1 if one has nearly all."""
    return float(np.exp(special.entr(np.bincount(labels) / len(labels)).sum()))


def share_inside(W: sparse.csr_array, labels: Array) -> Array:
    """Return the share of each sample's edge weight that stays in its cluster."""
    total = W.sum(axis=1, dtype=np.float64)
    return np.minimum(within_clusters(W, labels).sum(axis=1) / np.where(total > 0, total, 1), 1)
