"""Recordings, cut into series: one after another, or where their events are."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from otwnet.data._series import SeriesSet, stack_padded
from otwnet.data._summary import counted
from otwnet.data.reading._clock import SECONDS, Rate
from otwnet.data.reading._described import Described, described
from otwnet.data.reading._events import EventFinder
from otwnet.data.reading._label_map import is_left_out, renamed
from otwnet.data.reading._options import LEAST, seconds_in
from otwnet.data.reading._rates import rate_keys, ratio_for, resample
from otwnet.data.reading._records import parse_labels
from otwnet.data.reading._source import Source
from otwnet.data.reading._timelines import (
    Events,
    Timeline,
    of_stretches,
    timelines_in,
    without_timelines,
)

BLOCK_VALUES = 4_000_000  # overlapping segments are many times the size of their recording

_BY_MAP = "whose label data.label_map leaves out"
_OUTSIDE = "outside the recording, or too near its ends or a gap"
_SHORT = "shorter than data.segment_length (data.segment_offset=0 gives each a segment)"


class _Recording(NamedTuple):
    """(C, T) values at the rate of the set, in stretches that long gaps part.

    Stretch k runs from `bounds[k]` to `bounds[k + 1]` here, and likewise by `file_bounds` in
    the file, which has `1 / ratio` times as many samples.
    """

    values: np.ndarray
    timeline: Timeline
    bounds: np.ndarray
    file_bounds: np.ndarray
    ratio: float

    def in_file(self, samples: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """The file's samples for `samples`, (N, k), whose rows lie in the stretches of `starts`."""
        stretch = np.searchsorted(self.bounds, starts, side="right")[:, None] - 1
        within = np.round((samples - self.bounds[stretch]) / self.ratio).astype(np.int64)
        return np.minimum(self.file_bounds[stretch] + within, self.file_bounds[stretch + 1])

    def instants(self, spans: np.ndarray) -> list[slice]:
        """Those of the file that each span covers."""
        in_file = self.in_file(spans, spans[:, 0])
        return [slice(min(first, end - 1), end) for first, end in in_file.tolist()]

    def from_file(self, samples: np.ndarray) -> np.ndarray:
        stretch = np.searchsorted(self.file_bounds[1:-1], samples, side="right")
        within = np.round((samples - self.file_bounds[stretch]) * self.ratio).astype(np.int64)
        return self.bounds[stretch] + within


class Cutter:
    """No segment spans two recordings, or a long gap in one."""

    def __init__(self, source: Source, rate: Rate | None, events: EventFinder | None) -> None:
        self.source, self.rate, self.events = source, rate, events
        self.length = self._samples("segment_length") or 0  # 0: an event is a series as it is
        self.step = self._samples("segment_step") or self.length
        self.offset = self._samples("segment_offset")
        self.left_out: Counter[tuple[str, str]] = Counter()  # by what they are, and why
        self.recordings = self.longest = self.gaps = self.events_met = 0

    def _samples(self, key: str) -> int | None:
        value = getattr(self.source.options, key)
        if not isinstance(value, str):
            return value
        if self.rate is None or self.rate.unit != SECONDS:
            raise self.source.error(
                f"data.{key}={value} is a time, but the rate is not known. Set data.rate, or "
                "give a number of samples."
            )
        samples = round((seconds_in(value) or 0) * self.rate.value)
        if samples < LEAST.get(key, samples):
            raise self.source.error(
                f"data.{key}={value} is {counted(samples, 'sample')} at {self.rate}. Choose a "
                "longer time, or check data.rate."
            )
        return samples

    def cut(self, blocks: Iterable[SeriesSet]) -> Iterator[SeriesSet]:
        keys = {"segment_length": self.length, "segment_step": self.step}
        keys = {key: value for key, value in keys.items() if getattr(self.source.options, key)}
        keys |= rate_keys(self.rate) | (
            {} if self.offset is None else {"segment_offset": self.offset}
        )
        rate = self.rate.value if self.rate and self.rate.unit == SECONDS else None
        made = 0
        for block in blocks:
            bare = without_timelines(
                block, values=block.values[:, :, :0], rate=rate, reading=block.reading | keys
            )
            for index, timeline in enumerate(timelines_in(block, self.source)):
                recording = self._at_rate(block.values[index, :, : timeline.size], timeline)
                events = self.events.of(block, index, timeline) if self.events else None
                for part in self._parts(bare, index, recording, events):
                    made += len(part)
                    yield part
                self.recordings += 1
        self._report(made)

    def _at_rate(self, values: np.ndarray, timeline: Timeline) -> _Recording:
        ratio, clock = Fraction(1), timeline.clock
        if self.source.options.resample_rate != "none" and values.size:
            ratio = ratio_for(clock, self.rate, values, self.source)
        bounds = file_bounds = np.array([0, *clock.breaks, timeline.size])
        if ratio != 1:
            parts = [resample(values[:, first:end], ratio) for first, end in pairwise(file_bounds)]
            bounds = np.cumsum([0, *(part.shape[1] for part in parts)])
            values = np.concatenate(parts, axis=1)
        self.gaps += len(clock.breaks)
        self.longest = max(self.longest, int(np.diff(bounds).max()))
        return _Recording(values, timeline, bounds, file_bounds, float(ratio))

    def _parts(
        self, bare: SeriesSet, index: int, recording: _Recording, events: Events | None
    ) -> Iterator[SeriesSet]:
        own: dict[str, Any] = {}  # what the events say of each segment
        more: Described = {}
        if events is None:
            starts = np.concatenate([self._starts(*pair) for pair in pairwise(recording.bounds)])
            spans = np.c_[starts, starts + self.length]
            self.left_out["recording", "shorter than data.segment_length"] += not len(spans)
        else:
            spans, own, more = self._of_events(recording, events)
        width = len(recording.values) * np.diff(spans).max(initial=1)
        most = max(1, len(spans) if _are_tiles(spans, self.length) else BLOCK_VALUES // int(width))
        for first in range(0, len(spans), most):
            some = spans[first : first + most]
            part = self._segments(bare.take(np.full(len(some), index)), recording, some)
            part = replace(part, **{name: x[first : first + most] for name, x in own.items()})
            if changing := recording.timeline.changing:
                instants = recording.instants(some)
                part = described(part, of_stretches(changing, instants, self.source))
            part = described(part, {role: x[first : first + most] for role, x in more.items()})
            by_instant = part.labels is None and recording.timeline.labels is not None
            if by_instant:
                part = replace(part, labels=self._labels(recording, some))
            if (kept := self._usable(part, by_instant or "labels" in own)).size:
                yield part if len(kept) == len(part) else part.take(kept)

    def _starts(self, first: int, end: int) -> np.ndarray:
        return np.arange(first, end - self.length + 1, self.step)

    def _of_events(
        self, recording: _Recording, events: Events
    ) -> tuple[np.ndarray, dict[str, np.ndarray], Described]:
        """The spans of the segments in order, the label and the group of each, and the rest."""
        clock, edges = recording.timeline.clock, np.c_[events.starts, events.ends]
        is_instant = events.starts == events.ends
        is_lost = is_instant & (clock.is_in_gap(events.starts) if events.are_times else False)
        edges = recording.from_file(clock.samples_at(edges) if events.are_times else edges)
        own = {}
        if events.labels is not None:
            own["labels"] = renamed(parse_labels(events.labels), self.source)
        if events.groups is not None:
            own["groups"] = parse_labels(events.groups)
        is_unwanted = is_left_out(own.get("labels", np.zeros(len(edges))))
        bounds, spans = recording.bounds.tolist(), []
        for event, (start, end) in enumerate(edges.tolist()):
            found: list[tuple[int, int]] | str = _BY_MAP if is_unwanted[event] else _OUTSIDE
            if not is_unwanted[event] and not is_lost[event]:
                found = self._of_event(start, None if is_instant[event] else end, bounds)
            if isinstance(found, str):
                self.left_out["event", found] += 1
            else:
                spans += [(*span, event) for span in found]
        self.events_met += len(edges)
        table = np.array(sorted(spans), dtype=np.int64).reshape(-1, 3)
        own = {name: parse_labels(map(str, x[table[:, 2]].tolist())) for name, x in own.items()}
        return table[:, :2], own, {k: x[table[:, 2]] for k, x in (events.described or {}).items()}

    def _of_event(
        self, start: int, end: int | None, bounds: list[int]
    ) -> list[tuple[int, int]] | str:
        """The spans of the segments of one event, or the reason that it has none."""
        length, offset = self.length, self.offset
        if end is None and not length:
            return "without a duration (data.segment_length gives each a window)"
        first = start + ((-(length // 2) if end is None else 0) if offset is None else offset)
        if end is None or (offset is not None and end - first < length):
            fits = any(
                low <= start < high and low <= first <= high - length
                for low, high in pairwise(bounds)
            )
            return [(first, first + length)] if fits else _OUTSIDE
        pieces = [(max(first, low), min(end, high)) for low, high in pairwise(bounds)]
        pieces = [(low, high) for low, high in pieces if low < high]
        if pieces and (first < -1 or end > bounds[-1] + 1):  # a table may count from 1
            self.source.warn("some events reach beyond their recording, and are shortened.")
        if not length:
            return pieces if len(pieces) == 1 else _OUTSIDE
        spans = [(x, x + length) for piece in pieces for x in self._starts(*piece).tolist()]
        return spans or (_SHORT if pieces and end - first < length else _OUTSIDE)

    def _segments(self, part: SeriesSet, recording: _Recording, spans: np.ndarray) -> SeriesSet:
        timeline, starts = recording.timeline, spans[:, 0]
        if _are_tiles(spans, self.length):
            tiled = recording.values[:, starts[0] : spans[-1, 1]]
            values = tiled.reshape(len(tiled), len(starts), self.length).swapaxes(0, 1)
        elif self.length:
            windows = sliding_window_view(recording.values, self.length, axis=1)
            values = windows.swapaxes(0, 1)[starts]
        else:
            pieces = [recording.values[None, :, first:end] for first, end in spans]
            values = stack_padded(pieces, self.source.name)
        in_file, clock = recording.in_file(spans, starts), timeline.clock
        in_file[:, 0] = np.minimum(in_file[:, 0], timeline.size - 1)
        return replace(
            part,
            values=values,
            lines=part.lines if timeline.lines is None else timeline.lines[in_file[:, 0]].tolist(),
            recordings=np.full(len(spans), self.recordings),
            spans=spans,
            file_spans=in_file,
            times=clock.times_of(in_file) if clock.rate or clock.stamps is not None else None,
        )

    def _labels(self, recording: _Recording, spans: np.ndarray) -> np.ndarray:
        """The label that most samples of a segment have, or the mean of their targets."""
        timeline, source = recording.timeline, self.source
        assert timeline.labels is not None and timeline.names is not None
        assert timeline.lines is not None
        instants = recording.instants(spans)
        if source.numeric_targets:
            targets = np.array([timeline.names[timeline.labels[x]].mean() for x in instants])
            if source.needs_labels and np.isnan(targets).any():
                first = instants[np.isnan(targets).argmax()]
                line = timeline.lines[first][np.isnan(timeline.names[timeline.labels[first]])][0]
                raise source.error("the target is missing. Fill it in or remove the row.", line)
            return targets
        names, classes = np.unique(timeline.names, return_inverse=True)  # 1 and 1.0 are one class
        return names[[_commonest(classes[timeline.labels[x]]) for x in instants]]

    def _usable(self, part: SeriesSet, may_lack_labels: bool) -> np.ndarray:
        """The indices of the segments that have values in each channel, and a label if needed."""
        is_empty = np.isnan(part.values[:, :, 0]).any(axis=1)
        is_empty[is_empty] = np.isnan(part.values[is_empty]).all(axis=2).any(axis=1)
        lacks_label = np.zeros(len(part), dtype=bool)
        if may_lack_labels and self.source.needs_labels and part.labels is not None:
            lacks_label = part.labels.astype(str) == ""
        self.left_out["segment", "in which a channel has no values"] += int(is_empty.sum())
        self.left_out["segment", "of which most samples have no label"] += int(lacks_label.sum())
        return np.flatnonzero(~is_empty & ~lacks_label)

    def _report(self, made: int) -> None:
        source = self.source
        if not self.events and self.longest < self.length:
            what = "stretch between gaps" if self.gaps else "recording"
            rate = f" at {self.rate}" if self.rate and source.options.has_durations else ""
            raise source.error(
                f"data.segment_length={source.options.segment_length} exceeds the longest {what}, "
                f"of {counted(self.longest, 'sample')}{rate}. Choose a shorter one, or check "
                f"data.{'rate' if rate else 'layout'}."
            )
        if self.gaps:
            source.warn(f"the times have {counted(self.gaps, 'long gap')}, which no segment spans.")
        if self.events:
            self.events.report()
        reasons = {why: f"{counted(n, what)} {why}" for (what, why), n in (+self.left_out).items()}
        if not made:
            causes = "; ".join(reasons.values()) or "no events"
            raise source.error(f"no segment is left: there are {causes}.")
        for why, reason in reasons.items():
            if why == _BY_MAP:
                source.tell("left out", f"leaving out {reason}")
            else:
                source.warn(f"leaving out {reason}.")
        size = f"{self.length:,} samples long" if self.length else "as long as their events"
        where = (
            f"of {counted(self.events_met, 'event')}" if self.events else f"one every {self.step:,}"
        )
        source.note("segments", f"{size}, {where}, from {counted(self.recordings, 'recording')}")


def _are_tiles(spans: np.ndarray, length: int) -> bool:
    """Segments of which each starts where the last ends need no copy of their values."""
    return bool(length and (np.diff(spans[:, 0]) == length).all())


def _commonest(codes: np.ndarray) -> int:
    """Of several values that are equally common, that which comes first."""
    return int(codes[np.bincount(codes)[codes].argmax()])
