"""Small pieces that the baselines' solvers share."""

import warnings

import numpy as np
from scipy import linalg
from sklearn.exceptions import ConvergenceWarning


def skinny_svd(X: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return U, s, Vᵀ of the nonzero singular values, largest first, from the smaller Gram matrix.

    That is several times faster than an SVD. It resolves singular values down to about 1e-7 of
    the largest; smaller ones count as zero.
    """
    if X.shape[0] > X.shape[1]:
        V, s, Ut = skinny_svd(X.T)
        return Ut.T, s, V.T
    squares, U = linalg.eigh(X @ X.T, driver="evd")
    keep = np.flatnonzero(squares > 50 * np.finfo(float).eps * max(squares[-1], 0.0))[::-1]
    U, s = U[:, keep], np.sqrt(squares[keep])
    return U, s, (U.T @ X) / s[:, None]


def warn_not_converged(method: str, residual: float, tol: float, max_iter: int) -> None:
    """Say that a solver ran out of iterations, and what to change."""
    warnings.warn(
        f"{method} did not converge in {max_iter} iterations: its relative residual is "
        f"{residual:.1e}, above tol={tol:g}. Raise max_iter or tol.",
        ConvergenceWarning,
        stacklevel=3,
    )
