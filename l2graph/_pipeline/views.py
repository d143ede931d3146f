"""A view turns X into the rows that a graph is built on. These are its parts.

Which views there are, and which kind of data gets them, is in `catalog`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MaxAbsScaler, StandardScaler
from sklearn.utils.sparsefuncs import min_max_axis

from l2graph._checks import Array
from l2graph._compute.linear import leading_axes
from l2graph._compute.threads import on_threads, progress
from l2graph._pipeline.kernels import Gaussian, Kernel, nystroem_basis
from l2graph._rows import BLOCK, TABLE_UP_TO, dense

_FARTHEST = 1e15  # typical entries; the square of a larger number overflows in float32
_RIDGE = 0.05  # of a standardised column's variance; the levels of one category are collinear


@dataclass(eq=False)
class View:
    """Transformers that take X, or the rows of a `parent` view, to rows under a kernel."""

    name: str
    steps: list[Any]
    parent: "View | None" = None
    kernel: Kernel = "linear"

    def features(self, X: Any, known: dict["View", Array], *, fit: bool = False) -> Array:
        """Transform X, fitting first if asked. `known` holds the views already computed of it."""
        if self not in known:
            F = X if self.parent is None else self.parent.features(X, known, fit=fit)
            with config_context(transform_output="default"):
                for step in self.steps:
                    F = step.fit_transform(F) if fit else step.transform(F)
            known[self] = F
        return known[self]

    def before_kernel(self) -> "View":
        """Return the view whose distances this one's kernel measures; itself if it has none."""
        if self.steps and isinstance(self.steps[-1], Distances):
            return View(self.name, self.steps[:-1], self.parent)
        return self


def fit_views(X: Any, views: list[View], known: dict[View, Array]) -> dict[View, Array]:
    """Fit views on X, each on a thread, and return its rows under each.

    Their parents come first, since two threads must not fit one that they share.
    """
    views = list(dict.fromkeys(views))
    for parent in filter(None, (view.parent for view in views)):
        parent.features(X, known, fit=True)
    found = on_threads(lambda view: view.features(X, known, fit=True), views)
    return dict(zip(views, found, strict=True))


def describe(X: Any, views: list[View]) -> dict[View, Array]:
    """Transform X by fitted views, in blocks, so that no wide step is held for all rows."""

    def transform(start: int) -> dict[View, Array]:
        block, known = X[start : start + BLOCK], dict[View, Array]()
        return {view: view.features(block, known) for view in views}

    starts = range(0, X.shape[0], BLOCK)
    parts = list(progress(on_threads(transform, starts), "Describing samples", len(starts)))
    return {view: np.vstack([part.pop(view) for part in parts]) for view in list(parts[0])}


class Given(TransformerMixin, BaseEstimator):
    """Keep the columns that vary, in units of a typical entry.

    A constant column tells no rows apart, but would turn them all one way, and an empty one would
    cost memory in every later step. Images keep `all_columns`, since each has its place. In these
    units nothing overflows, whatever the scale of X.
    """

    def __init__(self, *, all_columns: bool) -> None:
        self.all_columns = all_columns

    def fit(self, X: Any, y: Any = None) -> Self:
        low, high = min_max_axis(X, 0) if sparse.issparse(X) else (X.min(axis=0), X.max(axis=0))
        varies = low < high
        self.columns_ = np.flatnonzero(varies | self.all_columns | (not varies.any()))
        values = X[:, self.columns_].data if sparse.issparse(X) else X[:, self.columns_]
        sizes = np.abs(values[values != 0])
        self.unit_ = float(np.median(sizes)) if sizes.size else 1.0
        return self

    def transform(self, X: Any) -> Any:
        """Sparse rows that are no wider than a table are made dense."""
        X = X if len(self.columns_) == X.shape[1] else X[:, self.columns_]
        with np.errstate(over="ignore"):
            X = (dense(X) if X.shape[1] <= TABLE_UP_TO else X) / self.unit_
        values = X.data if sparse.issparse(X) else X
        np.clip(values, -_FARTHEST, _FARTHEST, out=values)
        return X


class Fences(TransformerMixin, BaseEstimator):
    """Pull in the values that lie further from the bulk of their column than the bulk is wide.

    A few far values would set a column's scale, and press all the others into one point. The bulk
    is the middle 96%. Sparse columns, and others whose bulk is one value, are left alone.
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        if not sparse.issparse(X):
            low, high = np.quantile(X, [0.02, 0.98], axis=0, method="nearest")
            width = np.where(high > low, high - low, np.inf)
            self.limits_ = low - width, high + width
        return self

    def transform(self, X: Any) -> Any:
        return X if sparse.issparse(X) else np.clip(X, *self.limits_)


class BorneOut(TransformerMixin, BaseEstimator):
    """Narrow each category's gaps to the share of it that the other columns explain.

    A feature x of one of the `columns` becomes x̂ + R² e, where x̂ is its ridge regression on all
    other columns, and e is x − x̂, clipped at its standard deviation. So a category that they
    predict well stays as it is, and a row whose category is unusual for it joins the rows that are
    otherwise like it. Without the clipping, such rows would form small clusters of their own.
    """

    def __init__(self, columns: Sequence[list[int]]) -> None:
        self.columns = columns

    def fit(self, X: Any, y: Any = None) -> Self:
        self.scaler_ = make_pipeline(Fences(), MaxAbsScaler(), StandardScaler())
        Z = self.scaler_.fit_transform(dense(X))
        C = Z.T @ Z / len(Z)
        self.errors_ = np.zeros(C.shape)  # Z @ errors_ is x − x̂, and 0 for the numbers.
        for own in self.columns:
            rest = np.setdiff1d(np.arange(len(C)), own)
            ridged = C[rest][:, rest] + _RIDGE * np.eye(len(rest))
            self.errors_[rest[:, None], own] = -np.linalg.solve(ridged, C[rest][:, own])
            self.errors_[own, own] = 1
        self.spread_ = (Z @ self.errors_).std(axis=0)
        return self

    def transform(self, X: Any) -> Array:
        errors = self.scaler_.transform(X := dense(X)) @ self.errors_
        kept = (1 - self.spread_**2) * errors.clip(-self.spread_, self.spread_)
        return X + (kept - errors) * self.scaler_[1].scale_ * self.scaler_[2].scale_


class Reduction(TransformerMixin, BaseEstimator):
    """Project on the leading singular vectors, with no centring, as dense `float32` rows.

    Rows that are narrow enough stay as they are, so that no column is lost beside a far larger one.
    The weakest vectors may be rough, since the ridge all but ignores them.
    """

    def __init__(self, n_components: int, random_state: int) -> None:
        self.n_components = n_components
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        rng = np.random.RandomState(self.random_state)
        X = X.astype(np.float32, copy=False)
        if X.shape[1] <= self.n_components:
            self.components_ = np.eye(X.shape[1], dtype=np.float32)
        else:
            self.components_ = leading_axes(X, self.n_components, rng, steps=1)
        return self

    def transform(self, X: Any) -> Array:
        return X.astype(np.float32, copy=False) @ self.components_.T


class Distances(TransformerMixin, BaseEstimator):
    """Features whose inner products are the kernel exp(−d² / mean d²), from a few landmarks."""

    def __init__(self, n_components: int, random_state: int) -> None:
        self.n_components = n_components
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        rows = np.random.RandomState(self.random_state).permutation(len(X))[: self.n_components]
        self.gamma, self.components_ = Gaussian.for_rows(X).gamma, X[rows].astype(np.float64)
        self.normalization_ = nystroem_basis(Gaussian(self.gamma), self.components_).T
        return self

    def transform(self, X: Any) -> Array:
        K = Gaussian(self.gamma)(X.astype(np.float64), self.components_)
        return (K @ self.normalization_.T).astype(np.float32)
