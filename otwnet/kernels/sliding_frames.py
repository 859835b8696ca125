"""The frames of one series for one group of prototypes, and the way back for their gradient.

A frame is a few windowed means, a dilation apart. `frames[row, p]` is one tap of the frame at
position `p`; the rows hold the taps of one channel after another. `running` is `(N, S)`, the
float64 running sums of all views, and a row of `plan` is a group as `table_of` writes it.
"""

import numpy as np
from numpy import ndarray

from otwnet._jit import inlined, inner
from otwnet.kernels.simd import fma, item, lanes, load, splat, sqrt, store
from otwnet.kernels.sliding_constants import (
    CENTRE,
    FLAT,
    MEANS,
    PADDING,
    POSITIONS,
    SCALE,
    STARTS,
    STEP,
    STRIDE,
    TAPS,
    WINDOW,
)

SLACK = 16  # room after the last position, where a whole vector is read or written


@inner
def _window_start(plan: ndarray, group: int, channel: int, index: int) -> int:
    """Where the window of a mean begins. Padding repeats the first and the last mean."""
    inside = min(max(index - plan[group, PADDING], 0), plan[group, MEANS] - 1)
    return plan[group, STARTS + channel] + inside * plan[group, STRIDE]


@inlined
def _read_means(
    running: ndarray, series: int, plan: ndarray, group: int, channel: int, means: ndarray
) -> None:
    window, stride = plan[group, WINDOW], plan[group, STRIDE]
    left, count = plan[group, PADDING], plan[group, MEANS]
    start, weight = plan[group, STARTS + channel], 1.0 / window
    for index in range(count):
        begin = start + index * stride
        total = item(running, (series, begin + window)) - item(running, (series, begin))
        means[np.uintp(left + index)] = total * weight
    first, last = means[left], means[left + count - 1]
    for index in range(left):
        means[index] = first
    end = plan[group, POSITIONS] + (plan[group, TAPS] - 1) * plan[group, STEP]
    for index in range(left + count, end + SLACK):
        means[np.uintp(index)] = last


@inlined
def build_frames(
    running: ndarray, series: int, plan: ndarray, group: int, means: ndarray, frames: ndarray
) -> None:
    """Fill `frames`, whose extra last row gets the sum of each frame. `means` is scratch."""
    taps, step, last = plan[group, TAPS], plan[group, STEP], len(frames) - 1
    centre, scale, weight = plan[group, CENTRE], plan[group, SCALE], 1.0 / taps
    zero = splat(frames, 0.0, 2)
    for channel in range(plan.shape[1] - STARTS):
        _read_means(running, series, plan, group, channel, means)
        for p in range(0, plan[group, POSITIONS], 2 * lanes(frames)):
            mean, factor = zero, zero + 1.0
            if centre:
                for tap in range(taps):
                    mean += load(means, p + tap * step, 2)
                mean *= weight
            if scale:
                squares = zero
                for tap in range(taps):
                    gap = load(means, p + tap * step, 2) - mean
                    squares = fma(gap, gap, squares)
                factor = 1.0 / sqrt(fma(squares, weight, FLAT * FLAT))
            total = load(frames, (last, p), 2) if channel else zero
            for tap in range(taps):
                value = (load(means, p + tap * step, 2) - mean) * factor
                store(frames, (channel * taps + tap, p), value)
                total += value
            store(frames, (last, p), total)


@inner
def add_frame_gradient(
    running: ndarray,
    series: int,
    plan: ndarray,
    group: int,
    p: int,
    frames: ndarray,
    slopes: ndarray,
    out: ndarray,
) -> None:
    """Add to `out`, shaped like `running`, the effect of `slopes`, the gradient of frame `p`."""
    taps, step, window = plan[group, TAPS], plan[group, STEP], plan[group, WINDOW]
    for channel in range(plan.shape[1] - STARTS):
        first = channel * taps
        level = along = 0.0
        factor = 1.0 / window
        if plan[group, CENTRE]:
            for tap in range(taps):
                level += slopes[first + tap] / taps
        if plan[group, SCALE]:
            mean = squares = 0.0
            for tap in range(taps):
                begin = _window_start(plan, group, channel, p + tap * step)
                value = (running[series, begin + window] - running[series, begin]) / window
                gap = value - mean
                mean += gap / (tap + 1)
                squares += gap * (value - mean)
                along += slopes[first + tap] * frames[first + tap, p] / taps
            factor /= np.sqrt(squares / taps + FLAT * FLAT)
        for tap in range(taps):
            slope = (slopes[first + tap] - level - along * frames[first + tap, p]) * factor
            begin = _window_start(plan, group, channel, p + tap * step)
            out[series, begin + window] += slope
            out[series, begin] -= slope
