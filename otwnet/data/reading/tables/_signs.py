"""What can be seen in the head of a table, whichever layout it turns out to have."""

from collections import Counter
from functools import cached_property, partial
from typing import Literal

import numpy as np

from otwnet.data.reading._continuity import count_runs, is_gradual, only_counts, run_numbers
from otwnet.data.reading._times import looks_like_time, unit_in
from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._columns import Columns

MOST_CHANNELS_GUESSED = 16  # more numbered columns than this are more likely samples in time
SHORTEST_RUN = 3  # rows, on average, for a column to be in runs


class Signs:
    """Each is worked out when first asked for, from the columns that are free at the start."""

    def __init__(self, columns: Columns) -> None:
        self.columns, self.source, self.options = columns, columns.source, columns.source.options
        self.free, self.keys = list(columns.free), dict(columns.roles.keys)
        self.named_times = [i for i in columns.called(words.TIMES) if any(columns.cells(i))]
        self.sessions = sorted(columns.called(words.SESSIONS))
        self.count = len(columns.rows)
        self.ids: list[int] = []  # the columns that name a series, if a row is an instant

    @cached_property
    def times(self) -> list[int]:
        """The columns that tell the time, the best first."""
        named = [column for column in self.named_times if not self._is_channel(column)]
        if "time" in self.keys:
            return [self.keys["time"], *named]
        if named:
            return named
        index = [self.keys["id"]] if "id" in self.keys and not self.options.id_column else []
        dated = [i for i in index + self.free[:3] if self.columns.has_times(i)]
        return dated or self.restart[1:]

    @cached_property
    def counters(self) -> list[int]:
        """The columns near the edges that only count or keep time."""
        found = list(filter(self.only_counts, self.free[:4] + self.free[4:][-4:]))
        return found if len(found) < 4 else []  # or else the whole table is a ramp

    def only_counts(self, column: int) -> bool:
        return self.count >= 20 and only_counts(partial(self.columns.numbers, column))

    @cached_property
    def restart(self) -> list[int]:
        """A column that names series, and a counter that starts again wherever that changes."""
        for time in self.counters if self.options.time_column is None else ():
            falls = np.diff(self.columns.numbers(time)) < 0
            ends = self.free[:3] + self.free[-2:] if 0 < falls.mean() < 0.5 else []
            for name in (x for x in ends if x != time):
                changes = np.diff(self.columns.codes(name))
                if (falls == (changes > 0)).all() and changes.min() >= 0:
                    return [name, time]
        return []

    @cached_property
    def row_counter(self) -> int | None:
        """A counter at an edge that wraps, as a byte does after 255, or a nameless first clock."""
        columns = self.columns
        for column in () if self.restart else (i for i in self.counters if i not in self.times):
            is_first = not any(map(any, map(columns.cells, self.free[: self.free.index(column)])))
            is_clock = is_first and not columns.named and not self.source.numeric_targets
            wraps = (is_first or column == self.free[-1]) and columns.repeats(column)
            if columns.distinct(column) >= 16 and (wraps if columns.is_whole(column) else is_clock):
                return column
        return None

    @cached_property
    def time(self) -> int | None:
        return None if self.options.time_column == "none" or not self.times else self.times[0]

    def _is_channel(self, column: int) -> bool:
        """T can be a temperature, and step what a pedometer counts."""
        columns = self.columns
        name, plain = columns.names[column], columns.plain_names[column]
        if plain not in words.TIMES_OR_CHANNELS or columns.has_text(column) or unit_in(name):
            return False
        if name in (self.source.channel_names or ()):
            return True
        ids = self.keys.get("id")
        ids = ids if ids is not None and columns.repeats(ids) else None
        steps = self.steps(column, [] if ids is None else [ids])
        rises = (steps >= 0).all() or (steps > 0).mean() >= 0.75 or (steps < 0).all()
        is_shared = 2 * columns.distinct(column) <= self.count
        is_shared &= ids is None or columns.distinct(ids, column) == self.count
        is_alone = len(self.named_times) == 1 and "time" not in self.keys
        if name.startswith("T") and plain == "t":
            counts = rises and columns.is_whole(column) and columns.numbers(column)[0] in (0, 1)
            is_index = columns.is_whole(column) and not columns.repeats(column)
            return not (rises or is_shared or is_index) if is_alone else not counts
        return not (is_alone or rises or is_shared)

    def steps(self, column: int, ids: list[int]) -> np.ndarray:
        """The changes of a column from one row of a series to its next."""
        series = self.columns.codes(*ids)
        order = np.argsort(series, kind="stable")
        return np.diff(self.columns.numbers(column)[order])[np.diff(series[order]) == 0]

    def rises(self, column: int, ids: list[int]) -> bool:
        steps = self.steps(column, ids)
        return len(steps) > 3 and bool((steps >= 0).all() and (steps > 0).mean() > 0.5)

    def is_in_runs(self, column: int) -> bool:
        return SHORTEST_RUN * count_runs(self.columns.cells(column)) <= self.count

    def is_contiguous(self, column: int) -> bool:
        """Whether each cell has one run of rows, and never comes back."""
        runs = count_runs(self.columns.cells(column))
        return self.is_in_runs(column) and runs == self.columns.distinct(column)

    def is_discrete(self, column: int) -> bool:
        columns = self.columns
        return columns.repeats(column) and (columns.has_text(column) or columns.is_whole(column))

    @cached_property
    def _clocks(self) -> set[int | None]:
        return {*self.times, self.row_counter, *filter(self.columns.has_times, self.free[:50])}

    @cached_property
    def markers(self) -> list[int]:
        """Free columns at the edges that could hold labels or ids: text, or a few whole numbers."""
        columns = self.columns
        ends = dict.fromkeys(self.free[:3] + self.free[-2:])
        edges = [i for i in ends if i not in self._clocks and any(columns.cells(i))]
        texts = [i for i in edges if columns.has_text(i)]
        whole = [i for i in edges if i not in texts and columns.is_whole(i)]
        few = [i for i in whole if SHORTEST_RUN * columns.distinct(i) <= self.count]
        if len(whole) + len(texts) == len(edges):  # all values are whole: only runs stand out
            few = [i for i in few if self.is_in_runs(i)]
        return sorted(texts + few) if len(texts + few) < len(self.free) else texts

    @cached_property
    def measured(self) -> list[int]:
        """The columns that hold values in any layout."""
        keys, rows = {*self.markers, *self._clocks}, self.columns.rows
        filled = (i for i in self.free if any(row.cell(i) for row in rows))
        return self.columns.roles.values or [i for i in filled if i not in keys]

    @cached_property
    def naming(self) -> Literal["samples", "numbered", "words"]:
        """Whether the values are named as instants (t0, Jan), by a counter (x1), or as channels."""
        if not self.columns.named:
            return "numbered"
        names = [self.columns.plain_names[column] for column in self.measured[:200]]
        stems = Counter(words.stem(name) for name in names if words.has_digit(name))
        in_time = sum(stems[prefix] for prefix in words.TIME_PREFIXES)
        in_time += sum(name[:3] in words.CALENDAR or looks_like_time(name) for name in names)
        if in_time > max(1, len(names) / 2):
            return "samples"
        usual, count = stems.most_common(1)[0] if stems else ("", 0)
        is_counted = count > max(1, len(names) / 2) or (
            count > 3 and 2 * stems.total() > len(names) and count * len(stems) == stems.total()
        )
        are_channels = usual.startswith(words.CHANNEL_PREFIXES)
        return "numbered" if is_counted and not are_channels else "words"

    @cached_property
    def label(self) -> int | None:
        """The column of labels, or the likeliest one."""
        if "label" in self.keys or self.options.column("label") == "none":
            return self.keys.get("label")
        varied = [i for i in self.markers if self.columns.repeats(i)]
        ranks = ((self.columns.has_text(i), self.columns.distinct(i) > 1, i) for i in varied)
        return max(ranks)[2] if varied else None

    @cached_property
    def _values(self) -> np.ndarray:
        some = self.measured[:24]
        values = np.array([self.columns.numbers(i, 300) for i in some])
        return values.reshape(len(some), min(300, self.count)).T

    @cached_property
    def flows_down(self) -> bool:
        """Whether the values change gradually from row to row."""
        in_runs = self.label is not None and self.is_in_runs(self.label)
        runs = run_numbers(self.columns.cells(self.label or 0)) if in_runs else None
        return is_gradual(self._values, runs)

    @cached_property
    def flows_along(self) -> bool:
        """Whether they do so from column to column."""
        rows = self.columns.rows[:: 1 + self.count // 16]
        return is_gradual(self.columns.part(rows, self.measured[:100]).T)

    @cached_property
    def channel(self) -> int | None:
        """The column that says which channel a row holds."""
        columns = self.columns
        if "channel" in self.keys or self.options.channel_column == "none":
            return self.keys.get("channel")
        if certain := [i for x in words.CHANNELS for i in self.free if columns.plain_names[i] == x]:
            return certain[0]
        ids = [self.keys["id"]] if "id" in self.keys else self.sessions or self._first_marker
        place = ids + self.times[:1]
        is_tidy = self.times and columns.called(words.VALUES)  # a time and one value in each row
        for column in self.free[:8] + self.free[-2:] if ids or is_tidy else ():
            if columns.plain_names[column] in words.MAYBE_CHANNELS and self.is_discrete(column):
                splits = columns.distinct(*place) < columns.distinct(*place, column)
                is_stacked = columns.distinct(*place, column) == self.count or len(self.free) <= 2
                if splits and (not ids or (is_stacked and self._spares_the_label(column, ids))):
                    return column
        return None

    def _spares_the_label(self, column: int, ids: list[int]) -> bool:
        """Whether a series has one label if `column` is the channel. `kind` may be that label."""
        others = [i for i in self.markers if i not in (column, *ids)]
        if (label := self.keys.get("label", others[-1] if others else None)) is not None:
            return self.columns.distinct(*ids, label) == self.columns.distinct(*ids)
        is_known = self.source.has_labels_elsewhere or bool(self.source.channel_names)
        return is_known or self.time is not None or self.columns.plain_names[column] != "kind"

    @property
    def _first_marker(self) -> list[int]:
        """The column that could be an id with a name of its own."""
        if self.time is not None:
            return []
        names, label = self.columns.plain_names, self.label
        unknown = [i for i in self.markers if names[i] not in words.CHANNELS + words.MAYBE_CHANNELS]
        spare = (i for i in unknown if i != label or "label" in self.keys)
        return list(filter(self.columns.repeats, spare))[:1]

    @cached_property
    def row_ids(self) -> list[int]:
        """The columns that name a series, if a row is one of its channels."""
        columns = self.columns
        ids = [column for role, column in self.keys.items() if role.startswith("id")]
        if self.options.id_column or (ids and columns.distinct(*ids) < self.count):
            return ids
        others = self.sessions or self._first_marker
        is_apart = others and self.channel not in others
        if is_apart and columns.distinct(*others, self.channel or 0) == self.count:
            return others
        return [column for column in ids if columns.plain_names[column] not in words.ROW_NUMBERS]

    @cached_property
    def has_a_row_for_each_channel(self) -> bool:
        columns, channel = self.columns, self.channel
        is_instant = self.time is not None and self.naming != "samples"
        if channel is None or is_instant or len(set(self.measured) - {channel}) < 2:
            return False
        ids = self.row_ids
        if "channel" in self.keys:
            is_once = not ids or columns.distinct(*ids, channel) == self.count
            return is_once or self.naming == "samples"
        return bool(ids) and columns.distinct(*ids) < columns.distinct(*ids, channel) == self.count
