"""DTW's recurrence on four rows of a tile at once, for when only the last of them is needed.

The three rows between stay in registers, so a cell costs a quarter of the loads and stores. Each
result is the same, to the bit, as that of one row at a time. The arguments are those of
`dtw_tile.sweep`, for one channel.

numba's cache does not watch this file: after editing it, delete `__pycache__` here.
"""

import math
from typing import Any

from otwnet._jit import inner
from otwnet.kernels.simd import fma, lanes, load, minimum, splat, store, where

ROWS = 4
PART = 2  # registers of a tile's vector that go at once, as more would not fit


@inner
def _cell(x: Any, y: Any, i: int, j: int, lane: int, before: Any, up: Any, bands: Any) -> Any:
    """Cell (i, j), where `before` is the lesser of its corner and left, and the next `before`.

    `bands` is None where the cell is in the band of every lane.
    """
    gap = load(x, (i, 0, lane), PART) - load(y, (j, 0, lane), PART)
    total = fma(gap, gap, minimum(before, up))
    if bands is not None:
        outside = (load(bands, (0, lane), PART) < i - j) | (load(bands, (1, lane), PART) < j - i)
        total = where(outside, math.inf, total)
    return total, minimum(up, total)


@inner
def _column(x: Any, y: Any, i: int, j: int, lane: int, before: Any, up: Any, bands: Any) -> Any:
    """As `_cell` for (i + 3, j), with a `before` for each of the four rows."""
    up, a = _cell(x, y, i, j, lane, before[0], up, bands)
    up, b = _cell(x, y, i + 1, j, lane, before[1], up, bands)
    up, c = _cell(x, y, i + 2, j, lane, before[2], up, bands)
    total, d = _cell(x, y, i + 3, j, lane, before[3], up, bands)
    return total, (a, b, c, d)


@inner
def advance(x: Any, y: Any, row: Any, i: int, shape: Any, common: Any, bands: Any) -> None:
    """Turn `row`, which holds row `i - 1` of the table, into row `i + 3`."""
    _, m, below, above = shape
    start, end = max(0, i - below), min(m, i + ROWS + above)
    old, new = 1 - max(0, i - 1 - below), 1 - max(0, i + ROWS - 1 - below)  # of column 0 in `row`
    last = min(m, i + above) + old  # the infinite cell that ends the old row
    # Between these columns, all four rows are inside the band of every lane.
    free_start = max(start, i + ROWS - 1 - common[2])
    free_end = min(end, i + common[3] + 1)
    wall = splat(x, math.inf, PART)
    for lane in range(0, x.shape[2], PART * lanes(x)):
        j, before = start, (load(row, (start - 1 + old, lane), PART), wall, wall, wall)
        while j < end:
            if j == free_start < free_end:
                for k in range(j, free_end):
                    up = load(row, (k + old, lane), PART)
                    total, before = _column(x, y, i, k, lane, before, up, None)
                    store(row, (k + new, lane), total)
                j = free_end
            else:
                up = load(row, (min(j + old, last), lane), PART)
                total, before = _column(x, y, i, j, lane, before, up, bands)
                store(row, (max(j + new, 0), lane), total)
                j += 1
        store(row, (0, lane), wall)
        store(row, (end + new, lane), wall)
