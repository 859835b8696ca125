"""Series from a table with a row for each instant, in any order."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from otwnet.data._limits import check_shape
from otwnet.data._series import SeriesSet
from otwnet.data.reading._segments import Recordings, Timeline, ask_for_segments, instant_labels
from otwnet.data.reading._times import parse_times
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._keys import Key, KeyedRows, occurrences
from otwnet.data.reading.tables._rows import Block, Roles


def gather_instants(blocks: Iterable[Block], columns: Columns) -> Iterator[SeriesSet]:
    """Series come in the order in which their ids first appear, and samples in order of time."""
    roles, source = columns.roles, columns.source
    rows = KeyedRows(blocks, source)
    readings, lines = np.concatenate(rows.values), rows.lines
    if np.isinf(readings).any():
        line = lines[np.isinf(readings).any(axis=1).argmax()]
        raise source.error("the value is infinity. Correct it, or leave it empty.", line)
    named = rows.ids()
    ids, series = named or Key([""], np.zeros(len(lines), dtype=np.int64))
    channel_names, channel = _channels(rows, roles)
    if "time" in roles.keys:
        position = _positions(rows, columns, Key(ids, series), channel)
    else:
        position = occurrences(series, *([] if channel is None else [channel]))

    lengths, first_lines = np.zeros(len(ids), dtype=np.int64), np.full(len(ids), lines[-1])
    np.maximum.at(lengths, series, position + 1)
    np.minimum.at(first_lines, series, lines)
    is_cut = bool(source.options.segment_length)
    labels = None if is_cut else _labels(rows, named, series, columns)
    count, width, length = len(ids), readings.shape[1], int(lengths.max())
    channels = width if channel is None else width * (int(channel.max()) + 1)
    check_shape(count * length if is_cut else count, channels, 1 if is_cut else length, source.name)
    values = np.full((count, channels, length), np.nan)
    places = (
        series.astype(np.int64) * channels + (0 if channel is None else channel * width)
    ) * length + position
    for column in range(width):
        values.reshape(-1)[places + column * length] = readings[:, column]
    if source.fixed_length:
        short = int((lengths < source.fixed_length).argmax())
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
    yield Recordings.of(found, _timelines(rows, series, position, lengths)) if is_cut else found


def _channels(rows: KeyedRows, roles: Roles) -> tuple[list[str] | None, np.ndarray | None]:
    """The names of the channels and, if a column says so, the index of each row's."""
    if "channel" not in roles.keys:
        return roles.channel_names, None
    texts, codes = rows.key("channel")
    names = sorted(texts, key=lambda name: (len(name), name))
    rank = {name: position for position, name in enumerate(names)}
    if len(roles.values) > 1:
        names = [f"{name}_{x}" for name in names for x in roles.channel_names or roles.values]
    return names, np.array([rank[text] for text in texts])[codes]


def _positions(
    rows: KeyedRows, columns: Columns, ids: Key, channel: np.ndarray | None
) -> np.ndarray:
    """Each row's place in its series. Rows of one time keep the order that they have."""
    import pyarrow.compute as pc

    source, series, cells = rows.source, ids.codes, rows.cells("time")
    if "date" in rows.roles:
        cells = pc.binary_join_element_wise(
            *map(pc.utf8_trim_whitespace, (rows.cells("date"), cells)), " "
        )
    times = parse_times(cells, rows.lines, source)
    order = _order(series, times)
    same_series, steps = np.diff(series[order]) == 0, np.diff(times[order])
    same_instant = same_series & (steps == 0)
    if same_instant.any():
        track = series if channel is None else series * (int(channel.max()) + 1) + channel
        if (repeat := occurrences(times, track)).any():
            _check_repeats(rows, columns, ids, track, times, repeat, cells)
            order = np.lexsort((repeat, times, series))
            same_instant &= np.diff(repeat[order]) == 0
    gaps = steps[same_series & (steps > 0)]
    if gaps.size and gaps.max() > 1.5 * gaps.min():
        source.warn(
            "the times are unevenly spaced, and serve only to order the values. "
            "To mark a gap, add a row with an empty value."
        )
    instant = np.cumsum(np.r_[0, ~same_instant])
    starts = np.flatnonzero(np.r_[True, ~same_series])
    position = np.empty_like(instant)
    position[order] = instant - instant[starts][series[order]]
    return position


def _order(series: np.ndarray, times: np.ndarray) -> np.ndarray:
    """By series, then by time. Sorting by one key at a time lets NumPy use its fastest sorts."""
    series = series.astype(np.min_scalar_type(series.max()))
    order = np.argsort(series, kind="stable")
    if ((np.diff(times[order]) >= 0) | (np.diff(series[order]) != 0)).all():
        return order
    order = np.argsort(times)
    return order[np.argsort(series[order], kind="stable")]


def _check_repeats(
    rows: KeyedRows,
    columns: Columns,
    ids: Key,
    track: np.ndarray,
    times: np.ndarray,
    repeat: np.ndarray,
    cells: Any,
) -> None:
    """A coarse clock repeats a time in successive rows. Any other repeat means a missing key."""
    source = rows.source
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


def _labels(
    rows: KeyedRows, ids: Key | None, series: np.ndarray, columns: Columns
) -> np.ndarray | None:
    if ids:
        remedy = ", or cut the recordings into series with data.segment_length"
        return rows.one_for_each("label", series, ids.texts, remedy)
    if "label" not in rows.roles:
        return None
    labels, conflict = rows.shared("label", series)
    if conflict:
        name = columns.describe([columns.roles.keys["label"]])
        doubt = (
            f"this is one recording of {len(series):,} instants, whose label in {name} changes "
            "(if each row is a series, data.layout=rows says so)"
        )
        raise ask_for_segments(doubt, rows.key("label").codes, rows.source, rows.lines[conflict[0]])
    return labels


def _timelines(
    rows: KeyedRows, series: np.ndarray, position: np.ndarray, lengths: np.ndarray
) -> list[Timeline]:
    ends = np.cumsum(lengths)
    instant = (ends - lengths)[series] + position
    lines = np.empty(ends[-1], dtype=np.int64)
    lines[instant[::-1]] = rows.lines[::-1]
    if "label" not in rows.roles:
        return [Timeline(part) for part in np.split(lines, ends[:-1])]
    texts, codes = rows.key("label")
    names = instant_labels(texts, codes, rows.lines, rows.source)
    is_given = ~np.isnan(names) if rows.source.numeric_targets else names.astype(str) != ""
    if not is_given.any():
        return [Timeline(part) for part in np.split(lines, ends[:-1])]
    labels = np.full(ends[-1], is_given.argmin())
    labels[instant[is_given[codes]]] = codes[is_given[codes]]
    timelines = []
    for part, own in zip(np.split(lines, ends[:-1]), np.split(labels, ends[:-1]), strict=True):
        if is_given[own].sum() == 1:  # as in long form, one row can speak for all
            own[:] = own[is_given[own]]
        timelines.append(Timeline(part, own, names))
    return timelines
