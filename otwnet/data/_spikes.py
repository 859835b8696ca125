"""Finds wild samples, and replaces each by a median.

A first pass compares a sample with the median of the 7 around it, which finds spikes. A second
compares it with the median of the series, which finds longer runs of absurd values. Training sets
a limit for each pass and channel, so spikes that are usual there, or that mark a class, are kept.

`xp` is numpy or torch, so that an exported graph is made by the same code.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

REACH = 3  # samples on either side
USUAL = 0.75  # the quantile, over the training series, of their largest deviation
MARGINS = (3.0, 9.0)  # of each pass: a deviation of so many times the usual one is wild,
STANDS_OUT = 5.0  # if it is also so many times the mean deviation in its own series
CHANCE = 0.01  # of taking wild samples that strike at random for the mark of a class
EXTREME = 0.01  # the share of numeric targets, at either end, that the largest peak may explain
BLOCK_VALUES = 1 << 15
# After these exchanges, the fourth of seven values is their median.
_EXCHANGES = ("05", "03", "16", "24", "01", "35", "26", "23", "36", "45", "14", "13", "34")


def despiked(x: Any, limits: Any, relative: bool, xp: Any = np) -> Any:
    """Series `(..., T)` without gaps, cleaned by `limits` `(2, ..., 1)`.

    `relative` limits are in units of each series' own spread.
    """
    if x.shape[-1] <= REACH:
        return x
    medians, unit = _medians(x, relative, xp)
    for median, limit in zip(medians, (limits[0], limits[1]), strict=True):
        deviation = abs(x - median)
        bar = xp.maximum(limit * unit, STANDS_OUT * deviation.mean(-1)[..., None])
        x = xp.where(deviation > bar, median, x)
    return x


def without_wild_samples(values: np.ndarray, limits: Any, relative: bool) -> tuple[np.ndarray, int]:
    """`(N, C, T)` with gaps, cleaned by `limits` `(2, C)`, and the number of samples replaced."""
    rows, count = values.reshape(-1, values.shape[2]), 0
    cleaned, limits = rows, np.array(limits)
    for at, known, x in _stretches(rows):
        result = despiked(x, limits[:, at % values.shape[1], None], relative)
        if changed := int((result != x).sum()):
            cleaned = cleaned if count else rows.copy()
            block = cleaned[at]
            block[known] = result.ravel()
            cleaned[at], count = block, count + changed
    return cleaned.reshape(values.shape), count


def spike_limits(
    values: np.ndarray, strata: np.ndarray, targets: np.ndarray | None, relative: bool
) -> list[list[float]]:
    """The limits `(2, C)` for training `values`.

    `strata` are their classes or, with numeric `targets`, ranges of those.
    """
    rows = values.reshape(-1, values.shape[2])
    peaks = np.zeros((len(MARGINS), len(rows)))
    for at, _, x in _stretches(rows):
        if x.shape[1] > REACH:
            medians, unit = _medians(x, relative, np)
            peaks[:, at] = [(abs(x - m) / np.where(unit > 0, unit, 1)).max(1) for m in medians]
    strata = np.unique(strata, return_inverse=True)[1]
    return [
        [_limit(channel, strata, targets, margin) for channel in part.reshape(len(values), -1).T]
        for part, margin in zip(peaks, MARGINS, strict=True)
    ]


def _limit(
    peaks: np.ndarray, strata: np.ndarray, targets: np.ndarray | None, margin: float
) -> float:
    if targets is not None:
        own = targets[peaks.argmax()]
        if min((targets >= own).sum(), (targets <= own).sum()) <= max(1, EXTREME * len(peaks)):
            return margin * float(peaks.max())
    limit = margin * np.quantile(peaks, USUAL)
    wild = peaks > limit / 2  # a class just under the limit would pass it in some new series
    if wild.any():
        from scipy.special import bdtrc

        sizes = np.bincount(strata)
        struck = np.bincount(strata[wild], minlength=len(sizes))
        unlikely = bdtrc(struck - 1, sizes, wild.mean()) * len(sizes) < CHANCE
        for marked in np.flatnonzero(unlikely | (struck == sizes)):
            typical = np.quantile(peaks[wild & (strata == marked)], 0.5, method="lower")
            limit = max(limit, margin * typical)
    return float(limit)


def _medians(x: Any, relative: bool, xp: Any) -> tuple[tuple[Any, Any], Any]:
    """What each pass compares with, and the unit of its limit."""
    length = x.shape[-1]
    before, after = x[..., [3, 2, 1]], x[..., [length - 2, length - 3, length - 4]]
    mirrored = (np.concatenate if xp is np else xp.cat)([before, x, after], -1)
    near = [mirrored[..., shift : shift + length] for shift in range(2 * REACH + 1)]
    for i, j in (map(int, pair) for pair in _EXCHANGES):
        near[i], near[j] = xp.minimum(near[i], near[j]), xp.maximum(near[i], near[j])
    ordered = np.sort(x) if xp is np else x.sort().values
    middle = ordered[..., length // 2, None]
    unit = abs(x - middle).mean(-1)[..., None] if relative else 1.0
    return (near[REACH], middle), unit


def _stretches(rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Blocks of rows with equally many known samples: which rows, a mask, and those samples."""
    known = ~np.isnan(rows)
    counts = known.sum(1)
    for count in np.unique(counts).tolist():
        alike, size = np.flatnonzero(counts == count), max(1, BLOCK_VALUES // count)
        for at in (alike[first : first + size] for first in range(0, len(alike), size)):
            x = rows[at] if count == rows.shape[1] else rows[at][known[at]]
            yield at, known[at], x.reshape(len(at), count)
