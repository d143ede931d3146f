"""Working through a large matrix in blocks of rows."""

import numpy as np

from l2graph._checks import Array

_CACHED = 2**19  # entries of a block that stay near the processor
_HEIGHTS = 32, 256  # a flatter block makes a slow product, and a taller one gains nothing
_GROUPS = 8  # of columns, for each entry that is sought; with fewer, the floor would be too low
_LEAST_WIDTH = 128  # groups; NumPy takes the maxima of shorter rows slowly


def row_blocks(n_rows: int, n_columns: int) -> list[slice]:
    """Cut the rows into blocks."""
    step = int(np.clip(_CACHED // max(n_columns, 1), *_HEIGHTS))
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


def largest(S: Array, k: int) -> tuple[Array, Array]:
    """Return each row's k largest entries and their columns: largest first, and then leftmost.

    Among groups of columns, the k-th largest maximum is a floor that all k reach, and few others.
    Only those few are sorted.
    """
    b, n = S.shape
    if k == 1:
        columns = S.argmax(axis=1)[:, None]
        return np.take_along_axis(S, columns, axis=1), columns
    depth = max(n // max(_GROUPS * k, _LEAST_WIDTH), 1)
    maxima = S[:, : n - n % depth].reshape(b, depth, -1).max(axis=1)
    floor = np.partition(maxima, -k, axis=1)[:, -k, None]
    rows, columns = np.divmod(np.flatnonzero(~(floor > S)), n)
    values, counts = S[rows, columns], np.bincount(rows, minlength=b)
    table = np.full((b, counts.max()), -np.inf, S.dtype)
    table[np.arange(counts.max()) < counts[:, None]] = values
    order = np.argsort(-table, axis=1, kind="stable")[:, :k] + (counts.cumsum() - counts)[:, None]
    return values[order], columns[order]
