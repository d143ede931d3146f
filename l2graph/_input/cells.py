"""Reading one cell: numbers, money, lengths of time and vectors, as people and programs write them.

Wherever cells become numbers, NaN stands for a missing cell and infinity for one that holds
something else.
"""

import json
import re
import unicodedata
from collections.abc import Callable, Iterable
from contextlib import suppress
from math import inf, isfinite, nan
from typing import Any

import numpy as np
import pandas as pd

from l2graph._checks import Array

LONGEST = 40  # characters of a number or a date
NO_VALUE = ("", "?", "NA", "N/A", "nan", "NaN")  # among words, where "none" may be an answer
_NO_NUMBER = re.compile(r"|[-.?]|-?nan|n/?a|null|none|missing|#n/?[av]|#[a-z/0]+[!?]", re.I)
_CODES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|RMB|INR|BRL|MXN|SEK|NOK|DKK|PLN|CZK|ZAR|kr|zł|Kč|Rs"
_UNIT = re.compile(rf"(?<![\w.,])[A-Z]{{1,2}}\$|[%％$£¥￥€₠-₿฿円元]|\b({_CODES})\b\.?")
_FACTORS = {"k": 1e3, "K": 1e3, "m": 1e6, "M": 1e6, "B": 1e9}  # as in $1.2M
_SPELLINGS = str.maketrans("−–\u00a0\u202f\u2009’EDd", "--   'eee", "\u200b\ufeff")
_SPELLINGS |= {0xFEE0 + ord(character): ord(character) for character in "0123456789+-.,"}
_GROUPED = r"[1-9]\d{0,2}([, ']\d\d)*([, ']\d{3})+"  # 1,234,567 or, in India, 12,34,567
_NUMBER = re.compile(rf"[+-]?((\d+|{_GROUPED})(\.\d+)?|\.\d+)(e[+-]?\d+)?")
_entries = re.compile(r"[^\s,;|\[\](){}]+").findall
_TIME_UNITS = "w|wks?|weeks?", "d|days?", "h|hrs?|hours?", "m|mins?|minutes?", "s|secs?|seconds?"
_SECONDS = 604_800, 86_400, 3600, 60, 1, 1e-3, 3600, 60, 1  # in each group of the next pattern
# Amounts with units, which ISO 8601 sets behind P and T, and then perhaps a clock.
_DURATION = re.compile(
    r"(?![\d.]+[A-Z]$)(?i:P?"  # 12D is a seat, and 5M a number
    + "".join(rf"(?:T?(\d+(?:\.\d+)?) ?(?:{unit})[, ]*)?" for unit in (*_TIME_UNITS, "ms"))
    + r"(?:(?:(\d+):)?(\d+):([0-5]\d(?:\.\d+)?))?)"
)


def to_number(cell: Any, decimal: str = ".") -> float:
    """Read a number as people write it.

    >>> [to_number(cell) for cell in ("1 234.5", "5%", "($2.50)", "€1.2M", "n/a", "five")]
    [1234.5, 0.05, -2.5, 1200000.0, nan, inf]
    """
    with suppress(ValueError, TypeError):
        if not isinstance(cell, str) or (decimal == "." and "_" not in cell):
            return float(cell)
    text, divisor, factor = to_text(cell).removeprefix("'"), 1, 1.0
    if len(text) > LONGEST or _NO_NUMBER.fullmatch(text):
        return inf if len(text) > LONGEST else nan
    if unit := unit_of(text):
        # Accounts write 5.00 as "5.-", and zero as a dash.
        text = re.sub(r"[.,][-–]$", "", re.sub(r"\s*" + re.escape(unit) + r"\s*", "", text))
        divisor, factor = 100 if unit in "%％" else 1, _FACTORS.get(text[-1:], 1)
        text = "0" if text == "-" else text.rstrip("".join(_FACTORS))
    text = text.translate(_SPELLINGS).translate({44: 46, 46: 44} if decimal == "," else {})
    text = re.sub(r"^\(([\d.,' ]+)\)$|^([\d.,]+)-$", r"-\1\2", text)
    return float(re.sub("[, ']", "", text)) * factor / divisor if _NUMBER.fullmatch(text) else inf


def is_number(cell: Any) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return isfinite(to_number(cell)) or isfinite(to_number(cell, ","))


def is_word(cell: Any) -> bool:
    """Tell whether a cell is neither a number nor missing."""
    return to_number(cell) == inf and not is_number(cell)


def unit_of(cell: Any) -> str:
    """Return the currency or the per cent sign in a cell, if it has one."""
    return found[0] if (found := _UNIT.search(str(cell))) else ""


def point_votes(cells: Iterable) -> float:
    """Count the cells that need a decimal point, less those that need a decimal comma.

    Money that reads either way has a small vote: $1,204 is English, and 1.204 € is not.
    """
    votes = 0.0
    for cell in cells:
        votes += isfinite(to_number(cell)) - isfinite(to_number(cell, ","))
        if is_number(cell) and unit_of(cell) not in "%％":
            votes += -1e-6 if cell[0].isdigit() and "€" in cell else 1e-6
    return votes


def to_text(cell: Any) -> str:
    """Return a cell as trimmed text, with one spelling for each accented letter."""
    if isinstance(cell, str):
        cell = cell.strip()
        return cell if cell.isascii() else unicodedata.normalize("NFC", cell).strip("\u200b\ufeff")
    return str(cell).removesuffix(".0")


def as_text(column: Any) -> Array:
    """Return a column as an array of `to_text`, with nothing where it has no value."""
    cells = np.asarray(column, object)
    return np.array([*map(to_text, np.where(pd.isna(cells), "", cells))], object)


def as_levels(column: Any) -> Array:
    """Return a column as text, with None for every way to write that there is no value."""
    return np.array([None if text in NO_VALUE else text for text in as_text(column)], object)


def to_seconds(cell: Any) -> float:
    """Read a length of time. A clock of two parts has minutes and seconds.

    >>> [to_seconds(cell) for cell in ("0:03:20", "3:20", "1h 39m", "PT1M5S", "1 day, 0:00:01")]
    [200.0, 200.0, 5940.0, 65.0, 86401.0]
    """
    if _NO_NUMBER.fullmatch(text := to_text(cell)):
        return nan
    if not (found := _DURATION.fullmatch(text.replace(",", ".").replace(". ", " "))):
        return inf
    return float(np.dot([float(part or 0) for part in found.groups()], _SECONDS))


def _sparse(size: int | str, indices: Any, values: Any) -> Array:
    """Return the entries of a vector that lists only those that are not zero, as Spark's do."""
    vector = np.zeros(int(size))
    vector[np.array(indices, int)] = values
    return vector


def from_record(record: dict) -> Any:
    """Return the entries of Spark's vector or of a GeoJSON point, and any other record as it is."""
    if record.get("type") == "Point":
        return record.get("coordinates")
    if {"type", "values"} <= record.keys() <= {"type", "size", "indices", "values"}:
        parts = map(record.get, ("size", "indices", "values"))
        return _sparse(*parts) if record["type"] == 0 else record["values"]  # type: ignore[arg-type]
    return record


# How vectors are printed into a cell: a pattern, and what makes entries of its groups.
_PRINTED: dict[str, Callable] = {
    r"\((\d+), ?\[(.*)\], ?\[(.*)\]\)": lambda size, *lists: _sparse(size, *map(_entries, lists)),
    r"(?i)(?:SRID=\d+;)?POINT ?Z?M? ?\((.*)\)": str.split,
    r'(\{.*"type": ?"Point".*\})': json.loads,
    r"(-?\d+\.\d+[,;] ?-?\d+\.\d+)": _entries,  # a place, as maps give it to be copied
    # Numbers in brackets, as Python, NumPy and SQL print them, or a long run of bare ones.
    r"(?s)(\w*[\[({]+\s*[-+.\d].*[\s,;].*[\])}]|(?:[-+.\de]+[\s,;|]+){7,}[-+.\de]+)": _entries,
}


def to_vector(cell: Any) -> Array:
    """Read a list of numbers, a record of them or a printed one; anything else has no entries.

    >>> [to_vector(c).tolist() for c in ("[1.5 2. ]", "POINT (1 2)", "(3,[1],[5.0])", "555 0100")]
    [[1.5, 2.0], [1.0, 2.0], [0.0, 5.0, 0.0], []]
    """
    with suppress(ValueError, TypeError, IndexError):
        if isinstance(cell, str):
            text = re.sub(r"np\.\w+\(|^(array|tensor)\(|,\s*dtype=[\w.]+", "", cell.strip())
            text = text.replace("...", "inf")  # NumPy prints only the ends of a long array
            forms = ((re.fullmatch(form, text), read) for form, read in _PRINTED.items())
            cell = next((read(*m.groups()) for m, read in forms if m and not is_number(text)), [])
        return np.array(list(from_record(cell) if type(cell) is dict else cell), float).ravel()
    return np.array([])
