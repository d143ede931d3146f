"""Each sample as a ridge regression on all the others."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from l2graph._checks import Array, check_alpha, check_samples, require_memory
from l2graph._parallel import threads_for

__all__ = ["l2_coefficients"]

_ROWS = 4096  # converted to float64 at a time


def l2_coefficients(X: Any, alpha: float) -> Array:
    """Return the dense code C, with X ≈ C @ X and a zero diagonal.

    Row i minimises ‖xᵢ − Σⱼ cᵢⱼ xⱼ‖² + alpha ‖cᵢ‖² with cᵢᵢ = 0. With the hat matrix
    H = X (XᵀX + alpha I)⁻¹ Xᵀ, that is cᵢⱼ = Hᵢⱼ / (1 − Hᵢᵢ).

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        Used as given: rows are not scaled.
    alpha : float
        The paper's λ. Zero gives the limit of the formula, or an error where rounding
        would decide the result.

    Returns
    -------
    ndarray of shape (n_samples, n_samples)
        For teaching and small data; `l2_graph` never forms it.

    Examples
    --------
    >>> l2_coefficients([[1, 0], [2, 0], [0, 1]], alpha=1).round(2) + 0
    array([[0. , 0.4, 0. ],
           [1. , 0. , 0. ],
           [0. , 0. , 0. ]])
    """
    X = check_samples(X)
    check_alpha(alpha)
    require_memory(
        len(X) ** 2 * X.itemsize,
        f"The dense {len(X):,} × {len(X):,} coefficient matrix",
        "Use l2_graph(X, alpha, n_neighbors), which keeps the largest coefficients only.",
    )
    codes = _Factor.of_samples(X).codes(alpha)
    C = codes.Z @ codes.Z.T
    C /= codes.divisor[:, None]
    np.fill_diagonal(C, 0)
    return C.astype(X.dtype, copy=False)


@dataclass(frozen=True)
class _Codes:
    """All coefficients in factored form: cᵢⱼ = zᵢ · zⱼ / divisorᵢ for i ≠ j."""

    Z: Array
    divisor: Array
    # A new sample's code is v @ projector @ Z.T, where v holds its features or, if the
    # Gram matrix was factored, its inner products with the samples.
    projector: Array


@dataclass(frozen=True)
class _Factor:
    """One eigendecomposition, of XᵀX or of the Gram matrix XXᵀ, that serves every alpha."""

    values: Array  # descending; those lost in rounding are exactly 0
    vectors: Array
    X: Array | None  # None if the Gram matrix was factored
    dtype: np.dtype

    @classmethod
    def of_samples(cls, X: Array) -> "_Factor":
        """Factor the smaller of the two products, in float64."""
        n, m = X.shape
        tall = X if m < n else X.T
        size = min(n, m)
        require_memory(
            40 * size**2,
            f"Factoring {n:,} samples of {m:,} features",
            "Reduce the features first, with sklearn.decomposition.TruncatedSVD.",
        )
        G = np.zeros((size, size))
        with np.errstate(over="ignore", invalid="ignore"), threads_for(X.size * size):
            for start in range(0, len(tall), _ROWS):
                block = tall[start : start + _ROWS].astype(np.float64, copy=False)
                G += block.T @ block
        return cls(*_eigen(G), X if m < n else None, X.dtype)

    @classmethod
    def of_gram(cls, G: Array) -> "_Factor":
        """Factor a kernel's Gram matrix."""
        return cls(*_eigen(G.astype(np.float64, copy=False)), None, G.dtype)

    def codes(self, alpha: float, rank: int | None = None) -> _Codes:
        """Whiten the samples for one alpha, on the leading `rank` directions if given."""
        e = self.values[self.values > 0][:rank]
        V = self.vectors[:, : len(e)]
        if self.X is not None:
            projector = V / np.sqrt(e + alpha)
            Z = np.empty((len(self.X), len(e)))
            with threads_for(self.X.size * len(e)):
                for start in range(0, len(Z), _ROWS):
                    Z[start : start + _ROWS] = self.X[start : start + _ROWS] @ projector
        elif rank is None and len(e) and np.median(self.values) > alpha:
            return self._codes_from_inverse(alpha)
        else:
            Z = V * np.sqrt(e / (e + alpha))
            projector = V / np.sqrt(e) / np.sqrt(e + alpha)
        leverage = np.einsum("ij,ij->i", Z, Z)
        slack = 1 - leverage
        _check_slack(slack, alpha)
        # Rows of at most unit length keep products in range whatever the scale of X.
        top = leverage.max() or 1.0
        Z /= np.sqrt(top)
        dtype = self.dtype if slack.min() > 1e-3 else np.dtype(np.float64)
        return _Codes(Z.astype(dtype, copy=False), slack / top, projector * np.sqrt(top))

    def _codes_from_inverse(self, alpha: float) -> _Codes:
        """Use cᵢⱼ = −Pᵢⱼ / Pᵢᵢ with P = (XXᵀ + alpha I)⁻¹, as 1 − Hᵢᵢ would cancel here."""
        e, U = self.values, self.vectors
        smallest = e[-1] + alpha
        weight = np.sqrt(np.divide(smallest, e + alpha, out=np.ones_like(e), where=e > e[-1]))
        Z = U * weight
        diagonal = np.einsum("ij,ij->i", Z, Z)
        if e[-1] == 0:
            _check_slack(diagonal * 100, alpha)  # no subtraction, so two more digits hold
        inverse = np.divide(1, (e + alpha) * weight, out=np.zeros_like(e), where=e > 0)
        return _Codes(Z, -diagonal, U * inverse)


def _eigen(G: Array) -> tuple[Array, Array]:
    if not np.isfinite(G).all():
        raise ValueError("The products of X overflow. Divide X by its largest entry.")
    with threads_for(len(G) ** 3):
        e, V = linalg.eigh(G, driver="evd", check_finite=False)
    e[e <= max(e[-1], 0) * np.finfo(float).eps * (8 + np.sqrt(len(G)))] = 0
    return e[::-1], np.ascontiguousarray(V[:, ::-1])


def _check_slack(slack: Array, alpha: float) -> None:
    lost = np.count_nonzero(slack < 1e-10)
    if lost:
        raise ValueError(
            f"alpha={alpha:g} is too small for this data: {lost} sample(s) lie outside the span "
            "of the others, and their coefficients would be rounding error. Raise alpha, or "
            "scale the rows to unit length."
        )
