"""Step 2 for tables: delimited text, workbooks, JSON lines, Parquet, Feather and ARFF."""

import json
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.feature_extraction import DictVectorizer

from l2graph._input.cells import from_record, is_number, is_word, to_number, to_text
from l2graph._input.tables import NUMERIC, Column, are_bits
from l2graph.datasets._readers import arrow
from l2graph.datasets._readers.blocks import LINE_BYTES, Block, decoded_text, joined, scan_table
from l2graph.datasets._readers.clues import label_rank
from l2graph.datasets._readers.common import InputError, Request, Table, listing, only_one, unique
from l2graph.datasets._readers.text import Layout, Row, find_decimal, find_delimiter, text_rows

_TEXT = np.dtypes.StringDType()  # takes a quarter of the memory of Python's strings
_NO_ROWS = "it has no rows below its header, and so fewer than two samples."
_UNSAVED = rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_ARFF_CELL = rf"{_QUOTED}|[^,\s{{}}][^,{{}}]*"


def _typed(columns: dict[str, Any], request: Request, lines: Sequence = ()) -> Table:
    """Make a table of columns of cells, with the types that `fit` would give them."""
    read = {heading: _type_column(heading, cells, request) for heading, cells in columns.items()}
    is_wide = {heading: read[heading][0].kind in ("vector", "bits") for heading in read}
    parts = {h: column.names(h) if is_wide[h] else [h] for h, (column, _) in read.items()}
    order = sorted(read, key=is_wide.__getitem__, reverse=True)
    names = [name for heading in order if read[heading][1].size for name in parts[heading]]
    types = {name: read[heading][0] for heading in order for name in parts[heading]}
    numbers = np.hstack([read[heading][1] for heading in order])
    return Table(numbers, names, columns, lines=lines, types=types, parts=parts)


def _type_column(heading: str, cells: Any, request: Request) -> tuple[Column, np.ndarray]:
    """Return a column's type and its numbers, of which words and blank columns have none."""
    decimal = request.decimal if cells.dtype == _TEXT else None
    if (plain := plain_numbers(cells, decimal)) is not None and not are_bits(cells[:20]):
        return Column.of_numbers(heading, plain[:, 0], decimal or "."), plain
    cells = as_series(cells).rename(heading)
    column = Column("number") if cells.dtype.kind == "b" else Column.of(cells, decimal)
    if column.kind not in NUMERIC or not cells.notna().any():
        return column, np.empty((len(cells), 0))
    request.check_size(size := 8 * len(cells) * len(column.levels))
    request.check_piece(size, f"{heading!r} has vectors of {len(column.levels):,} entries")
    return column, column.read(cells)


def plain_numbers(cells: Any, decimal: str | None) -> np.ndarray | None:
    """Convert text at NumPy's speed, if all is plain. Beside a decimal comma, a point is not."""
    if cells.dtype == _TEXT and not (gaps := cells == "").all():
        plain = np.strings.replace(np.where(gaps, "nan", cells), "_", "?")
        if decimal == ",":
            plain = np.strings.replace(np.strings.replace(plain, ".", "?"), ",", ".")
        with suppress(ValueError):
            return plain.astype(float)[:, None]
    return None


def as_series(cells: Any) -> pd.Series:
    """Return a column of cells for `Column` to read."""
    return pd.Series(cells.astype(object) if cells.dtype == _TEXT else cells)


def to_columns(rows: Iterator[Row], names: list[str], request: Request) -> tuple[dict, list[int]]:
    """Turn rows of cells into named columns, a batch at a time, and list their lines."""
    lines: list[int] = []
    batches: list = [np.empty((0, len(names)), _TEXT)]
    while batch := dict(islice(rows, 2**16 // len(names) + 1)):
        for line in (line for line, cells in batch.items() if len(cells) != len(names)):
            fault = f"has {len(batch[line])} cells, not {len(names)}"
            raise InputError(f"{request.place(line)} {fault}.")
        batches.append(np.array(list(batch.values()), _TEXT))
        lines += list(batch)
    return dict(zip(names, np.concatenate(batches).T, strict=True)), lines


def _from_rows(rows: Iterator[Row], names: list[str], request: Request) -> Table:
    columns, lines = to_columns(rows, names, request)
    if not lines:
        raise InputError(_NO_ROWS)
    return _typed(columns, request, lines)


def _find_layout(rows: Iterator[Row], n_rows: int, request: Request) -> Layout:
    """Decide the decimal mark and the layout by the first rows: fewer when they are long."""
    head = list(islice(rows, 12))
    head += islice(rows, min(988, 20_000 // max([len(row[1]) for row in head], default=1)))
    request.decimal = request.decimal or find_decimal(head, request.delimiter == ";")
    request.layout = Layout(head, request)
    request.check_size(n_rows * (LINE_BYTES + 8 * request.layout.width))
    return request.layout


def read_text(path: Path, request: Request) -> Table:
    """Read a CSV, TSV or blank-separated table, from one file or from those of a folder."""
    scans = scan_table(path, request)
    return read_blocks([*map(joined, scans)], scans, request)


def read_blocks(blocks: list[Block], scans: list[list[Block]], request: Request) -> Table:
    """Find the table in some of its files' blocks, or in all."""
    request.delimiter = request.delimiter or find_delimiter(joined(scans[0][:8]).text())

    def rows_of(blocks: list[Block]) -> Iterator[Row]:
        return (row for b in blocks for row in text_rows(b.text(), b.lines.start, request))

    layout = _find_layout(rows_of(scans[0]), scans[-1][-1].lines[-1], request)
    for each in scans[1:]:
        layout.check_start(rows_of(each), each[0].lines.start - 1, request)
    return _from_rows(layout.samples(rows_of(blocks), request), layout.columns, request)


def read_workbook(path: Path, request: Request) -> Table:
    """Read the named sheet of an .xlsx, .xls or .ods file, or its only visible table."""
    from python_calamine import SheetVisibleEnum, load_workbook

    with path.open("rb") as stream, load_workbook(stream) as book:
        sheets: dict = {s: book.get_sheet_by_name(s).to_python(False) for s in book.sheet_names}
        shown = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
    # A sheet of numbers comes before one of words, and notes fill only one column.
    for test in is_number, is_word:
        tables = [s for s in shown if sum(sum(map(test, row)) > 1 for row in sheets[s][:200]) > 1]
        request.sheet = request.sheet or only_one(tables, "data", "sheet")
    if (sheet := request.sheet or shown[0]) not in sheets:
        raise InputError(f"sheet={sheet!r} is not among {listing(sheets)}.")
    request.notes.append(f"Sheet: {sheet!r}.")
    # Formulas that a script wrote and nothing computed read as blanks, and would go unnoticed.
    with suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(path) as xlsx:
        xml = xlsx.read(f"xl/worksheets/sheet{list(sheets).index(sheet) + 1}.xml")
        if (unsaved := re.search(_UNSAVED, xml)) and request.features is request.ignore is None:
            cure = "Save the file in a spreadsheet program, or name such columns in ignore="
            raise InputError(f"the formula in {unsaved[1].decode()} has no saved value. {cure}.")
    cells = ([float(c) if type(c) in (int, float) else str(c) for c in r] for r in sheets[sheet])
    rows = [row for row in enumerate(cells, 1) if any(map(to_text, row[1]))]
    layout = _find_layout(iter(rows), len(rows), request)

    def spelt(row: list) -> list[str]:
        return [to_text(c).replace(".", request.decimal) if type(c) is float else c for c in row]

    samples = ((line, spelt(row)) for line, row in layout.samples(rows, request))
    return _from_rows(samples, layout.columns, request)


def from_frame(frame: Any, request: Request) -> Table:
    """Make a table of a frame, whose index holds the rows' positions in the file."""
    request.header = None  # the format declares its columns, so no row is an axis
    return replace(_typed(columns_of(frame), request), rows=frame.index)


def columns_of(frame: Any) -> dict[str, Any]:
    """Return a frame's columns, each under a name of its own."""
    return {name: frame.iloc[:, i] for i, name in enumerate(unique([*map(to_text, frame)]))}


def read_json(path: Path, request: Request) -> Table:
    """Read JSON lines, or a list of records. The fields of an inner record are ``outer.inner``."""
    text = re.sub(r"(?m)^(#|//|```).*", "", decoded_text(path, request))
    if not re.match(r"\s*\[\s*\{", text):  # commas between the lines make them a list
        text = "[" + re.sub(r"(?<=[\]}])(?=\s*\n\s*[\[{])", ",", text) + "]"
    if type((rows := json.loads(text, object_hook=from_record))[0]) is dict:
        return from_frame(pd.json_normalize(rows), request)
    return from_frame(pd.DataFrame(rows).add_prefix("column_"), request)


def read_parquet(path: Path, request: Request) -> Table:
    """Read Parquet, from one file or from those of a folder."""
    groups = arrow.row_groups(path, request)
    request.check_size(sum(group.size for group in groups))
    whole = [arrow.frame_of(list(each), request) for _, each in groupby(groups, lambda g: g.path)]
    return from_frame(pd.concat(whole), request)


def read_arrow(path: Path, request: Request) -> Table:
    """Read Feather."""
    return from_frame(arrow.read_feather(path, request), request)


def read_arff(path: Path, request: Request) -> Table:
    """Read Weka's format, dense or sparse. The rows of a relational attribute are one vector."""
    head, *body = re.split(r"(?im)^[ \t]*@data\b.*\n?", decoded_text(path, request), maxsplit=1)
    outer = re.sub(r"(?ims)\brelational\s*?$.*?^\s*@end\b", "relational ", head)
    declared = re.findall(rf"(?im)^\s*@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", outer)
    names, request.header = unique([_unquoted(name) for name, _ in declared]), None
    kinds = dict(zip(names, (kind for _, kind in declared), strict=True))
    levels = {n: _arff_cells(kind.split("}")[0]) for n, kind in kinds.items() if kind[:1] == "{"}
    numbered = enumerate("".join(body).split("\n"), head.count("\n") + 2)
    # A row may end in a comment or a weight.
    rows = {n: re.sub(r"(^|\s)%[^'\"]*$|,\s*\{[\d.]+\}\s*$", "", row) for n, row in numbered}
    rows = {line: row for line, row in rows.items() if row.strip()[:1] not in "%"}
    is_sparse = any(row.lstrip().startswith("{") for row in rows.values())
    table = _sparse_arff(rows, kinds, levels) if is_sparse else _dense_arff(rows, kinds, request)
    if names[-1] in levels and all(label_rank(name) < 2 for name in levels if name != names[-1]):
        table.usual = names[-1]
    return table


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    return re.sub(r"\\(['\"%])", r"\1", cell[1:-1]) if cell[:1] in "'\"" else cell


def _arff_cells(row: str) -> list[str]:
    cells = re.findall(_ARFF_CELL if "," in row else rf"{_QUOTED}|[^\s{{]+", row)
    return ["" if cell == "?" else cell for cell in map(_unquoted, cells)]


def _dense_arff(rows: dict[int, str], kinds: dict[str, str], request: Request) -> Table:
    if not rows:
        raise InputError(_NO_ROWS)
    parsed = ((line, _arff_cells(row)) for line, row in rows.items())
    columns, request.decimal = to_columns(parsed, list(kinds), request)[0], "."
    for name, kind in kinds.items():
        if kind.lower().startswith("relational"):
            cells = (cell.replace("\\n", ",").replace("?", "nan") for cell in columns[name])
            columns[name] = pd.Series([f"[{cell}]" for cell in cells])
        # Levels that are written as numbers are still levels, though two of them are a flag.
        elif request.categories and kind.startswith("{") and kind.count(",") > 1:
            columns[name] = pd.Series(columns[name].tolist(), dtype="category")
    return _typed(columns, request, list(rows))


def _sparse_arff(rows: dict[int, str], kinds: dict[str, str], levels: dict[str, list]) -> Table:
    # A nominal value that a row leaves out is the first level.
    names, firsts = list(kinds), {n: each[0] for n, each in levels.items() if each[0] != "0"}
    pairs = (re.findall(rf"(\d+)\s+({_ARFF_CELL})", row) for row in rows.values())
    records = [firsts | {names[int(j)]: _unquoted(cell) for j, cell in row} for row in pairs]
    worded = [n for n in names if re.match("(?i)string|date", kinds[n])]
    worded += [name for name in levels if not all(map(is_number, levels[name]))]
    words = {name: [record.pop(name, "") for record in records] for name in worded}
    numeric = DictVectorizer(sort=False).fit([{name: 0 for name in names if name not in words}])
    numbers = numeric.transform({n: to_number(c) for n, c in row.items()} for row in records)
    types = {name: Column.of(pd.Series(cells)) for name, cells in words.items()}
    return Table(numbers, numeric.feature_names_, words, types=types, parts={n: [n] for n in names})
