"""The events of each recording: its own annotations, or its rows in tables of events."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from otwnet.data._labels import Label, name_some, parse_label
from otwnet.data._series import SeriesSet, parts_of
from otwnet.data._summary import counted
from otwnet.data.reading._event_tables import EventTable, read_event_table
from otwnet.data.reading._files import bare_name, find_files
from otwnet.data.reading._label_files import FILE_SPELLINGS
from otwnet.data.reading._many_files import BY_FILE
from otwnet.data.reading._options import ReadOptions
from otwnet.data.reading._source import Source
from otwnet.data.reading._timelines import Events, Recordings, Timeline

_NONE = Events(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64))
_NUMBERED = re.compile(r"([^\W\d_]*)[_-]?(\d+)")


def open_events(source: Source, files: Sequence[Source], first: SeriesSet) -> "EventFinder | None":
    """None if the input has no events. A model takes annotations again as its training did."""
    if source.has_events:
        return EventFinder(source, files, first)
    kind, was_own = source.remembered.get("events_were", (None, False))
    is_cut, is_recording = "segment_length" in source.remembered, isinstance(first, Recordings)
    if not kind or source.own_events is False or not (is_cut or is_recording):
        return None
    is_slid = kind == "spans" and is_cut  # then a segment may start anywhere
    if was_own and isinstance(first, Recordings) and (source.needs_labels or not is_slid):
        read = first.timelines[0].annotations
        if read and read():
            source.tell("events", "taking the recording's own annotations, as in training")
            return EventFinder(source, files, first)
    if not is_slid:
        source.warn(
            "the model was trained on series that were cut at events, and these are not. "
            f"{source.events_key} names the events."
        )
    return None


class EventFinder:
    def __init__(self, source: Source, files: Sequence[Source], first: SeriesSet) -> None:
        self.source, self.only_file = source, files[0].relative.as_posix()
        self.by_file = not first.ids or first.id_name == BY_FILE
        self.tables = self._read_tables(parts_of(first.id_name)) if source.event_files else []
        self.has_ids = len(self.tables) > 1 or any(table.ids for table in self.tables)
        names = [table.ids or [table.file.relative.name] for table in self.tables]
        self.spell: Callable[[str], str] = str
        if self.has_ids and self.by_file:
            as_folders = source.options.files_are == "channels" and first.ids
            paths = {(x.relative.parent if as_folders else x.relative).as_posix() for x in files}
            self.spell = self._spelling(sorted(paths), {name for some in names for name in some})
        self.rows: dict[Label, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for number, table in enumerate(self.tables):
            for row, name in enumerate(table.ids or names[number] * len(table.events.starts)):
                self.rows[self._key(name)][number].append(row)
        self.met: set[Label] = set()
        self.without: list[str] = []
        self.reach = 0.0  # the largest share of a recording that lies before one of its events
        self.seconds_reach = 0.25  # what that would be at most, were seconds taken for samples

    def _read_tables(self, id_parts: Sequence[str]) -> list[EventTable]:
        source, options = self.source, self.source.options
        options = ReadOptions(encoding=options.encoding, date_format=options.date_format)
        paths = source.event_files
        with find_files(
            Source(paths[0], options, inputs=paths, report=source.report, only_annotations=True)
        ) as files:
            return [
                read_event_table(replace(x, inputs=source.inputs), source, id_parts) for x in files
            ]

    def _key(self, name: str) -> Label:
        return parse_label(self.spell(name)) if self.has_ids else ""

    def _spelling(self, paths: list[str], ids: set[str]) -> Callable[[str], str]:
        """How the tables call a file: by its path, by its name, or by a number in its name."""

        def matches(spell: Callable[[str], str]) -> int:
            own = {parse_label(spell(path)) for path in paths}
            return len(own & {parse_label(spell(x)) for x in ids}) * (len(own) == len(paths))

        numbered = _NUMBERED.findall(bare_name(Path(paths[0])))
        spellings = [*FILE_SPELLINGS, *map(_number_at, range(len(numbered)))]
        counts = list(map(matches, spellings))
        if (best := counts.index(max(counts))) < len(FILE_SPELLINGS):
            return spellings[best]
        counts = counts[len(FILE_SPELLINGS) :]
        places = [place for place, count in enumerate(counts) if count == max(counts)]
        word = self.tables[0].id_name.casefold()[:3]
        sure = [x for x in range(len(counts)) if word and numbered[x][0].casefold()[:3] == word]
        sure = sure or [x for x in places if x == self.source.remembered.get("event_id_number")]
        place = (sure or places)[0]
        if not sure and len({tuple(map(_number_at(x), paths)) for x in places}) > 1:
            self.source.warn(
                f"taking the number in {''.join(numbered[place])!r} as the id that the events "
                f"give {paths[0]}. If it is another, write the names of the files in their table."
            )
        self.source.report.lasting["event_id_number"] = place
        return _number_at(place)

    def of(self, block: SeriesSet, index: int, timeline: Timeline) -> Events:
        name = block.ids[index] if block.ids else self.only_file
        if self.tables:
            events = self._from_tables(name, timeline)
        else:
            events = timeline.annotations() if timeline.annotations else None
        if events is None or not len(events.starts):
            self.without.append(name)
            return _NONE
        kind = "instants" if (events.starts == events.ends).mean() > 0.5 else "spans"
        self.source.report.lasting.setdefault("events_were", [kind, not self.tables])
        self.met.add(self._key(name))
        return events

    def _from_tables(self, name: str, timeline: Timeline) -> Events | None:
        if not self.has_ids and self.met:
            raise self.tables[0].file.error(
                "there are several recordings, and no column says whose an event is. Add one "
                "named file or id, or give it the role id in data.event_columns."
            )
        if not (found := self.rows.get(self._key(name))):
            return None
        (number, rows), *others = found.items()
        table, clock = self.tables[number], timeline.clock
        if others:
            other = self.tables[others[0][0]].file.name
            raise table.file.error(f"{other} has events of {name!r} too. Keep them in one table.")
        events = table.events
        edges = np.array([events.starts[rows], events.ends[rows]])
        if events.are_times:
            edges = self._on_clock(edges, table, timeline)
        last = clock.samples_at(edges).max() if events.are_times else edges.max()
        self.reach = max(self.reach, 1.0 if table.has_unit else last / max(1, timeline.size))
        self.seconds_reach = min(self.seconds_reach, 1.05 * clock.step or 0.02)
        labels, groups = (x and [x[row] for row in rows] for x in (events.labels, events.groups))
        more = {role: column[rows] for role, column in (events.described or {}).items()}
        return Events(edges[0], edges[1], labels, events.are_times, groups, more)

    def _on_clock(self, times: np.ndarray, table: EventTable, timeline: Timeline) -> np.ndarray:
        """Numbers count as the recording's own do, or from its start if those are dates."""
        clock = timeline.clock
        if not clock.rate and clock.stamps is None:
            raise table.file.error(
                "the events are at times, but the recording has no times or rate. Set data.rate."
            )
        start = clock.origin + (0.0 if clock.stamps is None else float(clock.stamps[0]))
        has_dates = clock.is_dated or start > 1e8
        if table.is_dated and not has_dates:
            raise table.file.error(
                "the events have dates, but the recording has none. Give them in seconds from its "
                "start, or in samples."
            )
        if has_dates and not table.is_dated and times.max() < 1e8:
            return times + (start - start % 86400 if table.is_of_day else start)
        return times if table.has_unit else times * clock.scale

    def report(self) -> None:
        """Say what found no partner, now that all recordings are known."""
        source, key = self.source, self.source.events_key
        if not self.met and not self.tables:
            raise source.error(f"it has no annotations of its own. Give {key} a table of events.")
        if not self.met:
            raise self.tables[0].file.error(
                f"it has no events of {name_some(self.without, 3)}; its ids are "
                f"{name_some(self.rows, 3)}. Write the names of the recordings there, or give "
                "that column the role none in data.event_columns."
            )
        if self.without:
            count = counted(len(self.without), "recording")
            source.warn(f"leaving out {count} without events: {name_some(self.without, 3)}.")
        if others := [name for name in self.rows if name not in self.met]:
            events = sum(len(rows) for name in others for rows in self.rows[name].values())
            source.warn(
                f"leaving out {counted(events, 'event')} of recordings that are not in the input: "
                f"{name_some(others, 3)}."
            )
        if self.tables and self.reach <= self.seconds_reach:
            source.warn(
                f"all events lie in the first {self.reach:.2%} of their recording. If they are in "
                "seconds, give their columns the roles start_time and end_time in "
                "data.event_columns."
            )


def _number_at(place: int) -> Callable[[str], str]:
    def spell(path: str) -> str:
        numbers = re.findall(r"\d+", bare_name(Path(path.replace("\\", "/"))))
        is_plain = path.isdecimal()  # as a table writes the number alone
        return (
            str(int(path if is_plain else numbers[place])) if is_plain or numbers[place:] else path
        )

    return spell
