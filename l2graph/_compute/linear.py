"""Products, inverses and singular vectors, at the least cost that their structure allows."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from scipy import linalg, sparse

from l2graph._checks import Array
from l2graph._compute.threads import threads_for
from l2graph._rows import BLOCK, dense, positive_peaks, unit_rows

_SPARSE_SLOWDOWN = 400  # a sparse multiplication takes as long as so many dense ones
_SPARE_AXES = 10  # that a randomised decomposition carries, to speed up the wanted ones
_STRIP = 128  # rows that are mirrored at a time, within the cache


def column_products(X: Array) -> Array:
    """Return XᵀX in float64."""
    size = X.shape[1]
    G: Any = 0
    if _SPARSE_SLOWDOWN < size < len(X):
        # Rows with few entries, such as rare words, cost less one by one.
        thin = (used := X != 0).sum(axis=1) ** 2 * _SPARSE_SLOWDOWN < size**2
        if thin.mean() > 0.5:
            columns, rows = np.divmod(np.flatnonzero(used.T & thin), len(X))
            S = sparse.csr_array((X[rows, columns], (rows, columns)), X.shape, np.float64)
            G, X = (S.T @ S).toarray(), X[~thin]
    with np.errstate(over="ignore", invalid="ignore"), threads_for(X.size * size):
        for start in range(0, len(X), BLOCK):
            block = X[start : start + BLOCK].astype(np.float64, copy=False)
            product = block.T @ block
            G = np.add(product, G, out=product)
    if not np.isfinite(G.trace()):
        raise ValueError("The products of X overflow. Divide X by its largest entry.")
    return G


def leading_axes(X: Any, count: int, rng: np.random.RandomState, steps: int = 3) -> Array:
    """Return up to `count` leading right singular vectors of a dense or sparse X, in rows.

    This is randomised subspace iteration (Halko, Martinsson and Tropp 2011). It orthonormalises
    on the shorter side only, where scikit-learn's spends most of its time on the longer. More
    `steps` make the weakest of the vectors more exact.
    """
    tall = X if X.shape[0] >= X.shape[1] else X.T
    size = tall.shape[1]
    if size <= 3 * count:
        e, V = linalg.eigh(dense(tall.T @ tall), driver="evd")
    else:
        V = rng.standard_normal((size, count + _SPARE_AXES)).astype(X.dtype)
        for _ in range(steps):
            V = linalg.qr(tall.T @ (tall @ V), mode="economic", check_finite=False)[0]
        image = tall @ V
        e, Q = linalg.eigh(image.T @ image, driver="evd")
        V = V @ Q
    rank = max(np.count_nonzero(e > e[-1] * np.finfo(X.dtype).eps), 1)
    V = np.ascontiguousarray(V[:, ::-1][:, : min(count, rank)])
    return positive_peaks(V.T if tall is X else unit_rows((tall @ V).T))


def scaled_inverse(G: Array, alpha: float, dtype: DTypeLike) -> Array:
    """Return alpha (G + alpha I)⁻¹ for a positive semi-definite G, by Cholesky's method."""
    P = np.multiply(G, 1 / alpha, out=np.empty(G.shape, dtype), casting="same_kind")
    P.flat[:: len(P) + 1] += 1
    factorize, invert = linalg.get_lapack_funcs(("potrf", "potri"), (P,))
    with threads_for(len(P) ** 3):
        L, failed = factorize(P.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            raise linalg.LinAlgError("The matrix of inner products is not positive definite.")
        P = invert(L, lower=True, overwrite_c=True)[0].T
    for start in range(0, len(P), _STRIP):
        strip = slice(start, start + _STRIP)
        P[strip, :start] = P[:start, strip].T
        P[strip, strip] = np.triu(P[strip, strip]) + np.triu(P[strip, strip], 1).T
    return P
