"""Letting categories count only as far as other columns bear them out.

A column of categories, or of a few distinct numbers, has gaps by construction. It cuts every graph
cleanly, whether or not it means anything. So it is set aside if no other column depends on it, and
otherwise the views narrow its gaps. A table of nothing but categories keeps its gaps, since it has
no numbers for them to outweigh.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, stats

from l2graph._checks import Array
from l2graph._input.tables import Encoding
from l2graph._rows import TABLE_UP_TO, dense, fingerprints, subsample

_FEW = 10  # distinct numbers, up to which a column counts as categories
_LEAST_REPEATS = 3  # rows for each of those numbers, on average
_ROWS = 5000  # on which dependence is tested
_LEAST_ROWS = 20  # distinct ones, on which a graph can be built
_CHANCE = 0.001  # that a column which depends on nothing is kept

_Columns = dict[tuple[int, str], list[int]]  # the features of each, by its position and name


class Categories(NamedTuple):
    """A table's columns of categories, by what the other columns say of them."""

    unsupported: list[int]  # the features of those on which no other column depends
    names: list[str]  # of those columns
    beside_numbers: list[list[int]]  # the features of each other one, if there are numbers too

    @classmethod
    def of(cls, X: Any, encoding: Encoding | None, c: int) -> "Categories":
        """Test each pair of columns for dependence, on the rows where neither is missing.

        If the other columns have too few distinct rows for a graph, or for c clusters, there is
        nothing else to cluster by, and all categories stay as they are.
        """
        columns = _columns(X.shape[1], encoding)
        if len(columns) > TABLE_UP_TO:  # Among more, one is too small a part to cut the graph.
            return cls([], [], [])
        rows = dense(X[subsample(X.shape[0], _ROWS, np.random.RandomState(0))])
        columns = _rejoined(columns, rows)
        coded = {name: _classes(rows[:, features]) for name, features in columns.items()}
        codes = {name: classes for name, (classes, _) in coded.items() if classes.max() > 0}
        categories, alone = [name for name in codes if coded[name][1]], []
        for name in categories:
            tests = (_p_value(codes[name], codes[other]) for other in codes if other != name)
            if not any(p * len(codes) < _CHANCE for p in tests):
                alone.append(name)
        features = [i for name in alone for i in columns[name]]
        if len(set(fingerprints(without(rows, features)))) < max(c, _LEAST_ROWS):
            return cls([], [], [])
        kept = [columns[name] for name in categories if name not in alone]
        has_numbers = len(categories) < len(codes)
        return cls(features, [name for _, name in alone], kept if has_numbers else [])


def without(X: Any, features: Sequence[int]) -> Any:
    """Return X with zeros in these features. The views ignore a feature that never varies."""
    if not len(features):
        return X
    X = X.copy()
    if sparse.issparse(X):
        X.data[np.isin(X.indices, features)] = 0
    else:
        X[:, features] = 0
    return X


def _columns(width: int, encoding: Encoding | None) -> _Columns:
    """Group the features by the column that they come from. A category has one for each level."""
    if encoding is None:
        return {(i, f"column {i}"): [i] for i in range(min(width, TABLE_UP_TO + 1))}
    columns: _Columns = {}
    for i, source in enumerate(encoding.sources):
        name = source.column if source.kind == "category" else source.name
        columns.setdefault((source.position, name), []).append(i)
    return columns


def _rejoined(columns: _Columns, rows: Array) -> _Columns:
    """Take adjacent columns of 0 and 1 that exclude each other for the levels of one category.

    That is how `pandas.get_dummies` leaves it, and such columns would bear each other out.
    """
    joined: _Columns = {}
    for (position, name), features in columns.items():
        if joined and len(features) == 1:
            last, levels = next(reversed(joined.items()))
            cells = np.nan_to_num(rows[:, levels + features])
            if np.isin(cells, (0, 1)).all() and cells.any(axis=0).all() and cells.sum(1).max() == 1:
                name, features = f"{last[1]}, {name}", joined.pop(last) + features
        joined[position, name] = features
    return joined


def _classes(features: Array) -> tuple[Array, bool]:
    """Number a column's categories, or else its quartiles, with −1 where it is missing."""
    seen = ~np.isnan(features).any(axis=1)
    values = features[seen] @ np.arange(1, features.shape[1] + 1)  # a level's number, or the value
    levels, codes = np.unique(values), np.full(len(features), -1)
    is_category = features.shape[1] > 1 or len(levels) <= min(_FEW, len(values) / _LEAST_REPEATS)
    if len(levels) > 1:
        edges = levels if is_category else np.quantile(values, [0.25, 0.5, 0.75])
        codes[seen] = np.unique(edges.searchsorted(values), return_inverse=True)[1]
    return codes, is_category


def _p_value(a: Array, b: Array) -> float:
    """Test two columns of classes for independence, by Pearson's χ²."""
    seen = (a >= 0) & (b >= 0)
    if not seen.any():
        return 1
    return stats.chi2_contingency(stats.contingency.crosstab(a[seen], b[seen]).count).pvalue
