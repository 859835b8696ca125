"""A recording that is still being made: samples in, and each segment's answer when it is whole."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from otwnet._errors import InputError
from otwnet.data._limits import MAX_MAGNITUDE
from otwnet.data._series import SeriesSet
from otwnet.data.reading._segments import BLOCK_VALUES
from otwnet.models._static_input import repeated, static_of_recording
from otwnet.models.recordings._model import Model
from otwnet.models.recordings._whole import as_channels, cutter_for

WATCH_EVERY, WATCHED = 8, 16  # one odd segment says little, so novelty is judged on a sample


class Segment(NamedTuple):
    """`start` and `end` count all the samples that were pushed, from 0 and without the end."""

    start: int
    end: int
    label: Any  # what the model's `predict` gives
    probabilities: Any = None  # of a classifier, in the order of `classes_`; a list if that is one
    score: float | None = None  # of a model of anomalies


class Live:
    """Answers a stream, in memory that does not grow."""

    def __init__(self, model: Model, step: Any = None, static: Any = None) -> None:
        self._static, fitted = static_of_recording(static, model.preprocessor), model.preprocessor
        # What is lacking or strange in them is said now, and once.
        blank = SeriesSet(np.zeros((1, 1, fitted.length)), static=self._static)
        fitted.tell(fitted.coded(blank)[1])
        cutter = cutter_for(model.preprocessor, None, step)
        self._model, self._length, self._step = model, cutter.length, cutter.step
        self._kept = np.empty((model.preprocessor.channels, 0))
        self._count = self._start = 0  # samples so far, and where the next segment begins
        self._watched: list[np.ndarray] = []

    def push(self, samples: Any, *, after_gap: bool = False) -> list[Segment]:
        """The segments that `samples`, `(C, n)` at the model's rate, complete.

        NaN is a missing value. `after_gap` says that the stream has paused: no segment spans that.
        """
        task, segments = self._model.task, list[Segment]()
        for spans, answers in self._answers(samples, after_gap):
            labels = task.decode(answers.chosen).tolist()
            for span, label, values in zip(spans.tolist(), labels, answers.values, strict=True):
                each = [values[at] for *_, at in task.places()]
                more: Any = {task.answer: each or (values if task.size > 1 else values.item())}
                more = {name: more[name] for name in more.keys() & Segment._fields}
                segments.append(Segment(span[0], span[1], label, **more))
        return segments

    @property
    def _lacking(self) -> int:
        """How many more samples the next segment needs."""
        return self._start + self._length - self._count

    def _answers(
        self, samples: Any, after_gap: bool, novelty: bool = False
    ) -> list[tuple[np.ndarray, Any]]:
        """Blocks of spans `(N, 2)` with their answers. After an error, nothing has been pushed."""
        new = as_channels(samples, len(self._kept), "samples")
        if (is_huge := np.abs(new) > MAX_MAGNITUDE).any():
            raise InputError(
                f"Sample {self._count + is_huge.any(0).argmax()} is infinite or too large. "
                "Correct it, or push NaN for a missing value."
            )
        held = np.concatenate([self._kept, new], 1)
        count, start = self._count + new.shape[1], self._count if after_gap else self._start
        origin, starts = (
            count - held.shape[1],
            np.arange(start, count - self._length + 1, self._step),
        )
        found, most = [], max(1, BLOCK_VALUES // (len(held) * self._length))
        for some in (starts[first : first + most] for first in range(0, len(starts), most)):
            values = sliding_window_view(held, self._length, axis=1).swapaxes(0, 1)[some - origin]
            if (usable := ~np.isnan(values).all(2).any(1)).any():
                series = self._segments(values[usable])
                answers = self._model.answer(series, novelty=novelty, watch=False, tell=False)
                found.append((some[usable, None] + [0, self._length], answers))
                self._watch(values[usable & (some // self._step % WATCH_EVERY == 0)])
        self._count, self._start = count, start + len(starts) * self._step
        self._kept = held[:, self._start - origin :].copy()
        return found

    def _segments(self, values: np.ndarray) -> SeriesSet:
        return SeriesSet(values, static=repeated(self._static, len(values)))

    def _watch(self, values: np.ndarray) -> None:
        """Have the model say so, once, if the stream is unlike its training series."""
        self._watched.extend(values)
        if len(self._watched) >= WATCHED:
            series, self._watched = self._segments(np.stack(self._watched[-WATCHED:])), []
            self._model.answer(series, tell=False)
