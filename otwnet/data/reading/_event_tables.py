"""A table of events: which column has which role, and whether its numbers are samples or times."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otwnet.data._labels import name_some
from otwnet.data.reading._decoding import decode_as_stored
from otwnet.data.reading._label_files import rows_of
from otwnet.data.reading._numbers import is_missing, is_number, is_text
from otwnet.data.reading._options import listed
from otwnet.data.reading._source import Source
from otwnet.data.reading._timelines import Events, Recordings
from otwnet.data.reading._times import looks_like_time, parse_times, unit_in, without_unit
from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._described_columns import described_in
from otwnet.data.reading.tables._rows import Row, Table
from otwnet.data.reading.tables._vocabulary import places_of

_NAMES = {
    "id": (
        *("file", "filename", "file_name", "path", "recording", "recording_id", "record"),
        *("record_id", "id", "series_id", "series", "experiment", "exp", "session", "subject"),
    ),
    "label": (
        *words.LABELS[:-1],
        *words.STATES,
        *("trial_type", "event", "event_type", "type", "symbol", "annotation", "description"),
        "stage",
    ),
    "start": ("start", "begin", "from", "start_sample", "first_sample"),
    "end": ("end", "stop", "to", "end_sample", "last_sample"),
    "start_time": ("start_time", "onset", "begin_time"),
    "end_time": ("end_time", "stop_time", "offset"),
    "duration": ("duration",),
    "sample": ("sample", "sample_index", "sample_number"),
    "time": ("time", "timestamp", "datetime", "date", "t", "seconds"),
}
# The roles that can say where an event is, the best first: its start, and its end if it has one.
_PLACES = (
    *(("start", "end"), ("start_time", "end_time"), ("start_time", "duration")),
    *(("start", "duration"), ("time", "duration"), ("sample", "duration")),
    *(("sample",), ("time",), ("start",), ("start_time",)),
)


class EventTable(NamedTuple):
    """The events of any number of recordings. Each belongs to the one that `ids` names."""

    events: Events
    file: Source
    ids: list[str] | None = None
    id_name: str = ""
    is_dated: bool = False
    is_of_day: bool = False
    has_unit: bool = True  # else the numbers only seem to be samples, or times in some unit


def read_event_table(file: Source, source: Source, id_parts: Sequence[str]) -> EventTable:
    """`id_parts` are the names of the columns that the recordings of `source` are known by."""
    file.only_annotations = True
    decoded = decode_as_stored(file)
    if not isinstance(decoded, Table | dict):
        own = next(decoded)
        read = own.timelines[0].annotations if isinstance(own, Recordings) else None
        if read is None or (events := read()) is None:
            raise file.error("it holds no events. They must be in a table, or be annotations.")
        return EventTable(events, file)
    names, rows = rows_of(decoded, file)
    names, rows, roles = _with_roles(names, rows, file, source, id_parts)
    if not rows:
        raise file.error("it holds no events.")
    more, taken = described_in(rows, names, file, source)
    if any(role.startswith("static") for role in more):
        source.report.lasting["static_of_events"] = True
    has_targets = "target" in source.options.described
    roles = {k: x for k, x in roles.items() if x != "label" or not (has_targets or k in taken)}

    def cells(role: str) -> list[str] | None:
        columns = [column for column, own in roles.items() if own == role]
        return ["/".join(map(row.cell, columns)) for row in rows] if columns else None

    def name(role: str) -> str:
        return Row(0, names).cell(next((x for x in roles if roles[x] == role), len(names)))

    first, *last = _place(list(roles.values())) or ()
    lines = np.array([row.line for row in rows])
    starts = parse_times(cells(first), lines, file, name(first))
    is_whole = not ((values := starts.origin + starts.values) % 1).any()
    edges = [values * (starts.seconds or 1)] * 2
    if last:
        texts = cells(last[0]) or []
        texts = ["0" if is_missing(x) else x for x in texts] if last == ["duration"] else texts
        ends = parse_times(texts, lines, file, name(last[0]))
        is_whole &= not ((values := ends.origin + ends.values) % 1).any()
        unit = ends.seconds or (1 if starts.is_dated else starts.seconds) or 1
        edges[1] = values * unit + (edges[0] if last == ["duration"] else 0)
    if (edges[1] < edges[0]).any():
        line = lines[(edges[1] < edges[0]).argmax()]
        raise file.error("the event ends before it starts. Check data.event_columns.", line)
    are_times = bool(starts.seconds) or first.endswith("time") or not is_whole
    edges = edges if are_times else [edge.astype(np.int64) for edge in edges]
    has_unit = bool(starts.seconds) or first in ("start_time", "sample") or "sample" in name(first)
    parts = [f"{role}: {name(role) or f'column {column}'!r}" for column, role in roles.items()]
    source.note(
        "events", f"{file.name}, in {'times' if are_times else 'samples'}; {'; '.join(parts)}"
    )
    events = Events(edges[0], edges[1], cells("label"), are_times, cells("group"), more)
    return EventTable(
        events, file, cells("id"), name("id"), starts.is_dated, starts.is_of_day, has_unit
    )


def _place(roles: list[str]) -> tuple[str, ...] | None:
    return next((place for place in _PLACES if set(place) <= set(roles)), None)


def _known_names(cells: list[str]) -> tuple[int, int]:
    """A header has more of them than a title or a row of units."""
    return sum(words.plain(x) in usual for x in cells for usual in _NAMES.values()), len(cells)


def _with_roles(
    names: list[str] | None, rows: list[Row], file: Source, source: Source, id_parts: Sequence[str]
) -> tuple[list[str], list[Row], dict[int, str]]:
    """The names of the columns, the rows of events, and the role of each column that has one."""

    def has_place(row: Row) -> bool:
        return any(is_number(cell) or looks_like_time(cell) for cell in row.cells)

    if names is None:
        start = next((index for index, row in enumerate(rows) if has_place(row)), len(rows))
        above, rows = rows[:start], rows[start:]
        names = max((row.cells for row in reversed(above)), key=_known_names, default=[])
    named = _named_roles(names, rows, source, id_parts)
    given = [str(role) for role in listed(source.options.event_columns)]
    width = max((row.filled for row in rows), default=len(given))
    if given and not ("event_columns" in source.optional and _place(list(named.values()))):
        if not width <= len(given) <= max(width, len(names)) or not _place(given):
            raise file.error(
                f"data.event_columns needs a role for each of its {width} columns, and among them "
                f"start and end, sample or time; got {', '.join(given)}."
            )
        return names, rows, {column: x for column, x in enumerate(given) if x != "none"}
    if not _place(list(named.values())):
        seen = f"Its columns are {name_some(names, 8)}" if names else "It has no header"
        raise file.error(
            f"no column is named start and end, sample or time. {seen}. Give the role of each in "
            "data.event_columns, as in '[id,none,label,start,end]'."
        )
    return names, rows, named


def _named_roles(
    names: list[str], rows: list[Row], source: Source, id_parts: Sequence[str]
) -> dict[int, str]:
    plain = [words.plain(name) for name in names]
    stems = [words.plain(without_unit(x)) if unit_in(x) else words.plain(x) for x in names]
    roles: dict[int, str] = {}
    if all(words.plain(part) in plain for part in id_parts):
        roles = {plain.index(words.plain(part)): "id" for part in id_parts}
    for role, wanted in (
        ("label", source.options.label_column),
        ("group", source.options.group_column),
    ):
        if isinstance(wanted, str) and words.plain(wanted) in plain:
            roles[plain.index(words.plain(wanted))] = role
    for role, usual in _NAMES.items():
        found = [i for name in usual for i in range(len(names)) if name in (plain[i], stems[i])]
        if role not in roles.values() and (found := [i for i in found if i not in roles]):
            roles[found[0]] = role
    taken = [i for x in listed(source.options.static_columns) for i in places_of(str(x), names)]
    texts = [
        column
        for column in range(len(names))
        if column not in (*roles, *taken) and rows and is_text(cell := rows[0].cell(column))
        if not looks_like_time(cell)
    ]
    if "label" not in roles.values() and len(texts) == 1:
        roles[texts[0]] = "label"
    used = {"id", "label", "group", *(_place(list(roles.values())) or ())}
    if any(re.match("(start|end|stop)", plain[i]) for i in range(len(names)) if i not in roles):
        source.warn(
            f"not every column of {name_some(names, 8)} has a role. See data.event_columns."
        )
    return {column: role for column, role in roles.items() if role in used}
