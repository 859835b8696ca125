"""The recurrences of DTW on a tile: as many pairs as a vector has lanes.

A cell waits for its neighbours, but pairs do not wait for each other, so the lane is the last axis
of every array here. Series are (T, C, lanes). The tile's table covers its longest pair and widest
band: `shape` is the largest (n, m, below, above) and `common` the smallest.

A row of `table` holds the band's cells between two infinite ones. The functions work on the rows
`first` to `stop` of the whole table, and `table[0]` is the row before those.

numba's cache does not watch this file: after editing it, delete `__pycache__` here.
"""

import math
from typing import Any

from numpy import uintp

from otwnet._jit import inlined, inner
from otwnet.kernels.dtw_strips import ROWS, advance
from otwnet.kernels.simd import fma, lanes, load, minimum, splat, store, where

REGISTERS = 4  # per vector: enough independent work to hide the latency of a cell


@inner
def sweep(
    x: Any,
    y: Any,
    table: Any,
    first: int,
    stop: int,
    keep: int,
    shape: Any,
    common: Any,
    pairs: Any,
    bands: Any,
    out: Any,
) -> None:
    """Accumulate costs, into successive rows if `keep` is 1 and in place if it is 0."""
    _, m, below, above = shape
    shortest, wall, rest = common[0], splat(x, math.inf, REGISTERS), first
    if not keep and x.shape[1] == 1:
        while rest + ROWS <= min(stop, shortest):  # no row that holds a result may be passed over
            advance(x, y, table[0], rest, shape, common, bands)
            rest += ROWS
            if rest == shortest:
                read_results(table[0], rest - 1, below, pairs, out)
    for i in range(rest, stop):
        old = (i - first) * keep
        new = old + keep
        start, end = max(0, i - below), min(m, i + above + 1)
        shift = int(start > 0)  # of this row against the last
        corner, left = load(table, (old, shift, 0), REGISTERS), wall
        store(table, (new, 0, 0), wall)
        for j in range(start, end):
            up = load(table, (old, j - start + 1 + shift, 0), REGISTERS)
            # `left` is the last to be ready, so it comes in last.
            left = add_cost(x, y, i, j, common, bands, minimum(minimum(corner, up), left))
            store(table, (new, j - start + 1, 0), left)
            corner = up
        store(table, (new, end - start + 1, 0), wall)
        if i + 1 >= shortest:
            read_results(table[new], i, below, pairs, out)


@inlined
def add_cost(x: Any, y: Any, i: int, j: int, common: Any, bands: Any, total: Any) -> Any:
    """`total` plus the cost of cell (i, j), which is infinite outside a lane's band."""
    gap = load(x, (i, 0, 0), REGISTERS) - load(y, (j, 0, 0), REGISTERS)
    total = fma(gap, gap, total)
    for c in range(1, x.shape[1]):
        gap = load(x, (i, c, 0), REGISTERS) - load(y, (j, c, 0), REGISTERS)
        total = fma(gap, gap, total)
    if i - j > common[2]:
        total = where(load(bands, (0, 0), REGISTERS) < i - j, math.inf, total)
    elif j - i > common[3]:
        total = where(load(bands, (1, 0), REGISTERS) < j - i, math.inf, total)
    return total


@inner
def read_results(row: Any, i: int, below: int, pairs: Any, out: Any) -> None:
    """Take the distances of the pairs whose last row is `i`."""
    for lane in range(len(out)):
        if i + 1 == pairs[lane, 2]:
            out[lane] = row[pairs[lane, 3] - max(0, i - below), lane]


@inner
def trace(table: Any, first: int, below: int, cursors: Any, paths: Any) -> None:
    """Follow each lane's best path back to row `first`, listing its cells in `paths[lane]`.

    A cell is listed as `i << 32 | j`. `cursors[:, lane]` is the next cell (i, j), and the number
    of cells so far.
    """
    count, width, cells = lanes(table) * REGISTERS, table.shape[1], table.flat
    walking = True
    while walking:
        walking = False
        for lane in range(count):  # the lanes take turns, as each step waits for the last
            i, j, steps = cursors[0, lane], cursors[1, lane], cursors[2, lane]
            if i < first or j < 0:
                continue
            walking = True
            paths[lane, uintp(steps)] = i << 32 | j
            place = ((i - first) * width + j - max(0, i - 1 - below)) * count + lane
            corner, up = cells[place], cells[place + count]
            left = cells[place + (width - (i > below)) * count]
            # Ties go to the corner, then up. Strict tests keep to the band even among NaNs.
            goes_left = (left < corner) & (left < up)
            cursors[0, lane] = i - 1 + goes_left
            cursors[1, lane] = j - (goes_left | (not up < corner))
            cursors[2, lane] = steps + 1


@inner
def along_paths(x: Any, y: Any, cursors: Any, paths: Any, x_slopes: Any, y_slopes: Any) -> None:
    """Add up the gradients of the squared differences at the cells that `trace` listed."""
    count = lanes(x) * REGISTERS
    stride = x.shape[1] * count
    x, y, x_slopes, y_slopes = x.flat, y.flat, x_slopes.flat, y_slopes.flat
    for place in range(stride):  # a lane of a channel
        lane = place % count
        for step in range(cursors[2, lane]):
            cell = paths[lane, uintp(step)]
            i, j = (cell >> 32) * stride + place, (cell & 0xFFFFFFFF) * stride + place
            gap = x[i] - y[j]
            x_slopes[i] += gap + gap
            y_slopes[j] -= gap + gap
