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

from otwnet.kernels.jit import inlined, inner, jit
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


def forward(
    running: ndarray, plan: ndarray, prototypes: ndarray, thresholds: ndarray, margins: ndarray
) -> ndarray:
    """The features of each series."""
    out = np.empty((len(running), 4, thresholds.size), prototypes.dtype)
    model = (plan, _with_sums(np.ascontiguousarray(prototypes.swapaxes(1, 2))), thresholds, margins)
    run(_pool, _work(running, plan), running, *model, *_room(plan), out)
    return out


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
    model = (plan, _with_sums(np.ascontiguousarray(prototypes.swapaxes(1, 2))), thresholds, margins)
    work = _work(running, plan)
    run(_slopes, work, running, *model, *_room(plan), features, grad, *outs)
    return outs[0 if of_series else 1]


def _work(running: ndarray, plan: ndarray) -> int:
    return len(running) * GROUP * int(plan[:, POSITIONS] @ plan[:, TAPS])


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
def _distances(
    prototypes: ndarray, group: int, frames: ndarray, start: int, count: int, out: ndarray
) -> None:
    """Write the distances at `count` positions from `start` on to the rows of `out`.

    `|a - b| = a + b - 2 min(a, b)` leaves two instructions a tap, one for the adders and one for
    the multipliers. The last row of `prototypes` and of `frames` holds their sum.
    """
    rows = len(frames) - 1
    for p in range(start, start + count, 2):
        a = _group(prototypes, (group, rows, 0)) + item(frames, (rows, p))
        b = _group(prototypes, (group, rows, 0)) + item(frames, (rows, p + 1))
        for row in range(rows):
            taps = _group(prototypes, (group, row, 0))
            a = fma(minimum(taps, item(frames, (row, p))), -2.0, a)
            b = fma(minimum(taps, item(frames, (row, p + 1))), -2.0, b)
        store(out, (p - start, 0), a)
        store(out, (p - start + 1, 0), b)


@jit
def _aligned(rows: int, columns: int, like: ndarray) -> ndarray:
    """Zeros that start on a cache line; a vector that straddles two costs twice as much."""
    room = np.zeros(rows * columns + 16, like.dtype)
    skip = -np.intp(room.ctypes.data) % 64 // room.itemsize
    return room[skip : skip + rows * columns].reshape(rows, columns)


@jit
def _with_sums(prototypes: ndarray) -> ndarray:
    """`(G, 32, rows)` as `(G, rows + 1, 32)`, with the sum of each prototype last."""
    groups, _, rows = prototypes.shape
    out = _aligned(groups * (rows + 1), GROUP, prototypes).reshape(groups, rows + 1, GROUP)
    for group in range(groups):
        for member in range(GROUP):
            for row in range(rows):
                out[group, row, member] = prototypes[group, member, row]
                out[group, rows, member] += prototypes[group, member, row]
    return out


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
    out: ndarray,
) -> None:
    rows = prototypes.shape[1] - 1
    means = np.zeros(means_room, prototypes.dtype)
    frames = _aligned(rows + 1, frames_room, prototypes)
    profile = _aligned(BLOCK, GROUP, prototypes)
    for series in share(len(running), part, parts):
        for group in range(len(plan)):
            build_frames(running, series, plan, group, means, frames)
            positions = plan[group, POSITIONS]
            slope = (-1 / RAMP) / _group(thresholds, (group, 0))
            margin = margins[group]
            matches = moment = slope * 0.0
            nearest, wins = matches + np.inf, matches + WINS_FLOOR
            for start in range(0, positions, BLOCK):
                count = min(BLOCK, positions - start)
                _distances(prototypes, group, frames, start, count, profile)
                # Two loops, because the registers hold the sums of only one.
                for p in range(count):
                    distance = _group(profile, (p, 0))
                    nearest = minimum(nearest, distance)
                    win = maximum(0.0, _least_of_rivals(distance) + margin - distance)
                    wins = fma(win, 1 / (margin * positions), wins)
                for p in range(count):
                    match = fma(_group(profile, (p, 0)), slope, 1 / RAMP + 0.5)
                    matches += minimum(1.0, maximum(0.0, match))
                    moment += matches  # so each match counts once for every position from it on
            first = group * GROUP
            place = (matches * ((positions + 1) / 2) - moment) / (matches + PLACE_PRIOR) / positions
            store(out, (series, NEAREST, first), maximum(0.0, nearest))
            store(out, (series, MATCHES, first), matches * (1 / positions))
            store(out, (series, WINS, first), sqrt(wins))
            store(out, (series, PLACE, first), place)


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
    rows = prototypes.shape[1] - 1
    means = np.zeros(means_room, prototypes.dtype)
    frames = _aligned(rows + 1, frames_room, prototypes)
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
