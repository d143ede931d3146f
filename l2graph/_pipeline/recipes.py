"""Which views and graphs suit a matrix, judged by its values alone.

`RECIPES` is the table of what differs between kinds of data, and `_catalog` says what each view is.
"""

from collections.abc import Mapping
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, RobustScaler, StandardScaler

from l2graph._checks import Array
from l2graph._pipeline.candidates import LOCAL
from l2graph._pipeline.score import Weights
from l2graph._pipeline.views import TABLE_UP_TO, Distances, Fences, Reduction, View
from l2graph._rows import prepare_rows, unit_rows
from l2graph.views import DIRECTIONS, GradientFeatures

_POINTS_UP_TO = 3  # columns; in so few, clusters are shapes that only a local graph can follow
_OPPOSITE = 0.4  # share of the rows; on a subspace it is a half
_ZEROS = 0.1  # share of the entries, from which non-negative values behave as counts
_SMOOTH = 0.25  # by which adjacent columns of a signal correlate more than distant ones
_HALVES_UP_TO = 1500  # images; from more, the codes learn to see past an occlusion themselves
_FEATURES = 5_000_000  # in a view; the search costs n² × width, so the width falls as n grows
_WIDTHS = 64, 300
_THEMES = 100  # dimensions that keep the classes of signals and of features, and drop their noise


class Recipe(NamedTuple):
    """What to compare for one kind of data."""

    alphas: Mapping[str, tuple[float, ...]]  # by the views' role, for each thousand samples
    metric: str  # the role in which an outlier lies far from its neighbours
    n_neighbors: tuple[int, int] = 6, 15
    weights: Weights = Weights()  # of the score
    growth: float = 0  # the larger k is at least this share of a cluster's mean size
    means: float = 0  # the weight of k-means in the vote, beside 1 for all the graphs together
    refine: bool = False  # pays where the views are linear, so that codes reconstruct samples
    copies: bool = False  # whether a repeated row weighs more


# A large alpha follows broad groups, and a small one subspaces. Each recipe's first view also
# counts the clusters on its own.
_POINTS = {"plain": (LOCAL,), "standardised": (LOCAL,)}
_SUBSPACES = {"rows": (10, 1, 0.01), "plain": (LOCAL,)}
_CURVED = {"standardised rows, RBF": (10,)}
_TABLE = {"rows": (0.01,), "plain": (LOCAL,), "ranges, RBF": (10, 0.3)} | _CURVED
_IMAGES = {"rows": (0.1,), "gradients": (1, 0.1), "halves": (1,)}  # only the rows see colour
_COUNTS = {"roots": (10,), "rows": (0.01,)}  # roots bend subspaces, as of faces with black shadows
_SLOPES = {"coarse slopes, RBF": (10,), "fine slopes, RBF": (0.3,)}
_SIGNALS = {"rows": (0.1,), "standardised, RBF": (10,)} | _SLOPES
_EMBEDDINGS = {"affine rows": (15,)}
_BROAD = Weights(coverage=6, gap=0.75, fineness=0.1)
RECIPES = {
    "points": Recipe(_POINTS, "robust", (7, 14), Weights(0.15, 0.075, 0.01)),
    "subspaces": Recipe(_SUBSPACES, "standardised", (6, 20), Weights(fineness=0.2), refine=True),
    "a table": Recipe(_TABLE, "robust"),
    "yes/no answers": Recipe({"plain": (LOCAL,)}, "plain", growth=0.5, means=2, copies=True),
    "images": Recipe(_IMAGES, "rows", (6, 10), Weights(6, fineness=0.2), refine=True),
    "counts": Recipe(_COUNTS, "roots", growth=0.25, means=0.4, refine=True),
    "embeddings": Recipe(_EMBEDDINGS, "affine rows", (10, 15), _BROAD, growth=0.25, means=0.5),
    "signals": Recipe(_SIGNALS, "standardised", weights=Weights(fineness=0.2)),
    "features": Recipe({"rows": (10, 0.01)} | _CURVED, "standardised"),
}


class Plan(NamedTuple):
    """A recipe's views for one matrix, not yet fitted."""

    kind: str
    recipe: Recipe
    alphas: dict[View, tuple[float, ...]]
    rows: View  # the rows as given, at unit length
    metric: View


def plan_for(given: View, X: Any, image_shape: tuple | None, c: int, n: int, seed: int) -> Plan:
    """Choose the views for n rows in about c clusters. X is a sample under the `given` view."""
    kind = "images" if image_shape else _kind_of(X)
    recipe = RECIPES[kind]
    width, themes = view_sizes(c, n)
    if image_shape:
        views = _image_catalog(given, image_shape, n, width, seed)
    else:
        views = _catalog(given, not sparse.issparse(X), width, themes, seed)
    alphas = {view: each for role, each in recipe.alphas.items() for view in views[role]}
    return Plan(kind, recipe, alphas, views["rows"][0], views[recipe.metric][0])


def view_sizes(c: int, n: int) -> tuple[int, int]:
    """Return the columns of a wide view, and of one that drops noise."""
    width = max(int(np.clip(_FEATURES / n, *_WIDTHS)), 4 * c)
    return width, max(min(_THEMES, width), 4 * c)


def _kind_of(X: Any) -> str:
    """Name the recipe for rows that are not images."""
    n, m = X.shape
    # In a plane, all directions lie on one circle, whose chance gaps would pass for clusters.
    if m > 2 and not sparse.issparse(X) and _is_two_sided(X[:: -(-n // 500)]):
        return "subspaces"
    if m <= _POINTS_UP_TO:
        return "points"
    if m <= TABLE_UP_TO:
        two_valued = (X.min(axis=0) == X) | (X.max(axis=0) == X)
        return "yes/no answers" if two_valued.all() else "a table"
    values = X.data if sparse.issparse(X) else X
    if values.min(initial=0) >= 0 and np.count_nonzero(values) < (1 - _ZEROS) * n * m:
        return "counts"
    if sparse.issparse(X):
        return "features"
    Z = np.asarray(StandardScaler().fit_transform(X))
    adjacent, distant = Z[:, 1:] * Z[:, :-1], Z[:, m // 2 :] * Z[:, : -(m // 2)]
    if adjacent.mean() - distant.mean() > _SMOOTH:
        return "signals"
    lengths = np.linalg.norm(X, axis=1)
    return "embeddings" if np.ptp(lengths) < 0.01 * lengths.max() else "features"


def _is_two_sided(X: Array) -> bool:
    """Tell whether a row's closest line is as often opposite to it as not, as on a subspace.

    A view of distances would cut such a cluster into sectors.
    """
    cosines = unit_rows(X) @ unit_rows(X).T
    np.fill_diagonal(cosines, 0)
    return np.mean(-cosines.min(axis=1) > cosines.max(axis=1)) > _OPPOSITE


def _catalog(given: View, dense: bool, width: int, themes: int, seed: int) -> dict[str, list[View]]:
    """Return by their roles the views of any rows. Only those that a recipe names are fitted."""
    unit, fenced = FunctionTransformer(unit_rows), View("fenced", [Fences()], given)
    centre = StandardScaler(with_std=False)
    # Sparse rows can be centred only once they are narrow, so these end by centring.
    scalers = {
        "standardised": (fenced, StandardScaler(with_mean=dense)),
        "plain": (given, RobustScaler(with_scaling=False)),
        "robust": (given, RobustScaler(quantile_range=(5, 95))),
    }
    views = {
        name: View(name, [scaler, Reduction(themes, seed), clone(centre)], parent)
        for name, (parent, scaler) in scalers.items()
    }
    positive = View("positive", [FunctionTransformer(_positive)], given)
    affine = FunctionTransformer(prepare_rows, kw_args={"normalize": True, "affine": True})
    others = [
        View("rows", _reduced(width, seed), given),
        # Centred, two clusters lie on one line. The constant that is appended parts them again.
        View("affine rows", [centre, *_reduced(width, seed), affine], given),
        View("standardised rows", [unit], views["standardised"]),
        View("ranges", [MinMaxScaler()], fenced),
        # A count's noise grows with its root, so the roots of all counts are about equally noisy.
        View("roots", [FunctionTransformer(np.sqrt), *_reduced(width, seed)], positive),
        View("coarse slopes", [GradientFeatures(grids=[16]), *_reduced(themes, seed)], given),
        View("fine slopes", [GradientFeatures(grids=[32]), *_reduced(themes, seed)], given),
    ]
    views |= {view.name: view for view in others}
    curved = [_curved(view, width, seed) for view in views.values()]
    return {view.name: [view] for view in [*views.values(), *curved]}


def _image_catalog(
    given: View, shape: tuple, n: int, width: int, seed: int
) -> dict[str, list[View]]:
    """Return by their roles the pixels, the gradients on each grid, and the finest one's halves."""
    single = FunctionTransformer(methodcaller("astype", np.float32, copy=False))
    gradients = View("gradients", [single, GradientFeatures(shape)], given)

    def part(name: str, cells: Array) -> View:
        columns = FunctionTransformer(np.take, kw_args={"indices": cells.ravel(), "axis": 1})
        return View(name, [columns, *_reduced(width, seed)], gradients)

    pixels, start = View("pixels", _reduced(width, seed), given), 0
    views = {"rows": [pixels], "gradients": [], "halves": []}
    for grid in GradientFeatures().grids:
        rows, columns = (min(grid, size) for size in shape[:2])
        cells = start + np.arange(rows * columns * DIRECTIONS).reshape(rows, columns, -1)
        start += cells.size
        views["gradients"].append(part(f"gradients {rows} × {columns}", cells))
        if grid >= max(shape[:2]):
            break
    if n <= _HALVES_UP_TO and min(rows, columns) > 1:
        halves = [*np.array_split(cells, 2), *np.array_split(cells, 2, axis=1)]
        for side, half in zip(("upper", "lower", "left", "right"), halves, strict=True):
            views["halves"].append(part(f"gradients, {side} half", half))
    return views


def _reduced(size: int, seed: int) -> list[Any]:
    """Return the steps to unit rows of at most `size` columns."""
    return [FunctionTransformer(unit_rows), Reduction(size, seed), FunctionTransformer(unit_rows)]


def _curved(view: View, width: int, seed: int) -> View:
    """Return a view under the Gaussian kernel, where a curved cluster is nearly a subspace."""
    return View(f"{view.name}, RBF", [Distances(n_components=width, random_state=seed)], view)


def _positive(X: Any) -> Any:
    """Read a negative count as none."""
    return X.maximum(0) if sparse.issparse(X) else np.maximum(X, 0)
