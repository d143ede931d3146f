"""Step 3: which columns of a `Table` are features, which the labels and which the names.

Each column gets a role from two ordered tables of rules: first by the arguments and its heading,
and then by its values. The texts, labels and names are chosen among what is left.
"""

import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import sparse

from l2graph._input.cells import NO_VALUE, as_text, is_number, to_number, to_text
from l2graph._input.tables import Column, as_levels
from l2graph.datasets._readers import clues
from l2graph.datasets._readers.clues import FEW_ROWS, is_named, is_whole, label_rank
from l2graph.datasets._readers.common import FEATURE, InputError, Request, Table, listing, only_one

# The roles of columns that are no features. The summary gives them as the reason.
NAMED, OTHER, HEADED = "named by an argument", "no measurement", "by its heading"
AXIS, COUNTER, UNCLEAR = "an axis", "a counter", "unclear"
_WORDS = "category", "flag", "options"  # the kinds of words that can be features
_EDGE = 50  # the columns at each end of a wide table, where people put what is no measurement
_FEW_INDICES = 3  # an id, a date and a time
_LARGE = 1e4  # smaller numbers are not suspected for their size alone
_MOST = 0.9  # an index may have some gaps, repeats or steps back
_SAMPLE_CODE = re.compile(r"[ACGT]{12}|^GSM\d{4}|^TCGA[-.]")  # of a cell or a biopsy
_SEVERAL_WORDS = re.compile("[ \u0e00-\u0eff\u2e80-\u9fff]")  # a blank, or a script without them

# A rule is a role and a test of a column's facts. The first rule that holds gives the role.
# `_by_heading` records the facts: whether an argument names the column, its type, what its
# `heading` suggests, and any numbers `x`.
_BY_HEADING = [
    (NAMED, lambda c: c.is_named),
    (OTHER, lambda c: not c.is_wanted or not (c.is_number or c.is_category)),
    (FEATURE, lambda c: c.is_sure),
    # pandas and R write the index under an empty heading.
    (HEADED, lambda c: c.name == c.table.usual or (c.table.headed and c.name == "column_0")),
    (FEATURE, lambda c: not c.heading),
    ("a postcode or phone", lambda c: c.heading == "postcode" and not _is_word_count(c)),
    # "Payment type" and "month" are categories like any other.
    (HEADED, lambda c: c.is_category and (label_rank(c.name) == 2 or is_named(c.name, "id"))),
    (FEATURE, lambda c: c.is_category or _is_word_count(c)),
    # "y" may be a coordinate, "NO" a gas and "activity" a rate.
    (FEATURE, lambda c: c.name.lower() == "y" and {"x", "X"} & {*c.table.columns}),
    (HEADED, lambda c: c.name.lower() == "outcome" or c.name == c.numbers[-1] == "y"),
    (HEADED, lambda c: c.name == c.numbers[-1] == "Y" and {"x1", "X1"} & {*c.table.columns}),
    (FEATURE, lambda c: (label_rank(c.name) == 1 or c.name == "NO") and not is_whole(c.x)),
    (HEADED, lambda c: c.heading in ("label", "identifier")),
    ("a date", lambda c: c.heading == "date"),
    (AXIS, lambda c: c.name == c.numbers[0] and len(set(np.sign(np.diff(c.x)))) == 1),
]
# The same for the features that remain, on the facts that `_facts` records of their values.
_BY_VALUES = [
    ("a time", lambda c: c.rises and is_named(c.name, "time")),
    (FEATURE, lambda c: is_named(c.name, "quantity")),
    (COUNTER, lambda c: c.whole and is_named(c.name, "counter")),
    ("a date", lambda c: clues.is_date(c.x)),
    # Spreadsheets count days from 1900.
    ("a date", lambda c: is_named(c.name, "event") and 1e4 < c.x.min() < c.x.max() < 6e4),
    ("an id", lambda c: c.serial and np.ptp(c.x) == len(c.x) - 1),
    ("an id", lambda c: c.varied and is_named(c.name, "serial")),
    ("a time, or an axis for samples_in='columns'", lambda c: c.even and c.distinct),
    (COUNTER, lambda c: c.even),
    # A large id has a fixed number of digits, or stands first and rises or has no heading.
    ("an id", lambda c: c.dwarfs and (c.padded or c.leads)),
    ("an id", lambda c: c.counts_up and c.serial and (c.measured or c.long)),
    (UNCLEAR, lambda c: c.long and (c.counts_up or (c.serial and c.measured))),
    (UNCLEAR, lambda c: c.dwarfs and c.whole),
]


def assign_roles(table: Table, request: Request) -> Table:
    """Return the table with its samples in rows and its `roles`, and find the labels and names."""
    table = table if table.source else _upright(table, request)
    _by_heading(table, request)
    _drop_axes(table, request)
    codes = _by_values(table, request)
    _choose_text(table, request)
    _choose_labels(table, codes, request)
    for name in table.find("known", request.known):
        request.found.known = as_levels(table.cells(name))
    if unclear := table.having(UNCLEAR):
        doubt = f"Features {listing(unclear)} may be ids, times or classes"
        request.doubts.append(f"{doubt}. Name them in ignore= to leave them out, or in keep=.")
        table.roles |= dict.fromkeys(unclear, FEATURE)
    request.found.name_column = _name_column(table, request)
    return table


def _by_heading(table: Table, request: Request) -> None:
    """Record the facts that `_BY_HEADING` asks about each column, and give it that role."""
    arguments = "features", "keep", "ignore", "labels", "known", "names", "text"
    features, keep, *taken = (table.find(key, getattr(request, key)) for key in arguments)
    named = set().union(*taken)
    numbers = [name for name in table.columns if name not in named]
    table.sure = {*features, *keep, *(n for n in numbers if table.kind(n) in ("vector", "bits"))}
    table.guess &= not features and len(numbers) != np.prod(request.image_shape or 0)
    start = np.nan_to_num(table.block(numbers[:_EDGE])[:1000])
    mostly_flags = len(numbers) > 2 and np.isin(start, (0, 1)).all(axis=0).mean() > 0.5
    beside = [name for name in table.written if name not in table.parts]  # a matrix's vectors
    for name in dict.fromkeys([*features, *table.types, *table.columns, *beside]):
        c = SimpleNamespace(name=name, table=table, numbers=numbers, is_named=name in named)
        c.is_wanted = request.text is None and (not features or name in table.sure)
        c.is_number = name in table.position
        c.is_category = not c.is_number and _is_category(table, name, request)
        c.is_sure = name in table.sure or (c.is_number and not table.guess)
        c.heading = table.headed and not c.is_sure and clues.heading_role(name)
        if c.heading and c.is_number:
            c.x, c.is_sparse = table.block([name])[:, 0], sparse.issparse(table.numbers)
            c.among_flags = mostly_flags and set(c.x[~np.isnan(c.x)]) == {0, 1}
        table.roles[name] = next((role for role, holds in _BY_HEADING if holds(c)), FEATURE)


def _is_word_count(c: SimpleNamespace) -> bool:
    """Where words are counted or objects ticked off, "time" and "person" are words like others."""
    rank = label_rank(c.name)
    is_counted = c.is_number and np.mean(c.x == 0) > 0.5 and (not rank or c.is_sparse)
    is_ticked = c.is_number and c.among_flags and rank < 2 and not is_named(c.name, "outcome")
    return is_counted or is_ticked


def _is_category(table: Table, name: str, request: Request) -> bool:
    """Tell whether a column of words can be a feature. Refuse one that is asked for in vain."""
    cells = pd.Series(table.cells(name), dtype="category")
    if name not in table.sure:
        # A constant says nothing, nor does a remark in a single row.
        varies = cells.value_counts().iloc[1:].sum() > 1
        return request.categories and varies and table.kind(name) in _WORDS
    # Now that it is declared a category, it may have more levels.
    if Column.of(cells).kind not in _WORDS:
        cause = f"has too many values for a category ({cells.nunique():,}), or holds dates"
        raise InputError(f"{name!r} {cause}. Leave it out, or pass text={name!r}.")
    if not request.categories:
        raise InputError(f"{name!r} is words. Pass categories=True to use them, or text={name!r}.")
    return True


def _upright(table: Table, request: Request) -> Table:
    """Turn a table whose samples are columns: on request, or beside an axis, or under barcodes."""
    are_codes = sum(bool(_SAMPLE_CODE.search(n)) for n in table.columns) > len(table.columns) / 2
    has_axis = any(is_named(name, "spectrum") for name in table.columns[:2])
    asked = request.samples_in == "columns"
    if not asked and not (request.samples_in == "auto" and (are_codes or has_axis)):
        return table
    _by_heading(table, Request(**vars(request) | {"labels": None, "keep": None}))  # they name rows
    chosen = table.features(numeric=True)
    if not chosen or not (asked or are_codes or table.having(AXIS)):
        return table
    heading, values = _name_column(table, request), table.block(chosen)
    request.skipped += [n for n in table.roles if n not in (*chosen, heading)]
    request.notes.append("The samples are the file's columns; samples_in='rows' turns that round.")
    vars(request).update(features=None, ignore=None, names="auto")
    rows = as_text(table.cells(heading) if heading else [""] * len(values))
    has_words, is_words = np.isinf(values).any(axis=1), np.isinf(values).mean(axis=1) > 0.5
    words = np.array([table.cells(n)[has_words] for n in chosen if has_words.any()], object)
    written = {"sample name": np.array(chosen)} | dict(zip(rows[has_words], words.T, strict=True))
    return Table(values[~is_words].T, rows[~is_words].tolist(), written, guess=not are_codes)


def _drop_axes(table: Table, request: Request) -> None:
    """Drop the leading rows that are axes, with or without an id or a label at either end."""
    if not table.guess or request.header != "auto" or sparse.issparse(table.numbers):
        return
    n, values = 0, table.numbers[:1000, [table.position[f] for f in table.features(numeric=True)]]
    while any(map(clues.is_axis, (values[n:], values[n:, 1:], values[n:, :-1]))):
        request.notes.append(f"The axis from {values[n, 0]:g} is no sample; header= makes it one.")
        n += 1
    table.drop_rows(n)
    request.n_axes = n


def _by_values(table: Table, request: Request) -> list[str]:
    """Take the columns that index the rows from the features; return any that may be classes."""
    names = table.features(numeric=True)
    if not table.guess or not names or table.numbers.shape[0] < FEW_ROWS:
        return []
    edges = dict.fromkeys(names[:_EDGE] + names[-_EDGE:])
    values = table.block(names := list(edges) if sparse.issparse(table.numbers) else names)
    whole, high = is_whole(values), np.abs(np.nan_to_num(values, posinf=0)).max(axis=0)
    n_others = len(table.features(numeric=False)) + request.categories * len(_prose(table))
    shared = SimpleNamespace(width=len(names) + n_others, measured=whole.mean() <= 0.5)
    # An id or a date dwarfs the measurements, which large counts among other counts do not.
    are_few = (high >= _LARGE).sum() <= min(_FEW_INDICES, len(names) - 1)
    shared.floor = 10 * high[high < _LARGE].max() if are_few else np.inf
    shared.long, roles = len(values) >= 20, {}  # a shorter column may be sorted by chance
    for i, name in enumerate(names):
        is_suspect = name in edges or (shared.measured and whole[i])
        if is_suspect and len(x := values[np.isfinite(values[:, i]), i]) >= _MOST * len(values):
            c = _facts(name, x, i == 0, shared)
            roles[name] = next((role for role, holds in _BY_VALUES if holds(c)), FEATURE)
    roles = {name: role for name, role in roles.items() if role != FEATURE}
    # Where most columns are like that, it is the nature of the data.
    roles = {} if len(roles) > min(shared.width - 1, max(_FEW_INDICES, shared.width / 2)) else roles
    table.roles |= {name: role for name, role in roles.items() if name not in table.sure}
    rest = [i for i, name in enumerate(names) if roles.get(name) in (None, COUNTER, UNCLEAR)]
    ends = [i for i in rest[:1] + rest[-1:] if whole[i] and not is_named(names[i], "quantity")]
    codes = [names[i] for i in ends if len(rest) > 2 and clues.codes_classes(values, i, rest)]
    return [name for name in codes if name not in table.sure and not n_others]


def _facts(name: str, x: np.ndarray, is_first: bool, table: SimpleNamespace) -> SimpleNamespace:
    """Record what the rules ask about a column, beside what holds for its whole table."""
    c = SimpleNamespace(name=name, x=x, whole=is_whole(x), **vars(table))
    steps, c.n_distinct = np.diff(x), len(np.unique(x))
    step, c.distinct = np.median(steps), c.n_distinct == len(x)
    c.rises = c.n_distinct > len(x) / 5 and ((steps >= 0).all() or (steps > 0).mean() > _MOST)
    c.counts_up = is_first and c.rises and c.distinct
    # A clock in the first column may jitter, and any may start again for each run.
    regular = (np.abs(steps - step) < abs(step) * (0.25 if is_first else 0.01)).mean() > 0.8
    c.even = regular and c.width > _FEW_INDICES and c.n_distinct > min(FEW_ROWS, len(x) - 1)
    c.varied = c.whole and c.n_distinct > _MOST * len(x)
    c.serial = c.whole and c.distinct and (c.measured or c.long or is_first)
    c.dwarfs = np.abs(x).max() >= _LARGE and np.median(x) > c.floor
    c.padded = c.serial and len(f"{x.min():.0f}") == len(f"{x.max():.0f}") >= 6 - is_first
    c.leads = is_first and c.varied and (c.rises or name == "column_0")
    return c


def _prose(table: Table) -> list[str]:
    """Return the columns of free text that have no role yet."""
    free = [n for n in table.having(OTHER) if table.kind(n) == "text" and not clues.heading_role(n)]
    found = {n: [bool(_SEVERAL_WORDS.search(c)) for c in table.cells(n) if c] for n in free}
    return [name for name in free if np.mean(found[name]) > 0.5]


def _choose_text(table: Table, request: Request) -> None:
    """Set `request.text` to the column whose cells are the samples: given, or the only content."""
    request.text = next(iter(table.find("text", request.text)), None)
    features = table.having(FEATURE)
    # A lone category beside the text is its label.
    has_content = len(features) > 1 or table.features(numeric=True) or table.sure
    is_ticked = "options" in map(table.kind, features)
    if request.text is None and request.categories and not (has_content or is_ticked):
        request.text = only_one(_prose(table) or features, "texts", "text")
    if request.text is not None:
        table.roles |= dict.fromkeys(features, OTHER) | {request.text: NAMED}
    elif texts := _prose(table):
        request.notes.append(f"To cluster the texts instead, pass text={texts[0]!r}.")


def _choose_labels(table: Table, codes: list[str], request: Request) -> None:
    """Take the labels that are named, or the best candidate, or else a column of class codes."""
    candidates, words = table.find("labels", request.labels), table.features(numeric=False)
    if request.labels == "auto":
        pool = [name for name in table.having(OTHER, HEADED) if table.kind(name) != "date"]
        if len(words) > 1:  # a table of categories has labels only where a heading says so
            pool = [name for name in pool if table.roles[name] == HEADED or label_rank(name)]
        is_lone = len(words) == 1 and table.kind(words[0]) != "options" and table.features(True)
        # A "person" that is answered with yes or no is no class.
        apt = [n for n in words if is_named(n, "outcome" if table.kind(n) == "flag" else "group")]
        pool += [name for name in (words if is_lone else apt) if name not in table.sure]
        candidates = clues.best_labels({name: table.cells(name) for name in pool}, table.usual)
        is_announced = any(map(label_rank, table.having(NAMED, OTHER, HEADED)))
        if codes and not candidates and not is_announced:
            table.roles |= dict.fromkeys(codes[:-1], UNCLEAR)
            candidates = codes[-1:]
    if len(candidates) > 1:
        request.notes.append(f"Any of {listing(candidates)} could hold the labels.")
    elif candidates and read_labels(name := candidates[0], table.cells(name), request):
        if table.roles[name] == FEATURE or (request.categories and table.roles[name] == HEADED):
            request.notes.append(f"{name!r} only scores the result; keep= makes it a feature.")
        table.roles[name] = NAMED


def read_labels(name: str, values: np.ndarray, request: Request) -> bool:
    """Record the labels, as integers if all are, and where there is one, unless they are none."""
    codes, distinct = pd.factorize(values.astype(object), use_na_sentinel=False)
    labels = np.array([to_text(label) for label in distinct])
    numbers = np.array([to_number(label, request.decimal or ".") for label in labels])
    numeric = np.isfinite(numbers).any() and not np.isinf(numbers).any()
    known = np.isfinite(numbers) if numeric else ~np.isin(labels, NO_VALUE)
    whole = numeric and is_whole(numbers) and np.nanmax(np.abs(numbers)) < 2**53
    n_classes, n_single = known.sum(), (np.bincount(codes)[known] == 1).sum()
    # Classes recur, and where they are many they are whole numbers, often without gaps.
    coded = whole and (np.ptp(numbers[known]) <= n_classes or request.labels != "auto")
    scattered = (n_classes > 10 and n_single > n_classes / 4) or (n_classes > 20 and not whole)
    if not n_classes or n_single == n_classes > 10 or (numeric and scattered and not coded):
        request.notes.append(f"{name!r} is continuous or has no classes, so nothing is scored.")
        return False
    if whole and values.dtype.kind != "U":
        # As in scikit-learn, -1 beside classes numbered from 0 is no class; -1, 0, 1 is a scale.
        if np.nanmin(numbers) == -1 and ({0, 1, 2} <= set(numbers) or request.no_class == 0):
            request.no_class = -1
        known &= (numbers != request.no_class) | (n_classes < 3)
        labels = np.nan_to_num(numbers, nan=min(0, np.nanmin(numbers)) - 1).astype(np.int64)
    elif values.dtype.kind == "f" and known.all():
        labels = numbers
    request.found.update(label_column=name, target=labels[codes], labelled=known[codes])
    return True


def _name_column(table: Table, request: Request) -> str | None:
    """Prefer a column whose values differ, then one of words, then one named like an id."""
    if request.names != "auto":
        return next(iter(table.find("names", request.names)), None)
    merits = {}
    for name in (name for name, role in table.roles.items() if role not in (FEATURE, NAMED)):
        values, named = table.cells(name), is_named(name.rpartition(".")[2], "identifier")
        unique, is_column = pd.Index(values).is_unique, name in table.position or table.kind(name)
        fractional = values.dtype == float and not is_whole(values)
        measured = fractional or label_rank(name) == 2 or name.lower() == "y"
        if (named or (unique and is_column and not measured)) and (values != "").all():
            merits[name] = unique, not all(map(is_number, values)), named
    return max(merits, key=merits.__getitem__, default=None)
