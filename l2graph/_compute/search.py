"""The search for each row's largest |zᵢ · zⱼ|, by blocks of rows or by compiled tiles."""

import importlib.util
from dataclasses import dataclass
from itertools import combinations
from typing import Annotated

import numpy as np

from l2graph._checks import Array, warn
from l2graph._compute.blocks import largest, row_blocks
from l2graph._compute.threads import on_threads, progress
from l2graph._compute.workers import active_cluster

SearchName = Annotated[str, "auto", "exact", "approximate"]

_COMPILE_ABOVE = 8192  # samples; smaller searches end before a compiler would
_COMPILE_UP_TO = 128  # neighbours; insertion into longer lists loses to a partition
_EXACT_UP_TO = 100_000  # samples, for search="auto"
_DENSE_UP_TO = 4000  # samples whose products may all be held, to serve both passes
_DENSE_FROM = 64  # columns; with fewer, multiplying again is faster than reading memory
_TRIALS = 400  # rows that an approximate search also searches exactly
_LOW_RECALL = 0.7  # earns a warning


@dataclass(frozen=True)
class Search:
    """A plan for finding each row's partners.

    `matrix` is Z, or if `multiplied` all of its products. `pairs` lists the blocks of row numbers
    that compiled tiles multiply: two with each other, or one with itself. Without them, NumPy
    takes a few rows at a time against all the others.
    """

    matrix: Array
    multiplied: bool = False
    pairs: list[tuple[Array, ...]] | None = None
    exact: bool = True

    @classmethod
    def of(cls, Z: Array, k: int, search: str) -> "Search":
        """Pick the way to find k partners for each row of Z."""
        n, r = Z.shape
        if _is_approximate(search, n):
            from l2graph._compute.cells import nearby_pairs

            rows = _trial_rows(n, seed=0)
            values, partners = cls(Z)._by_rows(rows, k, None)
            return cls(Z, pairs=nearby_pairs(Z, rows, partners, values > 0), exact=False)
        if k <= _COMPILE_UP_TO and (n > _COMPILE_ABOVE or active_cluster()):
            return cls(Z, pairs=_all_pairs(n))
        if n <= r or (n <= _DENSE_UP_TO and r >= _DENSE_FROM):
            return cls(Z @ Z.T, multiplied=True)
        return cls(Z)

    def top(self, k: int, scale: Array | None = None) -> tuple[Array, Array]:
        """Return, for each i, the k largest |zᵢ · zⱼ| (scaleᵢ + scaleⱼ) with j ≠ i, and their j.

        Both have shape (n, k), largest first. Without `scale` that factor is 1. A value of 0
        marks an unused place.
        """
        if self.pairs is None:
            return self._by_rows(np.arange(len(self.matrix)), k, scale)
        from l2graph._compute.tiles import search_pairs

        return search_pairs(self.matrix, self.pairs, k, scale)

    def recall(self, indices: Array, scale: Array | None) -> float:
        """Return the share of true partners in `indices`, estimated on rows that tuned nothing."""
        if self.exact:
            return 1.0
        rows = _trial_rows(len(self.matrix), seed=1)
        values, true = self._by_rows(rows, indices.shape[1], scale)
        found = np.array([np.isin(a, b) for a, b in zip(true, indices[rows], strict=True)])
        recall = float(found[values > 0].mean()) if values.any() else 1.0
        if recall < _LOW_RECALL:
            share = f"The approximate search found about {recall:.0%} of the true neighbours"
            warn(f"{share}. Use search='exact', or reduce the features first.")
        return recall

    def _by_rows(self, rows: Array, k: int, scale: Array | None) -> tuple[Array, Array]:
        """Do as `top` for some rows, exactly."""

        def search(own: Array) -> tuple[Array, Array]:
            S = self.matrix[own] if self.multiplied else self.matrix[own] @ self.matrix.T
            np.abs(S, out=S)
            if scale is not None:
                S *= scale[own, None] + scale
            S[np.arange(len(own)), own] = 0
            return largest(S, k)

        blocks = [rows[block] for block in row_blocks(len(rows), len(self.matrix))]
        # Long blocks are left to BLAS's threads, which share one block's memory.
        run = on_threads if len(self.matrix) <= _COMPILE_ABOVE else map
        values, indices = zip(*progress(run(search, blocks), "Searching", len(blocks)), strict=True)
        return np.vstack(values), np.vstack(indices, dtype=np.int32)


def _trial_rows(n: int, seed: int) -> Array:
    return np.random.default_rng(seed).choice(n, min(_TRIALS, n), replace=False)


def _is_approximate(search: str, n: int) -> bool:
    if search == "exact" or (search == "auto" and n <= _EXACT_UP_TO):
        return False
    if importlib.util.find_spec("faiss") is not None:
        return True
    cure = "Install the 'large' extra, or run: pip install faiss-cpu"
    if search == "approximate":
        raise ImportError(f"search='approximate' needs Faiss. {cure}")
    slow = f"Searching {n:,} samples exactly takes time that grows with their square"
    warn(f"{slow}; with Faiss the search would be approximate and much faster. {cure}")
    return False


def _all_pairs(n: int) -> list[tuple[Array, ...]]:
    """Cut the upper triangle into pairs of blocks; each product serves both blocks' rows."""
    step = 512 * max(4, n // 16384)  # whole tiles, and some 32 blocks once n is large
    blocks = np.split(np.arange(n), range(step, n, step))
    # The diagonal comes first, so that every row soon has values that rule most others out.
    return [*((block,) for block in blocks), *combinations(blocks, 2)]
