"""Which views a matrix gets, and at which alphas.

The kind of data only adds views. How their graphs are weighed, joined and cut is the same for all,
so a view that does not suit the data costs time and little else. Each test of a kind counts shares
of the rows or cells, so that no single one can turn it.
"""

from collections.abc import Mapping
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, sparse
from sklearn.base import clone
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, RobustScaler, StandardScaler

from l2graph._checks import Array
from l2graph._pipeline.candidates import LOCAL
from l2graph._pipeline.views import Distances, Fences, Reduction, View
from l2graph._rows import TABLE_UP_TO, dense, prepare_rows, unit_rows
from l2graph.views import DIRECTIONS, GradientFeatures

_POINTS_UP_TO = 3  # columns; in so few, clusters are shapes that only a local graph can follow
_TESTED = 500  # rows
_OPPOSITE = 0.3, 0.42  # shares of the rows that give no and full evidence; a subspace has a half
_FAVOUR = 3  # times the trust, that full evidence adds to the codes of the rows as given
_CROWDED = 2  # times the density of lines that chance gives
_MOSTLY = 0.95  # of the cells, or of the columns
_FILLED = 0.1, 0.5  # share of the cells, below which rows count as sparse: if stored dense, and not
_SMOOTH = 0.25  # by which adjacent columns of a signal correlate more than distant ones
_HALVES_UP_TO = 1500  # images; from more, the codes learn to see past an occlusion themselves
_FEATURES = 5_000_000  # in a view; the search costs n² × width, so the width falls as n grows
_WIDTHS = 64, 300
_THEMES = 100  # dimensions that keep the classes of signals and of features, and drop their noise


class Plan(NamedTuple):
    """The views of one matrix, not yet fitted."""

    kind: str
    # For each thousand samples. A large alpha follows broad groups, and a small one subspaces.
    alphas: Mapping[View, tuple[float, ...]]
    rows: View  # the rows as given, at unit length
    metric: View  # in which an outlier lies far from its neighbours
    noisy: bool = True  # whether near neighbours are so unreliable that a large k is worth trying
    copies: bool = False  # whether a repeated row weighs more
    favour: float = 1  # times the trust that the graphs of the `rows` earn


def plan_for(given: View, X: Any, image_shape: tuple | None, c: int, n: int, seed: int) -> Plan:
    """Choose the views for n rows in about c clusters. X is a sample under the `given` view."""
    width, themes = view_sizes(c, n)
    if image_shape:
        return _for_images(given, image_shape, n, width, seed)
    if X.shape[1] <= TABLE_UP_TO:
        plan = _for_table(given, X, width, seed)
    else:
        plan = _for_wide_rows(given, X, width, themes, seed)
    if _is_sparse(X) or not (evidence := _subspace_evidence(X)):
        return plan
    # Distances cut a subspace into sectors, as cleanly as codes part subspaces that meet.
    alphas = {**plan.alphas, plan.rows: (10, 0.01)}
    return plan._replace(kind="subspaces", alphas=alphas, favour=1 + _FAVOUR * evidence)


def view_sizes(c: int, n: int) -> tuple[int, int]:
    """Return the columns of a wide view, and of one that drops noise."""
    width = max(int(np.clip(_FEATURES / n, *_WIDTHS)), 4 * c)
    return width, max(min(_THEMES, width), 4 * c)


def _for_table(given: View, X: Array, width: int, seed: int) -> Plan:
    """Link near samples, in the columns' own units and in standard ones."""
    fenced, numbers = View("fenced", [Fences()], given), Reduction(TABLE_UP_TO, seed)
    plain = View("plain", [RobustScaler(with_scaling=False), clone(numbers)], given)
    rows = View("rows", _reduced(width, seed), given)
    if _is_two_valued(X):
        return Plan("yes/no answers", {plain: (LOCAL,)}, rows, plain, copies=True)
    standardised = View("standardised", [StandardScaler(), clone(numbers)], fenced)
    kind, alphas = "points", {plain: (LOCAL,), standardised: (LOCAL,)}
    if X.shape[1] > _POINTS_UP_TO:
        ranges = View("ranges", [MinMaxScaler()], fenced)
        kind, alphas = "a table", alphas | {_curved(ranges, width, seed): (10,), rows: (0.01,)}
    robust = View("robust", [RobustScaler(quantile_range=(5, 95)), numbers], given)
    return Plan(kind, alphas, rows, robust, noisy=X.shape[1] > _POINTS_UP_TO)


def _for_wide_rows(given: View, X: Any, width: int, themes: int, seed: int) -> Plan:
    """Code the rows' directions, and unless most cells are zero, their distances too.

    Between sparse rows, a distance says how long they are and little of what they share.
    """
    rows = View("rows", _reduced(width, seed), given)
    # A count's noise grows with its root, so the roots of all counts are about equally noisy.
    roots = View("roots", [FunctionTransformer(signed_roots), *_reduced(width, seed)], given)
    # Centred, two clusters lie on one line. The constant that is appended parts them again.
    affine = FunctionTransformer(prepare_rows, kw_args={"normalize": True, "affine": True})
    steps = [StandardScaler(with_std=False), FunctionTransformer(unit_rows), affine]
    if _is_sparse(X):
        alphas = {roots: (10,), View("affine roots", steps, roots): (15,), rows: (0.1,)}
        return Plan("sparse features", alphas, rows, roots)
    fenced = View("fenced", [FunctionTransformer(dense), Fences()], given)
    standardised = View("standardised", [StandardScaler(), Reduction(themes, seed)], fenced)
    plain = View("plain", [StandardScaler(with_std=False), Reduction(themes, seed)], fenced)
    curved = [plain, View("standardised rows", [FunctionTransformer(unit_rows)], standardised)]
    kind, alphas = "features", {roots: (10,), View("affine rows", steps, rows): (15,), rows: (0.1,)}
    alphas |= {_curved(view, width, seed): (10,) for view in curved}
    if _is_smooth(X):
        kind = "signals"
        for name, grid, alpha in ("coarse slopes", 16, 10), ("fine slopes", 32, 0.3):
            slopes = View(name, [GradientFeatures(grids=[grid]), *_reduced(themes, seed)], given)
            alphas[_curved(slopes, width, seed)] = (alpha,)
    return Plan(kind, alphas, rows, standardised)


def _is_sparse(X: Any) -> bool:
    """Tell whether wide rows are mostly zeros. Where either kind of view will do, storage says."""
    return X.shape[1] > TABLE_UP_TO and (X != 0).mean() < _FILLED[sparse.issparse(X)]


def _is_two_valued(X: Array) -> bool:
    """Tell whether nearly all columns hold one of two values in nearly all rows."""
    counts = (np.sort(np.unique(column, return_counts=True)[1]) for column in X.T)
    return np.mean([each[-2:].sum() >= _MOSTLY * len(X) for each in counts]) >= _MOSTLY


def _is_smooth(X: Any) -> bool:
    """Tell whether columns grow less alike with their distance, as in a spectrum or a series.

    In a flattened image the likeness returns with each line. Its slopes would show only the lines
    on which the object starts and ends, and those few values form clean clusters of their own. A
    wave's likeness returns too, but no higher than it has swung below zero.
    """
    Z, m = np.asarray(StandardScaler().fit_transform(_thinned(X))), X.shape[1]
    lags, power = np.arange(1, m // 2 + 1), np.square(np.abs(fft.rfft(Z, 2 * m))).mean(axis=0)
    likeness = fft.irfft(power)[lags] / (m - lags)  # the mean correlation of columns so far apart
    returned = likeness - np.abs(np.minimum.accumulate(likeness))
    return likeness[0] - likeness[-1] > _SMOOTH > returned.max()


def _thinned(X: Any) -> Array:
    return dense(X[:: -(-X.shape[0] // _TESTED)])


def _subspace_evidence(X: Any) -> float:
    """Say from 0 to 1 whether rows have opposites as often as not, and crowd on a few subspaces.

    One cloud around the origin has opposites too, but its rows lie no nearer to each other's lines
    than random mixtures of them do.
    """
    X = _thinned(X)
    mixed = np.random.default_rng(0).standard_normal((len(X), len(X))) @ X
    cosines, chance = (U @ U.T * (1 - np.eye(len(U))) for U in map(unit_rows, (X, mixed)))
    near, by_chance = (np.median(1 - np.square(C).max(axis=1)) for C in (cosines, chance))
    # A cone's volume grows with its squared sine to the power (columns − 1) / 2.
    is_crowded = near < by_chance * _CROWDED ** (-2 / np.clip(X.shape[1] - 1, 1, 20))
    opposite = np.mean(-cosines.min(axis=1) > cosines.max(axis=1))
    return float(np.interp(opposite, _OPPOSITE, (0, 1))) if is_crowded else 0


def _for_images(given: View, shape: tuple, n: int, width: int, seed: int) -> Plan:
    """Code the pixels, which alone see colour, the gradients on each grid, and on half of one."""
    single = FunctionTransformer(methodcaller("astype", np.float32, copy=False))
    gradients = View("gradients", [single, GradientFeatures(shape)], given)

    def part(name: str, cells: Array) -> View:
        columns = FunctionTransformer(np.take, kw_args={"indices": cells.ravel(), "axis": 1})
        return View(name, [columns, *_reduced(width, seed)], gradients)

    pixels, start = View("pixels", _reduced(width, seed), given), 0
    alphas: dict[View, tuple[float, ...]] = {pixels: (3, 0.1)}
    for grid in GradientFeatures().grids:
        rows, columns = (min(grid, size) for size in shape[:2])
        cells = start + np.arange(rows * columns * DIRECTIONS).reshape(rows, columns, -1)
        start += cells.size
        alphas[part(f"gradients {rows} × {columns}", cells)] = 1, 0.1
        if grid >= max(shape[:2]):
            break
    if n <= _HALVES_UP_TO and min(rows, columns) > 1:
        halves = [*np.array_split(cells, 2), *np.array_split(cells, 2, axis=1)]
        for side, half in zip(("upper", "lower", "left", "right"), halves, strict=True):
            alphas[part(f"gradients, {side} half", half)] = (1,)
    return Plan("images", alphas, pixels, pixels)


def _reduced(size: int, seed: int) -> list[Any]:
    """Return the steps to unit rows of at most `size` columns."""
    return [FunctionTransformer(unit_rows), Reduction(size, seed), FunctionTransformer(unit_rows)]


def _curved(view: View, width: int, seed: int) -> View:
    """Return a view under the Gaussian kernel, where a curved cluster is nearly a subspace."""
    return View(f"{view.name}, RBF", [Distances(n_components=width, random_state=seed)], view)


def signed_roots(X: Any) -> Any:
    """Return the square root of each entry's size, with the entry's sign."""
    if sparse.issparse(X):
        return sparse.csr_array((signed_roots(X.data), X.indices, X.indptr), X.shape)
    return np.copysign(np.sqrt(np.abs(X)), X)
