"""What a table may mean otherwise than it is read. Each hint names the columns and the cure."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np
import pandas as pd

from l2graph.datasets._readers.clues import heading_role, is_named
from l2graph.datasets._readers.common import FEATURE, Table, listing

_CODES = [8, 9, 77, 88, 97, 98, 99, 997, 998, 999, 9999, 99999, -1, -7, -8, -9, -99, -999, -9999]
_ROWS, _COLUMNS = 5000, 1000  # that are looked at
_NARROW = 8  # a table with more columns is hardly in long form


def hints(table: Table) -> Iterator[str]:
    """Yield a sentence for codes of missing answers, a survey's metadata and a long table."""
    if table.source:
        return
    names = table.features(numeric=True)[:_COLUMNS]
    if codes := {n: code for n in names if (code := _code(table.block([n])[:_ROWS, 0]))}:
        found = f"In {listing(codes)}, the code {listing(sorted({*codes.values()}))}"
        cure = "If so, blank those cells and pass missing=True"
        yield f'{found} may mean "missing", but is read as a quantity. {cure}.'
    about = [name for name in list(table.roles)[:_COLUMNS] if is_named(name, "metadata")]
    if len(about) > 2 and (used := [name for name in about if table.roles[name] == FEATURE]):
        cure = "To cluster the answers alone, name them in ignore="
        yield f"Features {listing(used, len(used))} look like a survey's metadata. {cure}."
    if len(table.roles) <= _NARROW and (keys := _long_form(table)):
        who, when = keys
        cure = f"pivot the table: frame.pivot(index={who!r}, columns={when!r})"
        yield f"Each {who!r} has a row for each {when!r}. To cluster them as wholes, {cure}."


def _code(x: np.ndarray) -> int | None:
    """Return a usual code for no answer that recurs in a column, far from all its other values.

    A negative code is far from any positive values.
    """
    is_code = np.isin(x, _CODES)
    if not is_code.any() or len(np.unique(rest := x[~is_code & np.isfinite(x)])) < 2:
        return None
    distance = np.maximum(rest.min() - x, x - rest.max())
    is_far = (distance > max(0.8 * np.ptp(rest), 2)) | ((x < 0) & (rest.min() > 0))
    far = x[is_code & is_far]
    return int(pd.Series(far).mode()[0]) if max(2, len(x) / 200) <= len(far) < len(rest) else None


def _long_form(table: Table) -> tuple[str, str] | None:
    """Return a column of ids and one of times or variables, if each pair of them has one row."""
    keys = pd.DataFrame({name: table.cells(name)[:_ROWS] for name in table.roles})
    counts = keys.nunique()
    for who, when in permutations(counts.index[(counts > 1) & (counts <= len(keys) / 2)], 2):
        is_id = heading_role(who) or table.kind(who) != "number"
        is_step = is_named(when, "time", "date", "variable")
        if is_id and is_step and not keys.duplicated([who, when]).any():
            return who, when
    return None
