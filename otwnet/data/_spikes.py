"""Finds wild samples, and replaces each by a median.

A first pass compares a sample with the median of the 7 around it, which finds spikes. A second
compares it with the median of the series, which finds longer runs of absurd values. Before both,
a run of one value far outside the training range is taken for a code such as -9999, however long.
Training sets the limits for each channel, so spikes that are usual there, or that mark a class,
are kept.

`xp` is numpy or torch, so that an exported graph is made by the same code.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

REACH = 3  # samples on either side
USUAL = 0.75  # the quantile, over the training series, of their largest deviation
# A deviation of so many times the usual one is wild: from the median nearby, from that of the
# series, from the median nearby in units of the series' own spread, and from the training level,
MARGINS = (3.0, 9.0, 6.0, 3.0)
STANDS_OUT = 5.0  # if it is also so many times the mean deviation in its own series
CODE = 3.0  # times as far from the training level as a wild sample is a code
CHANCE = 0.01  # of taking wild samples that strike at random for the mark of a class
EXTREME = 0.01  # the share of numeric targets, at either end, that the largest peak may explain
BLOCK_VALUES = 1 << 15
# After these exchanges, the fourth of seven values is their median.
_EXCHANGES = ("05", "03", "16", "24", "01", "35", "26", "23", "36", "45", "14", "13", "34")


def despiked(x: Any, limits: Any, relative: bool, xp: Any = np) -> Any:
    """Series `(..., T)` without gaps, cleaned by `limits` `(5, ..., 1)`.

    The limits are those of the `MARGINS`, then the training level. Formats 1 and 2 have only the
    first two, which if `relative` are in units of each series' own spread.
    """
    if x.shape[-1] <= REACH:
        return x
    if has_all := limits.shape[0] > 2:
        x = _without_codes(x, CODE * limits[3], limits[4], xp)
    near, middle, spread = _medians(x, xp)
    unit, is_far = spread if relative else 1.0, False
    first = limits[0] * unit
    if has_all:
        first = xp.minimum(first, limits[2] * spread)
        # In a short or rough series, a spike shows only in being far outside the training range.
        is_far = abs(x - limits[4]) > limits[3]
        is_far = is_far & (is_far.sum(-1)[..., None] <= REACH) & (abs(x - near) > limits[3] / 2)
        is_far = is_far & (spread < limits[3]) & (not relative)
    for median, limit in ((near, first), (middle, limits[1] * unit)):
        deviation = abs(x - median)
        bar = xp.maximum(limit, STANDS_OUT * deviation.mean(-1)[..., None])
        x = xp.where((deviation > bar) | is_far, median, x)
        is_far = False
    return x


def _without_codes(x: Any, limit: Any, level: Any, xp: Any) -> Any:
    """Where all that is far from the `level` is a run of one value, the rest's mean replaces it."""
    is_far = abs(x - level) > limit
    if xp is np and not is_far.any():
        return x
    count = is_far.sum(-1)[..., None]
    code = xp.amax(xp.where(is_far, x, -xp.inf), -1)[..., None]
    is_code = (count > REACH) & ((x == code).sum(-1)[..., None] == count)
    rest = (x.shape[-1] - count).clip(min=1)
    return xp.where(
        is_far & is_code, level + xp.where(is_far, 0.0, x - level).sum(-1)[..., None] / rest, x
    )


def without_wild_samples(values: np.ndarray, limits: Any, relative: bool) -> tuple[np.ndarray, int]:
    """`(N, C, T)` with gaps, cleaned by `limits` `(5, C)`, and the number of samples replaced."""
    from otwnet.data._tame import doubted_rows

    limits = np.array(limits)
    doubted = doubted_rows(np.ascontiguousarray(values), limits, relative)
    if not len(doubted):
        return values, 0
    rows, count = values.reshape(-1, values.shape[2]), 0
    cleaned = rows
    for some, known, x in _stretches(rows[doubted]):
        at = doubted[some]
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
    """The limits `(5, C)` for training `values`.

    `strata` are their classes or, with numeric `targets`, ranges of those.
    """
    rows = values.reshape(-1, values.shape[2])
    peaks, extremes = np.zeros((len(MARGINS), len(rows))), np.zeros((3, len(rows)))
    for at, _, x in _stretches(rows):
        if x.shape[1] > REACH:
            near, middle, spread = _medians(x, np)
            spread = np.where(spread > 0, spread, 1)[:, 0]
            spike, run = abs(x - near).max(1), abs(x - middle).max(1)
            peaks[:3, at] = spike / spread**relative, run / spread**relative, spike / spread
            extremes[:, at] = x.min(1), middle[:, 0], x.max(1)
    low, middle, high = extremes.reshape(3, len(values), -1)
    level = np.median(middle, 0)
    peaks[3] = np.maximum(high - level, level - low).ravel()
    strata = np.unique(strata, return_inverse=True)[1]
    limits = [
        [_limit(channel, strata, targets, margin) for channel in part.reshape(len(values), -1).T]
        for part, margin in zip(peaks, MARGINS, strict=True)
    ]
    return [*limits, level.tolist()]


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
        sizes = np.bincount(strata)
        struck = np.bincount(strata[wild], minlength=len(sizes))
        unlikely = _at_least(struck, sizes, float(wild.mean())) * len(sizes) < CHANCE
        for marked in np.flatnonzero(unlikely | (struck == sizes)):
            typical = np.quantile(peaks[wild & (strata == marked)], 0.5, method="lower")
            limit = max(limit, margin * typical)
    return float(limit)


def _at_least(hits: np.ndarray, trials: np.ndarray, chance: float) -> np.ndarray:
    """The upper tails of binomials. Importing SciPy's would take longer than most fits."""
    if chance == 1:
        return np.ones(len(hits))
    factorials = np.log(np.arange(trials.max() + 1).clip(min=1)).cumsum()  # their logarithms
    tails = []
    for least, count in zip(hits, trials, strict=True):
        k = np.arange(least, count + 1)
        ways = factorials[count] - factorials[k] - factorials[count - k]
        tails.append(np.exp(ways + k * np.log(chance) + (count - k) * np.log1p(-chance)).sum())
    return np.array(tails)


def _medians(x: Any, xp: Any) -> tuple[Any, Any, Any]:
    """The median near each sample, that of the series, and the mean deviation from that."""
    length = x.shape[-1]
    before, after = x[..., [3, 2, 1]], x[..., [length - 2, length - 3, length - 4]]
    mirrored = (np.concatenate if xp is np else xp.cat)([before, x, after], -1)
    near = [mirrored[..., shift : shift + length] for shift in range(2 * REACH + 1)]
    for i, j in (map(int, pair) for pair in _EXCHANGES):
        near[i], near[j] = xp.minimum(near[i], near[j]), xp.maximum(near[i], near[j])
    ordered = np.sort(x) if xp is np else x.sort().values
    middle = ordered[..., length // 2, None]
    return near[REACH], middle, abs(x - middle).mean(-1)[..., None]


def _stretches(rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Blocks of rows with equally many known samples: which rows, a mask, and those samples."""
    known = ~np.isnan(rows)
    counts = np.full(len(rows), rows.shape[1]) if known.all() else known.sum(1)
    for count in set(counts.tolist()):
        alike, size = np.flatnonzero(counts == count), max(1, BLOCK_VALUES // count)
        for at in (alike[first : first + size] for first in range(0, len(alike), size)):
            x = rows[at] if count == rows.shape[1] else rows[at][known[at]]
            yield at, known[at], x.reshape(len(at), count)
