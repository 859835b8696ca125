"""The roles of the columns where a row is one instant: in long form and in a recording."""

import re

from otwnet.data.reading._continuity import count_runs
from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._counters import NAMED_LIKE_ONE, without_counters
from otwnet.data.reading.tables._signs import Signs

SHORTEST_STATE = 8  # rows, on average, for which a guessed label stays


def assign_instant_roles(signs: Signs, ids: list[int]) -> None:
    columns, roles = signs.columns, signs.columns.roles
    chosen, channel = roles.values, signs.channel
    roles.by_instant = True
    columns.assign_ids(ids)
    if channel is not None and "channel" not in roles.keys:
        columns.assign("channel", channel)
    if not chosen:
        trained_on = [words.plain(name) for name in columns.source.channel_names or ()]
        chosen = columns.called(trained_on) or columns.called(words.VALUES)
        columns.drop(chosen, quietly=True)
    _assign_time(signs, ids, has_values=bool(chosen))

    def describes_series(column: int) -> bool:
        return _describes_series(columns, column, ids, is_spare=bool(chosen))

    columns.drop([column for column in columns.free if columns.has_times(column)], quietly=True)
    if (chosen or len(columns.free) > 1) and not columns.source.has_labels_elsewhere:
        candidates = [column for column in columns.free if describes_series(column)]
        if columns.source.numeric_targets:
            candidates = [column for column in candidates if not columns.has_text(column)]
        elif not ids or signs.source.cut_length:
            candidates = _states(signs, candidates, is_sure=bool(chosen))
        columns.choose_label(candidates)
    numeric = [column for column in columns.free if not columns.has_text(column)]
    roles.values = chosen or without_counters(signs, numeric)
    if not signs.options.value_columns:
        columns.drop([column for column in columns.free if column not in roles.values])
    if not chosen and len(roles.values) > 1:
        has_ids = ids and columns.distinct(*ids) > 1
        _warn_of_odd_channels(signs, [i for i in roles.values if has_ids and describes_series(i)])
    if columns.named:
        roles.channel_names = [columns.aliases.get(i, columns.names[i]) for i in roles.values]


def _describes_series(columns: Columns, column: int, ids: list[int], *, is_spare: bool) -> bool:
    """Whether a column stays the same within each series, as a label does.

    Numbers must also differ between series, unless the column `is_spare` beside the channels.
    """
    is_text = columns.has_text(column)
    if not (is_text or columns.is_whole(column) or columns.source.numeric_targets):
        return False
    series = zip(*map(columns.cells, ids), strict=True) if ids else [()] * len(columns.rows)
    pairs = {pair for pair in zip(series, columns.cells(column), strict=True) if pair[1]}
    is_constant = len({cell for _, cell in pairs}) == 1
    if is_constant and ids and not is_text and not columns.source.siblings:
        later = (row for row in columns.later_rows if row.cell(column))  # the series may be long
        pairs |= {(tuple(map(row.cell, ids)), row.cell(column)) for row in later}
    varies = len({cell for _, cell in pairs}) > 1 or is_spare or columns.has_classes(column)
    has_rows = columns.distinct(*ids) < len(columns.rows)
    return bool(pairs) and len(pairs) == len(dict(pairs)) and (is_text or (varies and has_rows))


def _assign_time(signs: Signs, ids: list[int], *, has_values: bool) -> None:
    columns, time = signs.columns, signs.time
    if time is None and "time" not in columns.settled and len(columns.free) + has_values > 1:
        named = (i for i in columns.free[:3] if NAMED_LIKE_ONE.search(columns.plain_names[i]))
        time = next((column for column in named if signs.rises(column, ids)), None)
    if time is not None:
        if "time" not in columns.roles.keys:
            columns.assign("time", time, shared=True)
        is_clock = "time" not in signs.keys or re.match(r"\d+:\d\d", columns.cells(time)[0])
        if columns.plain_names[time] == "time" and is_clock and (dates := columns.called(["date"])):
            columns.assign("date", dates[0])
    columns.drop([column for column in signs.times if column in columns.free], quietly=True)


def _states(signs: Signs, constant: list[int], *, is_sure: bool) -> list[int]:
    """The columns that could label a recording: words that stay a while, or else such numbers."""
    columns, source = signs.columns, signs.source
    if "label" in columns.settled:
        return []
    texts = filter(columns.has_text, columns.free)
    stay = [column for column in texts if column in constant or signs.is_in_runs(column)]
    is_wanted = source.needs_labels or signs.source.cut_length or not source.siblings
    are_channels = source.preprocessor and len(columns.free) == source.preprocessor.channels
    if stay or not is_wanted or (are_channels and not is_sure):
        return stay
    edges = dict.fromkeys(columns.free[-1:] + columns.free[:1])
    numbers = [i for i in edges if i not in signs.counters and _is_state(columns, i)]
    found = [i for i in numbers if columns.has_classes(i)] or numbers[:1]
    return found or [i for i in constant if columns.has_classes(i) or (is_sure and signs.ids)]


def _is_state(columns: Columns, column: int) -> bool:
    cells = columns.cells(column)
    if not columns.is_whole(column) or SHORTEST_STATE * count_runs(cells) > len(cells):
        return False
    later = [] if len(set(cells)) > 1 else [row.cell(column) for row in columns.later_rows]
    return 1 < len({*cells, *later}) <= 50


def _warn_of_odd_channels(signs: Signs, constant: list[int]) -> None:
    columns, values = signs.columns, signs.columns.roles.values
    has_steps = columns.distinct(values[0]) > 1 and signs.is_contiguous(values[0])
    first = values[:1] if has_steps and "time" not in columns.roles.keys else []
    suspects = (i for i in values if i in signs.sessions + first and i not in constant)
    like_ids = list(filter(columns.is_whole, suspects))
    for odd, doubt in (
        (constant, ", though it does not change within a series."),
        (like_ids, ". If it tells series apart, add it to data.id_column;"),
    ):
        if odd:
            signs.source.warn(
                f"reading {columns.describe(odd)} as a channel{doubt} data.value_columns chooses "
                "the channels."
            )
