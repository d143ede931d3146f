"""Step 4: the result of `load_data`, from a table whose columns have roles."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from l2graph._input.cells import as_levels, as_text, to_text
from l2graph.datasets._readers.clues import label_rank
from l2graph.datasets._readers.common import FEATURE, InputError, Request, Table, listing
from l2graph.datasets._readers.roles import NAMED, OTHER

_MOST_GROUPS = 50  # in a column that is set aside, and of such columns


def collect(table: Table, request: Request) -> str:
    """Complete `request.found` with the samples and their names, and return their counts."""
    found, n = request.found, table.numbers.shape[0]
    names = [*map(to_text, _names(table, request))]
    request.check_piece(4 * n * max(map(len, names), default=0), "it has very long names")
    found.update(sample_names=np.array(names), empty=np.zeros(n, bool))
    found.setdefault("labelled", np.zeros(n, bool))
    counts = f"{n:,} samples"
    if request.text is not None:
        found.data = [*map(to_text, table.cells(request.text))]
    elif "data" not in found and n > 1:
        data = features_of(table, request)
        found.data = np.ascontiguousarray(data) if isinstance(data, np.ndarray) else data
        counts += f", {found.data.shape[1]:,} features"
    if n - found.empty.sum() < 2:
        cure = "Check header=, delimiter= and samples_in=, or pass a whole folder of images"
        raise InputError(f"it has fewer than two samples with values. {cure}.")
    found.set_aside = _set_aside(table, request)
    _summarise(table, request)
    if found.target is not None:
        counts += f", {len(np.unique(found.target[found.labelled]))} classes"
    return counts


def _names(table: Table, request: Request) -> Any:
    """Return the cells of the column of names, or else the rows' numbers."""
    column = request.found.name_column
    return table.cells(column) if column else np.asarray(table.rows) + 1


def features_of(table: Table, request: Request) -> Any:
    """Return the features as a matrix, or as a frame if they have categories or units."""
    found, numbers, words = request.found, table.features(True), table.features(False)
    data = _finite(table, numbers, request)
    if not (width := data.shape[1] + len(words)):
        cure = "keep= or text=" if request.categories else "keep=, categories=True for words"
        raise InputError(f"none of {listing(table.roles)} is a feature. Try {cure}, or delimiter=.")
    units = {n: table.types[n].unit for n in numbers if table.kind(n) and table.types[n].unit}
    as_frame = request.categories and (words or units)
    if sparse.issparse(data) and (as_frame or not request.sparse):
        cure = ", or ignore= its categories" if as_frame else ", or keep it sparse with sparse=True"
        request.check_size(8 * data.shape[0] * width, cure)
        data = data.toarray()
    if as_frame:
        levels = {name: pd.Categorical(as_levels(table.cells(name))) for name in words}
        data = pd.DataFrame(dict(zip(numbers, data.T, strict=True)) | levels)[table.having(FEATURE)]
        data.attrs["units"] = units
    if not sparse.issparse(data):
        found.empty = np.asarray(pd.isna(data)).all(axis=1)
    if (shape := request.image_shape) and (size := np.prod(shape)) == width:
        found.image_shape = shape
    elif shape and found.image_shape != (*shape, 3):
        raise InputError(f"image_shape={shape} has {size} values, but a sample has {width}.")
    found.feature_names = table.having(FEATURE) if table.headed or not table.source else None
    return data


def _finite(table: Table, names: list[str], request: Request) -> Any:
    """Return some columns of numbers, or name the first cell that lacks one."""
    data = table.numbers
    data = data if names == table.columns else data[:, [table.position[name] for name in names]]
    values = data.data if (is_sparse := sparse.issparse(data)) else data
    if not (bad := np.isinf(values) if request.missing else ~np.isfinite(values)).any():
        return sparse.csr_array(data) if is_sparse else np.asarray(data)
    k = bad.argmax()
    i, j = (at[k] for at in data.tocoo().coords) if is_sparse else divmod(k, data.shape[1])
    name = names[j] if names else f"column_{j}"
    name = next((heading for heading, parts in table.parts.items() if name in parts), name)
    cell = as_text(table.written[name])[i] if name in table.written else to_text(data[i, j])
    wanted = "a full list of numbers" if name not in names else "a finite number"
    fault = f"has {listing([cell])}, not {wanted}" if cell else "is empty"
    sample = to_text(_names(table, request)[i])
    row = request.place(table.lines[i]) if table.lines else f"sample {sample}"
    cure = "Correct it or delete the sample"
    # In a table that was turned, `ignore` names samples.
    cure += f", or pass ignore={name!r}" if table.parts or (table.source and names) else ""
    cure += ", or pass missing=True (--allow-missing)" if np.isnan(data[i, j]) else ""
    raise InputError(f"{row}, column {name!r} {fault}. {cure}.")


def _set_aside(table: Table, request: Request) -> dict[str, Any]:
    """Return the columns that group the rows, but are neither features nor surely the classes."""
    classes = {table.usual, request.text, request.known}
    classes.add(request.labels != "auto" and request.found.label_column)
    others = [n for n, role in table.roles.items() if role != FEATURE][:_MOST_GROUPS]
    columns = {n: table.cells(n) for n in others if n not in classes and not label_rank(n)}
    return {n: cells for n, cells in columns.items() if 1 < len(pd.unique(cells)) <= _MOST_GROUPS}


def _summarise(table: Table, request: Request) -> None:
    """Say what became of each column, and how to change that."""
    label, name, text = request.found.label_column, request.found.name_column, request.text
    used = {*table.having(FEATURE), text, label, name, request.known}
    column = "" if table.source else "column "
    rest = [n for n in table.roles if n not in used]
    request.skipped[:0] = [n for n in rest if "column_" not in n or (table.cells(n) != "").any()]
    aside = {n: role for n, role in table.roles.items() if role not in (FEATURE, OTHER, NAMED)}
    left = [n for n in request.skipped if n not in aside]
    said = ", ".join(f"{n!r} ({role})" for n, role in aside.items())
    source = f"the words of {text!r}" if text else f"columns {listing(table.having(FEATURE))}"
    labels = f"{column}{label!r}" if label else "none, so nothing is scored; labels= names them"
    n_empty, n_unscored = request.found.empty.sum(), (~request.found.labelled).sum() if label else 0
    request.notes[:0] = [
        f"Features: {table.source or source}.",
        f"Labels: {labels}.",
        "" if request.known is None else f"Known labels: column {request.known!r}.",
        f"Names: {column}{name!r}." if name else "Names: row numbers.",
        f"Left out: {column and 'columns '}{listing(left)} ({len(left):,} in all)." if left else "",
        f"Not features: {said}; keep= makes them features." if said else "",
        f"Rows with no value, which get no cluster: {n_empty:,}." if n_empty else "",
        f"No label, so not scored: {n_unscored:,} samples." if n_unscored else "",
    ]
    # Words that differ only in case, blanks or dots are not merged, since genotypes do.
    for name in filter(None, [*table.features(numeric=False), label]):
        words = pd.Series(as_text(pd.unique(table.cells(name))))
        keys = words.str.casefold().str.replace(r"[\s_]|\.(?!\d)", "", regex=True)
        if len(twins := words[keys.duplicated(keep=False)]):
            request.notes.append(f"In {name!r}, {listing(twins)} look alike, but are kept apart.")
