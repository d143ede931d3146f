"""Reading a table or an array part by part, by the rules of `load_data`.

A sample of the rows goes through the steps of `load_data`, which decide the layout and each
column's type and role. Every part is then read by that decision, and decides nothing.
"""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from io import BytesIO
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from l2graph._input.cells import NO_VALUE
from l2graph.datasets._load import conclude, new_request, reporting
from l2graph.datasets._readers import arrays, arrow, formats, samples, tables
from l2graph.datasets._readers.blocks import BLOCK, Block, joined, scan_table
from l2graph.datasets._readers.common import InputError, Request, Table, decoding
from l2graph.datasets._readers.text import text_rows

Part = Callable[[Table, Request], Table]  # reads some rows as the sample's table was read
_RUNS, _RUN = 8, 1000  # the runs of rows that are sampled from Parquet or arrays, and their length
_BLOCKS = 16  # of text that are sampled from the start, and as many from the rest


def kind_of_parts(request: Request) -> str | None:
    """Return the input's format if it can be read in parts, and note the files of a folder."""
    if any((request.path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup")):
        return "zarr"
    with reporting(request):
        request.files = formats.tables_in(request.path, request)
        files = [file for file in request.files or [request.path] if file.is_file()]
        kinds = {
            "parquet" if formats.is_parquet(f) else formats.signature(f, request) for f in files
        }
    return kinds.pop() if kinds in ({"text"}, {"parquet"}, {"numpy"}) else None


def decide(options: dict[str, Any], size: int) -> tuple[Bunch, list[Part], Table, Request]:
    """Return a sample as `load_data` would, parts of about `size` bytes, and how to read them."""
    request = new_request(options | {"in_parts": True})
    request.kind = kind_of_parts(request)
    cut = {"text": _cut_text, "parquet": _cut_parquet, "numpy": _cut_array, "zarr": _cut_array}
    with reporting(request):
        if request.kind is None:
            raise InputError("only Parquet, Zarr, .npy and plain CSV can be read in chunks.")
        with decoding():
            table, parts = cut[request.kind](request, size)
        found = conclude(table, request)
    # What goes to the workers holds no rows.
    request.found = Bunch(name_column=found.name_column, image_shape=found.image_shape)
    like = replace(table, numbers=table.numbers[:0].copy(), written={}, lines=(), rows=())
    like.roles = table.roles
    return found, parts, like, request


def read_part(part: Part, is_first: bool, like: Table, request: Request, others: list) -> Bunch:
    """Return a part's `data` without its `empty` rows, and the `cells` of some other columns."""
    request = Request(**vars(request) | {"found": Bunch(**request.found), "notes": []})
    with reporting(request), decoding():
        table = part(like, request)
        table.roles = like.roles
        table.drop_rows(request.n_axes * is_first)
        if request.text is None:
            data, empty = samples.features_of(table, request), request.found.empty
        else:
            data = pd.DataFrame({request.text: table.cells(request.text)})
            empty = np.zeros(len(data), bool)
    # They stay as they are written, since most are never looked at.
    cells = {n: table.written[n] if n in table.written else table.cells(n) for n in others}
    cells = {name: np.asarray(column, object) for name, column in cells.items()}
    return Bunch(data=data[~empty] if empty.any() else data, empty=empty, cells=cells)


def _as_decided(columns: dict[str, Any], like: Table, **places: Any) -> Table:
    """Read the columns that hold features of numbers, each as the type that it has in `like`."""
    typed = list(_numeric(like))
    names = [name for heading, _ in typed for name in like.parts[heading]]
    # A part is large, so its columns are written once, into an array that keeps each in one run.
    numbers, start = np.empty((len(next(iter(columns.values()))), len(names)), order="F"), 0
    for heading, column in typed:
        cells, is_plain = columns[heading], column.kind == "number" and column.unit != "s"
        plain = tables.plain_numbers(cells, column.decimal) if is_plain else None
        block = column.read(tables.as_series(cells)) if plain is None else plain
        numbers[:, start : (start := start + block.shape[1])] = block
    return Table(numbers, names, columns, types=like.types, parts=like.parts, **places)


def _numeric(like: Table) -> Iterator[tuple[str, Any]]:
    features = set(like.features(numeric=True))
    return ((h, like.types[p[0]]) for h, p in like.parts.items() if not features.isdisjoint(p))


def _spread(n: int, width: int) -> np.ndarray:
    """Return the positions of a few runs of rows from the first to the last; shorter if wide."""
    run = min(max(_RUN**2 // max(width, 1), 12), _RUN, n)
    return np.unique(np.linspace(0, n - run, _RUNS).astype(int)[:, None] + np.arange(run))


def _cut_text(request: Request, size: int) -> tuple[Table, list[Part]]:
    scans = scan_table(request.path, request)
    blocks, starts = [block for each in scans for block in each], {each[0] for each in scans}
    middle = blocks[_BLOCKS:-2][:: len(blocks) // _BLOCKS + 1]
    sample = [*dict.fromkeys(blocks[:_BLOCKS] + middle + blocks[-2:])]
    table = tables.read_blocks(sample, scans, request)

    def key(i: int) -> tuple:
        """Titles and the footer are read slowly, so they get small parts of their own."""
        is_head = blocks[i] in starts or blocks[i].lines.start <= table.lines[0]
        slowly = is_head or i >= len(blocks) - 2
        return slowly, blocks[i].path, slowly or i * BLOCK // size

    parts: list[Part] = []
    for (slowly, *_), run in groupby(range(len(blocks)), key):
        whole = joined([blocks[i] for i in run])
        parts.append(partial(_read_text, whole, slowly, whole.lines[-1] == blocks[-1].lines[-1]))
    return table, parts


def _read_text(block: Block, slowly: bool, is_last: bool, like: Table, request: Request) -> Table:
    text, layout = block.text(), request.layout
    with suppress(ValueError):  # The slow way then reads the part, or names the line at fault.
        if not slowly:
            return _read_regular(text, block.lines, like, request)
    rows = layout.samples(text_rows(text, block.lines.start, request), request, is_last)
    columns, lines = tables.to_columns(rows, layout.columns, request)
    return _as_decided(columns, like, lines=lines)


def _read_regular(text: str, lines: range, like: Table, request: Request) -> Table:
    """Read text at Arrow's speed. Raise a ValueError unless every line is a full sample."""
    import pyarrow.csv as fast

    names, mark = request.layout.columns, re.escape(request.delimiter)
    header = f'[ "]*{mark}[ "]*'.join(map(re.escape, request.layout.header[:2])) or "#"
    # A comment, an empty row or the header again; or a blank before a quoted cell.
    is_odd = re.search(rf'\n[ "]*+(?:[#%]|//|[{mark} "]*+\n|{header})', "\n" + text)
    if is_odd or ('"' in text and re.search(rf'{mark} +"', text)):
        raise ValueError("Some lines are no samples.")
    plain = {h for h, c in _numeric(like) if c.kind == "number" and c.decimal == request.decimal}
    types = {name: "string" for name in names if name not in plain}
    quote = request.quoting != csv.QUOTE_NONE and '"'
    spelling = {"null_values": NO_VALUE, "true_values": [], "false_values": []}
    found = fast.read_csv(
        BytesIO(text.encode()),
        fast.ReadOptions(use_threads=False, column_names=names, block_size=2**24),
        fast.ParseOptions(delimiter=request.delimiter, quote_char=quote),
        fast.ConvertOptions(column_types=types, decimal_point=request.decimal, **spelling),
    )
    table = _as_decided(dict(found.to_pandas(use_threads=False).items()), like, lines=lines)
    is_bad = np.isinf(table.numbers) if request.missing else ~np.isfinite(table.numbers)
    if len(found) != len(lines) or is_bad.any():
        raise ValueError("A cell has several lines, or is wrong.")
    return table


def _cut_parquet(request: Request, size: int) -> tuple[Table, list[Part]]:
    groups = arrow.row_groups(request.path, request)
    rows = _spread(n := groups[-1].rows.stop, sum(group.size for group in groups) // (8 * n))
    wanted = ((g, rows[(g.rows.start <= rows) & (rows < g.rows.stop)]) for g in groups)
    sample = pd.concat(arrow.frame_of([g], request).loc[at] for g, at in wanted if len(at))
    return tables.from_frame(sample, request), [partial(_read_group, group) for group in groups]


def _read_group(group: arrow.Group, like: Table, request: Request) -> Table:
    return _as_decided(tables.columns_of(arrow.frame_of([group], request)), like, rows=group.rows)


def _open_array(request: Request) -> Any:
    if request.kind == "numpy":
        return np.load(request.path, mmap_mode="r")
    import zarr

    if not isinstance(found := zarr.open(request.path, mode="r"), zarr.Group):
        return found
    if len(inner := sorted(found.array_keys())) != 1:
        raise InputError(f"it is a Zarr group of the arrays {inner}. Pass the folder of one.")
    return found[inner[0]]


def _cut_array(request: Request, size: int) -> tuple[Table, list[Part]]:
    X = _open_array(request)
    n, width = X.shape[0], int(np.prod(X.shape[1:]))
    rows, step = _spread(n, width), max(size // (width * X.dtype.itemsize), 1)
    sample = arrays.as_table({"array": getattr(X, "oindex", X)[rows]}, request)
    parts: list[Part] = [partial(_read_rows, range(n)[i : i + step]) for i in range(0, n, step)]
    return replace(sample, rows=rows), parts


def _read_rows(rows: range, like: Table, request: Request) -> Table:
    numbers = np.array(_open_array(request)[rows.start : rows.stop], like.numbers.dtype)
    return Table(numbers.reshape(len(rows), -1), like.columns, {}, like.source, rows=rows)
