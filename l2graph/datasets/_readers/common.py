"""What every reader shares: its result, its errors and the size limit."""

import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np


class InputError(ValueError):
    """A file cannot be read as it is asked for. The message gives the cause and the cure."""


@dataclass
class Samples:
    """What a reader found. `notes` are sentences on what it took, assumed and passed over."""

    data: np.ndarray
    notes: list[str]
    target: np.ndarray | None = None
    sample_names: np.ndarray | None = None
    feature_names: list[str] | None = None
    image_shape: tuple[int, ...] | None = None
    affine: bool = False
    skipped: list[str] = field(default_factory=list)


def check_size(n_bytes: float, max_bytes: float, cure: str = "") -> None:
    """Refuse an input that would take more than `max_bytes`."""
    if n_bytes > max_bytes:
        raise InputError(
            f"it would take at least {n_bytes:,.0f} bytes, past the limit of {max_bytes:,.0f}. "
            f"Raise max_bytes= if there is memory for it{cure}."
        )


def check_archive(archive: zipfile.ZipFile, max_bytes: float) -> None:
    """Refuse a zip by the sizes that it declares; `zipfile` never unpacks more than those."""
    check_size(sum(member.file_size for member in archive.infolist()), max_bytes)


@contextmanager
def decoding(what: str = "it") -> Iterator[None]:
    """Report whatever a third-party decoder raises on damaged bytes as an `InputError`."""
    try:
        yield
    except (InputError, PermissionError, ImportError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{what} is damaged or cannot be decoded ({cause}).") from error


def only_one(candidates: list[str], what: str, argument: str) -> str | None:
    """Return the single candidate or None; several are an ambiguity that `argument` settles."""
    if len(candidates) > 1:
        raise InputError(
            f"any of {listing(candidates)} could hold the {what}. Choose one with {argument}=."
        )
    return candidates[0] if candidates else None


def listing(names: Iterable[object], limit: int = 8) -> str:
    """Quote names on one short line."""
    shown = [str(name) if isinstance(name, int) else repr(str(name)[:80]) for name in names]
    if len(shown) > limit:
        shown[limit - 2 : -1] = ["..."]
    return ", ".join(shown)
