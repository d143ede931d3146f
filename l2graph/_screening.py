"""Setting aside the samples that a graph of coefficients would get wrong.

Copies code only each other. A sample orthogonal to all the others has no code. A subspace of
one dimension shrinks to a single point when its multiples are merged.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from l2graph._checks import Array
from l2graph._preparation import distinct_rows, unit_rows
from l2graph.representation import _Factor


@dataclass(frozen=True)
class Screen:
    """Sorts the samples into distinct points, of which the `core` ones enter the graph."""

    kept: Array  # for each point, the sample that stands for it
    point: Array  # for each sample, its point
    core: Array
    lines: Array  # points that are a cluster each

    @classmethod
    def of(cls, X: Array, n_clusters: int | None, *, linear: bool, normalized: bool) -> "Screen":
        """Screen X. If its subspaces are `linear`, multiples of a row are copies of it."""
        kept, point = distinct_rows(X, multiples=linear, normalized=normalized)
        c = n_clusters or 1
        if c > len(kept):
            also = ", as multiples of a row are one point" if linear and len(kept) < len(X) else ""
            cure = ", or set affine=True if a row's length matters" if also else ""
            raise ValueError(
                f"n_clusters={c} exceeds the {len(kept)} distinct sample(s) among "
                f"n_samples={len(X)}{also}. Lower n_clusters{cure}."
            )
        is_line = is_loner = np.zeros(len(kept), bool)
        if linear:
            U = X if len(kept) == len(X) else X[kept]
            U = U if normalized else unit_rows(U)
            is_line = _lines(U, np.bincount(point))
            is_line &= n_clusters is None or is_line.sum() < c
            is_loner = _orthogonal(U) & ~is_line
            is_loner &= np.count_nonzero(~is_loner) >= max(c, is_line.sum() + 1)
        if count := np.count_nonzero(is_loner[point]):
            warnings.warn(
                f"{count} sample(s) are all zeros or orthogonal to all the others. They were put "
                "in the largest cluster, with confidence 0.",
                stacklevel=3,
            )
        return cls(kept, point, np.flatnonzero(~is_line & ~is_loner), np.flatnonzero(is_line))

    def select(self, X: Array) -> Array:
        """Return the core's rows."""
        whole = len(self.core) == len(X)
        return X if whole else X[self.kept[self.core]]

    def spread(self, core: Array, lines: Array | float, others: float) -> Array:
        """Give every sample a value, from those of the core's points and of the lines."""
        values = np.full((len(self.kept), *core.shape[1:]), others, core.dtype)
        values[self.core], values[self.lines] = core, lines
        return values[self.point]

    def spread_graph(self, W: sparse.csr_array) -> sparse.csr_array:
        """Renumber the core's graph, and tie each copy to its original by one edge."""
        n = len(self.point)
        if len(self.core) == n:
            return W
        edges, rows, original = W.tocoo(), self.kept[self.core], self.kept[self.point]
        copies = np.flatnonzero(original != np.arange(n))
        weights = np.r_[edges.data, np.full(2 * len(copies), W.max() or 1, W.dtype)]
        first = np.r_[rows[edges.row], copies, original[copies]].astype(W.indices.dtype)
        second = np.r_[rows[edges.col], original[copies], copies].astype(W.indices.dtype)
        return sparse.csr_array((weights, (first, second)), shape=(n, n))


def _orthogonal(U: Array) -> Array:
    """Mark the rows for which random sums of their products with the other rows vanish."""
    G = np.random.default_rng(0).standard_normal((len(U), 4))
    blocks = [slice(start, start + 4096) for start in range(0, len(U), 4096)]
    total = sum(U[block].T @ G[block] for block in blocks)
    sums = np.vstack([U[block] @ total for block in blocks])
    sums -= G * np.einsum("ij,ij->i", U, U, dtype=np.float64)[:, None]
    return np.abs(sums).max(axis=1) < 1e-6


def _lines(U: Array, counts: Array) -> Array:
    """Mark the much-repeated rows that lie outside a span in which most others are redundant."""
    marked = counts >= 3 * np.median(counts)
    if marked.any():
        factor = _Factor.of_samples(U)
        e = factor.values[factor.values > 1e-10 * factor.values[0]]
        V = factor.vectors[:, : len(e)]
        Z = V[marked] if factor.X is None else U[marked] @ V / np.sqrt(e)
        marked[marked] = (np.square(Z).sum(axis=1) > 1 - 1e-5) & (2 * len(e) <= len(U))
    return marked
