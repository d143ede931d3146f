"""From a user's file to samples."""

import os
import re
import sys
import unicodedata
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from l2graph.datasets._readers import arrays, cells, images, tables
from l2graph.datasets._readers.common import (
    InputError,
    Samples,
    check_archive,
    check_size,
    decoding,
    listing,
)

_ARRAY = {"features", "labels", "names", "samples_in"}
_TABLE = _ARRAY | {"ignore", "header", "decimal"}
_OPTIONS: dict[Callable[..., Samples], set[str]] = {
    tables.read_text_table: _TABLE | {"encoding", "delimiter"},
    tables.read_workbook: _TABLE | {"sheet"},
    arrays.read_numpy: _ARRAY,
    arrays.read_matlab: _ARRAY,
    images.read_images: {"labels", "image_shape", "color"},
}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or CSV",
    b"\x89HDF": "plain HDF5. Read it with h5py, and save the array with numpy.save",
    b"# Created by Oct": "in Octave's text format. Save it with `save -v7`",
    b"%%MatrixMarket": "Matrix Market. Convert it with scipy.io.mmread and scipy.sparse.save_npz",
    b"PAR1": "Parquet. Read it with pandas, and save it as CSV",
    b"\x80": "a pickle, which could run code and is never loaded. Save it as .npz or CSV",
}


def load_data(
    path: str | os.PathLike[str],
    *,
    features: str | int | Sequence[str | int] | None = None,
    labels: str | int | None = "auto",
    names: str | int | None = "auto",
    ignore: str | int | Sequence[str | int] | None = None,
    samples_in: str = "auto",
    header: int | str | None = "auto",
    sheet: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    image_shape: tuple[int, int] | None = None,
    color: bool = False,
    max_bytes: float = 2e9,
    verbose: bool = True,
) -> Bunch:
    """Read samples from a table, an array file or a collection of images.

    The kind of file is told from its content: CSV, TSV or blank-separated text (compressed too),
    .xlsx, .npy, .npz, .mat of any version, or a folder, zip or TIFF stack of images with one
    subfolder for each class. Nothing is ever unpickled.

    Parameters
    ----------
    path : str or path-like
    features : column, list of columns or variable, optional
        A column is a name or a position from 0; a variable is a name such as ``"obj.X"``. The
        default is every column of numbers that is neither a label nor an id, or the file's matrix.
    labels, names : column or variable, "auto" or None
        The true classes and the samples' names. By default they are recognised by their headings
        and their values. None takes none.
    ignore : column or list of columns, optional
        Columns to leave out.
    samples_in : {"auto", "rows", "columns"}
        In an array file the length of the labels settles it. Otherwise it is "rows", except that
        a .mat file needs to be told. For a stack of images they mean the first and the last axis.
    header : int, "auto" or None
        The line, counted from 1, that names a table's columns; None if there is none.
    sheet : str, optional
        Needed if a workbook has several sheets of numbers.
    delimiter, decimal, encoding : str, optional
        Needed only where a table does not show them.
    image_shape : (height, width), optional
        Resize the images (bicubic). Needed if their sizes differ.
    color : bool
        Keep three channels instead of converting to grey.
    max_bytes : float
        Refuse an input whose file, unpacked content or samples exceed this size (2 GB).
    verbose : bool
        Print ``summary``.

    Returns
    -------
    Bunch
        ``data`` (a dense array of shape (n_samples, n_features), in the file's order), ``target``
        (integers, text or None), ``sample_names`` (row numbers from 1 if the file has none),
        ``feature_names`` and ``image_shape`` (or None), ``affine`` (true for trajectories, which
        want ``affine=True, normalize=False``), ``skipped`` (the columns, variables or files left
        out), ``path`` and ``summary`` (what was taken as what, in words).

    Raises
    ------
    ValueError
        If the file is damaged, too large, has a missing value or is ambiguous. The message names
        the place, and the argument that settles it.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "spectra.csv")
    ...     _ = path.write_text("id;400;410;class\\nA;0,5;1,5;oak\\nB;2,5;0,25;elm\\n")
    ...     load_data(path).data.tolist()
    spectra.csv: 2 samples, 2 features, 2 classes.
    Features: columns '400', '410'.
    Labels: column 'class'.
    Names: column 'id'.
    Line 1 was taken as a header; header=None makes it a sample.
    [[0.5, 1.5], [2.5, 0.25]]
    """
    arguments = locals()
    defaults: dict[str, Any] = dict(load_data.__kwdefaults__ or {})
    del defaults["max_bytes"], defaults["verbose"]
    given = {key: _plain(arguments[key]) for key in defaults}
    options = {key: value for key, value in given.items() if value != defaults[key]}
    file = Path(path).expanduser()
    if not file.exists():
        raise FileNotFoundError(f"There is no file or folder {str(file)!r}.")
    try:
        reader = _reader(file, max_bytes)
        _check_options(options, _OPTIONS[reader])
        samples = reader(file, max_bytes, **options)
    except InputError as error:
        raise ValueError(f"{file.name or file}: {error}") from error.__cause__

    n_samples, n_features = samples.data.shape
    if samples.sample_names is None:
        samples.sample_names = np.arange(1, n_samples + 1).astype(str)
    classes = "" if samples.target is None else f", {len(np.unique(samples.target))} classes"
    headline = f"{file.name or file}: {n_samples:,} samples, {n_features:,} features{classes}."
    result = Bunch(**vars(samples), path=file.resolve())
    result.summary = "\n".join([headline, *result.pop("notes"), *_near_twins(samples.target)])
    if verbose:
        codec = getattr(sys.stdout, "encoding", None) or "utf-8"
        print(result.summary.encode(codec, "backslashreplace").decode(codec))
    return result


def _near_twins(target: np.ndarray | None) -> list[str]:
    """Point out labels that may be one class, typed in two ways."""
    spellings: dict[str, list[str]] = {}
    for label in np.unique(target) if target is not None and target.dtype.kind == "U" else ():
        key = re.sub(r"[\s._]", "", unicodedata.normalize("NFKC", label).casefold())
        spellings.setdefault(key, []).append(label)
    twins = [label for group in spellings.values() if len(group) > 1 for label in group]
    return [f"Labels {listing(twins)} look alike, but count as different."] if twins else []


def _plain(value: Any) -> Any:
    """Turn arrays, indexes and NumPy's scalars into Python's own types."""
    return value.tolist() if hasattr(value, "tolist") else value


def _check_options(options: dict[str, Any], accepted: set[str]) -> None:
    for key in options.keys() - accepted:
        raise InputError(f"{key}= does not apply to this kind of file.")
    for key, choices in {"samples_in": ("rows", "columns"), "decimal": (".", ",")}.items():
        if options.get(key, choices[0]) not in choices:
            raise InputError(f"{key}={options[key]!r} must be {choices[0]!r} or {choices[1]!r}.")
    shape = np.asarray(options.get("image_shape", (1, 1)))
    if shape.shape != (2,) or shape.dtype.kind != "i" or shape.min() < 1:
        raise InputError("image_shape= takes a height and a width in pixels.")


def _reader(path: Path, max_bytes: float) -> Callable[..., Samples]:
    """Choose the reader by the first bytes."""
    if path.is_dir():
        return images.read_images
    if not path.is_file():
        raise InputError("it is a pipe or a device. Save its content to a file first.")
    check_size(path.stat().st_size, max_bytes)
    with path.open("rb") as stream:
        start = stream.read(16)
    for magic, advice in _UNREADABLE.items():
        if start.startswith(magic):
            raise InputError(f"it is {advice}.")
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with decoding(), zipfile.ZipFile(path) as archive:
            check_archive(archive, max_bytes)
            members = archive.namelist()
            if cells.zipped_table(archive):
                return tables.read_text_table
        if "[Content_Types].xml" in members:
            return tables.read_workbook
        if "mimetype" in members:
            raise InputError("it is an OpenDocument file. Save it as .xlsx or CSV.")
        is_npz = all(name.endswith(".npy") for name in members)
        return arrays.read_numpy if is_npz else images.read_images
    if start.startswith(b"\x93NUMPY"):
        return arrays.read_numpy
    suffix = path.suffix.lower()
    if suffix in (".json", ".jsonl", ".xml", ".html"):
        raise InputError(f"{suffix} files are not read. Load it with pandas, and save it as CSV.")
    # Version 4 has no signature, but starts with binary numbers.
    if re.match(rb"MATLAB \d\.\d MAT", start) or (suffix == ".mat" and 0 in start):
        return arrays.read_matlab
    return images.read_images if images.SUFFIX.search(suffix) else tables.read_text_table
