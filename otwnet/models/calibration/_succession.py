"""How long each class lasts in the training recordings, and which follows which."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from otwnet.data._series import SeriesSet

UNMET = 0.5  # is added to each count, so that a change that training lacks is only unlikely


@dataclass(frozen=True)
class Succession:
    durations: list[float]  # of a bout of each class, in samples
    counts: list[list[int]]  # of the changes from one class to another

    @classmethod
    def of(cls, segments: SeriesSet, y: np.ndarray, classes: int) -> Self | None:
        """None unless the segments are of recordings in which the class changes."""
        if segments.spans is None or segments.recordings is None:
            return None
        order = np.lexsort((segments.spans[:, 0], segments.recordings))
        (starts, ends), y = segments.spans[order].T, y[order]
        goes_on, changes = np.diff(segments.recordings[order]) == 0, np.diff(y) != 0
        if not (follows := goes_on & changes).any():
            return None
        counts = np.zeros((classes, classes), dtype=int)
        np.add.at(counts, (y[:-1][follows], y[1:][follows]), 1)
        is_apart = starts[1:] > ends[:-1] + segments.reading.get("segment_step", 0)
        begins = np.r_[True, ~goes_on | changes | is_apart]
        lengths, kinds = ends[np.r_[begins[1:], True]] - starts[begins], y[begins]
        sums, bouts = (np.bincount(kinds, weights, classes) for weights in (lengths, None))
        durations = np.where(bouts > 0, sums / bouts.clip(min=1), lengths.mean())
        return cls(durations.tolist(), counts.tolist())

    def costs(self, step: float) -> np.ndarray:
        """Minus the log of the chance of each class after each, `step` samples later."""
        leaving = step / (np.array(self.durations) + step)
        others = (np.array(self.counts) + UNMET) * (1 - np.eye(len(leaving)))
        chances = leaving[:, None] * others / others.sum(1, keepdims=True) + np.diag(1 - leaving)
        return -np.log(chances)
