"""Bringing rows into the form that the graph is built on: unit length, each point once."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize

from l2graph._checks import Array

BLOCK = 4096  # rows that are converted to float64 at a time
TABLE_UP_TO = 50  # columns; so few are measurements of their own, and no vocabulary or signal
_MIX = np.uint64(0x9E3779B97F4A7C15)  # odd, with no pattern in its bits
_PROBES = 12  # random projections; two rows that differ agree on all with no real chance


def dense(X: Any) -> Array:
    """Return a matrix as an array."""
    return X.toarray() if sparse.issparse(X) else X


def unit_rows(X: Any) -> Any:
    """Return a dense or sparse X with rows of length 1; zero rows stay zero."""
    if sparse.issparse(X):
        return normalize(X)
    with np.errstate(over="ignore"):
        squares = np.einsum("ij,ij->i", X, X)
    if (np.isfinite(squares) & (squares > np.sqrt(np.finfo(squares.dtype).tiny))).all():
        return X / np.sqrt(squares)[:, None]
    # Dividing by the largest entry first keeps the squares from overflowing or vanishing.
    peak = np.maximum(X.max(axis=1), -X.min(axis=1))
    U = X / np.where(peak > 0, peak, 1)[:, None]
    U /= np.maximum(np.sqrt(np.einsum("ij,ij->i", U, U)), 1)[:, None]
    return U


def subsample(n: int, size: int, rng: np.random.RandomState) -> Array:
    """Draw `size` of n rows, in their order; all of them, if that is only a fifth more."""
    return np.arange(n) if n <= 1.2 * size else np.sort(rng.permutation(n)[:size])


def membership(labels: Array, c: int) -> sparse.csr_array:
    """Return the c × n matrix that sums rows by cluster."""
    n = len(labels)
    return sparse.csr_array((np.ones(n, np.float32), (labels, np.arange(n))), shape=(c, n))


def positive_peaks(directions: Array) -> Array:
    """Fix the arbitrary sign of each row, so that its largest entry is positive."""
    peaks = directions[np.arange(len(directions)), np.abs(directions).argmax(axis=1)]
    return directions * np.sign(peaks)[:, None]


def prepare_rows(X: Array, *, normalize: bool, affine: bool) -> Array:
    """Append the constant coordinate, then scale: the other order would bend affine subspaces."""
    if affine:
        X = np.hstack([X, np.ones((len(X), 1), X.dtype)])
    return unit_rows(X) if normalize else X


def fingerprints(X: Any) -> Array:
    """Hash each row to 64 bits, alike for every container and type that holds its values."""

    def mixed(values: Array) -> Array:
        bits = np.add(values, 0.0, dtype=np.float64).view(np.uint64)  # −0 becomes 0, and stays 0
        bits = (bits ^ (bits >> np.uint64(32))) * _MIX
        return bits ^ (bits >> np.uint64(29))

    factors = np.random.default_rng(0).integers(2**64, size=X.shape[1], dtype=np.uint64)
    factors |= np.uint64(1)
    if sparse.issparse(X):
        return sparse.csr_array((mixed(X.data), X.indices, X.indptr), X.shape) @ factors
    step = max(16 * BLOCK // X.shape[1], 1)
    return np.concatenate([mixed(X[i : i + step]) @ factors for i in range(0, len(X), step)])


def sketch(X: Any) -> Array:
    """Sum a hundred of the rows with random weights; and likewise their sizes, as a second row.

    It tells whether a matrix is the same as another, up to rounding, when that one is gone.
    """
    rows, weights = X[:: -(-X.shape[0] // 100)], np.random.default_rng(0).random(X.shape[1])
    return np.array([rows @ weights, abs(rows) @ weights])


def first_of_each(keys: Array) -> tuple[Array, Array]:
    """Return the first row with each key, in their order, and each row's position among those."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return np.unique(first[inverse], return_inverse=True)


def distinct_rows(X: Array, *, multiples: bool, normalized: bool) -> tuple[Array, Array]:
    """Return one row index for each distinct point, and each row's position among those.

    Rows are split wherever one of a few fixed random projections tells them apart, which
    takes O(nm + n log n). With `multiples`, x, 2x and −x are one point.
    """
    n = len(X)
    # Unscaled float64 rows may sit far from the origin and differ in late digits only.
    tolerance = 5e-7 if normalized or X.dtype == np.float32 else 1e-12
    U = X if normalized else unit_rows(X) if multiples else X / (np.abs(X).max() or 1)
    probes = np.random.default_rng(0).standard_normal((X.shape[1], _PROBES))
    signed = np.vstack([U[i : i + BLOCK] @ probes for i in range(0, n, BLOCK)])
    first = np.arange(n)
    rows, group = np.arange(n), np.zeros(n, int)
    for key in (np.abs(signed) if multiples else signed).T:
        order = np.lexsort((key[rows], group))
        rows, group = rows[order], group[order]
        group = np.cumsum(np.r_[True, (np.diff(group) != 0) | (np.diff(key[rows]) > tolerance)])
        shared = np.bincount(group)[group] > 1
        rows, group = rows[shared], group[shared]
        if not len(rows):
            return first, first
    first[rows] = n + group
    kept, position = first_of_each(first)
    # Kernels tell x from −x. Of the two, keep the one on the side of the main axis where
    # most rows lie, so that the choice does not depend on the order of the rows.
    flipped = np.flatnonzero(np.einsum("ij,ij->i", signed, signed[kept[position]]) < 0)
    if len(flipped):
        axis = U[flipped[0]]
        for _ in range(3):
            axis = unit_rows((U @ axis @ U)[None])[0]
        side = U @ axis * (np.sign((U @ axis).sum()) or 1)
        better = flipped[side[flipped] > 0]
        kept[position[better]] = better
    return kept, position
