"""Graphs on Euclidean nearest neighbours."""

import numpy as np
from scipy import sparse
from sklearn.neighbors import kneighbors_graph

# As in locally linear embedding: more neighbours than dimensions leave the weights undetermined.
_RIDGE = 1e-3


def _distances(X: np.ndarray, n_neighbors: int) -> sparse.csr_array:
    return sparse.csr_array(kneighbors_graph(X, min(n_neighbors, len(X) - 1), mode="distance"))


def barycentric_codes(X: np.ndarray, n_neighbors: int) -> sparse.csr_array:
    """Rebuild each sample from its neighbours by least squares, with weights that sum to 1."""
    C = _distances(X, n_neighbors)
    neighbors = C.indices.reshape(len(X), -1)
    identity, weights = np.eye(neighbors.shape[1]), np.empty(neighbors.shape)
    for i, near in enumerate(neighbors):
        offsets = X[near] - X[i]
        gram = offsets @ offsets.T
        ridge = _RIDGE * np.trace(gram) or 1.0
        weights[i] = np.linalg.solve(gram / ridge + identity, np.ones(len(near)))
    C.data = (weights / weights.sum(axis=1, keepdims=True)).ravel()
    return C


def heat_kernel_graph(X: np.ndarray, n_neighbors: int) -> sparse.csr_array:
    """Join neighbours with weight exp(−d²/τ), where τ is the mean of their squared distances."""
    W = _distances(X, n_neighbors)
    squares = W.data**2
    W.data = np.exp(-squares / (squares.mean() or 1.0))
    return W.maximum(W.T)
