"""A compiled look at series that clears most of them of wild samples, without any median."""

import numpy as np
from numpy import ndarray

from otwnet._jit import inner, jit

REACH = 3  # as in `_spikes.py`, which does not import numba before it has to


@jit
def doubted_rows(values: ndarray, limits: ndarray, relative: bool) -> ndarray:
    """Those of the `N * C` rows of `values`, with gaps, that `despiked` may change.

    `limits` are `(5, C)` or `(2, C)`.
    """
    count, channels, length = values.shape
    if limits.shape[1] != channels or len(limits) not in (2, 5):
        raise ValueError("The limits are those of other series.")  # no index is checked
    found, size = np.empty(count * channels, np.intp), 0
    mirrored = np.empty(length + 2 * REACH + 1, values.dtype)
    for row in range(count * channels):
        series, channel, end = row // channels, row % channels, REACH
        for place in range(length):
            mirrored[end] = value = values[series, channel, place]
            end += value == value
        if end <= 2 * REACH:
            continue
        for step in range(1, REACH + 1):
            mirrored[REACH - step] = mirrored[REACH + step]
            mirrored[end - 1 + step] = mirrored[end - 1 - step]
        peak, low, high, spread = _bounds(mirrored, end - REACH)
        unit = spread if relative else 1.0
        is_tame = peak <= limits[0, channel] * unit and high - low <= limits[1, channel] * unit
        if len(limits) > 2:
            level = limits[4, channel]
            is_tame &= peak <= limits[2, channel] * spread
            is_tame &= max(high - level, level - low) <= limits[3, channel]
        found[size] = row
        size += not is_tame
    return found[:size]


@inner(fastmath={"nnan", "nsz", "reassoc"})
def _bounds(x: ndarray, length: int) -> tuple[float, float, float, float]:
    """The most that a sample can be from the median near it, both extremes, the least spread."""
    peak, low, high, total, spread = x[0] - x[0], x[0], x[0], 0.0, 0.0
    for i in range(length):
        # Four of the six neighbours are at or beyond their median, so both of some opposite pair.
        above = min(max(x[i], x[i + 6]), max(x[i + 1], x[i + 5]), max(x[i + 2], x[i + 4]))
        below = max(min(x[i], x[i + 6]), min(x[i + 1], x[i + 5]), min(x[i + 2], x[i + 4]))
        value = x[i + REACH]
        peak = max(peak, value - above, below - value)
        low, high, total = min(low, value), max(high, value), total + value
    for i in range(length):
        spread += abs(x[i + REACH] - total / length)
    return peak, low, high, spread / (2 * length)
