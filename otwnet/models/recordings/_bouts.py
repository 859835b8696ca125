"""From the answers for a recording's segments to its bouts: stretches of one class."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from otwnet._errors import InputError
from otwnet.data._series import SeriesSet
from otwnet.models.recordings._model import Model

PLAIN_COST = 1.0  # of a change of class, for a model that has seen none in training
PAUSE = 0.25  # of a segment's duration; a longer jump in the times ends a bout


class Bouts(NamedTuple):
    places: SeriesSet  # without values: the recording, the samples and the times of each bout
    chosen: np.ndarray  # the index of its class
    confidence: np.ndarray  # the mean probability of that class over its segments


def checked_cost(model: Model, cost: Any, key: str = "cost") -> float | None:
    model.task.require("bouts")
    if cost is None:
        return None
    if isinstance(cost, bool) or not isinstance(cost, Real) or not 0 <= float(cost) < math.inf:
        raise InputError(f"{key} must be a number, 0 or more, such as 2; got {cost!r}.")
    return float(cost)


def likeliest_path(evidence: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Viterbi's algorithm: the class of each row of `(N, classes)` for the most evidence in all.

    Each step from class i to class j takes away `costs[i, j]`.
    """
    before, best = np.empty(evidence.shape, dtype=np.int32), evidence[0]
    for row in range(1, len(evidence)):
        ways = best[:, None] - costs
        before[row], best = ways.argmax(0), ways.max(0) + evidence[row]
    path = np.full(len(evidence), best.argmax())
    for row in range(len(path) - 1, 0, -1):
        path[row - 1] = before[row, path[row]]
    return path


def without_values(segments: SeriesSet) -> SeriesSet:
    """All that bouts need, which is little enough to keep for recordings of any length."""
    return replace(segments, values=np.zeros((len(segments), 1, 1)))


def bouts_of(model: Model, segments: SeriesSet, answers: np.ndarray, cost: float | None) -> Bouts:
    """`answers` are those for `segments`, which are in the order of their recordings.

    Without a `cost` for every change, those of the model's training recordings hold.
    """
    learnt = model.calibration.succession if cost is None else None
    plain = (PLAIN_COST if cost is None else cost) * (1 - np.eye(model.task.size))
    assert segments.spans is not None
    evidence, path = model.task.evidence(answers, model.calibration), np.empty(len(answers), int)
    for first, end in _stretches(segments):
        starts, ends = segments.spans[first:end].T
        # Overlapping segments tell of the same samples, which must count once.
        step = max(1, (starts[-1] - starts[0]) / max(1, len(starts) - 1))
        share = min(1, step / (ends - starts).mean())
        costs = learnt.costs(step) if learnt else plain
        path[first:end] = likeliest_path(share * evidence[first:end], costs)
    places, firsts = runs_of(segments, path)
    sums = np.add.reduceat(answers[np.arange(len(path)), path], firsts)
    return Bouts(places, path[firsts], sums / np.diff(firsts, append=len(path)))


def runs_of(segments: SeriesSet, classes: np.ndarray) -> tuple[SeriesSet, np.ndarray]:
    """The place of each run of segments of one class, and the index of its first segment.

    Where two runs overlap, they meet in the middle.
    """
    assert segments.spans is not None
    begins = np.r_[True, classes[1:] != classes[:-1]]
    stretch_firsts = [first for first, _ in _stretches(segments)]
    begins[stretch_firsts] = True
    firsts = np.flatnonzero(begins)
    lasts, meets = (
        np.r_[firsts[1:], len(classes)] - 1,
        np.flatnonzero(~np.isin(firsts, stretch_firsts)),
    )

    def edges(pairs: np.ndarray | None) -> np.ndarray | None:
        if pairs is None:
            return None
        starts, ends = pairs[firsts, 0], pairs[lasts, 1]
        shared = ends[meets - 1] - starts[meets]
        starts[meets] += shared // 2 if pairs.dtype.kind == "i" else shared / 2
        ends[meets - 1] = starts[meets]
        return np.stack([starts, ends], 1)

    found: Any = {name: edges(getattr(segments, name)) for name in ("spans", "file_spans", "times")}
    return replace(without_values(segments).take(firsts), **found), firsts


def _stretches(segments: SeriesSet) -> Iterator[tuple[int, int]]:
    """The first and the end of each range of segments that follow one another without a gap."""
    assert segments.spans is not None and segments.recordings is not None
    starts, ends = segments.spans.T
    is_next = np.diff(starts) <= segments.reading.get("segment_step", 0)
    goes_on = (np.diff(segments.recordings) == 0) & (is_next | (starts[1:] <= ends[:-1]))
    if segments.times is not None:
        rows = np.flatnonzero(goes_on)
        (begun, ended), following = segments.times[rows].T, segments.times[rows + 1, 0]
        expected = np.diff(starts)[rows] / (ends - starts)[rows]
        is_late = following - begun > (ended - begun) * (expected + PAUSE)
        goes_on[rows] = ~(is_late & (starts[rows + 1] >= ends[rows]))
    return pairwise([0, *(np.flatnonzero(~goes_on) + 1).tolist(), len(starts)])
