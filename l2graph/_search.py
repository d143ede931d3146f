"""The search for each row's largest |zᵢ · zⱼ|, in bounded memory."""

import importlib.util
import warnings
from dataclasses import dataclass

import numpy as np

from l2graph._checks import Array
from l2graph._parallel import Workers, on_threads, progress

_COMPILE_ABOVE = 8192  # samples; smaller searches end before a compiler would
_COMPILE_UP_TO = 128  # neighbours; insertion into longer lists loses to a partition
_EXACT_UP_TO = 100_000  # samples, for search="auto"
_SAMPLE = 400  # rows that are also searched exactly, to estimate recall


@dataclass(frozen=True)
class Options:
    """How a search is run. Only `search` can change its result."""

    search: str = "exact"
    n_jobs: int | None = None
    verbose: bool | str = False


class Search:
    """Finds k partners for each row of Z, among all rows or among those of nearby cells."""

    def __init__(self, Z: Array, k: int, options: Options) -> None:
        self.Z, self.options = Z, options
        self.workers = Workers(Z, options.n_jobs)
        self.approximate = _is_approximate(options.search, len(Z))
        self.products: Array | None = None
        self.pairs: list | None = None  # the pairs of blocks to multiply; None is one pass in NumPy
        if self.approximate:
            from l2graph._inverted_file import nearby_pairs

            rows = self._sample(seed=0)
            values, partners = self._search_rows(rows, k, None)
            self.pairs = nearby_pairs(Z, rows, partners, values > 0, options)
        elif k <= _COMPILE_UP_TO and (len(Z) > _COMPILE_ABOVE or self.workers.client):
            self.pairs = _all_pairs(len(Z))
        elif len(Z) <= Z.shape[1]:
            # Z is as large as all its products, which serve both passes at half the cost of one.
            self.products = np.abs(Z @ Z.T)

    def top(self, k: int, scale: Array | None = None) -> tuple[Array, Array]:
        """Return, for each i, the k largest |zᵢ · zⱼ| (scaleᵢ + scaleⱼ) with j ≠ i, and their j.

        Both have shape (n, k), largest first. Without `scale` that factor is 1. A value of 0
        marks an unused place.
        """
        if self.pairs is None:
            return self._search_rows(np.arange(len(self.Z)), k, scale)
        return self._search_pairs(self.pairs, k, scale)

    def recall(self, indices: Array, scale: Array | None) -> float:
        """Estimate the share of true partners in `indices`, on rows that tuned nothing."""
        if not self.approximate:
            return 1.0
        rows = self._sample(seed=1)
        values, true = self._search_rows(rows, indices.shape[1], scale)
        found = np.array([np.isin(a, b) for a, b in zip(true, indices[rows], strict=True)])
        recall = float(found[values > 0].mean()) if values.any() else 1.0
        if recall < 0.7:
            warnings.warn(
                f"The approximate search found about {recall:.0%} of the true neighbours. "
                "Use search='exact', or reduce the features first.",
                stacklevel=4,
            )
        return recall

    def _sample(self, seed: int) -> Array:
        n = len(self.Z)
        return np.random.default_rng(seed).choice(n, min(_SAMPLE, n), replace=False)

    def _search_rows(self, rows: Array, k: int, scale: Array | None) -> tuple[Array, Array]:
        Z = self.Z

        def search(block: slice) -> tuple[Array, Array]:
            own = rows[block]
            S = Z[own] @ Z.T if self.products is None else self.products[own]
            np.abs(S, out=S)
            if scale is not None:
                S *= scale[own, None] + scale
            S[np.arange(len(own)), own] = 0
            return largest(S, k)

        blocks = row_blocks(len(rows), len(Z))
        # Long blocks are left to BLAS's threads, which share one block's memory.
        short = len(blocks) > 1 and len(Z) <= _COMPILE_ABOVE
        found = on_threads(search, blocks, self.options.n_jobs) if short else map(search, blocks)
        shown = progress(found, "Searching", self.options.verbose, len(blocks))
        values, indices = np.empty((len(rows), k), Z.dtype), np.empty((len(rows), k), np.int32)
        for block, lists in zip(blocks, shown, strict=True):
            values[block], indices[block] = lists
        return values, indices

    def _search_pairs(self, pairs: list, k: int, scale: Array | None) -> tuple[Array, Array]:
        from l2graph import _tiles

        Z, n = self.Z, len(self.Z)
        values, indices = _tiles.empty_lists(np.full(n, np.finfo(Z.dtype).tiny, Z.dtype), k)

        scales = np.full(n, 0.5, Z.dtype) if scale is None else scale

        def side(rows: _tiles.Rows) -> _tiles.Side:
            return _tiles.Side(rows, scales[rows], values[rows, -1].copy())

        # Drawn lazily, so that each task skips what the finished ones have already beaten.
        tasks = ((k, side(a), None if b is None else side(b)) for a, b in pairs)
        results = self.workers.run(_tiles.search_blocks, tasks)
        for found in progress(results, "Searching", self.options.verbose, len(pairs)):
            for lists in found:
                _tiles.merge(values, indices, *lists)
        unused = indices == _tiles.UNUSED
        values[unused], indices[unused] = 0, 0
        return values, indices


def _is_approximate(search: str, n: int) -> bool:
    if search == "exact" or (search == "auto" and n <= _EXACT_UP_TO):
        return False
    if importlib.util.find_spec("faiss") is not None:
        return True
    cure = "Install the 'large' extra, or run: pip install faiss-cpu"
    if search == "approximate":
        raise ImportError(f"search='approximate' needs Faiss. {cure}")
    warnings.warn(
        f"Searching {n:,} samples exactly takes time that grows with their square; with Faiss "
        f"the search would be approximate and much faster. {cure}",
        stacklevel=5,
    )
    return False


def _all_pairs(n: int) -> list[tuple[slice, slice | None]]:
    """Cut the upper triangle into pairs of blocks; each product serves both blocks' rows."""
    step = 512 * max(4, n // 16384)
    blocks = [slice(start, min(start + step, n)) for start in range(0, n, step)]
    return [
        (blocks[i], blocks[i + gap] if gap else None)
        for gap in range(len(blocks))
        for i in range(len(blocks) - gap)
    ]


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
