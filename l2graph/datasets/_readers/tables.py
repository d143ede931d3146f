"""Tables as samples: which columns are features, which the labels and which the names."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from l2graph.datasets._readers import cells as cell_io
from l2graph.datasets._readers.cells import Cell, Row, to_number, to_text
from l2graph.datasets._readers.common import InputError, Samples, check_size, listing
from l2graph.datasets._readers.layout import Layout, find_layout, sample_rows
from l2graph.datasets._readers.roles import (
    best_labels,
    find_disguised,
    is_identifier,
    is_whole,
    label_rank,
)

Column = str | int


def read_text_table(
    path: Path,
    max_bytes: float,
    encoding: str | None = None,
    delimiter: str | None = None,
    **options: Any,
) -> Samples:
    """Read a CSV, TSV or blank-separated table."""
    notes: list[str] = []
    text = cell_io.read_text(path, encoding, max_bytes, notes)
    if re.match(r"(\S+( \d+:[-+.\de]+)+ ?\r?\n){2}", text):
        raise InputError(
            "it is in the LIBSVM format. Read it with sklearn.datasets.load_svmlight_file."
        )
    delimiter = delimiter or cell_io.find_delimiter(text)
    check_size(8 * text.count(delimiter) * (delimiter != " "), max_bytes)
    return _read(cell_io.text_rows(text, delimiter), max_bytes, notes, delimiter == ";", **options)


def read_workbook(
    path: Path, max_bytes: float, sheet: str | None = None, **options: Any
) -> Samples:
    """Read one sheet of an .xlsx file."""
    notes: list[str] = []
    with cell_io.sheet_rows(path, sheet, notes) as rows:
        return _read(rows, max_bytes, notes, False, **options)


def _read(
    rows: Iterator[Row],
    max_bytes: float,
    notes: list[str],
    comma_is_usual: bool,
    features: Column | Sequence[Column] | None = None,
    ignore: Column | Sequence[Column] = (),
    labels: Column | None = "auto",
    names: Column | None = "auto",
    header: int | str | None = "auto",
    decimal: str | None = None,
    samples_in: str = "rows",
) -> Samples:
    rows = (row for row in rows if any(map(to_text, row[1])))
    head = _head(rows)
    decimal = decimal or cell_io.find_decimal(head, comma_is_usual)
    layout = find_layout(head, header, decimal, notes)
    columns = layout.columns

    # Columns that the caller has spoken for take no part in any guess.
    wishes = {"features": features, "ignore": ignore, "labels": labels, "names": names}
    given = {
        key: _find(wish, columns, key) for key, wish in wishes.items() if wish not in (None, "auto")
    }
    spoken_for = set(chain(*given.values()))
    if features is None:
        chosen = [name for name in _measurements(layout, head, decimal) if name not in spoken_for]
    else:
        others = set(chain(*(found for key, found in given.items() if key != "features")))
        chosen = [name for name in given["features"] if name not in others]
    body = sample_rows(chain(head, rows), layout, notes)
    numbers, text = _parse(body, columns, chosen, decimal, max_bytes)

    if features is None:
        guess_labels = labels == "auto" and samples_in == "rows"
        has_labels = any(label_rank(name) for name in text)
        for name in _disguised(numbers, guess_labels and not has_labels, notes):
            text[name] = numbers.pop(name).map(to_text)
    if numbers.empty:
        raise InputError(f"no column of {listing(columns)} is a feature. Name some with features=.")
    free = text.drop(columns=list(spoken_for), errors="ignore")
    free = free.loc[:, (free != "").any()]
    label_column = _guess_labels(free) if labels == "auto" else given.get("labels", [None])[0]
    free = free.drop(columns=label_column or [], errors="ignore")
    name_column = _guess_names(free) if names == "auto" else given.get("names", [None])[0]
    skipped = [c for c in text if c not in (label_column, name_column) and (text[c] != "").any()]

    samples = Samples(
        numbers.to_numpy(copy=True), notes, feature_names=list(numbers), skipped=skipped
    )
    if name_column:
        samples.sample_names = text[name_column].to_numpy(dtype=str)
    if samples_in == "columns":
        notes.append(f"Samples: columns {listing(numbers)}. Features: the rows. Labels: none.")
        row_names = list(text[name_column]) if name_column else None
        return Samples(
            samples.data.T, notes, None, np.array(list(numbers)), row_names, skipped=skipped
        )
    if label_column:
        samples.target = _labels(text[label_column], decimal)
    notes[:0] = [
        f"Features: columns {listing(numbers)}.",
        f"Labels: column {label_column!r}." if label_column else "Labels: none.",
        f"Names: column {name_column!r}." if name_column else "Names: row numbers.",
        *([f"Left out: columns {listing(skipped)}."] if skipped else []),
    ]
    return samples


def _head(rows: Iterator[Row]) -> list[Row]:
    """Take enough rows to judge the layout by: fewer when they are long."""
    head, n_cells = [], 0
    for row in rows:
        head.append(row)
        n_cells += len(row[1])
        if len(head) >= 1000 or (len(head) >= 12 and n_cells > 20_000):
            break
    return head


def _find(wanted: Column | Sequence[Column], columns: list[str], argument: str) -> list[str]:
    """Look columns up by name or, failing that, by position."""
    found = []
    for key in [wanted] if isinstance(wanted, str | int | np.integer) else wanted:
        if isinstance(key, str) and to_text(key) in columns:
            found.append(to_text(key))
        elif str(key).removeprefix("-").isdecimal() and -len(columns) <= int(key) < len(columns):
            found.append(columns[int(key)])
        else:
            raise InputError(f"{argument}={key!r} is not among the columns {listing(columns)}.")
    return list(dict.fromkeys(found))


def _measurements(layout: Layout, head: list[Row], decimal: str) -> list[str]:
    """Return the columns of numbers whose names do not mark them as labels or identifiers."""
    lower = {name.lower() for name in layout.columns}
    body = [cells for line, cells in head if line >= layout.first_line]

    def is_measurement(i: int) -> bool:
        name = layout.columns[i]
        values = np.array([to_number(cells[i], decimal) for cells in body if i < len(cells)], float)
        whole = is_whole(values[~np.isnan(values)])
        if name.lower() == "y":
            return "x" in lower or not whole
        # "NO" may be a gas, and "reaction time" is not "time".
        if name == "NO" or label_rank(name) == 1:
            return not whole
        return not (label_rank(name) or is_identifier(name))

    def is_suspect(name: str) -> bool:
        return bool(label_rank(name) or is_identifier(name))

    kept = (i for i in layout.numeric if not is_suspect(layout.columns[i]) or is_measurement(i))
    # pandas and R write the index under an empty heading.
    index = "column_0" if layout.header else None
    return [layout.columns[i] for i in kept if layout.columns[i] != index]


def _parse(
    rows: Iterator[Row], columns: list[str], chosen: list[str], decimal: str, max_bytes: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the chosen columns as numbers and the others as text, both indexed by line."""
    position = {name: i for i, name in enumerate(columns)}
    take = [position.pop(name) for name in chosen]
    lines, numbers, text = [], [], []
    for line, cells in rows:
        values = _to_numbers([cells[i] for i in take], decimal)
        if not np.isfinite(values).all():
            i = take[np.argmin(np.isfinite(values))]
            content = to_text(cells[i])
            fault = f"has {listing([content])}, not a finite number" if content else "is empty"
            raise InputError(
                f"line {line}, column {columns[i]!r} {fault}. Fill it in, delete the line, or "
                f"leave the column out with ignore={columns[i]!r}."
            )
        lines.append(line)
        numbers.append(values)
        text.append([to_text(cells[i]) for i in position.values()])
        check_size(8 * len(lines) * len(columns), max_bytes)
    return (
        pd.DataFrame(np.reshape(numbers, (len(lines), len(take))), lines, chosen),
        pd.DataFrame(text, lines, list(position), dtype=object),
    )


def _to_numbers(cells: list[Cell], decimal: str) -> np.ndarray:
    """Convert a row at NumPy's speed if it is plain; what is no number becomes NaN."""
    with suppress(ValueError):
        if decimal == ".":
            return np.array(cells, dtype=float)
        if "." not in "".join(map(str, cells)):
            return np.array([str(cell).replace(",", ".") for cell in cells], dtype=float)
    return np.array([to_number(cell, decimal) for cell in cells], dtype=float)


def _disguised(numbers: pd.DataFrame, guess_labels: bool, notes: list[str]) -> list[str]:
    """Find row numbers and class codes by their values, in columns whose names do not tell."""
    values, columns = numbers.to_numpy(), list(numbers)
    found = list(chain(*find_disguised(values, guess_labels)))
    if found:
        notes.append(
            f"By their values, columns {listing(columns[i] for i in found)} number the rows or "
            "the classes; features= can make them features."
        )
    whole = np.flatnonzero((values[:1000] % 1 == 0).all(axis=0))
    odd = [columns[i] for i in whole if i not in found]
    if 0 < len(odd) <= len(columns) / 2 and len(values) >= 6:
        notes.append(f"Features {listing(odd)} hold whole numbers only; ignore= leaves them out.")
    return [columns[i] for i in found]


def _guess_labels(text: pd.DataFrame) -> str | None:
    """Prefer a column named like labels, then one whose values repeat."""
    repeats = {name: 2 <= text[name].nunique() <= len(text) / 2 for name in text}
    ranks = {name: 2 * label_rank(name) + repeats[name] for name in text}
    for name in text:
        filled = (text[name] != "").all()
        # An id for each sample, a remark here and there or a repeated date is not a class.
        if ranks[name] in (0, 2) or (ranks[name] == 1 and (is_identifier(name) or not filled)):
            del ranks[name]
    return best_labels(ranks)


def _guess_names(text: pd.DataFrame) -> str | None:
    """Prefer a column whose values differ, then one of words, then one named like an id."""
    merits = {
        name: (
            text[name].is_unique,
            not all(map(cell_io.is_number, text[name])),
            is_identifier(name),
        )
        for name in text
        if (text[name].is_unique or is_identifier(name)) and (text[name] != "").all()
    }
    return max(merits, key=merits.__getitem__, default=None)


def _labels(column: pd.Series, decimal: str) -> np.ndarray:
    """Return labels as integers if they all are, and else as text."""
    if (column == "").any():
        raise InputError(
            f"line {(column == '').idxmax()}, column {column.name!r} has no label. Fill it in, or "
            "do without labels: labels=None."
        )
    codes, distinct = pd.factorize(column)
    numbers = np.array([to_number(label, decimal) for label in distinct], dtype=float)
    if is_whole(numbers) and np.abs(numbers).max() < 2**53:
        return numbers.astype(np.int64)[codes]
    return column.to_numpy(dtype=str)
