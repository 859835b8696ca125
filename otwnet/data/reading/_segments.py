"""Recordings, cut into series of one length."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import NamedTuple

import numpy as np

from otwnet.data._series import SeriesSet, lengths_of
from otwnet.data._summary import counted
from otwnet.data.reading._continuity import run_numbers
from otwnet.data.reading._records import parse_labels, parse_targets
from otwnet.data.reading._source import Reading, Source

BLOCK_VALUES = 4_000_000  # overlapping segments are many times the size of their recording


class Timeline(NamedTuple):
    """For each instant of a recording, its line and the index of its label among `names`."""

    lines: np.ndarray
    labels: np.ndarray | None = None
    names: np.ndarray | None = None


@dataclass(frozen=True)
class Recordings(SeriesSet):
    """Series that are still to be cut, and whose labels may change with time."""

    timelines: list[Timeline] = field(default_factory=list)

    @classmethod
    def of(cls, series: SeriesSet, timelines: list[Timeline]) -> "Recordings":
        shared = {field.name: getattr(series, field.name) for field in fields(SeriesSet)}
        return cls(**shared, timelines=timelines)


def labelled_by_instant(series: SeriesSet, cells: list[str], source: Source) -> Recordings:
    """One recording, given a label for each of its instants."""
    distinct, codes = np.unique(cells, return_inverse=True)
    if not source.options.segment_length:
        raise ask_for_segments("this is one recording, with a label at each instant", codes, source)
    lines = np.arange(1, len(cells) + 1)
    names = instant_labels(distinct.tolist(), codes, lines, source)
    return Recordings.of(series, [Timeline(lines, codes, names)])


def instant_labels(
    texts: list[str], codes: np.ndarray, lines: np.ndarray, source: Source
) -> np.ndarray:
    """The labels or targets that the distinct `texts` spell."""
    names = parse_labels(texts)
    if not source.numeric_targets:
        return names
    return parse_targets(names, lambda index: source.where(lines[(codes == index).argmax()]))


def ask_for_segments(
    doubt: str, labels: np.ndarray, source: Source, line: int | None = None
) -> Exception:
    """Suggests a length of which several fit into a usual stretch of one label."""
    runs = run_numbers(labels)
    usual = np.median(np.bincount(runs)[runs])
    keys = {"segment_length": int(2 ** np.clip(np.floor(np.log2(usual / 3)), 2, 7))}
    meaning = "series cut from it, of that or any other length"
    return source.ask(doubt, [Reading(meaning, keys)], line)


def cut(blocks: Iterable[SeriesSet], source: Source) -> Iterator[SeriesSet]:
    """Segments start every `segment_step` samples, and none spans two recordings."""
    length = source.options.segment_length or 0
    step = source.options.segment_step or length
    recording = made = short = empty = unlabelled = longest = 0
    for block in blocks:
        timelines = block.timelines if isinstance(block, Recordings) else []
        sizes = [len(one.lines) for one in timelines] or lengths_of(block.values).tolist()
        plain = SeriesSet(**{x.name: getattr(block, x.name) for x in fields(SeriesSet)})
        plain = replace(plain, reading=block.reading | {"segment_length": length})
        longest = max(longest, *sizes)
        for index, size in enumerate(sizes):
            short += size < length
            starts = np.arange(0, size - length + 1, step)
            most = max(1, BLOCK_VALUES // (length * block.values.shape[1]))
            for first in range(0, len(starts), most):
                timeline = timelines[index] if timelines else None
                part = _segments(
                    plain, index, starts[first : first + most], length, timeline, source
                )
                is_empty = np.isnan(part.values).all(axis=2).any(axis=1)
                lacks_label = np.zeros(len(part), dtype=bool)
                if timeline and source.needs_labels and part.labels is not None:
                    lacks_label = part.labels.astype(str) == ""
                empty, unlabelled = empty + is_empty.sum(), unlabelled + lacks_label.sum()
                part = replace(part, recordings=np.full(len(part), recording))
                if (kept := np.flatnonzero(~is_empty & ~lacks_label)).size:
                    made += len(kept)
                    yield part if len(kept) == len(part) else part.take(kept)
            recording += 1
    if short == recording:
        raise source.error(
            f"data.segment_length={length} exceeds the longest recording, of "
            f"{counted(longest, 'sample')}. Choose a shorter one, or check data.layout."
        )
    for count, what in (
        (short, f"{counted(short, 'recording')} shorter than data.segment_length"),
        (empty, f"{counted(empty, 'segment')} in which a channel has no values"),
        (unlabelled, f"{counted(unlabelled, 'segment')} of which most samples have no label"),
    ):
        if count:
            source.warn(f"leaving out {what}.")
    if not made:
        raise source.error("no segment is left. Fill in the values and labels that are missing.")
    source.note(
        "segments",
        f"{length:,} samples long, one every {step:,}, from {counted(recording, 'recording')}",
    )


def _segments(
    block: SeriesSet,
    index: int,
    starts: np.ndarray,
    length: int,
    timeline: Timeline | None,
    source: Source,
) -> SeriesSet:
    instants = starts[:, None] + np.arange(length)
    one = replace(block, values=block.values[:, :, :0]).take(np.full(len(starts), index))
    values = np.ascontiguousarray(block.values[index][:, instants].swapaxes(0, 1))
    one = replace(one, values=values, spans=np.c_[starts, starts + length])
    if timeline is None:
        return one
    one = replace(one, lines=timeline.lines[starts].tolist())
    if block.labels is not None or timeline.labels is None or timeline.names is None:
        return one
    codes = timeline.labels[instants]
    if source.numeric_targets:
        targets = timeline.names[codes]
        if source.needs_labels and np.isnan(targets).any():
            line = timeline.lines[instants[np.isnan(targets)][0]]
            raise source.error("the target is missing. Fill it in or remove the row.", line)
        return replace(one, labels=targets.mean(axis=1))
    names, classes = np.unique(timeline.names, return_inverse=True)  # 1 and 1.0 are one class
    return replace(one, labels=names[_commonest(classes[codes])])


def _commonest(codes: np.ndarray) -> np.ndarray:
    """The commonest value in each row; of several, that which comes first."""
    chosen = codes[:, 0].copy()
    for row in np.flatnonzero((codes != codes[:, :1]).any(axis=1)):
        chosen[row] = codes[row, np.bincount(codes[row])[codes[row]].argmax()]
    return chosen
