"""Series from a table with a row for each instant, in any order."""

from collections.abc import Iterable, Iterator
from itertools import compress
from typing import Any

import numpy as np

from otwnet.data._limits import check_shape
from otwnet.data._series import SeriesSet
from otwnet.data.reading._clock import Clock, clocks_of
from otwnet.data.reading._described import described
from otwnet.data.reading._rates import trained_rate
from otwnet.data.reading._timelines import (
    Recordings,
    Timeline,
    ask_for_segments,
    with_changing,
    with_rows,
)
from otwnet.data.reading._times import parse_times
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._keys import Key, KeyedRows, occurrences
from otwnet.data.reading.tables._rows import Block, Roles
from otwnet.data.reading.tables._vocabulary import TOTALS


def gather_instants(blocks: Iterable[Block], columns: Columns) -> Iterator[SeriesSet]:
    """Series come in the order in which their ids first appear, and samples in order of time."""
    roles, source = columns.roles, columns.source
    rows = KeyedRows(blocks, columns)
    readings, lines = np.concatenate(rows.values), rows.lines
    if np.isinf(readings).any():
        line = lines[np.isinf(readings).any(axis=1).argmax()]
        raise source.error("the value is infinity. Correct it, or leave it empty.", line)
    readings = _without_empty_columns(readings, columns)
    named = rows.ids()
    ids, series = named or Key([""], np.zeros(len(lines), dtype=np.int64))
    if ids[series[-1]].casefold() in TOTALS and np.count_nonzero(series == series[-1]) == 1:
        raise source.error("this is a row of totals, not a series. Remove it.", lines[-1])
    channel_names, channel = _channels(rows, roles)
    if "time" in roles.keys:
        position, clocks = _positions(rows, Key(ids, series), channel)
    else:
        position = occurrences(series, *([] if channel is None else [channel]))
        clocks = [Clock()] * len(ids)

    lengths, first_lines = np.zeros(len(ids), dtype=np.int64), np.full(len(ids), lines[-1])
    np.maximum.at(lengths, series, position + 1)
    np.minimum.at(first_lines, series, lines)
    is_cut = bool(source.cut_length)
    labels = None if is_cut else _labels(rows, named, series)
    count, width, length = len(ids), readings.shape[1], int(lengths.max())
    channels = width if channel is None else width * (int(channel.max()) + 1)
    check_shape(count * length if is_cut else count, channels, 1 if is_cut else length, source.name)
    values = np.full((count, channels, length), np.nan)
    tracks = series.astype(np.int64) * channels + (0 if channel is None else channel * width)
    places = tracks * length + position
    for column in range(width):
        values.reshape(-1)[places + column * length] = readings[:, column]
    short = int(lengths.argmin())
    if not clocks[short].differs_from(trained_rate(source)):
        source.check_length(int(lengths[short]), int(first_lines[short]))

    found = SeriesSet(
        values,
        labels,
        ids if named else None,
        roles.id_name,
        channel_names,
        first_lines.tolist(),
        groups=rows.one_for_each("group", series, ids),
    )
    of_series, of_rows = rows.described(series, ids, is_cut=is_cut)
    timelines = list(map(Timeline, lengths.tolist(), clocks))
    if is_cut:
        instants = (np.cumsum(lengths) - lengths)[series] + position
        cells = rows.key("label") if "label" in rows.roles else None
        timelines = with_rows(timelines, instants, lines, cells, source)
        timelines = with_changing(timelines, instants, of_rows)
    yield Recordings.of(described(found, of_series), timelines)


def _without_empty_columns(readings: np.ndarray, columns: Columns) -> np.ndarray:
    roles, source = columns.roles, columns.source
    is_empty = np.isnan(readings[0])
    is_empty[is_empty] = np.isnan(readings[:, is_empty]).all(axis=0)
    if is_empty.all() or not is_empty.any():
        return readings
    empty = [column for column, x in zip(roles.values, is_empty, strict=True) if x]
    if source.options.value_columns or source.channel_names:
        raise source.error(f"{columns.describe(empty)} has no values. See data.value_columns.")
    source.warn(f"ignoring the empty {columns.describe(empty)}; see data.value_columns.")
    roles.values = [column for column in roles.values if column not in empty]
    roles.channel_names = roles.channel_names and list(compress(roles.channel_names, ~is_empty))
    return readings[:, ~is_empty]


def _channels(rows: KeyedRows, roles: Roles) -> tuple[list[str] | None, np.ndarray | None]:
    """The names of the channels and, if a column says so, the index of each row's."""
    if "channel" not in roles.keys:
        return roles.channel_names, None
    names, codes = rows.key("channel").by_name()
    if len(roles.values) > 1:
        names = [f"{name}_{x}" for name in names for x in roles.channel_names or roles.values]
    return names, codes


def _positions(
    rows: KeyedRows, ids: Key, channel: np.ndarray | None
) -> tuple[np.ndarray, list[Clock]]:
    """Each row's place in its series, and their clocks. Rows of one time keep their order."""
    import pyarrow.compute as pc

    source, series, cells = rows.source, ids.codes, rows.cells("time")
    if "date" in rows.roles:
        parts = map(pc.utf8_trim_whitespace, (rows.cells("date"), cells))
        cells = pc.binary_join_element_wise(*parts, " ")
    name = rows.columns.names[rows.columns.roles.keys["time"]]
    parsed = parse_times(cells, rows.lines, source, name)
    order = _order(series, times := parsed.values)
    same_series, steps = np.diff(series[order]) == 0, np.diff(times[order])
    same_instant = same_series & (steps == 0)
    if same_instant.any():
        track = series if channel is None else series * (int(channel.max()) + 1) + channel
        if (repeat := occurrences(times, track)).any():
            _check_repeats(rows, ids, track, times, repeat, cells)
            order = np.lexsort((repeat, times, series))
            same_instant &= np.diff(repeat[order]) == 0
    instant = np.cumsum(np.r_[0, ~same_instant])
    starts = np.flatnonzero(np.r_[True, ~same_series])
    position = np.empty_like(instant)
    position[order] = instant - instant[starts][series[order]]
    stamps = parsed._replace(values=times[order][np.r_[True, ~same_instant]])
    lengths = np.diff(np.r_[instant[starts], instant[-1] + 1])
    return position, clocks_of(stamps, lengths, name or "time", source)


def _order(series: np.ndarray, times: np.ndarray) -> np.ndarray:
    """By series, then by time. Sorting by one key at a time lets NumPy use its fastest sorts."""
    series = series.astype(np.min_scalar_type(series.max()))
    order = np.argsort(series, kind="stable")
    if ((np.diff(times[order]) >= 0) | (np.diff(series[order]) != 0)).all():
        return order
    order = np.argsort(times)
    return order[np.argsort(series[order], kind="stable")]


def _check_repeats(
    rows: KeyedRows, ids: Key, track: np.ndarray, times: np.ndarray, repeat: np.ndarray, cells: Any
) -> None:
    """A coarse clock repeats a time in successive rows. Any other repeat means a missing key."""
    source, columns = rows.source, rows.columns
    order = np.argsort(track, kind="stable")
    goes_back = (np.diff(times[order]) < 0) & (np.diff(track[order]) == 0)
    splitter = columns.splitter()
    if not goes_back.any() and splitter is None:
        source.warn(
            "some times repeat within a series, and those rows keep their order. If they are "
            "of different series or channels, set data.id_column or data.channel_column."
        )
        return
    second = int((repeat > 0).argmax())
    first = int(((track == track[second]) & (times == times[second])).argmax())
    whose = f"series {ids.texts[ids.codes[second]]!r}" if ids.texts != [""] else "the recording"
    other = "another column" if splitter is None else columns.describe([splitter])
    raise source.error(
        f"{whose} has the time {cells[second].as_py().strip()!r} already in {source.unit} "
        f"{rows.lines[first]}. Remove one. If {other} tells them apart, add it to the list in "
        "data.id_column, or make it data.channel_column. data.layout=long data.time_column=none "
        "keeps the order of the rows.",
        rows.lines[second],
    )


def _labels(rows: KeyedRows, ids: Key | None, series: np.ndarray) -> np.ndarray | None:
    if ids:
        remedy = ", or cut the recordings into series with data.segment_length"
        return rows.one_for_each("label", series, ids.texts, remedy)
    if "label" not in rows.roles:
        return None
    labels, conflict = rows.shared("label", series)
    if conflict:
        name = rows.columns.describe([rows.columns.roles.keys["label"]])
        doubt = (
            f"this is one recording of {len(series):,} instants, whose label in {name} changes "
            "(if each row is a series, data.layout=rows says so)"
        )
        raise ask_for_segments(doubt, rows.key("label").codes, rows.source, rows.lines[conflict[0]])
    return labels
