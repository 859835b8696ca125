"""Sliding prototypes on the CPU: distance profiles are pooled as they arise, never stored.

The 32 prototypes of a group are the lanes of one wide vector, so short series and strides cost
nothing extra and no step sums across lanes. `distances/_sliding_plain.py` has the same
mathematics in plain form.

Shapes: `running` `(N, S)`, `prototypes` `(G, rows, 32)`, `thresholds` `(G, 32)`, `margins`
`(G,)`, features and their gradient `(N, 4, 32 G)`.
"""

from typing import Any

import numpy as np
from numba.extending import overload
from numpy import ndarray

from otwnet._jit import inlined, inner, jit
from otwnet.kernels.simd import (
    fma,
    item,
    lanewise,
    load,
    maximum,
    minimum,
    shuffle,
    sqrt,
    store,
    where,
)
from otwnet.kernels.sliding_constants import (
    GROUP,
    MEANS,
    PLACE_PRIOR,
    POSITIONS,
    RAMP,
    RIVALS,
    STEP,
    TAPS,
    WINS_FLOOR,
)
from otwnet.kernels.sliding_frames import SLACK, add_frame_gradient, build_frames
from otwnet.kernels.threads import run, share

NEAREST, MATCHES, WINS, PLACE = range(4)
BLOCK = 96  # positions whose distances wait in the L1 cache to be pooled
FEW_SERIES = 8  # for each thread
HELD = 7  # rows of prototypes that stay in registers; zeros fill the rows up to a multiple


class Pooling:
    """A layer's arrays, laid out once for any number of calls.

    With `standard`, a scale and a shift `(2, 4 * 32 G or more)`, the features come standardised.
    """

    def __init__(
        self,
        plan: ndarray,
        prototypes: ndarray,
        thresholds: ndarray,
        margins: ndarray,
        standard: ndarray | None = None,
    ) -> None:
        groups, rows, _ = prototypes.shape
        room = _aligned(groups * (rows + -rows % HELD + 1), GROUP, thresholds)
        with_sums = room.reshape(groups, -1, GROUP)
        with_sums[:, :rows] = prototypes
        with_sums[:, -1] = with_sums[:, :rows].sum(1)
        self.model = plan, with_sums, thresholds, margins, *_room(plan)
        self.work = GROUP * int(plan[:, POSITIONS] @ plan[:, TAPS])  # for each series
        self._standard = np.empty((2, 0), prototypes.dtype) if standard is None else standard

    def fill(self, running: ndarray, out: ndarray) -> None:
        """Write the features to the first columns of `out`, `(N, F)`."""
        run(_pool, len(running) * self.work, running, *self.model, self._standard, out)


def forward(
    running: ndarray, plan: ndarray, prototypes: ndarray, thresholds: ndarray, margins: ndarray
) -> ndarray:
    """The features of each series."""
    out = np.empty((len(running), 4 * thresholds.size), prototypes.dtype)
    Pooling(plan, prototypes, thresholds, margins).fill(running, out)
    return out.reshape(len(running), 4, thresholds.size)


def backward(
    running: ndarray,
    plan: ndarray,
    prototypes: ndarray,
    thresholds: ndarray,
    margins: ndarray,
    features: ndarray,
    grad: ndarray,
    *,
    of_series: bool,
) -> ndarray:
    """The gradient of `running` if `of_series`, else of `prototypes`, given that of `features`."""
    outs = np.zeros_like(running[: None if of_series else 0]), np.zeros_like(prototypes)
    pooling = Pooling(plan, prototypes, thresholds, margins)
    run(_slopes, len(running) * pooling.work, running, *pooling.model, features, grad, *outs)
    return outs[0 if of_series else 1]


def _room(plan: ndarray) -> tuple[int, int]:
    """The lengths of the scratch rows for means and for frames."""
    means = plan[:, MEANS] + (plan[:, TAPS] - 1) * plan[:, STEP]
    vectors = int(plan[:, POSITIONS].max()) // SLACK + 1
    return int(means.max()) + SLACK, (vectors | 1) * SLACK  # odd, so rows share no cache set


def _group(array: ndarray, index: Any) -> Any:
    """The vector of one value for each prototype of a group, from `array[index]` on."""
    raise NotImplementedError("vectors exist only inside compiled kernels")


@overload(_group, inline="always")
def _group_in_kernels(array, index):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    registers = array.dtype.bitwidth // 8
    return lambda array, index: load(array, index, registers)


def _among_rivals(combine: Any) -> Any:
    """A vector operation that gives each lane the combination of itself and its rivals."""
    contests = GROUP // RIVALS

    def emit(builder: Any, vector: Any) -> Any:
        a, b, c, d = (
            shuffle(builder, vector, vector, range(first, first + contests))
            for first in range(0, GROUP, contests)
        )
        result = combine(builder, combine(builder, a, b), combine(builder, c, d))
        return shuffle(builder, result, result, [*range(contests)] * RIVALS)

    return lanewise(emit)


_least_of_rivals = _among_rivals(lambda ll, a, b: ll.select(ll.fcmp_ordered("<", a, b), a, b))
_sum_of_rivals = _among_rivals(lambda ll, a, b: ll.fadd(a, b))


@inlined
def _three(prototypes: ndarray, group: int, row: int) -> tuple[Any, Any, Any]:
    return (
        _group(prototypes, (group, row, 0)),
        _group(prototypes, (group, row + 1, 0)),
        _group(prototypes, (group, row + 2, 0)),
    )


@inlined
def _distances(
    prototypes: ndarray, group: int, frames: ndarray, start: int, count: int, out: ndarray
) -> None:
    """Write the distances at `count` positions from `start` on to the rows of `out`.

    `|a - b| = a + b - 2 min(a, b)` leaves two instructions a tap, one for the adders and one for
    the multipliers. The last row of `prototypes` and of `frames` holds their sum.
    """
    rows = len(frames) - 1
    for row in range(0, rows, HELD):
        a, b, c = _three(prototypes, group, row)
        d, e, f = _three(prototypes, group, row + 3)
        g, sums = _group(prototypes, (group, row + 6, 0)), _group(prototypes, (group, rows, 0))
        for p in range(start, start + count):
            total = _group(out, (p - start, 0)) if row else sums + item(frames, (rows, p))
            for tap, taps in enumerate((a, b, c, d, e, f, g)):
                total = fma(minimum(taps, item(frames, (row + tap, p))), -2.0, total)
            store(out, (p - start, 0), total)


@jit
def _aligned(rows: int, columns: int, like: ndarray) -> ndarray:
    """Zeros that start on a cache line; a vector that straddles two costs twice as much."""
    room = np.zeros(rows * columns + 16, like.dtype)
    skip = -np.intp(room.ctypes.data) % 64 // room.itemsize
    return room[skip : skip + rows * columns].reshape(rows, columns)


@inlined
def _write(values: Any, standard: ndarray, out: ndarray, series: int, column: int) -> None:
    if standard.shape[1]:
        values = fma(values, _group(standard, (0, column)), _group(standard, (1, column)))
    store(out, (series, column), values)


@jit
def _pool(
    part: int,
    parts: int,
    running: ndarray,
    plan: ndarray,
    prototypes: ndarray,
    thresholds: ndarray,
    margins: ndarray,
    means_room: int,
    frames_room: int,
    standard: ndarray,
    out: ndarray,
) -> None:
    groups, kind = len(plan), thresholds.size
    means = np.zeros(means_room, prototypes.dtype)
    frames = _aligned(prototypes.shape[1], frames_room, prototypes)
    profile = _aligned(BLOCK, GROUP, prototypes)
    # Threads share out the series or, of a few, the groups. Those come longest first, so they take
    # the odd ones before the even.
    by_series = len(running) >= FEW_SERIES * parts
    all_series = share(len(running), part, parts) if by_series else range(len(running))
    for turn in range(groups) if by_series else share(groups, part, parts):
        group = (2 * turn + 1) % (groups | 1)
        positions, margin, first = plan[group, POSITIONS], margins[group], group * GROUP
        slope = (-1 / RAMP) / _group(thresholds, (group, 0))
        zero = slope * 0.0
        one = zero + 1.0  # hands sums to the multipliers, as the adders are busy with minima
        for series in all_series:
            build_frames(running, series, plan, group, means, frames)
            nearest, wins, matches, moment = zero + np.inf, zero + WINS_FLOOR, zero, zero
            for start in range(0, positions, BLOCK):
                count = min(BLOCK, positions - start)
                _distances(prototypes, group, frames, start, count, profile)
                for p in range(count):
                    distance = _group(profile, (p, 0))
                    nearest = minimum(nearest, distance)
                    win = maximum(0.0, _least_of_rivals(distance) + margin - distance)
                    wins = fma(win, 1 / (margin * positions), wins)
                    match = fma(distance, slope, 1 / RAMP + 0.5)
                    matches = fma(minimum(1.0, maximum(0.0, match)), one, matches)
                    moment = fma(matches, one, moment)  # a match counts at each later position
            place = (matches * ((positions + 1) / 2) - moment) / (matches + PLACE_PRIOR) / positions
            _write(maximum(0.0, nearest), standard, out, series, NEAREST * kind + first)
            _write(matches * (1 / positions), standard, out, series, MATCHES * kind + first)
            _write(sqrt(wins), standard, out, series, WINS * kind + first)
            _write(place, standard, out, series, PLACE * kind + first)


@inner
def _total(values: ndarray) -> float:
    total = 0.0
    for lane in range(GROUP):
        total += values[lane]
    return total


@jit
def _slopes(
    part: int,
    parts: int,
    running: ndarray,
    plan: ndarray,
    prototypes: ndarray,
    thresholds: ndarray,
    margins: ndarray,
    means_room: int,
    frames_room: int,
    features: ndarray,
    grad: ndarray,
    running_out: ndarray,
    prototypes_out: ndarray,
) -> None:
    """Fill `running_out` or, if that is empty, `prototypes_out`. The profiles are made anew."""
    rows = prototypes_out.shape[1]
    means = np.zeros(means_room, prototypes.dtype)
    frames = _aligned(prototypes.shape[1], frames_room, prototypes)
    profile = _aligned(BLOCK, GROUP, prototypes)
    slopes, spread = np.zeros(rows, prototypes.dtype), np.zeros(GROUP, prototypes.dtype)
    # Threads share out whichever axis the result has, so that no two add to one number.
    of_series = len(running_out) > 0
    all_series = share(len(running), part, parts) if of_series else range(len(running))
    all_groups = range(len(plan)) if of_series else share(len(plan), part, parts)
    for series in all_series:
        for group in all_groups:
            build_frames(running, series, plan, group, means, frames)
            positions, first = plan[group, POSITIONS], group * GROUP
            ramp = _group(thresholds, (group, 0)) * RAMP
            edge = _group(thresholds, (group, 0)) * (1 + RAMP / 2)
            margin, zero = margins[group], ramp * 0.0

            # What a unit of distance is worth through each feature, where that feature feels it.
            nearest = _group(features, (series, NEAREST, first))
            by_nearest = _group(grad, (series, NEAREST, first))
            matches = fma(_group(features, (series, MATCHES, first)), positions, PLACE_PRIOR)
            by_offset = _group(grad, (series, PLACE, first)) / -(matches * ramp)
            by_match = _group(grad, (series, MATCHES, first)) / (ramp * -positions)
            by_match -= by_offset * _group(features, (series, PLACE, first))
            by_win = _group(grad, (series, WINS, first)) * (-0.5 / (margin * positions))
            by_win /= _group(features, (series, WINS, first))

            for p in range(positions):
                if p % BLOCK == 0:
                    _distances(prototypes, group, frames, p, min(BLOCK, positions - p), profile)
                distance = _group(profile, (p % BLOCK, 0))
                least = _least_of_rivals(distance)
                weight = where(distance < least + margin, by_win, zero)
                winner = where(distance == least, zero + 1.0, zero)
                weight -= winner * _sum_of_rivals(weight) / _sum_of_rivals(winner)
                fading = (distance < edge) & (distance > edge - ramp)
                offset = (p - (positions - 1) / 2) / positions
                weight += where(fading, fma(by_offset, offset, by_match), zero)
                found = distance <= nearest
                weight += where(found, by_nearest, zero)
                by_nearest = where(found, zero, by_nearest)

                for row in range(rows):
                    taps, value = _group(prototypes, (group, row, 0)), item(frames, (row, p))
                    pull = where(taps > value, weight, zero) - where(taps < value, weight, zero)
                    if of_series:
                        store(spread, 0, pull)
                        slopes[row] = -_total(spread)
                    else:
                        index = (group, row, 0)
                        store(prototypes_out, index, _group(prototypes_out, index) + pull)
                if of_series:
                    add_frame_gradient(running, series, plan, group, p, frames, slopes, running_out)
