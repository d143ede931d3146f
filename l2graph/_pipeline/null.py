"""Whether there are clusters at all: the same graphs are cut on data like X that has none."""

from copy import deepcopy
from typing import Any

import numpy as np
from scipy import fft, sparse, special, stats
from sklearn.isotonic import isotonic_regression

from l2graph._checks import Array
from l2graph._compute.linear import leading_axes
from l2graph._pipeline.candidates import Candidate, measured, rebuilt
from l2graph._pipeline.views import fit_views
from l2graph._rows import TABLE_UP_TO, fingerprints, first_of_each, subsample

REAL = 2.8  # standard errors; a few draws of structureless data in a hundred reach it
_BEST_GRAPHS = 3
_DRAWN = 10_000  # samples at most, with their copies
_FLOOR = 1e-4  # eigenvalues below this are as good as zero
_MISMATCH = 0.025  # by which data with no clusters may differ from its imitation, at any size
_EDGE_NOISE = 2.5  # variance of a cut's weight, over that of a count of so many edges
_CORRELATED = 1000  # columns of sparse data, the fullest; the rarer ones are merely shuffled
_LEVELS = 0.2  # distinct values for each sample, up to which a column is discrete
_QUANTILES, _AXES = 32, 50
_FAR_THINNER = 0.8  # times the null's standard deviation


def evidence(
    candidates: list[Candidate], X: Any, copies: Array, rng: np.random.RandomState
) -> float:
    """Return by how many standard errors the best graphs are cut more cheaply than on a null.

    X holds the distinct rows that the candidates link. The null imitates their `copies` too, since
    rounded data has them by chance, but not a repetition of the whole.

    The cost of a cut is the mean of the Laplacian's eigenvalues e₂ … e_c, which bounds the share of
    edge weight between the clusters.
    """
    real, edges = measured(candidates, _cost), np.array([max(c.W.nnz, 1) for c in candidates])
    rows = np.repeat(np.arange(len(copies)), copies // copies.min())
    X = X[rows[subsample(len(rows), _DRAWN, rng)]]
    nulls = []
    for _ in range(2):
        nulls.append(measured(refitted(candidates, structureless(X, rng)), _cost))
        null = np.mean(nulls, axis=0)
        scores = np.log(null / real) / np.sqrt(_MISMATCH**2 + _EDGE_NOISE / (edges * null))
        found = float(np.sort(scores)[-_BEST_GRAPHS:].mean())
        if not REAL / 2 < found < 2 * REAL:  # else it is too close to call on one draw
            break
    return found


def _cost(candidate: Candidate) -> float:
    return candidate.costs[1:-1].mean() + _FLOOR


def refitted(candidates: list[Candidate], X: Any) -> list[Candidate]:
    """Fit copies of the candidates' views on other data, and build the same graphs there."""
    views = list({each.links.view: None for each in candidates})
    kept, point = first_of_each(fingerprints(X))
    kept = kept[: len(candidates[0].links.samples.X)]  # a larger graph would be cheaper to cut
    features = fit_views(X[kept], deepcopy(views), {}).values()
    copies = np.bincount(point)[: len(kept)]
    return rebuilt(candidates, dict(zip(views, features, strict=True)), copies)


def structureless(X: Any, rng: np.random.RandomState) -> Any:
    """Draw from the Gaussian copula of X, with each column's distribution made single-peaked.

    Shuffling each column would lose the correlations, and one elongated cloud would pass for
    clusters. A plain Gaussian would lose the skew, the bounds and the zeros of counts.
    """
    n, m = X.shape
    if not sparse.issparse(X):
        return _copula(X, rng)
    X = sparse.csc_array(X, copy=True)
    sizes = np.diff(X.indptr)
    fullest = np.argsort(-sizes, kind="stable")[: min(_CORRELATED, m)]
    linked = sparse.csc_array(_copula(X[:, fullest].toarray(), rng))
    rest = np.setdiff1d(np.arange(m), fullest)
    shuffled = X[:, rest]
    for column in np.flatnonzero(sizes[rest]):
        rows = slice(*shuffled.indptr[column : column + 2])
        draw = np.random.default_rng(rng.randint(2**31))
        shuffled.indices[rows] = draw.choice(n, rows.stop - rows.start, replace=False)
    shuffled.has_sorted_indices = False
    order = np.argsort(np.r_[fullest, rest])
    return sparse.csr_array(sparse.hstack([linked, shuffled], "csc")[:, order])


def _copula(X: Array, rng: np.random.RandomState) -> Array:
    n = len(X)
    Z = special.ndtri((stats.rankdata(X, axis=0) - 0.5) / n)
    Z -= Z.mean(axis=0)
    # An orthogonal mixing of the samples keeps the covariance exactly, and makes them Gaussian.
    for _ in range(2):
        Z = fft.dct(Z[rng.permutation(n)] * rng.choice([-1, 1], (n, 1)), axis=0, norm="ortho")
    values = np.sort(X, axis=0).astype(np.float64)
    continuous = np.count_nonzero(np.diff(values, axis=0), axis=0) > _LEVELS * n
    smoothed = (continuous | (X.shape[1] <= TABLE_UP_TO)) & (X.shape[1] < n)
    for column in np.flatnonzero(smoothed):
        values[:, column] = _without_valleys(values[:, column], continuous[column])
    null = np.empty(X.shape)
    np.put_along_axis(null, Z.argsort(axis=0), values, axis=0)
    if continuous.sum() > 1:
        null[:, continuous] = _as_flat(null[:, continuous], X[:, continuous])
    return null.astype(X.dtype)


def _as_flat(null: Array, X: Array) -> Array:
    """Flatten the null in the directions where X is far thinner, so that a low rank stays low."""
    mean, scale = X.mean(axis=0, dtype=np.float64), np.ptp(X, axis=0)
    real, drawn = (X - mean) / scale, (null - mean) / scale
    axes = leading_axes(real, min(_AXES, len(X) // 3 + 1), np.random.RandomState(0))
    axes = np.linalg.qr(axes.T)[0].T  # those beyond the rank of X need not be orthogonal

    def thinned(part: Array, model: Array, axis: int | None) -> Array:
        ratio = model.std(axis=axis) / np.maximum(part.std(axis=axis), 1e-30)
        return part * np.where(ratio < _FAR_THINNER, ratio, 1)

    along = thinned(drawn @ axes.T, real @ axes.T, 0) @ axes
    across = thinned(drawn - drawn @ axes.T @ axes, real - real @ axes.T @ axes, None)
    return (along + across) * scale + mean


def _without_valleys(values: Array, continuous: bool) -> Array:
    """Make sorted values single-peaked. Rounded ones keep their grid; other levels are left."""
    if continuous:
        return _single_peaked(values)
    step = np.diff(levels := np.unique(values)).min(initial=np.inf)
    places = (values - levels[0]) / step
    if len(levels) < 3 or np.abs(places - places.round()).max() > 1e-3:
        return values
    # Spread each level's samples evenly over its cell, as they were before they were rounded.
    first, last = values.searchsorted(values), values.searchsorted(values, "right")
    places += (np.arange(len(values)) + 0.5 - first) / (last - first) - 0.5
    return levels[0] + step * _single_peaked(places).round()


def _single_peaked(values: Array) -> Array:
    """Fill the valleys of sorted values: their spacings may only fall, and then only rise."""
    n = len(values)
    knots = np.unique(np.linspace(0, n - 1, _QUANTILES + 1).round().astype(int))
    widths = np.diff(knots)
    spacing = np.diff(values[knots]) / widths
    peak = spacing.argmin()
    up_to, beyond = slice(peak + 1), slice(peak, None)
    falling = isotonic_regression(spacing[up_to], sample_weight=widths[up_to], increasing=False)
    rising = isotonic_regression(spacing[beyond], sample_weight=widths[beyond])
    smooth = np.r_[falling[:-1], rising]
    # Where nothing was pooled, the values keep their own spacings, as in the tails.
    unpooled = np.repeat(np.isclose(smooth, spacing, atol=0), widths)
    steps = np.where(unpooled, np.diff(values), np.repeat(smooth, widths))
    return values[0] + np.r_[0, steps.cumsum()]
