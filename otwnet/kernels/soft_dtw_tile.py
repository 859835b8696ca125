"""The recurrences of Soft-DTW on a tile, with the arguments of those in `dtw_tile.py`.

The way down leaves two `odds` for each cell, `(rows, width, 2, lanes)`, so that the way back needs
no exponential. They are the weights of its two worse predecessors, where the best has 1:

    first    the worse of the corner and up; negated if that is the corner
    second   the worse of the other one and left; negated if left is the better

numba's cache does not watch this file: after editing it, delete `__pycache__` here.
"""

import math
from typing import Any

from otwnet._jit import inner
from otwnet.kernels.dtw_tile import REGISTERS, add_cost, read_results
from otwnet.kernels.simd import copysign, fma, if_negative, load, maximum, minimum, splat, store
from otwnet.kernels.softmin import exp2, flush, log1p

LOG2_E = math.log2(math.e)


@inner
def soft_sweep(
    x: Any,
    y: Any,
    row: Any,
    odds: Any,
    first: int,
    stop: int,
    shape: Any,
    common: Any,
    pairs: Any,
    bands: Any,
    gamma: float,
    out: Any,
) -> None:
    """Accumulate costs in `row`. `odds` is None where there will be no way back."""
    _, m, below, above = shape
    wall = splat(x, math.inf, REGISTERS)
    scale, softness = splat(x, -LOG2_E / gamma, REGISTERS), splat(x, -gamma, REGISTERS)
    for i in range(first, stop):
        start, end = max(0, i - below), min(m, i + above + 1)
        shift = int(start > 0)
        corner, left = load(row, (shift, 0), REGISTERS), wall
        store(row, (0, 0), wall)
        for k in range(end - start):
            up = load(row, (k + shift + 1, 0), REGISTERS)
            # `left` is the last to be ready, so it comes in last.
            low = minimum(corner, up)
            least = minimum(low, left)
            over = exp2((maximum(corner, up) - least) * scale)
            beside = exp2((maximum(low, left) - least) * scale)
            if odds is not None:
                store(odds, (i - first, k, 0, 0), copysign(over, up - corner))
                store(odds, (i - first, k, 1, 0), copysign(beside, left - low))
            total = fma(log1p(over + beside), softness, least)
            left, corner = add_cost(x, y, i, start + k, common, bands, total), up
            store(row, (k + 1, 0), left)
        store(row, (end - start + 1, 0), wall)
        if i + 1 >= common[0]:
            read_results(row, i, below, pairs, out)


@inner
def spread(
    x: Any,
    y: Any,
    odds: Any,
    first: int,
    stop: int,
    shape: Any,
    pairs: Any,
    flows: Any,
    x_slopes: Any,
    y_slopes: Any,
) -> None:
    """Send flow back from each lane's last cell to row `first`, adding up gradients.

    Each cell shares what reaches it among its three predecessors. The shares sum to 1 by
    construction, so the flow stays finite however small gamma is. `flows[0, j + 1]` is what column
    j receives from the row below, and `flows[1, j]` is all that it receives.
    """
    _, m, below, above = shape
    zero = splat(x, 0.0, REGISTERS)
    for i in range(stop - 1, first - 1, -1):
        for lane in range(len(pairs)):
            if i + 1 == pairs[lane, 2]:
                flows[0, pairs[lane, 3], lane] = 2  # the derivative of a square
        start, end = max(0, i - below), min(m, i + above + 1)
        to_left = to_corner = zero
        for j in range(end - 1, start - 1, -1):
            over = load(odds, (i - first, j - start, 0, 0), REGISTERS)
            beside = load(odds, (i - first, j - start, 1, 0), REGISTERS)
            flow = flush(load(flows, (0, j + 1, 0), REGISTERS) + to_left)
            store(flows, (1, j, 0), flow)
            best = flow * (1.0 / (1.0 + abs(over) + abs(beside)))
            second, worse = best * abs(beside), best * abs(over)
            to_left, better = if_negative(beside, best, second), if_negative(beside, second, best)
            store(flows, (0, j + 1, 0), if_negative(over, better, worse) + to_corner)
            to_corner = if_negative(over, worse, better)
        store(flows, (0, start, 0), to_corner)
        for c in range(x.shape[1]):
            value, total = load(x, (i, c, 0), REGISTERS), zero
            for j in range(start, end):
                gap = value - load(y, (j, c, 0), REGISTERS)
                slope = load(flows, (1, j, 0), REGISTERS) * gap
                total += slope
                store(y_slopes, (j, c, 0), load(y_slopes, (j, c, 0), REGISTERS) - slope)
            store(x_slopes, (i, c, 0), total)
