"""Levels so large that float32 loses the signal beside them. Values are (N, C, T), with gaps."""

from typing import Any

import numpy as np

CONSTANT = 1e-12  # a deviation below this share of the mean is rounding error, not signal
LARGE = 1e4  # times a series' deviation: float32 then keeps three digits of the signal
LOST = 1e6  # and then one
MOST_SERIES = 64  # that are looked at


def large_offset(values: np.ndarray) -> list[float] | None:
    """The level of each channel whose signal is tiny beside it, and 0 for the others."""
    levels, deviations = _levels(values)
    level = np.median(levels, 0)
    signal = np.median(np.hypot(deviations, levels - level), 0)
    large = (abs(level) > LARGE * signal) & (signal > CONSTANT * abs(level))
    return np.where(large, level, 0.0).tolist() if large.any() else None


def lost_signal(values: np.ndarray, subtracted: Any) -> tuple[float, float] | None:
    """The deviation and the level of a channel that is lost even once `subtracted` (C,) is gone."""
    levels, deviations = _levels(values)
    level, signal = np.median(abs(levels - subtracted), 0), np.median(deviations, 0)
    lost = (level > LOST * signal) & (signal > CONSTANT * np.median(abs(levels), 0))
    return (signal[lost][0], level[lost][0]) if lost.any() else None


def _levels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median and the deviation, (n, C), of each of some evenly spaced series."""
    some = values[:: -(-len(values) // MOST_SERIES)].astype(np.float64)
    if np.isnan(some).any():
        return np.nanmedian(some, 2), np.nanstd(some, 2)
    return np.median(some, 2), some.std(2)
