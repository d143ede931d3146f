"""Two steps beyond the paper, each of which starts from its clustering."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans

from l2graph._checks import Array
from l2graph._preparation import unit_rows
from l2graph._search import largest, row_blocks
from l2graph.graph import _Neighbors
from l2graph.spectral import SpectralClusters, _cluster, _components, _eigenpairs

REWEIGHT_UP_TO = 100_000  # samples; it needs long lists, and new eigenvectors in each round
LIST_LENGTH = 30  # links of each sample among which reweighting picks
_TWICE_UP_TO = 20_000  # samples; above it a second round costs more than it earns


def reweight(
    X: Array,
    neighbors: _Neighbors,
    k: int,
    W: sparse.csr_array,
    clusters: SpectralClusters,
    rng: np.random.RandomState,
) -> tuple[sparse.csr_array, SpectralClusters]:
    """Favour links between samples that the same clusters reconstruct, and cluster again.

    Thresholding discards most coefficients. One by one they are noise, but their sum over a
    cluster is good evidence.
    """
    c = clusters.embedding.shape[1]
    if _components(W).max() + 1 >= c:
        return W, clusters
    for _ in range(2 if len(X) <= _TWICE_UP_TO else 1):
        F = shares(X, neighbors.Z, clusters.labels, c) / neighbors.divisor[:, None]
        F = unit_rows(np.maximum(F, 0) / np.maximum(np.linalg.norm(F, axis=0), 1e-300))
        alike = np.column_stack([np.einsum("ij,ij->i", F, F[j]) for j in neighbors.indices.T])
        scaled = neighbors.weights * np.maximum(alike, 1e-3).astype(neighbors.weights.dtype) ** 2
        weights, order = largest(scaled, k)
        indices = np.take_along_axis(neighbors.indices, order, axis=1)
        graph = replace(neighbors, weights=weights, indices=indices).affinity(k)
        if _components(graph).max() + 1 > c:
            break
        W, clusters = graph, widen(graph, _cluster(graph, c, rng), rng, clusters.labels)
    return W, clusters


def shares(X: Array, Z: Array, labels: Array, c: int) -> Array:
    """Return F with Fᵢₗ = Σ (zᵢ · zⱼ)(xᵢ · xⱼ) over the j ≠ i in cluster l.

    Divided by the code's divisor, that is the part of ‖xᵢ‖² which cluster l reconstructs.
    """
    X = (X / np.abs(X).max()).astype(np.float32)
    (n, m), r = X.shape, Z.shape[1]
    F = np.empty((n, c))
    if c * r * m < n * (r + m):  # summing over each cluster first is linear in n
        for cluster in range(c):
            inside = labels == cluster
            F[:, cluster] = np.einsum("ij,ij->i", Z @ (Z[inside].T @ X[inside]), X)
        F[np.arange(n), labels] -= np.einsum("ij,ij->i", Z, Z) * np.einsum("ij,ij->i", X, X)
        return F
    members = sparse.csr_array((np.ones(n, np.float32), (labels, np.arange(n))), shape=(c, n))
    for block in row_blocks(n, 2048):
        S = (Z @ Z[block].T) * (X @ X[block].T)
        np.fill_diagonal(S[block], 0)
        F[block] = (members @ S).T
    return F


def widen(
    W: sparse.csr_array,
    clusters: SpectralClusters,
    rng: np.random.RandomState,
    earlier: Array | None = None,
) -> SpectralClusters:
    """Where no gap follows the c-th eigenvalue, assign labels from 2c weighted eigenvectors.

    Without a gap the c-th and the next eigenvectors are as good as each other, and a small
    tight group can take a place that two large clusters needed to be told apart. Labels from an
    `earlier` round compete too, so that a good result need not be found twice.
    """
    (n, c), e = clusters.embedding.shape, 1 - clusters.eigenvalues
    if n < 4 * c or e[c - 1] < 1e-9 or e[c] > 1.5 * e[c - 1] or not W.sum(axis=1).all():
        return clusters
    values, V = _eigenpairs(W, _components(W), 2 * c + 2, rng, rough=True)
    Y = unit_rows(V / (1 - values + e[c - 1]))
    centres = unit_rows(np.array([Y[clusters.labels == g].sum(axis=0) for g in range(c)]))
    starts = int(np.clip(2e7 / (n * c**2), 1, 30))
    fits = [KMeans(c, init=centres, n_init=1)] + [KMeans(c, n_init=1, random_state=rng)] * starts
    labelings = [clusters.labels, *(fit.fit_predict(Y).astype(int) for fit in fits)]
    cuts, modularities = np.array([_quality(W, labels) for labels in labelings]).T
    # Modularity would also halve a large cluster, which shows as a much heavier cut.
    modularities[cuts > 1.25 * cuts[0]] = -np.inf
    best = modularities.argmax()
    if earlier is not None and _quality(W, earlier)[1] > modularities[best]:
        return clusters._replace(labels=earlier)
    return clusters._replace(labels=labelings[best])


def _quality(W: sparse.csr_array, labels: Array) -> tuple[float, float]:
    """Return the share of edge weight between clusters, and the modularity."""
    edges = W.tocoo()
    weight = edges.data / edges.data.sum(dtype=np.float64)
    cut = weight[labels[edges.row] != labels[edges.col]].sum()
    return cut, 1 - cut - np.square(np.bincount(labels[edges.row], weight)).sum()
