"""Recordings: series with what is known of each of their instants."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from otwnet.data._series import SeriesSet, lengths_of
from otwnet.data.reading._clock import Clock, Rate
from otwnet.data.reading._continuity import run_numbers
from otwnet.data.reading._described import Described
from otwnet.data.reading._label_map import renamed
from otwnet.data.reading._records import parse_labels, parse_targets
from otwnet.data.reading._source import Reading, Source


class Events(NamedTuple):
    """Spans of a recording, in samples or on its clock. An instant ends where it starts."""

    starts: np.ndarray
    ends: np.ndarray
    labels: list[str] | None = None
    are_times: bool = False
    groups: list[str] | None = None
    described: Described | None = None


class Timeline(NamedTuple):
    """For each of `size` instants, its line and the index of its label among `names`."""

    size: int
    clock: Clock = Clock()
    lines: np.ndarray | None = None
    labels: np.ndarray | None = None
    names: np.ndarray | None = None
    annotations: Callable[[], Events | None] | None = None  # they are read only if asked for
    changing: Described | None = None  # static values and targets, for each instant


@dataclass(frozen=True)
class Recordings(SeriesSet):
    """Series that are still to be resampled or cut, and whose labels may change with time."""

    timelines: list[Timeline] = field(default_factory=list)

    @classmethod
    def of(cls, series: SeriesSet, timelines: list[Timeline]) -> "Recordings":
        return cls(**{name: getattr(series, name) for name in _SHARED}, timelines=timelines)


_SHARED = [field.name for field in fields(SeriesSet)]


def without_timelines(block: SeriesSet, **changes: Any) -> SeriesSet:
    return SeriesSet(**{name: getattr(block, name) for name in _SHARED} | changes)


def clocks_in(block: SeriesSet, source: Source) -> list[Clock]:
    """The clock of each series. One that states no rate gets `data.rate`."""
    rate = block.rate or source.options.rate
    default = Clock(Rate(rate) if rate else None)
    if not isinstance(block, Recordings):
        return [default] * len(block)
    clocks = [timeline.clock for timeline in block.timelines]
    is_given = rate and "rate" not in source.optional
    return [x if x.rate or (x.stamps is not None and not is_given) else default for x in clocks]


def timelines_in(block: SeriesSet, source: Source) -> list[Timeline]:
    clocks = clocks_in(block, source)
    if isinstance(block, Recordings):
        return [x._replace(clock=clock) for x, clock in zip(block.timelines, clocks, strict=True)]
    return list(map(Timeline, lengths_of(block.values).tolist(), clocks))


def labelled_by_instant(series: SeriesSet, cells: list[str], source: Source) -> Recordings:
    """One recording, given a label for each of its instants."""
    distinct, codes = np.unique(cells, return_inverse=True)
    if not source.cut_length:
        raise ask_for_segments("this is one recording, with a label at each instant", codes, source)
    lines = np.arange(1, len(cells) + 1)
    names = _instant_labels(distinct.tolist(), codes, lines, source)
    own = series.timelines[0] if isinstance(series, Recordings) else Timeline(len(cells))
    return Recordings.of(series, [own._replace(lines=lines, labels=codes, names=names)])


def with_rows(
    timelines: list[Timeline],
    instants: np.ndarray,
    lines: np.ndarray,
    labels: tuple[list[str], np.ndarray] | None,
    source: Source,
) -> list[Timeline]:
    """`timelines` with the lines and labels of a table's rows, which are at `instants`.

    Those count through all the timelines. `labels` are distinct cells, and each row's among them.
    """
    bounds = np.cumsum([0, *(timeline.size for timeline in timelines)])
    first_lines = np.empty(bounds[-1], dtype=np.int64)
    first_lines[instants[::-1]] = lines[::-1]
    parts = np.split(first_lines, bounds[1:-1])
    timelines = [x._replace(lines=part) for x, part in zip(timelines, parts, strict=True)]
    if labels is None:
        return timelines
    texts, codes = labels
    names = _instant_labels(texts, codes, lines, source)
    is_given = ~np.isnan(names) if source.numeric_targets else names.astype(str) != ""
    of_instants = np.full(bounds[-1], is_given.argmin())
    of_instants[instants[is_given[codes]]] = codes[is_given[codes]]
    for index, own in enumerate(np.split(of_instants, bounds[1:-1]) if is_given.any() else ()):
        if is_given[own].sum() == 1:  # as in long form, one row can speak for all
            own[:] = own[is_given[own]]
        timelines[index] = timelines[index]._replace(labels=own, names=names)
    return timelines


def with_changing(
    timelines: list[Timeline], instants: np.ndarray, of_rows: Described
) -> list[Timeline]:
    """`timelines` with the static values and targets of a table's rows, as in `with_rows`."""
    bounds = np.cumsum([0, *(timeline.size for timeline in timelines)])
    whole = {}
    for role, column in of_rows.items():
        whole[role] = np.full(bounds[-1], None if column.dtype == object else np.nan)
        is_given = np.not_equal(column, np.array(None)) & (column == column)
        whole[role][instants[is_given]] = column[is_given]
    return [
        x._replace(changing={role: column[first:end] for role, column in whole.items()})
        for x, (first, end) in zip(timelines, pairwise(bounds), strict=True)
    ]


def of_stretches(changing: Described, instants: list[slice], source: Source) -> Described:
    """For each stretch, the mean of the numbers, or the class or category that most instants have.

    A static value passes over gaps. A target does not, as it would be that of only a part.
    """
    found = {}
    for role, column in changing.items():
        is_target = role.startswith("target")
        gap = None if column.dtype == object else np.nan
        is_given = np.not_equal(column, np.array(None)) & (column == column)
        parts = [column[x] if is_target else column[x][is_given[x]] for x in instants]
        if column.dtype != object and (source.numeric_targets or not is_target):
            found[role] = np.array([part.mean() if part.size else gap for part in parts])
        else:
            counts = (Counter(x if x == x else None for x in part.tolist()) for part in parts)
            commonest = [count.most_common(1)[0][0] if count else gap for count in counts]
            found[role] = np.array(commonest, dtype=column.dtype)
    return found


def _instant_labels(
    texts: list[str], codes: np.ndarray, lines: np.ndarray, source: Source
) -> np.ndarray:
    """The labels or targets that the distinct `texts` spell."""
    names = renamed(parse_labels(texts), source)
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
