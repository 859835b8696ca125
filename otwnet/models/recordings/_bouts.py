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
from otwnet.models._predictor import Predictor

USUAL_SEGMENTS = 10  # end to end, that a bout is expected to last
PAUSE = 0.25  # of a segment's duration; a longer jump in the times ends a bout


class Bouts(NamedTuple):
    places: SeriesSet  # without values: the recording, the samples and the times of each bout
    chosen: np.ndarray  # the index of its class
    confidence: np.ndarray  # the mean probability of that class over its segments


def checked_cost(model: Predictor, cost: Any, key: str = "cost") -> float:
    """By default, the odds against going on to one particular other class, as a logarithm."""
    model.task.require("bouts")
    if cost is None:
        return math.log((USUAL_SEGMENTS - 1) * (model.task.size - 1))
    if isinstance(cost, bool) or not isinstance(cost, Real) or not 0 <= float(cost) < math.inf:
        raise InputError(f"{key} must be a number, 0 or more, such as 4; got {cost!r}.")
    return float(cost)


def likeliest_path(evidence: np.ndarray, cost: float) -> np.ndarray:
    """The class of each row of `(N, classes)` for the most evidence less `cost` for each change.

    This is Viterbi's algorithm. All changes cost the same, so one comes from the leading class.
    """
    stays, leaders = np.empty(evidence.shape, dtype=bool), np.empty(len(evidence), dtype=int)
    best = np.zeros(evidence.shape[1])
    for row, gains in enumerate(evidence):
        stays[row] = best > -cost
        best = np.maximum(best, -cost) + gains
        leaders[row] = best.argmax()
        best -= best[leaders[row]]
    path = leaders.copy()
    for row in range(len(path) - 1, 0, -1):
        if stays[row, path[row]]:
            path[row - 1] = path[row]
    return path


def without_values(segments: SeriesSet) -> SeriesSet:
    """All that bouts need, which is little enough to keep for recordings of any length."""
    return replace(segments, values=np.zeros((len(segments), 1, 1)))


def bouts_of(model: Predictor, segments: SeriesSet, answers: np.ndarray, cost: float) -> Bouts:
    """`answers` are those for `segments`, which are in the order of their recordings."""
    assert segments.spans is not None
    evidence, path = model.task.evidence(answers, model.calibration), np.empty(len(answers), int)
    for first, end in _stretches(segments):
        starts, ends = segments.spans[first:end].T
        # Overlapping segments tell of the same samples, which must count once.
        overlap = max(1.0, (ends - starts).sum() / (ends[-1] - starts[0]))
        path[first:end] = likeliest_path(evidence[first:end] / overlap, cost)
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
