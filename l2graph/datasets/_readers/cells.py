"""Text files and workbooks as streams of numbered rows of cells, and cells as numbers."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from itertools import islice
from pathlib import Path
from typing import Any

from l2graph.datasets._readers.common import InputError, check_size, decoding, listing, only_one

# A workbook's numbers arrive as floats; everything else is text.
Cell = str | float
Row = tuple[int, list[Cell]]

_MISSING = re.compile(
    r"|[-.?]|-?(nan|inf|infinity)|n/?a|null|none|missing|#n/?[av]|#[a-z/0]+[!?]", re.I
)
_NUMBER = {
    point: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)([{point}]\d*)?|[{point}]\d+)(e[+-]?\d+)?"
    )
    for point, group in (".,", ",.")
}
_SPELLINGS = str.maketrans("−–\u00a0\u202f\u2009’EDd", "--   'eee", "\u200b\ufeff")
_SPELLINGS |= {0xFEE0 + ord(character): ord(character) for character in "0123456789+-.,%"}
_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Other code pages read as Windows-1252 give runs of accented letters, or rare signs.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|Ã[\x80-¿]|[^\x00-\x7fÀ-ÿœŒšŠžŽ\xa0°µ²±§€–—‘’“”„…‰·«»]")


def to_number(cell: Cell, decimal: str = ".") -> float | None:
    """Read a number as people write it, such as 1 234.5, 5% or (2.5); else None."""
    if not isinstance(cell, str):
        return cell
    text = cell.translate(_SPELLINGS).strip().removeprefix("'")
    scale = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").rstrip()
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
    if not _NUMBER[decimal].fullmatch(text):
        return None
    return float(re.sub(rf"[^\de+\-{decimal}]", "", text).replace(",", ".")) / scale


def is_number(cell: Cell) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return to_number(cell) is not None or to_number(cell, ",") is not None


def is_missing(cell: Cell) -> bool:
    """Tell whether a cell is empty or holds a usual stand-in for a missing number."""
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell.strip()))


def to_text(cell: Cell) -> str:
    """Return a cell as trimmed text, with one spelling for each accented letter."""
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell).strip().strip("\u200b\ufeff")
    return str(cell).removesuffix(".0")


def find_decimal(rows: list[Row], comma_is_usual: bool) -> str:
    """Return the decimal mark under which more cells are numbers."""
    votes, doubt = 0, None
    for line, cells in rows:
        for cell in cells:
            point, comma = to_number(cell), to_number(cell, ",")
            votes += (point is not None) - (comma is not None)
            differ = None not in (point, comma) and point != comma
            if differ and (comma_is_usual or "," in str(cell)):
                doubt = doubt or f"line {line} has {cell!r}, which is {point:g} or {comma:g}"
    if votes == 0 and doubt:
        raise InputError(f"{doubt}. Pass decimal='.' or decimal=','.")
    return "," if votes < 0 else "."


def read_text(path: Path, encoding: str | None, max_bytes: float, notes: list[str]) -> str:
    """Decode a text file, which may be compressed."""
    content = bytearray()
    with decoding(), _unpacked(path) as stream:
        while block := stream.read(2**24):
            content += block
            check_size(len(content), max_bytes)
    codec = encoding or _unicode_codec(content)
    try:
        text = content.decode(codec)
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not known.") from None
    except UnicodeDecodeError as error:
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text or codec != "utf-8":
            if encoding or codec != "utf-8" or _NOT_WESTERN.search(text):
                line = content.count(b"\n", 0, error.start) + 1
                raise InputError(
                    f"line {line} is not {codec} text. Name the file's code page with encoding= "
                    "(such as cp1252, cp1250, cp1251, cp932 or gbk), or save it as UTF-8."
                ) from None
            notes.append("The text is not UTF-8; it was read with encoding='cp1252'.")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if 0 < text.count("\0") < len(text) / 200 and "\ufffd" not in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line} holds a zero byte, a sign of damage. Export it again.")
    if "\0" in text:
        raise InputError(
            "it is not a text table, .xlsx, .npy, .npz, .mat, or a folder or zip of images."
        )
    return text


@contextmanager
def _unpacked(path: Path) -> Iterator[Any]:
    with path.open("rb") as stream:
        start = stream.peek(6)
        if start.startswith(b"PK\x03\x04"):
            with (
                zipfile.ZipFile(stream) as archive,
                archive.open(zipped_table(archive) or "") as member,
            ):
                yield member
        else:
            opener = next(
                (_PACKED[magic] for magic in _PACKED if start.startswith(magic)), nullcontext
            )
            with opener(stream) as unpacked:
                yield unpacked


def zipped_table(archive: zipfile.ZipFile) -> str | None:
    """Return the name of a zip's only file, if that is a text table."""
    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
    return names[0] if len(names) == 1 and re.search(r"(?i)\.(csv|tsv|txt)$", names[0]) else None


def _unicode_codec(content: bytearray) -> str:
    for mark, codec in _MARKS.items():
        if content.startswith(mark):
            return codec
    # Without a mark, UTF-16 shows as a zero in every second byte.
    even, odd = (content[start:2000:2] for start in (0, 1))
    for high, low, codec in (odd, even, "utf-16-le"), (even, odd, "utf-16-be"):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.1 * len(low):
            return codec
    return "utf-8"


def find_delimiter(text: str) -> str:
    """Return the delimiter that cuts the most numbers out of the first lines."""
    head = "\n".join(islice(io.StringIO(text[: 2**20], newline=None), 200))[: 2**17]

    def score(delimiter: str) -> float:
        rows = (cells for cells in _split(head, delimiter) if len(cells) > 1)
        count = sum(is_number(cell) for cells in rows for cell in cells)
        # Spaces also cut numbers out of text, and commas out of decimal numbers.
        return count * {" ": 0.5, ",": 0.9}.get(delimiter, 1)

    return max([",", "\t", ";", "|", " "], key=score)


def text_rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield each record with the line on which it starts. A space means any run of blanks."""
    if len(delimiter) != 1:
        raise InputError(f"delimiter={delimiter!r} must be one character.")
    reader, line = _split(text, delimiter), 1
    try:
        for cells in reader:
            # A stray quote would swallow the samples below it into one cell.
            if reader.line_num > line and any(_holds_rows(cell, delimiter) for cell in cells):
                raise csv.Error("a quotation mark is not closed")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line} cannot be split into cells: {error}.") from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    later_lines = cell.splitlines()[1:]
    return any(sum(map(is_number, line.split(delimiter))) > 1 for line in later_lines)


def _split(text: str, delimiter: str) -> Any:
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


@contextmanager
def sheet_rows(path: Path, sheet: str | None, notes: list[str]) -> Iterator[Iterator[Row]]:
    """Open the named sheet of a workbook, or its only visible sheet of numbers."""
    import openpyxl

    with path.open("rb") as stream, warnings.catch_warnings():
        # They concern styles and extensions, which are not read.
        warnings.filterwarnings("ignore", module="openpyxl")
        with decoding():
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        with closing(book):
            sheets = {page.title: page for page in book.worksheets}
            if sheet is None:
                tables = [title for title, page in sheets.items() if _is_table(page)]
                sheet = only_one(tables, "samples", "sheet") or next(iter(sheets), "")
            if sheet not in sheets:
                raise InputError(f"sheet={sheet!r} is not among {listing(sheets)}.")
            notes.append(f"Sheet: {sheet!r}.")
            yield _rows_of(sheets[sheet])


def _is_table(page: Any) -> bool:
    counts = (sum(map(is_number, cells)) for _, cells in islice(_rows_of(page), 200))
    return page.sheet_state == "visible" and sum(count > 1 for count in counts) > 1


def _rows_of(page: Any) -> Iterator[Row]:
    # Some programs declare a wrong extent, which would cut the sheet short.
    page.reset_dimensions()
    with decoding():
        for line, values in enumerate(page.iter_rows(values_only=True), start=1):
            cells = ["" if value is None else value for value in values]
            yield line, [float(cell) if type(cell) in (int, float) else str(cell) for cell in cells]
