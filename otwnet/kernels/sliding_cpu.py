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

from otwnet.kernels.jit import inner, jit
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
from otwnet.kernels.sliding_frames import (
    MEANS,
    POSITIONS,
    SLACK,
    STEP,
    TAPS,
    add_frame_gradient,
    build_frames,
)
from otwnet.kernels.threads import run, share

GROUP, RIVALS = 32, 4
NEAREST, MATCHES, WINS, PLACE = range(4)
RAMP = 0.25  # a match fades out over this share of its threshold
WINS_FLOOR = 1e-3  # keeps the slope of the square root finite
PLACE_PRIOR = 0.1  # matches imagined at the centre, so that the place exists without any


def forward(
    running: ndarray, plan: ndarray, prototypes: ndarray, thresholds: ndarray, margins: ndarray
) -> ndarray:
    """The features of each series."""
    out = np.empty((len(running), 4, thresholds.size), prototypes.dtype)
    model = (plan, _with_half_sums(prototypes), thresholds, margins)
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
    of_series: bool,
) -> ndarray:
    """The gradient of `running` if `of_series`, else of `prototypes`, given that of `features`."""
    outs = np.zeros_like(running[: None if of_series else 0]), np.zeros_like(prototypes)
    model = (plan, _with_half_sums(prototypes), thresholds, margins)
    work = _work(running, plan)
    run(_slopes, work, running, *model, *_room(plan), features, grad, *outs)
    return outs[0 if of_series else 1]


def _with_half_sums(prototypes: ndarray) -> ndarray:
    return np.concatenate([prototypes, prototypes.sum(1, keepdims=True) / 2], 1)


def _work(running: ndarray, plan: ndarray) -> int:
    return len(running) * GROUP * int(plan[:, POSITIONS] @ plan[:, TAPS])


def _room(plan: ndarray) -> tuple[int, int]:
    """The lengths of the scratch rows for means and for frames."""
    means = plan[:, MEANS] + (plan[:, TAPS] - 1) * plan[:, STEP]
    return int(means.max()) + SLACK, int(plan[:, POSITIONS].max()) + SLACK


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
    frames = np.zeros((rows + 1, frames_room), prototypes.dtype)
    for series in share(len(running), part, parts):
        for group in range(len(plan)):
            build_frames(running, series, plan, group, means, frames)
            positions = plan[group, POSITIONS]
            # All in half distances: |a - b| / 2 = (a + b) / 2 - min(a, b) is two instructions a
            # tap, which most processors run side by side.
            ramp = _group(thresholds, (group, 0)) * (RAMP / 2)
            edge = _group(thresholds, (group, 0)) * ((1 + RAMP / 2) / 2)
            margin = margins[group] / 2
            matches = wins = moment = ramp * 0.0
            nearest = matches + np.inf
            for p in range(0, positions, 2):
                a = _group(prototypes, (group, rows, 0)) + item(frames, (rows, p))
                b = _group(prototypes, (group, rows, 0)) + item(frames, (rows, p + 1))
                for row in range(rows):
                    taps = _group(prototypes, (group, row, 0))
                    a -= minimum(taps, item(frames, (row, p)))
                    b -= minimum(taps, item(frames, (row, p + 1)))
                match = minimum(ramp, maximum(0.0, edge - a))
                win = maximum(0.0, _least_of_rivals(a) + margin - a)
                if p + 1 < positions:
                    second = minimum(ramp, maximum(0.0, edge - b))
                    win += maximum(0.0, _least_of_rivals(b) + margin - b)
                    a = minimum(a, b)
                    match += second
                    moment += second
                nearest = minimum(nearest, a)
                matches += match
                wins += win
                moment = fma(match, p - (positions - 1) / 2, moment)
            first = group * GROUP
            place = moment / (fma(ramp, PLACE_PRIOR, matches) * positions)
            store(out, (series, NEAREST, first), maximum(0.0, nearest * 2.0))
            store(out, (series, MATCHES, first), matches / (ramp * positions))
            store(out, (series, WINS, first), sqrt(fma(wins, 1 / (margin * positions), WINS_FLOOR)))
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
    frames = np.zeros((rows + 1, frames_room), prototypes.dtype)
    slopes, spread = np.zeros(rows, prototypes.dtype), np.zeros(GROUP, prototypes.dtype)
    # Threads share out whichever axis the result has, so that no two add to one number.
    of_series = len(running_out) > 0
    all_series = share(len(running), part, parts) if of_series else range(len(running))
    all_groups = range(len(plan)) if of_series else share(len(plan), part, parts)
    for series in all_series:
        for group in all_groups:
            build_frames(running, series, plan, group, means, frames)
            positions, first = plan[group, POSITIONS], group * GROUP
            ramp = _group(thresholds, (group, 0)) * (RAMP / 2)
            edge = _group(thresholds, (group, 0)) * ((1 + RAMP / 2) / 2)
            margin, zero = margins[group] / 2, ramp * 0.0

            # What a unit of distance is worth through each feature, where that feature feels it.
            nearest = _group(features, (series, NEAREST, first))
            by_nearest = _group(grad, (series, NEAREST, first))
            matches = fma(_group(features, (series, MATCHES, first)), positions, PLACE_PRIOR)
            by_offset = _group(grad, (series, PLACE, first)) / (matches * ramp * -2.0)
            by_match = _group(grad, (series, MATCHES, first)) / (ramp * (-2.0 * positions))
            by_match -= by_offset * _group(features, (series, PLACE, first))
            by_win = _group(grad, (series, WINS, first)) * (-0.25 / (margin * positions))
            by_win /= _group(features, (series, WINS, first))

            for p in range(positions):
                half = _group(prototypes, (group, rows, 0)) + item(frames, (rows, p))
                for row in range(rows):
                    half -= minimum(_group(prototypes, (group, row, 0)), item(frames, (row, p)))
                least = _least_of_rivals(half)
                weight = where(half < least + margin, by_win, zero)
                winner = where(half == least, zero + 1.0, zero)
                weight -= winner * _sum_of_rivals(weight) / _sum_of_rivals(winner)
                fading = (half < edge) & (half > edge - ramp)
                offset = (p - (positions - 1) / 2) / positions
                weight += where(fading, fma(by_offset, offset, by_match), zero)
                found = half * 2.0 <= nearest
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
