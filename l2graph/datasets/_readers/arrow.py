"""From Parquet and Feather to data frames, which are measured before they are expanded."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from l2graph.datasets._readers.common import InputError, Request, decoding, listing


class Group(NamedTuple):
    """A row group of Parquet, which is read whole."""

    path: Path
    number: int
    rows: range  # of the table
    skip: int  # the rows of the files before this one
    size: int  # in bytes, as far as the file declares it
    headings: list[str]  # that all files have


def row_groups(path: Path, request: Request) -> list[Group]:
    """List the row groups of a table's files, which must have the same columns."""
    from pyarrow.dataset import dataset

    groups: list[Group] = []
    headings: list[str] = []  # all groups share this list
    for file in request.files or [path]:
        with decoding(repr(file.name)):
            content = dataset(file)
            names, facts = content.schema.names, next(content.get_fragments()).metadata
        # pandas stores an unnamed index only in those files where it does not count the rows.
        if odd := sorted(n for n in {*names} ^ {*(headings or names)} if "__index_level" not in n):
            fault = f"differs from the files before it in the columns {listing(odd)}"
            raise InputError(f"{file.name!r} {fault}. Correct it, or move it out of the folder.")
        headings[:] = {*names} & {*(headings or names)}
        skip = stop = groups[-1].rows.stop if groups else 0
        for number, group in enumerate(map(facts.row_group, range(facts.num_row_groups))):
            leaves = map(group.column, range(group.num_columns))
            size = sum(max(8 * leaf.num_values, leaf.total_uncompressed_size) for leaf in leaves)
            rows = range(stop, stop := stop + group.num_rows)
            groups += [Group(file, number, rows, skip, size, headings)] if rows else []
    if not groups:
        raise InputError("it has no rows, and so fewer than two samples.")
    return groups


def frame_of(groups: list[Group], request: Request) -> pd.DataFrame:
    """Read row groups that follow one another in a file. The index counts the table's rows."""
    from pyarrow.parquet import ParquetFile

    first, numbers, size = groups[0], [g.number for g in groups], sum(g.size for g in groups)
    with decoding(what := repr(first.path.name)), ParquetFile(first.path) as file:
        request.check_piece(size, piece := f"{what} has a row group")
        # A long text that many rows share is stored once, so it is first measured in that form.
        leaves = map(file.metadata.row_group(first.number).column, range(len(file.schema)))
        shared = [c for c in leaves if c.physical_type == "BYTE_ARRAY" and c.has_dictionary_page]
        paths = [leaf.path_in_schema for leaf in shared]
        with ParquetFile(first.path, metadata=file.metadata, read_dictionary=paths) as coded:
            size += sum(_text_size(coded.read_row_group(n, paths, False)) for n in numbers)
        request.check_size(size)
        request.check_piece(size, piece)
        table = file.read_row_groups(numbers, use_threads=False)
        table = table.drop_columns(list({*table.column_names} - {*first.headings}))
        frame = _to_frame(table, first.rows.start - first.skip, request)
    frame.index = range(first.rows.start, groups[-1].rows.stop)  # `set_axis` would copy the cells
    return frame


def read_feather(path: Path, request: Request) -> pd.DataFrame:
    """Read a whole Feather file."""
    from pyarrow.dataset import dataset

    content = dataset(path, format="arrow")
    request.check_size(8 * content.count_rows() * len(content.schema))
    request.check_size(_text_size(table := content.to_table()))
    return _to_frame(table, 0, request)


def _text_size(data: Any) -> int:
    """Count the bytes to which the texts in the dictionaries of a table or an array expand."""
    from pyarrow import compute, types

    if hasattr(data, "columns"):
        return sum(_text_size(chunk) for column in data.columns for chunk in column.chunks)
    if types.is_dictionary(data.type) and re.search("string|binary", str(data.dictionary.type)):
        return compute.sum(compute.binary_length(data.dictionary).take(data.indices)).as_py() or 0
    if types.is_struct(data.type):
        return sum(map(_text_size, data.flatten()))
    return _text_size(data.values) if hasattr(data, "values") else 0


def _to_frame(table: Any, start: int, request: Request) -> pd.DataFrame:
    """Convert a file's rows from `start`. An index is a column, unless it merely numbers them."""
    # Beside a null, integers would turn to floats, and lose digits.
    frame = table.to_pandas(integer_object_nulls=True, deduplicate_objects=False, use_threads=False)
    for index in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index["name"]:  # a range, of which only the ends are stored
            whole = pd.RangeIndex(index["start"], index["stop"], index["step"], name=index["name"])
            if len(part := whole[start : start + len(frame)]) == len(frame):
                frame.index = part
    if frame.index.name and request.names == "auto":
        request.names = 0
    is_count = isinstance(frame.index, pd.RangeIndex) and not frame.index.name
    frame.reset_index(drop=is_count, allow_duplicates=True, inplace=True)
    return frame
