"""The space in which samples code each other: their own, or a kernel's."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from sklearn.metrics.pairwise import linear_kernel, rbf_kernel

from l2graph._checks import Array, require_memory
from l2graph._parallel import on_threads
from l2graph._search import row_blocks
from l2graph.representation import _Factor

Kernel = str | Callable[[Array, Array], Array]

_EXACT_UP_TO = 4000  # samples; above it a kernel is approximated from landmarks
_LANDMARKS = 2000


@dataclass(frozen=True)
class FeatureMap:
    """Takes rows to what a `_Factor`'s projector expects."""

    function: Callable[[Array, Array], Array] | None = None
    anchors: Array | None = None
    basis: Array | None = None

    def __call__(self, X: Array) -> Array:
        if self.function is None or self.anchors is None:
            return X
        K = _evaluate(self.function, X, self.anchors)
        return K if self.basis is None else (K @ self.basis).astype(X.dtype, copy=False)


def factorize(X: Array, kernel: Kernel, rng: np.random.RandomState) -> tuple[_Factor, FeatureMap]:
    """Factor the Gram matrix of X under a kernel, by Nyström's method if X is large."""
    n = len(X)
    if kernel == "linear":
        factor = _Factor.of_samples(X)
        return factor, FeatureMap(linear_kernel, X) if factor.X is None else FeatureMap()
    anchors = X if n <= _EXACT_UP_TO else X[np.sort(rng.choice(n, _LANDMARKS, replace=False))]
    function = kernel if callable(kernel) else _rbf(anchors)
    factor = _factor_gram(_evaluate(function, anchors, anchors))
    if anchors is X:
        return factor, FeatureMap(function, X)
    # The search costs n² × rank, so the rank falls as n grows.
    features = FeatureMap(function, anchors, _basis(factor, max(20_000_000 // n, 128)))
    blocks = (X[block] for block in row_blocks(n, _LANDMARKS))
    return _Factor.of_samples(np.vstack(list(on_threads(features, blocks, None)))), features


def precomputed_basis(K: Array) -> Array:
    """Return B such that the rows of K @ B have the inner products K."""
    if K.shape[0] != K.shape[1]:
        raise ValueError(
            f"kernel='precomputed' needs the square matrix of inner products, not shape {K.shape}."
        )
    require_memory(48 * K.size, "Factoring this kernel", "Pass the kernel as a callable.")
    return _basis(_factor_gram(K), None)


def _rbf(X: Array) -> Callable[[Array, Array], Array]:
    """Return exp(−d² / mean d²), with the mean over all pairs of rows of X."""
    return partial(rbf_kernel, gamma=1 / (2 * X.var(axis=0, dtype=np.float64).sum() or 1))


def _evaluate(function: Callable[[Array, Array], Array], A: Array, B: Array) -> Array:
    K = np.asarray(function(A.astype(np.float64, copy=False), B.astype(np.float64, copy=False)))
    if K.shape != (len(A), len(B)) or not np.isfinite(K).all():
        raise ValueError(
            "kernel(A, B) must return a finite matrix with a row for each row of A and a column "
            f"for each row of B: shape {len(A), len(B)}, not {K.shape}."
        )
    return K.astype(np.float64, copy=False)


def _factor_gram(K: Array) -> _Factor:
    factor = _Factor.of_gram(K)
    # The factor drops negative eigenvalues, so their sum is what it adds to the trace.
    total, trace = factor.values.sum(), K.trace(dtype=np.float64)
    if np.abs(K - K.T).max() > 1e-4 * np.abs(K).max() or not total - trace < 0.05 * total:
        raise ValueError(
            "The kernel matrix must be symmetric, positive semi-definite and not zero: inner "
            "products, not distances. From distances D, use np.exp(-D**2 / (D**2).mean())."
        )
    return factor


def _basis(factor: _Factor, rank: int | None) -> Array:
    e = factor.values
    e = e[e > e[0] * np.finfo(factor.dtype).eps * 10][:rank]
    return factor.vectors[:, : len(e)] / np.sqrt(e)
