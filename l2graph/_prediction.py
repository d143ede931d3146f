"""What a sample's neighbours say: its cluster, how surely, and whether it is an outlier."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from l2graph._checks import Array
from l2graph._kernels import FeatureMap
from l2graph._preparation import unit_rows
from l2graph._search import largest, row_blocks

SPAN = 10  # neighbours against whose span a sample is measured


@dataclass(frozen=True)
class Predictor:
    """Codes new rows against the fitted ones, with no new factorisation."""

    X: Array
    features: FeatureMap
    projector: Array
    Z: Array
    labels: Array
    k: int
    lines: Array  # unit rows of the last clusters, which lie outside the graph

    def votes(self, X: Array, c: int) -> Array:
        """Return each cluster's share of the vote for each row.

        A cluster's vote is the squares of those of the row's k largest coefficients that point
        into it, weighted as in refinement by how much of the row it reconstructs.
        """
        n = len(self.labels)
        members = sparse.csr_array((np.ones(n, np.float32), (self.labels, np.arange(n))), (c, n))
        votes = np.zeros((len(X), c))
        for block, codes, weights, indices in self._codes(X):
            U, part, rows = unit_rows(X[block]), votes[block], np.arange(len(codes))
            strongest = unit_rows(weights[:, : self.k]) ** 2
            np.add.at(part, (rows[:, None], self.labels[indices[:, : self.k]]), strongest)
            shares = (members @ (codes * (U.astype(self.X.dtype) @ self.X.T)).T).T
            part *= np.maximum(unit_rows(np.maximum(shares, 0)), 1e-3) ** 2
            # A fitted sample keeps its label, whatever its neighbours say.
            row, place = np.nonzero(_coincide(U, _unit_neighbors(self.X, indices)))
            own = self.labels[indices[row, place]]
            part[row, own] = np.maximum(part[row, own], 1.001 * part.max(axis=1)[row])
            on_line = _coincide(U, self.lines[None])
            part[on_line.any(axis=1)] = 0
            part[:, c - len(self.lines) :] = on_line
        total = votes.sum(axis=1, keepdims=True)
        # A row with no code goes to the largest cluster, with next to no confidence.
        votes[total[:, 0] == 0, np.bincount(self.labels).argmax()] = np.finfo(float).tiny
        return np.divide(votes, total, out=votes, where=total > 0)

    def outlier_scores(self, X: Array) -> Array:
        scores = np.empty(len(X))
        for block, _, weights, indices in self._codes(X):
            on_line = _coincide(unit_rows(X[block]), self.lines[None]).any(axis=1)
            scores[block] = ~on_line * distance_from_span(X[block], self.X, weights, indices)
        return scores

    def _codes(self, X: Array) -> Iterator[tuple[slice, Array, Array, Array]]:
        """Yield blocks of rows, their codes, and the largest magnitudes and their places."""
        for block in row_blocks(len(X), len(self.Z)):
            z = self.features(X[block]) @ self.projector
            codes = (z / (np.abs(z).max(initial=0) or 1)).astype(self.Z.dtype) @ self.Z.T
            count = min(max(self.k, SPAN), len(self.Z))
            yield block, codes, *largest(np.abs(codes), count)


def share_inside(W: sparse.csr_array, labels: Array) -> Array:
    """Return the share of each sample's edge weight that stays in its cluster."""
    rows = np.repeat(np.arange(len(labels), dtype=W.indices.dtype), np.diff(W.indptr))
    inside = np.bincount(rows, W.data * (labels[rows] == labels[W.indices]), len(labels))
    total = np.bincount(rows, W.data, len(labels))
    return np.divide(inside, total, out=np.zeros(len(labels)), where=total > 0)


def distance_from_span(X: Array, fitted: Array, weights: Array, indices: Array) -> Array:
    """Return the sine of the angle between each row and the span of its strongest neighbours."""
    # Neighbours that could span the whole space would explain any row.
    count = min(SPAN, max(X.shape[1] // 2, 1), indices.shape[1])
    scores = np.empty(len(X))
    for block in row_blocks(len(X), count * X.shape[1]):
        N = _unit_neighbors(fitted, indices[block, :count]) * (weights[block, :count, None] > 0)
        b = (N @ unit_rows(X[block])[:, :, None]).astype(np.float64)
        G = N @ N.transpose(0, 2, 1) + 1e-5 * np.eye(count)
        scores[block] = 1 - (b * np.linalg.solve(G, b)).sum(axis=(1, 2))
    return np.sqrt(np.clip(scores, 0, 1))


def _unit_neighbors(X: Array, indices: Array) -> Array:
    return unit_rows(X[indices.ravel()]).reshape(*indices.shape, -1)


def _coincide(U: Array, V: Array) -> Array:
    """Tell which of the unit rows V[i] equal ±U[i]."""
    U = U[:, None]
    return np.minimum(np.abs(U - V).max(axis=2), np.abs(U + V).max(axis=2)) < 1e-6
