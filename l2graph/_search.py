"""Exact search for each row's largest |zᵢ · zⱼ|, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from l2graph._checks import Array
from l2graph._parallel import progress, run_tasks, use_cluster

_COMPILE_ABOVE = 8192  # samples; smaller searches end before a compiler would
_COMPILE_UP_TO = 128  # neighbours; insertion into longer lists loses to a partition


@dataclass(frozen=True)
class Options:
    """How a search is run. Only `search` can change its result."""

    search: str = "exact"
    n_jobs: int | None = None
    verbose: bool | str = False


def top_products(Z: Array, k: int, scale: Array | None, options: Options) -> tuple[Array, Array]:
    """Return, for each i, the k largest |zᵢ · zⱼ| (scaleᵢ + scaleⱼ) with j ≠ i, and their j.

    Both have shape (n, k), largest first. Without `scale` that factor is 1. A value of 0
    marks an unused place.
    """
    n = len(Z)
    if k <= _COMPILE_UP_TO and (n > _COMPILE_ABOVE or use_cluster()):
        return _search_tiles(Z, k, np.full(n, 0.5, Z.dtype) if scale is None else scale, options)
    values, indices = np.empty((n, k), Z.dtype), np.empty((n, k), np.int32)
    for rows in progress(row_blocks(n, n), "Searching", options.verbose):
        S = Z[rows] @ Z.T
        np.abs(S, out=S)
        if scale is not None:
            S *= scale[rows, None] + scale
        np.fill_diagonal(S[:, rows], 0)
        values[rows], indices[rows] = largest(S, k)
    return values, indices


def row_blocks(n_rows: int, n_columns: int) -> list[slice]:
    """Cut rows into blocks that stay near the cache, yet are tall enough for a fast product."""
    step = int(np.clip(2**19 // max(n_columns, 1), 32, 256))
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


def largest(S: Array, k: int) -> tuple[Array, Array]:
    """Return each row's k largest entries and their columns, largest first."""
    b, n = S.shape
    depth = int(np.sqrt(n / k))
    if k == 1:
        columns = S.argmax(axis=1)[:, None]
    elif depth < 4:
        columns = np.argpartition(S, n - k, axis=1)[:, n - k :]
    else:
        # The k largest entries lie in the k groups of columns with the largest maxima.
        width = n // depth
        maxima = S[:, : depth * width].reshape(b, depth, width).max(axis=1)
        groups = np.argpartition(maxima, width - k, axis=1)[:, width - k :]
        members = (groups[:, :, None] + width * np.arange(depth)).reshape(b, -1)
        columns = np.hstack([members, np.tile(np.arange(depth * width, n), (b, 1))])
        best = np.argpartition(np.take_along_axis(S, columns, 1), -k, axis=1)[:, -k:]
        columns = np.take_along_axis(columns, best, 1)
    values = np.take_along_axis(S, columns, 1)
    order = np.lexsort((columns, -values), axis=1)
    return np.take_along_axis(values, order, 1), np.take_along_axis(columns, order, 1)


def _search_tiles(Z: Array, k: int, scale: Array, options: Options) -> tuple[Array, Array]:
    """Search the upper triangle, a pair of blocks a task; each product serves both its rows."""
    from l2graph import _tiles

    n = len(Z)
    step = _tiles.TILE * max(4, n // (32 * _tiles.TILE))
    blocks = [slice(start, min(start + step, n)) for start in range(0, n, step)]
    pairs = [
        (a, b) for gap in range(len(blocks)) for a, b in zip(blocks, blocks[gap:], strict=False)
    ]
    values, indices = _tiles.empty_lists(np.full(n, np.finfo(Z.dtype).tiny, Z.dtype), k)

    def tasks() -> Iterator[tuple]:
        # Drawn lazily, so that each task skips what the finished ones have already beaten.
        for a, b in pairs:
            yield k, a, b, values[a, -1].copy(), values[b, -1].copy()

    results = run_tasks(_tiles.search_blocks, (Z, scale), tasks(), options.n_jobs)
    for found in progress(results, "Searching", options.verbose, len(pairs)):
        for rows, new_values, new_indices in found:
            _tiles.merge(values[rows], indices[rows], new_values, new_indices)
    unused = indices == _tiles.UNUSED
    values[unused], indices[unused] = 0, 0
    return values, indices
