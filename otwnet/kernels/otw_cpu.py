"""Pairwise OTW on the CPU, blocked like a matrix product.

One set of series, `a`, is turned into panels of windowed sums once. The other, `b`, is shared out
among the threads and passes through the cache a panel at a time, where it meets four series of
`a` at once. Series are C-contiguous `(N, C, T)`, all float32 or all float64.
"""

import numpy as np
from numpy import ndarray

from otwnet._jit import jit
from otwnet.kernels.otw_tiles import ROWS, add_costs, sum_slopes
from otwnet.kernels.panels import (
    clear,
    gather,
    read_columns,
    scatter,
    width,
    windowed_sums,
    windowed_sums_adjoint,
    write_columns,
)
from otwnet.kernels.threads import run, share

STEPS = 128  # time steps to a block, which then stays in the L1 cache
PACKING_WORK = 12  # packing a value costs about as much as comparing this many

Settings = tuple[int, float, float]  # window, waste cost, beta


def forward(x: ndarray, y: ndarray, settings: Settings) -> ndarray:
    """The distances `(N, M)` from each series of `x` to each of `y`."""
    levels = _levels(y)
    swap = len(x) > 4 * len(y)  # keeps the packed copy small, and gives each thread panels
    a, b = (y, x) if swap else (x, y)
    out = np.empty((len(a), len(b)), x.dtype)
    sums = _packed(a, settings[0], levels)
    run(_distances, len(a) * b.size, sums, b, levels, *settings, out)
    return np.ascontiguousarray(out.T) if swap else out


def backward(a: ndarray, b: ndarray, grad: ndarray, settings: Settings, out: ndarray) -> None:
    """Write to `out` the gradient of `b`, given that of the distances `(N, M)` from `a` to `b`."""
    levels = _levels(b)
    sums = _packed(a, settings[0], levels)
    run(_gradient, len(a) * b.size, sums, b, levels, *settings, grad, out)


@jit
def _levels(series: ndarray) -> ndarray:
    """For each channel, the value nearest to zero in the range of a sample of the series.

    Taking it off both sets changes no distance, and spares float32 the digits of an offset.
    """
    count, channels, length = series.shape
    levels = np.empty(channels, np.float64)
    for channel in range(channels):
        lowest, highest = np.inf, -np.inf
        for sample in range(64):
            value = series[sample * count // 64, channel, sample * length // 64]
            if abs(value) < np.inf:
                lowest = value if value < lowest else lowest
                highest = value if value > highest else highest
        above, below = 0 < lowest < np.inf, -np.inf < highest < 0
        levels[channel] = lowest if above else highest if below else 0.0
    return levels


def _packed(a: ndarray, window: int, levels: ndarray) -> ndarray:
    """The windowed sums of `a` as panels, `(C, panels, T, width)`."""
    count, channels, length = a.shape
    sums = np.empty((channels, -(-count // width(a)), length, width(a)), a.dtype)
    run(_pack, PACKING_WORK * a.size, a, window, levels, sums)
    return sums


@jit
def _pack(part: int, parts: int, a: ndarray, window: int, levels: ndarray, sums: ndarray) -> None:
    channels, panels, length, across = sums.shape
    values = np.empty((length, across), a.dtype)
    for panel in share(panels, part, parts):
        for channel in range(channels):
            gather(a, panel * across, channel, values)
            windowed_sums(values, window, levels[channel], sums[channel, panel])


@jit
def _distances(
    part: int,
    parts: int,
    a_sums: ndarray,
    b: ndarray,
    levels: ndarray,
    window: int,
    waste_cost: float,
    beta: float,
    out: ndarray,
) -> None:
    channels, _, length, across = a_sums.shape
    values = np.empty((length, across), b.dtype)
    b_sums = np.empty((length, across), b.dtype)
    totals = np.empty((-(-len(out) // ROWS) * ROWS, across), b.dtype)
    last = length - 1
    for panel in share(-(-len(b) // across), part, parts):
        first = panel * across
        clear(totals)
        for channel in range(channels):
            gather(b, first, channel, values)
            windowed_sums(values, window, levels[channel], b_sums)
            for start in range(0, last, STEPS):
                stop = min(start + STEPS, last)
                add_costs(a_sums[channel], b_sums, start, stop, 1.0, beta, totals)
            add_costs(a_sums[channel], b_sums, last, length, waste_cost, beta, totals)
        write_columns(totals, out, first)


@jit
def _gradient(
    part: int,
    parts: int,
    a_sums: ndarray,
    b: ndarray,
    levels: ndarray,
    window: int,
    waste_cost: float,
    beta: float,
    grad: ndarray,
    out: ndarray,
) -> None:
    channels, _, length, across = a_sums.shape
    values = np.empty((length, across), b.dtype)
    b_sums = np.empty((length, across), b.dtype)
    weights = np.empty((-(-len(grad) // ROWS) * ROWS, across), b.dtype)
    for panel in share(-(-len(b) // across), part, parts):
        first = panel * across
        clear(weights)
        read_columns(grad, first, weights)
        for channel in range(channels):
            gather(b, first, channel, values)
            windowed_sums(values, window, levels[channel], b_sums)
            slopes = values  # two panels take turns, to keep the cache for the series
            for start in range(0, length, STEPS):
                stop = min(start + STEPS, length)
                sum_slopes(a_sums[channel], b_sums, start, stop, weights, beta, slopes)
            for lane in range(across):
                slopes[length - 1, lane] *= waste_cost
            windowed_sums_adjoint(slopes, window, b_sums)
            scatter(b_sums, out, first, channel)
