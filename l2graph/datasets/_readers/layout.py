"""Finding the table among a file's rows: its titles, header, columns of numbers and footer."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from l2graph.datasets._readers.cells import Cell, Row, is_missing, is_number, to_number, to_text
from l2graph.datasets._readers.common import InputError, listing
from l2graph.datasets._readers.roles import is_identifier, label_rank

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average|median|std|sd):?", re.I)


@dataclass
class Layout:
    """The columns of a table, and where its samples start."""

    columns: list[str]
    numeric: list[int]
    header: list[Cell]
    first_line: int


def find_layout(
    head: list[Row], header: int | str | None, decimal: str, notes: list[str]
) -> Layout:
    """Work out the layout from the first rows that are not blank."""
    if not head:
        raise InputError("it is empty.")
    if isinstance(header, int):
        body = [row for row in head if row[0] > header]
    elif header in ("auto", None):
        body = head
    else:
        raise InputError(f"header={header!r} must be a line number, 'auto' or None.")
    body = _full_rows(body)
    numeric = _numeric_columns(body)
    start = next((row for row in body if _count(row, numeric, is_number) > len(numeric) / 2), None)
    if start is None:
        raise InputError("it has no rows of numbers. If it is a text table, try delimiter=.")
    width = _width(body)
    above = [row for row in head if row[0] < start[0]]

    title: Row | None = None
    if isinstance(header, int):
        title = next((row for row in head if row[0] == header), None)
        if title is None:
            raise InputError(f"header={header} must be the number of a line that has text.")
    elif header == "auto":
        title = _text_header(above, numeric, width)
        if title is None and _is_numeric_header(start, body, numeric, decimal):
            title = start
            notes.append(f"Line {title[0]} was taken as a header; header=None makes it a sample.")

    # A row of numbers and gaps just above the first full one is a sample with missing cells.
    below = [row for row in head if title is None or row[0] > title[0]]
    first_line = next(r[0] for r in below if r[0] >= start[0] or _is_gapped(r, numeric, width))
    passed = [line for line, _ in head if line < first_line and (not title or line != title[0])]
    if passed:
        notes.append(f"Passed over as titles or units: line {listing(passed)}.")
    cells = title[1] if title else []
    columns = _column_names(cells, body)
    return Layout(columns, numeric, cells, first_line)


def _count(row: Row, columns: Iterable[int], test: Callable[[Cell], bool]) -> int:
    return sum(test(row[1][i]) for i in columns if i < len(row[1]))


def _is_word(cell: Cell) -> bool:
    return not (is_number(cell) or is_missing(cell))


def _is_comment(cells: list[Cell]) -> bool:
    first = str(cells[0])
    if re.match(r"#[^\d\W]", first):
        # "#A1" before a row of numbers is a sample's name.
        return not is_missing(first) and 2 * sum(map(is_number, cells)) < len(cells)
    return bool(re.match(r"(#|%|//)(\s|$)", first))


def _full_rows(rows: list[Row]) -> list[Row]:
    """Keep the rows that have about as many numbers as the fullest few."""
    rows = [row for row in rows if not _is_comment(row[1])]
    counts = [sum(map(is_number, cells)) for _, cells in rows]
    usual = np.percentile(counts, 90, method="higher") if counts else 0
    return [row for row, count in zip(rows, counts, strict=True) if count > usual / 2]


def _numeric_columns(body: list[Row]) -> list[int]:
    votes: Counter[int] = Counter()
    seen: Counter[int] = Counter()
    for _, cells in body:
        for i, cell in enumerate(cells):
            votes[i] += 1 if is_number(cell) else -_is_word(cell)
            seen[i] += 1
    return sorted(i for i in votes if votes[i] > 0 and seen[i] >= len(body) / 2)


def _is_gapped(row: Row, numeric: list[int], width: int) -> bool:
    gaps_only = not _count(row, numeric, _is_word) and not _is_comment(row[1])
    # A row of dashes says that the columns have no units.
    filled = any(to_text(cell).strip("-") for cell in row[1][numeric[0] :])
    return gaps_only and filled and len(row[1]) >= width


def _text_header(above: list[Row], numeric: list[int], width: int) -> Row | None:
    """Of the wide rows of text, pick the one that tells the most columns apart."""
    wide = []
    for line, cells in above:
        # numpy.savetxt writes its header as a comment.
        if _is_comment(cells) and not (cells[0] == "#" and len(cells) == width):
            first = str(cells[0]).lstrip("#%/ ")
            cells = [first, *cells[1:]] if first else cells[1:]
            if len(cells) != width:
                continue
        words = _count((line, cells), numeric, _is_word)
        if words >= len(numeric) / 2 and sum(bool(to_text(cell)) for cell in cells) > 1:
            wide.append((line, cells))

    def merit(row: Row) -> tuple[int, int]:
        names = {to_text(cell) for cell in row[1][:width]} - {""}
        return len(names), sum(label_rank(name) or is_identifier(name) for name in names)

    return max(wide, key=merit, default=None)


def _is_numeric_header(first: Row, body: list[Row], numeric: list[int], decimal: str) -> bool:
    """Tell a header of wavelengths or of column numbers from a first sample."""
    others = [cells for line, cells in body if line > first[0] and len(cells) > numeric[-1]]
    if not others:
        return False
    for i, name in enumerate(map(to_text, first[1][: min(map(len, others))])):
        heading = label_rank(name) or is_identifier(name)
        if heading and all(to_text(cells[i]) != name for cells in others):
            return True
    columns = [i for i in numeric if i < len(first[1]) and is_number(first[1][i])]
    values = np.array(
        [[to_number(cells[i], decimal) for i in columns] for cells in [first[1], *others]], float
    )
    steps = np.diff(values)
    ordered = np.abs(np.sign(steps).sum(axis=1)) == steps.shape[1]
    if len(columns) < 2 or not ordered[0]:
        return False
    outside = ~((values[0] >= values[1:]).any(axis=0) & (values[0] <= values[1:]).any(axis=0))
    counts_columns = values[0, 0] in (0, 1) and (steps[0] == 1).all()
    fractional = (values[1:] % 1 > 0).mean() > 0.5
    if counts_columns and (fractional or not to_text(first[1][0])):
        return True
    if len(columns) < 3 or len(others) < 5:
        return False
    even = len(columns) >= 4 and np.allclose(steps[0], steps[0, 0])
    rare = ordered[1:].mean()
    return bool(
        (outside.all() and (rare < 0.5 or even or not (values[0] % 1).any()))
        or (even and rare < 0.5 and len(np.unique(values)) > 20)
        or (len(columns) >= 8 and rare < 0.05)
    )


def _column_names(header: list[Cell], body: list[Row]) -> list[str]:
    """Name every column once; those without a name are ``column_0``, ``column_1``, …"""
    names = [to_text(cell) for cell in header]
    firsts = {to_text(cells[0]) for _, cells in body}
    row_names = len(firsts) == len(body) and all(x.isdigit() or _is_word(x) for x in firsts)
    # R writes no cell above its row names.
    if names and row_names and all(len(c) == len(names) + 1 and c[-1] != "" for _, c in body):
        names.insert(0, "")
    names += [""] * (_width(body) - len(names))
    unique: dict[str, None] = {}
    for i, name in enumerate(names):
        name = name or f"column_{i}"
        while name in unique:
            name += f"_{i}"
        unique[name] = None
    return list(unique)


def _width(body: list[Row]) -> int:
    return Counter(len(cells) for _, cells in body).most_common(1)[0][0]


def sample_rows(rows: Iterable[Row], layout: Layout, notes: list[str]) -> Iterator[Row]:
    """Yield the samples, each with a cell for every column, less comments and a footer."""
    width = len(layout.columns)
    numeric = layout.numeric
    words = sorted(set(range(width)) - set(numeric[1:]))
    passed: list[int] = []
    # Totals and remarks are a footer only if no sample follows them.
    held: list[Row] = []
    seen: set[tuple[int, str]] = set()
    for line, cells in rows:
        if line < layout.first_line:
            continue
        if _is_comment(cells) or (cells == layout.header and any(map(_is_word, cells))):
            passed.append(line)
            continue
        row = line, cells + [""] * (width - len(cells))
        totals = {(i, text) for i in words if _TOTAL.fullmatch(text := to_text(row[1][i]))}
        # A word that comes again, such as "average" or "SD", is a label.
        total = bool(totals - seen)
        seen |= totals
        remark = _is_word(cells[0]) and not any(is_number(row[1][i]) for i in numeric)
        if total or (remark and not any(map(to_text, cells[2:]))):
            held.append(row)
            continue
        for number, sample in [*held, row]:
            if any(map(to_text, sample[width:])):
                raise InputError(f"line {number} has {len(sample)} cells, not {width}.")
            yield number, sample
        held.clear()
    if passed := passed + [line for line, _ in held]:
        notes.append(f"Passed over as comments, headers or totals: line {listing(passed)}.")
