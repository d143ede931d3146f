"""Checks of users' arguments, with errors that name the cause and the cure."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import psutil
from numpy.typing import NDArray
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

Array = NDArray[Any]
Seed = int | np.random.RandomState | None


def check_samples(X: Any, estimator: BaseEstimator | None = None, *, reset: bool = True) -> Array:
    """Return X as a dense, finite, C-ordered float32 or float64 matrix; maybe X itself."""
    options = {
        "accept_sparse": "csr",
        "dtype": [np.float64, np.float32],
        "order": "C",
        "ensure_all_finite": False,
        "allow_nd": True,
    }
    if estimator is None:
        X = check_array(X, **options)
    else:
        X = validate_data(estimator, X, reset=reset, **options)
    if X.ndim > 2:
        raise ValueError(
            f"X has {X.ndim} dimensions, shape {X.shape}, and needs 2: one row a sample. "
            "Flatten a stack of images with X.reshape(len(X), -1)."
        )
    if sparse.issparse(X):
        require_memory(
            X.shape[0] * X.shape[1] * X.dtype.itemsize * 3,
            f"Working on this sparse {X.shape[0]:,} × {X.shape[1]:,} matrix",
            "Reduce its features first, with sklearn.decomposition.TruncatedSVD.",
        )
        X = X.toarray()
    bad = ~np.isfinite(X)
    if bad.any():
        row, column = np.unravel_index(bad.argmax(), X.shape)
        raise ValueError(
            f"X contains NaN or infinity in {bad.sum()} cell(s), first at row {row}, column "
            f"{column}. Remove those samples, or fill the cells with sklearn.impute.SimpleImputer."
        )
    return X


def is_auto(value: object) -> bool:
    """Tell whether a parameter is left to be chosen."""
    return isinstance(value, str) and value == "auto"


def check_alpha(alpha: object, *, auto: bool = False) -> None:
    """Require a finite number ≥ 0."""
    if auto and is_auto(alpha):
        return
    if isinstance(alpha, bool) or not isinstance(alpha, Real) or not 0 <= float(alpha) < np.inf:
        other = " or 'auto'" if auto else ""
        raise ValueError(f"alpha must be a finite number ≥ 0{other}, not {alpha!r}.")


def check_count(name: str, value: object, *others: str | None) -> None:
    """Require a whole number ≥ 1, or one of `others`."""
    if isinstance(value, str | None) and value in others:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        allowed = " or ".join(["a whole number ≥ 1", *map(repr, others)])
        raise ValueError(f"{name} must be {allowed}, not {value!r}.")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Require one of `choices`."""
    if not isinstance(value, str | bool | np.bool_) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


def require_memory(n_bytes: float, request: str, alternative: str) -> None:
    """Refuse at once what this machine's memory cannot hold."""
    total = psutil.virtual_memory().total
    if n_bytes > total:
        raise MemoryError(
            f"{request} needs about {n_bytes / 1e9:,.1f} GB, and this machine has "
            f"{total / 1e9:,.1f} GB. {alternative}"
        )
