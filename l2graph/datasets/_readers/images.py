"""Folders, zips and TIFF stacks of images as samples."""

import io
import os
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from l2graph.datasets._readers.common import (
    InputError,
    Samples,
    check_archive,
    check_size,
    decoding,
    listing,
)

Opener = Callable[[], IO[bytes]]

# Pillow knows more, but some of those start other programs or take any bytes for an image.
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "PPM", "WEBP", "JPEG2000")
SUFFIX = re.compile(r"\.(png|jpe?g|tiff?|bmp|gif|p[bgpn]m|webp|jp2|heic|avif)$", re.I)
_SPLITS = {"train", "training", "test", "testing", "val", "valid", "validation"}
_SIXTEEN_BITS = {("I", "PPM"), ("I", "PNG")}
_RESIZE = ", or make the images smaller with image_shape="


def read_images(
    path: Path,
    max_bytes: float,
    image_shape: tuple[int, int] | None = None,
    color: bool = False,
    labels: str | None = "auto",
) -> Samples:
    """Read every image below a folder or in a zip; each subfolder is a class."""
    if labels not in ("auto", None):
        raise InputError("its folders are the labels; only labels=None changes that.")
    with ExitStack() as stack:
        files = _list_files(path, stack, max_bytes)
        sizes = {
            name: _page_sizes(name, files[name], max_bytes) for name in sorted(files, key=_order)
        }
        classes = _classes([name for name in sizes if sizes[name]])
        if not classes:
            raise InputError(
                f"it has no images; its files are: {listing(sizes, 4) or 'none'}. To read a table, "
                "an array or a zip, pass that file itself."
            )
        shape = image_shape or _common_shape({name: sizes[name] for name in classes})
        n_images = sum(len(sizes[name]) for name in classes)
        full_shape = (*shape, 3) if color else tuple(shape)
        check_size(8.0 * n_images * np.prod(full_shape, dtype=float), max_bytes, _RESIZE)
        data = np.empty((n_images, *full_shape))
        names: list[str] = []
        target = []
        for name, label in classes.items():
            with _opened(name, files[name]) as image:
                for page in range(len(sizes[name])):
                    image.seek(page)
                    data[len(names)] = _pixels(name, image, shape, color)
                    names.append(f"{name} page {page + 1}" if len(sizes[name]) > 1 else name)
                    target.append(label)
    if n_images == 1:
        raise InputError("it is a single image. Pass the folder or zip that holds all of them.")

    skipped = [name for name in sizes if name not in classes]
    if lost := [name for name in skipped if SUFFIX.search(name) and not _is_hidden(name)]:
        warnings.warn(
            f"{len(lost)} files named like images were passed over, being unreadable or outside "
            f"the class folders: {listing(lost)}.",
            stacklevel=4,
        )
    labelled = labels == "auto" and len(set(target)) > 1
    notes = [
        f"Features: {shape[0]} x {shape[1]} pixels, {'in colour' if color else 'grey'}.",
        f"Labels: folders {listing(dict.fromkeys(target))}." if labelled else "Labels: none.",
        *([f"Passed over {len(skipped)} other files: {listing(skipped)}."] if skipped else []),
    ]
    return Samples(
        data.reshape(n_images, -1),
        notes,
        target=np.array(target) if labelled else None,
        sample_names=np.array(names),
        image_shape=full_shape,
        skipped=skipped,
    )


def _list_files(path: Path, stack: ExitStack, max_bytes: float) -> dict[str, Opener]:
    """Map relative names to functions that open the files. Nothing is unpacked to disk."""
    files: dict[str, Opener] = {}
    if path.is_dir():
        visited = set()
        for folder, subfolders, names in os.walk(path, followlinks=True, onerror=_raise):
            visited.add(Path(folder).resolve())
            subfolders[:] = [s for s in subfolders if Path(folder, s).resolve() not in visited]
            for file in (Path(folder, name) for name in names):
                if file.is_file():
                    name = os.fsencode(file.relative_to(path).as_posix()).decode(
                        errors="backslashreplace"
                    )
                    files[name] = partial(io.FileIO, file)
    elif zipfile.is_zipfile(path):
        with decoding():
            archive = stack.enter_context(zipfile.ZipFile(path))
        check_archive(archive, max_bytes)
        for member in archive.infolist():
            if not member.is_dir():
                files[_member_name(member)] = partial(archive.open, member)
    else:
        files[path.name] = partial(io.FileIO, path)
    return files


def _raise(error: OSError) -> None:
    raise error


def _member_name(member: zipfile.ZipInfo) -> str:
    name = member.filename.replace("\\", "/")
    # macOS writes UTF-8 names without the flag that says so.
    if not member.flag_bits & 0x800:
        with suppress(UnicodeError):
            name = name.encode("cp437").decode()
    return name


def _order(name: str) -> list[tuple[str, int]]:
    """Sort 2.png before 10.png."""
    return [(text.lower(), int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", name)]


def _is_hidden(name: str) -> bool:
    return any(part.startswith(".") or part == "__MACOSX" for part in PurePosixPath(name).parts)


@contextmanager
def _opened(name: str, opener: Opener) -> Iterator[Image.Image]:
    with decoding(repr(name)), opener() as stream, Image.open(stream, formats=_FORMATS) as image:
        if image.format == "PPM":
            _check_length(name, image, stream)
        yield image


def _check_length(name: str, image: Image.Image, stream: IO[bytes]) -> None:
    """Catch a binary PGM or PPM that a text-mode copy lengthened, which Pillow reads shifted."""
    stream.seek(0)
    content = stream.read()
    header = re.match(rb"P([56])(?:(?:\s|#[^\r\n]*[\r\n])+(\d+)){3}(\s)", content)
    if header:
        depth = (1 if header[1] == b"5" else 3) * (1 if int(header[2]) < 256 else 2)
        surplus = content[header.end() + depth * image.width * image.height :]
        if surplus and (header[3] == b"\r" or surplus.strip()):
            raise InputError(
                f"{name!r} is damaged: it has {len(surplus)} bytes too many, as after a copy in "
                "text mode, so its pixels are shifted. Copy it again in binary mode."
            )


def _page_sizes(name: str, opener: Opener, max_bytes: float) -> list[tuple[int, int]]:
    """Return the upright height and width of each page from the header; none for other files."""
    if _is_hidden(name):
        return []
    sizes = []
    try:
        with _opened(name, opener) as image:
            for page in range(getattr(image, "n_frames", 1) if image.format == "TIFF" else 1):
                image.seek(page)
                check_size(4 * image.width * image.height, max_bytes)
                # Pillow itself turns a TIFF, whose tags are not under "exif".
                turned = "exif" in image.info and image.getexif().get(0x0112, 1) > 4
                sizes.append(image.size if turned else image.size[::-1])
    except InputError as error:
        # A text file may start like a PGM, and then fails with a ValueError.
        stray = isinstance(error.__cause__, ValueError) and not SUFFIX.search(name)
        if not (stray or isinstance(error.__cause__, UnidentifiedImageError)):
            raise
    return sizes


def _classes(names: list[str]) -> dict[str, str]:
    """Map the images to keep to their class: the first folder in which they differ."""
    folders = {name: PurePosixPath(name).parts[:-1] for name in names}
    depth = 0
    while True:
        inner = {name: parts for name, parts in folders.items() if len(parts) > depth}
        # Whichever are fewer, the loose images or those in subfolders, are strays.
        if 2 * len(inner) <= len(folders):
            return {name: "" for name in folders if name not in inner}
        folders = inner
        level = {parts[depth] for parts in folders.values()}
        splits = {folder.lower() for folder in level} <= _SPLITS
        if len(level) > 1 and not splits:
            return {n: unicodedata.normalize("NFC", parts[depth]) for n, parts in folders.items()}
        depth += 1


def _common_shape(sizes: dict[str, list[tuple[int, int]]]) -> tuple[int, int]:
    shape = Counter(size for pages in sizes.values() for size in pages).most_common(1)[0][0]
    for name, pages in sizes.items():
        for height, width in set(pages) - {shape}:
            raise InputError(
                f"its images differ in size: most are {shape[0]} x {shape[1]}, but {name!r} is "
                f"{height} x {width}. Give all one height and width with image_shape=."
            )
    return shape


def _pixels(name: str, image: Image.Image, shape: tuple[int, int], color: bool) -> np.ndarray:
    """Return an upright image of that shape; 8 and 16 bits both come on 0–255."""
    sixteen_bits = image.mode.startswith("I;16") or (image.mode, image.format) in _SIXTEEN_BITS
    upright = ImageOps.exif_transpose(image) or image
    if image.mode.startswith(("I", "F")):
        # Pillow's own conversions clip these to 8 bits.
        values = np.asarray(upright, dtype=np.float32) / (257 if sixteen_bits else 1)
        if not np.isfinite(values).all():
            raise InputError(f"{name!r} has pixels that are NaN or infinite. Fill them in.")
        upright = Image.fromarray(values)
    else:
        if upright.has_transparency_data:
            paper = Image.new("RGBA", upright.size, "white")
            upright = Image.alpha_composite(paper, upright.convert("RGBA"))
        upright = upright.convert("RGB" if color else "L")
    pixels = np.asarray(upright.resize((shape[1], shape[0]), Image.Resampling.BICUBIC))
    return np.atleast_3d(pixels) if color else pixels
