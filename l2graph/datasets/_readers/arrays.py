"""NumPy and MATLAB files as samples: which variable is what, and which way round."""

import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io.matlab import matfile_version

from l2graph.datasets._readers.common import (
    InputError,
    Samples,
    check_size,
    decoding,
    listing,
    only_one,
)
from l2graph.datasets._readers.roles import (
    best_labels,
    find_disguised,
    is_identifier,
    is_whole,
    label_rank,
)

Variables = dict[str, Any]

_DATA_NAMES = {"x", "data", "dat", "fea", "feat", "features", "images"}
_NO_PICKLES = "holds Python objects, which are never unpickled. Save plain numbers or strings."


def read_numpy(path: Path, max_bytes: float, **options: Any) -> Samples:
    """Read .npy or .npz, a sparse matrix saved by SciPy included."""
    variables: Variables = {}
    with decoding():
        if not zipfile.is_zipfile(path):
            with path.open("rb") as stream:
                variables["array"] = _read_npy(stream, max_bytes)
        else:
            with zipfile.ZipFile(path) as archive:
                for name in archive.namelist():
                    with archive.open(name) as member:
                        variables[name.removesuffix(".npy")] = _read_npy(member, max_bytes)
            if {"format", "shape", "data"} <= variables.keys():
                variables = {"matrix": sparse.load_npz(path)}
    objects = [name for name, value in variables.items() if value is None]
    if refused := [n for n in objects if n in options.values() or len(objects) == len(variables)]:
        raise InputError(f"{listing(refused)} {_NO_PICKLES}")
    plain = {name: value for name, value in variables.items() if value is not None}
    samples = _choose(dict(_flatten(plain)), max_bytes, rows_by_default=True, **options)
    samples.skipped += objects
    samples.notes += [f"{name!r} {_NO_PICKLES}" for name in objects]
    return samples


def _read_npy(stream: Any, max_bytes: float) -> np.ndarray | None:
    """Read an array after checking the size in its header; None if it holds objects."""
    npy = np.lib.format
    first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    if dtype.hasobject:
        return None
    check_size(math.prod(shape) * dtype.itemsize, max_bytes)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)


def read_matlab(path: Path, max_bytes: float, **options: Any) -> Samples:
    """Read a .mat file of any version."""
    from pymatreader import read_mat

    with decoding(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        check_size(_unpacked_size(path), max_bytes)
        variables = dict(_flatten(read_mat(path)))
    advice = []
    if any(warning.category is UserWarning for warning in caught):
        advice = ["MATLAB tables and strings cannot be read; use table2array and cellstr."]
    try:
        samples = _choose(variables, max_bytes, rows_by_default=False, **options)
    except InputError as error:
        raise InputError(" ".join([str(error), *advice])) from None
    samples.notes += advice
    return samples


def _unpacked_size(path: Path) -> int:
    """Add up the sizes that a .mat file declares, without unpacking it."""
    with path.open("rb") as stream:
        version = matfile_version(stream)[0]
        if version == 0:
            return path.stat().st_size
        sizes = []
        if version == 2:
            import h5py

            with h5py.File(path) as content:
                content.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
            return sum(sizes)
        # After 128 bytes of header, each variable starts with its type and length. Type 15 is a
        # zlib stream that starts in the same way.
        stream.seek(126)
        tag = struct.Struct("<II" if stream.read(2) == b"IM" else ">II")
        while len(start := stream.read(8)) == 8:
            kind, length = tag.unpack(start)
            end = stream.tell() + length
            if kind == 15:
                length = tag.unpack(zlib.decompressobj().decompress(stream.read(1024), 8))[1]
            sizes.append(length)
            stream.seek(end)
        return sum(sizes)


def _flatten(value: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the arrays inside structs and cells under names such as ``obj.X`` and ``X{2}``."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, dict):
        for key in sorted(key for key in value if not key.startswith(("__", "#"))):
            yield from _flatten(value[key], f"{name}.{key}" if name else key)
    elif isinstance(value, list) and not all(map(np.isscalar, value)):
        for number, item in enumerate(value, start=1):
            yield from _flatten(item, f"{name}{{{number}}}")
    elif sparse.issparse(value):
        if hasattr(value, "check_format"):
            value.check_format(full_check=True)
        yield name, value.toarray().ravel() if min(value.shape) == 1 else value
    elif isinstance(value, list | np.ndarray) and np.size(value) > 1:
        array = np.squeeze(value)
        yield name, np.char.strip(array.astype(str)) if array.dtype.kind in "SU" else array


def _choose(
    variables: Variables,
    max_bytes: float,
    rows_by_default: bool,
    features: str | None = None,
    labels: str | None = "auto",
    names: str | None = "auto",
    samples_in: str = "auto",
) -> Samples:
    features = _find(features, variables, "features") or _guess_features(variables)
    array = variables[features]
    if array.ndim < 2 or array.dtype.kind not in "biuf":
        raise InputError(
            f"{features!r} is {array.dtype} of shape {array.shape}, not a matrix of real numbers."
        )
    check_size(8 * math.prod(array.shape), max_bytes)
    tracks = _is_tracks(array)
    if tracks:
        array, samples_in = array[:2].transpose(1, 2, 0), "rows"
    lengths = {"rows": array.shape[0], "columns": array.shape[-1]}
    if samples_in != "auto":
        lengths = {samples_in: lengths[samples_in]}

    vectors = {n: v for n, v in variables.items() if v.ndim == 1 and len(v) in lengths.values()}
    guess_labels = labels == "auto"
    labels = _guess_labels(vectors) if guess_labels else _find(labels, variables, "labels")
    vectors.pop(labels or "", None)
    if names == "auto":
        names = next((name for name in vectors if is_identifier(_leaf(name))), None)
    else:
        names = _find(names, variables, "names")
    for name in filter(None, [labels, names]):
        lengths = {way: n for way, n in lengths.items() if variables[name].shape == (n,)}
        if not lengths:
            raise InputError(
                f"{name!r} has shape {variables[name].shape}, which is not one value for each "
                f"sample of {features!r}, {array.shape}. Check labels=, names= and samples_in=."
            )
    if len(lengths) > 1 and not rows_by_default:
        raise InputError(
            f"{features!r} has shape {array.shape}, and no labels tell which way round it is. "
            "Pass samples_in='rows' or samples_in='columns'."
        )

    way = next(iter(lengths))
    array = array.toarray() if sparse.issparse(array) else array
    array = array if way == "rows" else np.moveaxis(array, -1, 0)
    data = array.reshape(len(array), -1)
    data = np.ascontiguousarray(data, dtype=np.float32 if data.dtype == np.float32 else np.float64)
    if not np.isfinite(data).all():
        sample, feature = np.argwhere(~np.isfinite(data))[0]
        raise InputError(
            f"{features!r} has {data[sample, feature]} in sample {sample + 1}, feature "
            f"{feature + 1} (counting from 1). Fill it in or remove the sample."
        )
    skipped = [name for name in variables if name not in (features, labels, names)]
    layout = "as trajectories" if tracks else f"with samples_in={way!r}"
    notes = [
        f"Features: {features!r}, {layout}.",
        f"Labels: {labels!r}." if labels else "Labels: none.",
        f"Names: {names!r}." if names else "Names: row numbers.",
        *([f"Left out: {listing(skipped)}."] if skipped else []),
    ]
    samples = Samples(data, notes, affine=tracks, skipped=skipped)
    if labels:
        target = variables[labels]
        whole = target.dtype.kind != "U" and is_whole(target.astype(float))
        if target.dtype.kind == "f" and not np.isfinite(target).all():
            raise InputError(f"{labels!r} has missing labels. Do without them: labels=None.")
        samples.target = target.astype(np.int64) if whole else target
    elif guess_labels and array.ndim == 2:
        _take_class_codes(samples)
    if names:
        samples.sample_names = variables[names].astype(str)
    if not tracks and (array.ndim == 3 or array.shape[3:] == (3,)):
        samples.image_shape = array.shape[1:]
    return samples


def _take_class_codes(samples: Samples) -> None:
    """Split off labels that were saved as the first or last feature of the matrix."""
    codes = find_disguised(samples.data, labels=True)[1]
    if codes:
        samples.target = samples.data[:, codes[-1]].astype(np.int64)
        samples.data = np.delete(samples.data, codes[-1], axis=1)
        end = "last" if codes[-1] > 1 else "first"
        samples.notes[1] = f"Labels: by its values, the {end} feature; labels=None keeps it one."


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _find(name: Any, variables: Variables, argument: str) -> str | None:
    """Look a variable up by its full name or, inside a struct, by its field."""
    if isinstance(name, list | tuple) and len(name) == 1:
        name = name[0]
    if name is None or (isinstance(name, str) and name in variables):
        return name
    found = only_one([key for key in variables if _leaf(key) == name], argument, argument)
    if found is None:
        raise InputError(f"{argument}={name!r} is not one of the variables {listing(variables)}.")
    return found


def _is_tracks(array: Any) -> bool:
    """Recognise homogeneous image coordinates of shape (3, points, frames)."""
    return array.ndim == 3 and len(array) == 3 and bool(np.allclose(array[2], 1))


def _guess_features(variables: Variables) -> str:
    matrices = [name for name, v in variables.items() if v.ndim > 1 and v.dtype.kind in "biufc"]
    named = [name for name in matrices if _leaf(name).lower() in _DATA_NAMES]
    found = only_one(named or matrices, "samples", "features")
    if found is None:
        shapes = listing(f"{name} {value.shape}" for name, value in variables.items())
        raise InputError(f"it has no matrix of numbers; its variables are: {shapes or 'none'}.")
    return found


def _guess_labels(vectors: Variables) -> str | None:
    """Prefer a vector named like labels, then one whose values repeat."""
    ranks = {}
    for name, vector in vectors.items():
        discrete = vector.dtype.kind in "biuU" or (vector.dtype.kind == "f" and is_whole(vector))
        repeats = 2 <= len(np.unique(vector)) <= len(vector) / 2
        rank = label_rank(_leaf(name))
        if discrete and (rank == 2 or (repeats and not is_identifier(_leaf(name)))):
            ranks[name] = 2 * rank + repeats
    return best_labels(ranks)
