"""The recurrences of DTW and Soft-DTW on a tile: as many pairs as a vector has lanes.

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

from otwnet.kernels.jit import inner
from otwnet.kernels.simd import fma, lanes, load, maximum, minimum, splat, store, where
from otwnet.kernels.softmin import exp2, flush, log1p

REGISTERS = 4  # per vector: enough independent work to hide the latency of a cell
LOG2_E = math.log2(math.e)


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
    gamma: float | None,
    out: Any,
) -> None:
    """Accumulate costs, into successive rows if `keep` is 1 and in place if it is 0."""
    _, m, below, above = shape
    shortest, _, common_below, common_above = common
    wall = splat(x, math.inf, REGISTERS)
    if gamma is not None:
        scale, softness = splat(x, LOG2_E / gamma, REGISTERS), splat(x, -gamma, REGISTERS)
    for i in range(first, stop):
        old = (i - first) * keep
        new = old + keep
        start, end = max(0, i - below), min(m, i + above + 1)
        shift = int(start > 0)  # of this row against the last
        corner, left = load(table, (old, shift, 0), REGISTERS), wall
        store(table, (new, 0, 0), wall)
        for j in range(start, end):
            up = load(table, (old, j - start + 1 + shift, 0), REGISTERS)
            # `left` is the last to be ready, so it comes in last.
            low = minimum(corner, up)
            total = minimum(low, left)
            if gamma is not None:
                others = exp2((total - maximum(low, left)) * scale)
                others += exp2((total - maximum(corner, up)) * scale)
                total = fma(log1p(others), softness, total)
            gap = load(x, (i, 0, 0), REGISTERS) - load(y, (j, 0, 0), REGISTERS)
            left = fma(gap, gap, total)
            for c in range(1, x.shape[1]):
                gap = load(x, (i, c, 0), REGISTERS) - load(y, (j, c, 0), REGISTERS)
                left = fma(gap, gap, left)
            if i - j > common_below:
                left = where(load(bands, (0, 0), REGISTERS) < i - j, wall, left)
            elif j - i > common_above:
                left = where(load(bands, (1, 0), REGISTERS) < j - i, wall, left)
            store(table, (new, j - start + 1, 0), left)
            corner = up
        store(table, (new, end - start + 1, 0), wall)
        if i + 1 >= shortest:
            for lane in range(len(out)):
                if i + 1 == pairs[lane, 2]:
                    out[lane] = table[new, pairs[lane, 3] - start, lane]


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


@inner
def spread(
    x: Any,
    y: Any,
    table: Any,
    first: int,
    stop: int,
    shape: Any,
    pairs: Any,
    gamma: float,
    flows: Any,
    x_slopes: Any,
    y_slopes: Any,
) -> None:
    """Send flow back from each lane's last cell to row `first`, adding up gradients.

    Each cell shares what reaches it among its three predecessors. The shares sum to 1 by
    construction, so the flow stays finite however small gamma is. `flows[j + 1]` is what column j
    receives from the row below.
    """
    _, m, below, above = shape
    scale, zero = splat(x, LOG2_E / gamma, REGISTERS), splat(x, 0.0, REGISTERS)
    for i in range(stop - 1, first - 1, -1):
        for lane in range(len(pairs)):
            if i + 1 == pairs[lane, 2]:
                flows[pairs[lane, 3], lane] = 2  # the derivative of a square
        start, end = max(0, i - below), min(m, i + above + 1)
        shift = int(start > 0)
        to_left = to_corner = zero
        for j in range(end - 1, start - 1, -1):
            corner = load(table, (i - first, j - start + shift, 0), REGISTERS)
            up = load(table, (i - first, j - start + shift + 1, 0), REGISTERS)
            left = load(table, (i - first + 1, j - start, 0), REGISTERS)
            least = minimum(minimum(corner, up), left)
            corner = exp2((least - corner) * scale)
            up = exp2((least - up) * scale)
            left = exp2((least - left) * scale)
            flow = flush(load(flows, (j + 1, 0), REGISTERS) + to_left)
            share = flow * (1.0 / (corner + up + left))
            store(flows, (j + 1, 0), fma(share, up, to_corner))
            to_left, to_corner = share * left, share * corner
            for c in range(x.shape[1]):
                slope = flow * (load(x, (i, c, 0), REGISTERS) - load(y, (j, c, 0), REGISTERS))
                store(x_slopes, (i, c, 0), load(x_slopes, (i, c, 0), REGISTERS) + slope)
                store(y_slopes, (j, c, 0), load(y_slopes, (j, c, 0), REGISTERS) - slope)
        store(flows, (start, 0), to_corner)
