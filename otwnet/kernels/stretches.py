"""The distance from a query to every stretch of a recording, on the CPU, in float64.

Stretches go in groups of as many as the query has samples, so that all of a group share one
sample, the pivot. Sums run outwards from the pivot, over the samples less the pivot. A stretch's
mean, spread and windowed sums are then differences of sums that hold none but its own samples: an
offset costs no digits, and a spike or a gap touches only the stretches that contain it.

A vector holds neighbouring stretches, and is given up once all of them are past the limit.
"""

import math
from typing import Any

import numpy as np
from numpy import ndarray

from otwnet._jit import inlined, inner, jit
from otwnet.kernels.otw_tiles import add_smooth
from otwnet.kernels.simd import (
    REGISTER_BYTES,
    bits,
    fma,
    item,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    where,
)
from otwnet.kernels.threads import run, share

REGISTERS = 4  # per vector: enough independent sums to hide the latency of an addition
LANES = REGISTERS * REGISTER_BYTES // 8
STEPS = 16  # between two looks at the limit
ROUNDING = 1e-15  # a spread below this share of the level is no shape
MARGIN = 1 + 1e-9  # on the limit, so that rounding in a bound drops no stretch that is within it

# The rows of `group`, (rows, C, 2m + LANES). The first four go by sample, the others by stretch.
VALUES, SUMS, SQUARES, WINDOWED, SCALE, SHIFT = range(6)

OTWSettings = tuple[int, float, float, bool]  # window, waste cost, beta, split_sign


def distances(
    recording: ndarray,
    query: ndarray,
    varies: ndarray | None,
    limit: float,
    otw: OTWSettings | None,
    band: int | None,
) -> ndarray:
    """For each start in `recording`, `(C, T)`, the distance by one of `otw` and `band`.

    It is infinite or NaN for a stretch with a gap, and may be so for one beyond `limit`. `query` is
    `(rows, C, m)`: for OTW its windowed sums, or those of its two signs; for DTW its values and
    their least and greatest within the band. With `varies`, stretches are standardised, and are no
    match if they are flat in one of the channels that it marks.
    """
    out = np.empty(recording.shape[1] - query.shape[2] + 1)
    marks = np.empty(0, bool) if varies is None else varies
    run(_distances, len(out) * query[0].size, recording, query, marks, limit, otw, band, out)
    return out


@jit
def _distances(
    part: int,
    parts: int,
    recording: ndarray,
    query: ndarray,
    varies: ndarray,
    limit: float,
    otw: OTWSettings | None,
    band: int | None,
    out: ndarray,
) -> None:
    _, channels, length = query.shape
    group = np.zeros((SHIFT + 1, channels, 2 * length + LANES))
    totals = np.empty(length + LANES)
    scratch = np.empty((3, max(length + 2, channels), LANES))
    limit *= MARGIN
    for index in share(-(-len(out) // length), part, parts):
        first = index * length
        count = min(length, len(out) - first)
        for lane in range(0, count, LANES):
            store(totals, lane, splat(totals, 0.0, REGISTERS))
        for c in range(channels):
            samples = recording[c, first : first + count + length - 1]
            _running_sums(samples, length, group[VALUES, c], group[SUMS, c], group[SQUARES, c])
            _standardise(group, c, length, count, samples[length - 1], varies, totals)
            if otw is not None:
                for t in range(0, len(samples) + 1 - otw[0], LANES):
                    sums = _at(group, SUMS, c, t + otw[0]) - _at(group, SUMS, c, t)
                    store(group, (WINDOWED, c, t), sums)
        for lane in range(0, count, LANES):
            total = load(totals, lane, REGISTERS)
            if otw is not None:
                for c in range(channels):
                    if otw[3]:
                        total = _add_split_otw(group, c, lane, query, otw, limit, total)
                    else:
                        total = _add_otw(group, c, lane, query, otw, limit, total)
            if band is not None:
                total += _dtw(group, lane, query, band, limit, scratch)
            store(totals, lane, total)
        for lane in range(count):
            out[np.uintp(first + lane)] = item(totals, lane)


@inlined
def _at(group: ndarray, row: int, c: int, place: int) -> Any:
    return load(group, (row, c, place), REGISTERS)


@inlined
def _value(group: ndarray, c: int, lane: int, t: int) -> Any:
    """Sample `t` of each stretch, as it is compared."""
    values = _at(group, VALUES, c, lane + t)
    return fma(values, _at(group, SCALE, c, lane), _at(group, SHIFT, c, lane))


@inlined
def _add_cost(gap: Any, beta: float, total: Any) -> Any:
    """`total + h(gap)`, with `h` times `beta` if that is above 0."""
    return add_smooth(gap, beta, total) if beta else total + abs(gap)


@inner
def _running_sums(
    samples: ndarray, length: int, values: ndarray, sums: ndarray, squares: ndarray
) -> None:
    """Fill the rows so that `sums[b] - sums[a]` is the sum of `values[a:b]`; `squares` likewise."""
    pivot, total, square = samples[length - 1], 0.0, 0.0
    for t in range(length - 1, -1, -1):
        at, value = np.uintp(t), item(samples, t) - pivot
        total, square = total - value, square - value * value
        values[at], sums[at], squares[at] = value, total, square
    sums[length] = squares[length] = total = square = 0.0
    for t in range(length, len(samples)):
        after, value = np.uintp(t + 1), item(samples, t) - pivot
        total, square = total + value, square + value * value
        values[np.uintp(t)], sums[after], squares[after] = value, total, square


@inner
def _standardise(
    group: ndarray, c: int, length: int, count: int, pivot: float, varies: ndarray, totals: ndarray
) -> None:
    """Set each stretch's scale and shift, and make its total infinite if it can be no match."""
    for lane in range(0, count, LANES):
        mean = (_at(group, SUMS, c, lane + length) - _at(group, SUMS, c, lane)) * (1 / length)
        square = _at(group, SQUARES, c, lane + length) - _at(group, SQUARES, c, lane)
        total = where(square < math.inf, load(totals, lane, REGISTERS), math.inf)
        scale, shift = splat(group, 1.0, REGISTERS), splat(group, pivot, REGISTERS)
        if len(varies):
            spread = sqrt(square * (1 / length) - mean * mean)
            has_shape = spread > ROUNDING * abs(pivot)
            scale = where(has_shape, 1.0 / spread, 0.0)
            shift = -mean * scale
            if varies[c]:
                total = where(has_shape, total, math.inf)
        store(group, (SCALE, c, lane), scale)
        store(group, (SHIFT, c, lane), shift)
        store(totals, lane, total)


@inlined
def _add_otw(
    group: ndarray, c: int, lane: int, query: ndarray, otw: Any, limit: float, before: Any
) -> Any:
    window, waste_cost, beta, _ = otw
    last, unit = query.shape[2] - 1, 1 / beta if beta else 1.0
    scale, shift = _at(group, SCALE, c, lane), _at(group, SHIFT, c, lane)
    total, level = splat(group, 0.0, REGISTERS), shift * window
    # Whole windows come first: their costs are the largest, so they pass the limit soonest.
    for start in range(window - 1, last, STEPS):
        if not bits(fma(total, unit, before) <= limit):
            return splat(group, math.inf, REGISTERS)
        for t in range(start, min(start + STEPS, last)):
            sums = fma(_at(group, WINDOWED, c, lane + t + 1 - window), scale, level)
            total = _add_cost(sums - item(query, (0, c, t)), beta, total)
    gap = fma(_at(group, WINDOWED, c, lane + last + 1 - window), scale, level)
    waste = _add_cost(gap - item(query, (0, c, last)), beta, splat(group, 0.0, REGISTERS))
    total = fma(waste, waste_cost, total)
    origin = _at(group, SUMS, c, lane)
    for t in range(window - 1):
        sums = fma(_at(group, SUMS, c, lane + t + 1) - origin, scale, shift * (t + 1))
        total = _add_cost(sums - item(query, (0, c, t)), beta, total)
    return fma(total, unit, before)


@inner
def _add_split_otw(
    group: ndarray, c: int, lane: int, query: ndarray, otw: Any, limit: float, total: Any
) -> Any:
    """Which samples are positive depends on the stretch's mean, so each sums for itself."""
    window, waste_cost, beta, _ = otw
    last, unit = query.shape[2] - 1, 1 / beta if beta else 1.0
    above = below = zero = splat(group, 0.0, REGISTERS)
    for t in range(last + 1):
        if t % STEPS == 0 and not bits(total <= limit):
            return splat(group, math.inf, REGISTERS)
        new, old = _value(group, c, lane, t), zero
        if t >= window:
            old = _value(group, c, lane, t - window)
        above += maximum(new, 0.0) - maximum(old, 0.0)
        below += minimum(old, 0.0) - minimum(new, 0.0)
        cost = _add_cost(above - item(query, (0, c, t)), beta, zero)
        cost = _add_cost(below - item(query, (1, c, t)), beta, cost)
        total = fma(cost, unit * waste_cost if t == last else unit, total)
    return total


@inner
def _dtw(
    group: ndarray, lane: int, query: ndarray, band: int, limit: float, scratch: ndarray
) -> Any:
    """A row of the table for each sample of the stretches, if Keogh's bound leaves them a chance.

    By that bound, a sample costs at least its distance from the query's range within the band.
    """
    _, channels, length = query.shape
    row, bounds, values = scratch[0], scratch[1], scratch[2]
    rest, wall = splat(group, 0.0, REGISTERS), splat(group, math.inf, REGISTERS)
    for i in range(length - 1, -1, -1):
        store(bounds, (i, 0), rest)  # of the rows after `i`
        for c in range(channels):
            value = _value(group, c, lane, i)
            gap = value - minimum(maximum(value, item(query, (1, c, i))), item(query, (2, c, i)))
            rest = fma(gap, gap, rest)
        if i % STEPS == 0 and not bits(rest <= limit):
            return wall
    for j in range(length + 1):  # cell j is at j + 1
        store(row, (j, 0), wall)
    for i in range(length):
        for c in range(channels):
            store(values, (c, 0), _value(group, c, lane, i))
        start, value = max(0, i - band), load(values, (0, 0), REGISTERS)
        corner = load(row, (start, 0), REGISTERS) if i else splat(group, 0.0, REGISTERS)
        left = least = wall
        for j in range(start, min(length, i + band + 1)):
            up, gap = load(row, (j + 1, 0), REGISTERS), value - item(query, (0, 0, j))
            left = fma(gap, gap, minimum(minimum(corner, up), left))
            for c in range(1, channels):
                gap = load(values, (c, 0), REGISTERS) - item(query, (0, c, j))
                left = fma(gap, gap, left)
            store(row, (j + 1, 0), left)
            corner, least = up, minimum(least, left)
        if not bits(least + load(bounds, (i, 0), REGISTERS) <= limit):
            return wall
    return load(row, (length, 0), REGISTERS)


@jit
def without_overlaps(starts: ndarray, length: int, count: int) -> ndarray:
    """Mark among `count` stretches each of `starts`, in turn, that overlaps none marked before."""
    taken, blocked = np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    for start in starts:
        if not blocked[start]:
            taken[start] = True
            for other in range(max(0, start - length + 1), min(count, start + length)):
                blocked[other] = True
    return taken
