"""The compiled running top-k. Only large searches import this module, and with it Numba.

Lists are ordered by value and then by index, so their content does not depend on the order
in which tiles finish.
"""

from collections.abc import Callable

import numba
import numpy as np

from l2graph._checks import Array

TILE = 512
UNUSED = np.iinfo(np.int32).max
_CHUNK = 64


def _compiled(function: Callable) -> Callable:
    try:
        return numba.njit(function, nogil=True, cache=True)
    except RuntimeError:  # no folder is writable, so compile in every process
        return numba.njit(function, nogil=True)


def empty_lists(floor: Array, k: int) -> tuple[Array, Array]:
    """Return lists that admit only values of at least `floor`."""
    return np.repeat(floor[:, None], k, axis=1), np.full((len(floor), k), UNUSED, np.int32)


def search_blocks(
    data: tuple[Array, Array], k: int, a: slice, b: slice, floor_a: Array, floor_b: Array
) -> list[tuple[slice, Array, Array]]:
    """Find the best partners in block b for block a's rows, and the other way round."""
    Z, scale = data
    lists_a = empty_lists(floor_a, k)
    lists_b = lists_a if a == b else empty_lists(floor_b, k)
    buffer = np.empty(TILE * TILE, Z.dtype)
    for i in range(a.start, a.stop, TILE):
        left = Z[i : i + TILE].copy()  # a copy, or NumPy takes a slower route on the diagonal
        for j in range(max(i, b.start), b.stop, TILE):
            right = Z[j : j + TILE]
            tile = buffer[: len(left) * len(right)].reshape(len(left), len(right))
            np.matmul(left, right.T, out=tile)
            _scan(tile, scale, i, j, a.start, b.start, *lists_a, *lists_b)
    return [(a, *lists_a)] if a == b else [(a, *lists_a), (b, *lists_b)]


@_compiled
def _insert(values: Array, indices: Array, row: int, value: float, index: int) -> None:
    last = values.shape[1] - 1
    place = last + 1
    while place > 0 and (
        value > values[row, place - 1]
        or (value == values[row, place - 1] and index < indices[row, place - 1])
    ):
        place -= 1
        if place < last:
            values[row, place + 1] = values[row, place]
            indices[row, place + 1] = indices[row, place]
    if place <= last:
        values[row, place] = value
        indices[row, place] = index


@_compiled
def _scan(
    tile: Array,
    scale: Array,
    top: int,
    left: int,
    start_a: int,
    start_b: int,
    values_a: Array,
    indices_a: Array,
    values_b: Array,
    indices_b: Array,
) -> None:
    height, width = tile.shape
    scales = scale[left : left + width]
    floors = values_b[left - start_b : left - start_b + width, -1].copy()
    for i in range(height):
        row, own, products = top + i - start_a, scale[top + i], tile[i]
        floor = values_a[row, -1]
        first = i + 1 if top == left else 0
        for start in range(first - first % _CHUNK, width, _CHUNK):
            stop = min(start + _CHUNK, width)
            if stop - start == _CHUNK:
                # No branch and no negative index, so this compiles to vector instructions;
                # nearly every chunk ends here.
                hit = False
                for step in range(_CHUNK):
                    at = np.uint64(start + step)
                    value = abs(products[at]) * (own + scales[at])
                    hit |= (value >= floor) | (value >= floors[at])
                if not hit:
                    continue
            for j in range(max(start, first), stop):
                value = abs(products[j]) * (own + scales[j])
                if value >= floor:
                    _insert(values_a, indices_a, row, value, left + j)
                    floor = values_a[row, -1]
                if value >= floors[j]:
                    _insert(values_b, indices_b, left + j - start_b, value, top + i)
                    floors[j] = values_b[left + j - start_b, -1]


@_compiled
def merge(values: Array, indices: Array, new_values: Array, new_indices: Array) -> None:
    """Add the new lists' entries to the old lists, in place."""
    for row in range(len(values)):
        for place in range(new_values.shape[1]):
            if new_indices[row, place] == UNUSED:
                break
            _insert(values, indices, row, new_values[row, place], new_indices[row, place])
