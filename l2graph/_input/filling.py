"""Filling missing cells from each sample's neighbours in the L2-Graph."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import ndimage, sparse

from l2graph._checks import Array, warn
from l2graph._compute.blocks import largest
from l2graph._compute.lazy import lazy
from l2graph._compute.linear import leading_axes
from l2graph._compute.threads import on_threads, progress
from l2graph._rows import TABLE_UP_TO, dense, subsample

_REFERENCES = 2000  # samples among which neighbours are sought
_REFERENCE_CELLS = 4_000_000  # in all; a model without missing cells keeps them too
_NEIGHBORS = 20
_ROUNDS = 3  # each finds better neighbours than the last
_AXES = 100  # in which the codes are computed
_ALPHA = 1e-3  # of the references' total squared length
_RIDGE = 0.05  # of a neighbour's mean squared length, in the fit of a row's observed cells
_BLUR = 0.7  # pixels
_BLOCK_CELLS = 2**22


def missing_cells(X: Any) -> tuple[Array, Array]:
    """Count the NaN in each row and in each column."""
    holes = X.copy() if sparse.issparse(X) else np.isnan(X)
    if sparse.issparse(X):
        holes.data = np.isnan(X.data)
    return holes.sum(axis=1), holes.sum(axis=0)


@dataclass(frozen=True)
class Filler:
    """Complete reference rows, as (x − mean) / scale. Sparse data has no mean, and stays sparse."""

    references: Any
    mean: Array
    scale: Array
    image_shape: tuple | None
    signed: bool = True  # if not, counts stay counts: no cell is filled with less than 0
    # Of each column of a table. A cell gets the nearest, so that whole numbers stay whole.
    values: tuple[Array, ...] = ()

    @classmethod
    def of(cls, X: Any, image_shape: tuple | None) -> "Filler":
        """Take references from X, and let them fill each other."""
        n, m = X.shape
        cells = X.nnz / n if sparse.issparse(X) else m
        size = int(np.clip(_REFERENCE_CELLS / max(cells, 1), 10 * _NEIGHBORS, _REFERENCES))
        A = X[subsample(n, size, np.random.RandomState(0))].astype(np.float64)
        values = _values(A)
        peak = np.abs(values[~np.isnan(values)]).max(initial=0) or 1
        mean, scale = np.zeros(1), np.full(1, peak)  # for all columns
        if not sparse.issparse(A):
            known = np.ma.masked_invalid(A / peak)
            mean = known.mean(axis=0).filled(0) * peak
            for column in np.flatnonzero(known.count(axis=0) == 0):  # seen in other rows only
                mean[column] = np.nanmean(X[:, column])
            if image_shape is None:  # in a table, the column with the largest unit would decide
                scale = np.where((spread := known.std(axis=0).filled(0)) > 1e-12, spread, 1) * peak
        filler = cls(None, mean, scale, image_shape, bool((_values(X) < 0).any()))
        if m <= TABLE_UP_TO and image_shape is None and not sparse.issparse(A):
            filler = replace(filler, values=tuple(np.unique(x[~np.isnan(x)]) for x in A.T))
        if not np.isnan(values).any():
            A = A / peak if sparse.issparse(A) else (A - mean) / scale
            return replace(filler, references=A.astype(np.float32))
        for _ in range(_ROUNDS):
            filler = replace(filler, references=filler._complete(A, own=True))
        return filler

    def __reduce__(self) -> tuple:
        return Filler, tuple(getattr(self, field.name) for field in fields(self))

    def fill(self, X: Any, *, quiet: bool = False) -> Any:
        """Return X with no NaN, and say how many there were. X itself is not changed."""
        counts = missing_cells(X)[0]
        if len(empty := np.flatnonzero(counts == X.shape[1])):
            raise ValueError(
                f"{len(empty)} row(s) have no values, first row {empty[0]}. Remove them."
            )
        if not len(rows := np.flatnonzero(counts)):
            return X
        if not quiet:
            warn(
                f"{counts.sum():,} missing cell(s) in {len(rows):,} row(s) were filled from their "
                "neighbours in the graph."
            )
        X, part = X.copy(), X[rows]
        filled = self._complete(part, own=False)
        if sparse.issparse(X):
            row, column = (c[np.isnan(part.data)] for c in part.tocoo().coords)
        else:
            row, column = np.nonzero(np.isnan(part))
        mean, scale = (
            np.broadcast_to(each, X.shape[1])[column] for each in (self.mean, self.scale)
        )
        found = filled[row, column] * scale + mean
        for j, values in enumerate(self.values):
            if len(values):
                nearest = (values[1:] / 2 + values[:-1] / 2).searchsorted(found[column == j])
                found[column == j] = values[nearest]
        _values(X)[np.isnan(_values(X))] = found if self.signed else np.maximum(found, 0)
        return X

    @lazy
    def _coder(self) -> tuple[Array, Array]:
        """Return A and B such that a row's coefficients on the references are row @ A @ B."""
        axes = leading_axes(self.references, _AXES, np.random.RandomState(0)).T
        G = (Z := self.references @ axes).T @ Z
        return axes, np.linalg.solve(G + (_ALPHA * G.trace() or 1) * np.eye(len(G)), Z.T)

    def _complete(self, X: Any, *, own: bool) -> Any:
        """Return the rows of X, standardised and filled. `own` rows are the references."""
        coder = None if self.references is None else self._coder
        step = max(_BLOCK_CELLS // (_NEIGHBORS * X.shape[1]), 1)

        def complete(start: int) -> Any:
            Y = (dense(X[start : start + step]) - self.mean) / self.scale
            seen = ~np.isnan(Y)
            Y = self._patch(np.nan_to_num(Y).astype(np.float32), seen, np.float32(0))
            if coder is not None:
                if own:
                    Y = dense(self.references[start : start + step])
                for _ in range(1 if own else _ROUNDS):
                    weights = self._likeness(Y, seen, coder)
                    if own:
                        weights[np.arange(len(Y)), start + np.arange(len(Y))] = -np.inf
                    Y = self._patch(Y, seen, self._from_neighbors(Y, seen, weights))
            return sparse.csr_array(Y) if sparse.issparse(X) else Y

        blocks = on_threads(complete, range(0, X.shape[0], step))
        parts = list(progress(blocks, "Filling missing cells", -(-X.shape[0] // step)))
        return sparse.vstack(parts, "csr") if sparse.issparse(X) else np.vstack(parts)

    def _likeness(self, Y: Array, seen: Array, coder: tuple[Array, Array]) -> Array:
        """Rank the references for each row: by its code, or in a table by the cells that it has.

        Among a table's few columns, rows from anywhere code a row equally well.
        """
        if not self.values:
            return np.abs(Y @ coder[0] @ coder[1])
        return 2 * (Y * seen) @ self.references.T - seen @ np.square(self.references).T

    def _from_neighbors(self, Y: Array, seen: Array, weights: Array) -> Array:
        """Fit each row's observed cells by ridge regression on its strongest neighbours."""
        count = max(min(_NEIGHBORS, weights.shape[1] - 1), 1)
        N = dense(self.references[largest(weights, count)[1].ravel()]).reshape(len(Y), count, -1)
        observed = N * seen[:, None]
        G = (observed @ observed.transpose(0, 2, 1)).astype(np.float64)
        ridge = _RIDGE * np.einsum("ijj->i", G) / count + 1e-12
        codes = np.linalg.solve(G + ridge[:, None, None] * np.eye(count), observed @ Y[:, :, None])
        return (codes.transpose(0, 2, 1).astype(np.float32) @ N)[:, 0]

    def _patch(self, Y: Array, seen: Array, guess: Any) -> Array:
        """Put a guess in the unseen cells; in images, corrected by its error at nearby pixels."""
        if self.image_shape is not None:
            error, weight = (
                ndimage.gaussian_filter(A.reshape(-1, *self.image_shape), _BLUR, axes=(1, 2))
                for A in ((Y - guess) * seen, seen.astype(np.float32))
            )
            guess = guess + (error / (weight + 0.01)).reshape(Y.shape)
        return np.where(seen, Y, guess)


def _values(X: Any) -> Array:
    return X.data if sparse.issparse(X) else X
