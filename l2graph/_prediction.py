"""What a sample's neighbours say about it: its cluster, how surely, and whether it is an outlier."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from l2graph._checks import Array
from l2graph._kernels import FeatureMap
from l2graph._preparation import unit_rows
from l2graph._search import largest, row_blocks
from l2graph.graph import _Neighbors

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
    power: int
    lines: Array  # unit rows of the last clusters, which lie outside the graph

    @classmethod
    def of(
        cls,
        X: Array,
        features: FeatureMap,
        neighbors: _Neighbors,
        labels: Array,
        k: int,
        lines: Array,
    ) -> "Predictor":
        power = 4 if neighbors.thresholding == "cosine" else 2
        return cls(X, features, neighbors.projector, neighbors.Z, labels, k, power, lines)

    def votes(self, X: Array, c: int) -> Array:
        """Return each cluster's share of a row's k largest squared coefficients."""
        votes = np.zeros((len(X), c))
        for block, weights, indices in self._neighbors(X):
            rows, part = np.arange(len(weights)), votes[block]
            weights = unit_rows(weights[:, : self.k]) ** self.power
            # A fitted sample keeps its label, whatever its neighbours say.
            twins = _coincide(unit_rows(X[block])[:, None], _unit_neighbors(self.X, indices))
            known = twins.any(axis=1)
            np.add.at(part, (rows[:, None], self.labels[indices[:, : self.k]]), weights)
            own = self.labels[indices[rows, twins.argmax(axis=1)]][known]
            part[rows[known], own] = np.maximum(
                part[rows[known], own], 2 * part[known].max(axis=1, initial=0)
            )
            on_line = self._on_line(X[block])
            part[on_line.any(axis=1)] = 0
            part[:, c - len(self.lines) :] = on_line
        # A row with no code goes to the largest cluster, by the narrowest of margins.
        silent = ~votes.any(axis=1)
        votes[silent] = 1 + 1e-9 * np.bincount(self.labels, minlength=c) / len(self.labels)
        return votes / votes.sum(axis=1, keepdims=True)

    def outlier_scores(self, X: Array) -> Array:
        scores = np.empty(len(X))
        for block, weights, indices in self._neighbors(X):
            found = distance_from_span(X[block], self.X, weights, indices)
            scores[block] = np.where(self._on_line(X[block]).any(axis=1), 0, found)
        return scores

    def _neighbors(self, X: Array) -> Iterator[tuple[slice, Array, Array]]:
        for block in row_blocks(len(X), len(self.Z)):
            z = unit_rows(self.features(X[block]) @ self.projector) if self.Z.size else None
            S = (
                np.zeros((len(X[block]), len(self.Z)))
                if z is None
                else z.astype(self.Z.dtype) @ self.Z.T
            )
            yield block, *largest(np.abs(S, out=S), min(max(self.k, SPAN), len(self.Z)))

    def _on_line(self, X: Array) -> Array:
        return _coincide(unit_rows(X)[:, None], self.lines[None])


def confidence(W: sparse.csr_array, labels: Array) -> Array:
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
    return np.minimum(np.abs(U - V).max(axis=2), np.abs(U + V).max(axis=2)) < 1e-6
