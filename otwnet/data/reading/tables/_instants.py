"""Series from a table in long form: a row for each instant, in any order."""

from collections.abc import Iterable, Iterator

import numpy as np

from otwnet.data._labels import parse_label
from otwnet.data._limits import check_shape
from otwnet.data._series import SeriesSet
from otwnet.data.reading._numbers import BLANK
from otwnet.data.reading._records import parse_labels
from otwnet.data.reading._source import Source
from otwnet.data.reading._times import parse_times
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._rows import Block, Roles


def gather_instants(blocks: Iterable[Block], columns: Columns) -> Iterator[SeriesSet]:
    """Series come in the order in which their ids first appear, and samples in order of time."""
    roles, source = columns.roles, columns.source
    lines, readings, keys = _join(blocks, roles, source)
    ids, series = _number(keys.get("id", [""] * len(lines)))
    if "id" in keys and "" in ids:
        raise source.error(
            "the row has no id. Fill it in or remove it.", lines[keys["id"].index("")]
        )
    if "date" in keys:
        keys["time"] = [" ".join(pair) for pair in zip(keys["date"], keys["time"], strict=True)]
    times = parse_times(keys["time"], lines, source)
    channel_names, channel = roles.channel_names, np.zeros(len(lines), dtype=np.int64)
    if "channel" in keys:
        if readings.shape[1] > 1:
            raise source.error("a channel column needs one value column. Set data.value_columns.")
        channel_names = sorted(set(keys["channel"]), key=lambda name: (len(name), name))
        channel = _number(channel_names + keys["channel"])[1][len(channel_names) :]

    order = np.lexsort((channel, times, series))
    same_series = np.diff(series[order]) == 0
    same_time = same_series & (np.diff(times[order]) == 0)
    if (twice := np.flatnonzero(same_time & (np.diff(channel[order]) == 0))).size:
        first, second = order[twice[0]], order[twice[0] + 1]
        raise source.error(
            f"series {ids[series[first]]!r} has the time {keys['time'][first]!r} already in "
            f"{source.unit} {lines[first]}. Remove one, or check data.id_column.",
            lines[second],
        )
    starts = np.flatnonzero(np.r_[True, ~same_series])
    instant = np.cumsum(np.r_[True, ~same_time])
    position = instant - instant[starts][series[order]]
    _warn_if_uneven(times[order], same_series & ~same_time, source)

    shape = len(ids), len(channel_names or readings[0]), int(position.max()) + 1
    check_shape(*shape, source.path)
    values = np.full(shape, np.nan)
    for column in range(readings.shape[1]):
        values[series[order], channel[order] + column, position] = readings[order, column]
    first_lines = np.minimum.reduceat(np.asarray(lines)[order], starts).tolist()
    for length, line in zip(np.maximum.reduceat(position, starts) + 1, first_lines, strict=True):
        source.check_length(int(length), line)
    if np.isinf(readings).any():
        line = lines[np.isinf(readings).any(axis=1).argmax()]
        raise source.error("the value is infinity. Correct it, or leave it empty.", line)

    labels = _labels(keys["label"], series, ids, lines, source) if "label" in keys else None
    yield SeriesSet(
        values, labels, ids if "id" in keys else None, roles.id_name, channel_names, first_lines
    )


def _join(
    blocks: Iterable[Block], roles: Roles, source: Source
) -> tuple[list[int], np.ndarray, dict[str, list[str]]]:
    lines: list[int] = []
    keys: dict[str, list[str]] = {key: [] for key in roles.keys}
    readings = []
    seen: dict[str, str] = {}  # ids, times and labels recur: keep one copy of each
    for block in blocks:
        lines += block.lines
        readings.append(block.values)
        for key, cells in block.keys.items():
            keys[key] += map(seen.setdefault, cells, cells)
        check_shape(len(lines), len(roles.values), 1, source.path)
    return lines, np.concatenate(readings), keys


def _number(cells: list[str]) -> tuple[list[str], np.ndarray]:
    """The distinct cells in order of appearance, and each cell's index among them."""
    index = {cell: position for position, cell in enumerate(dict.fromkeys(cells))}
    return list(index), np.array([index[cell] for cell in cells])


def _warn_if_uneven(times: np.ndarray, within_series: np.ndarray, source: Source) -> None:
    steps = np.diff(times)[within_series]
    if steps.size and steps.max() > 1.5 * steps.min():
        source.warn(
            "the times are unevenly spaced, and serve only to order the values. "
            "To mark a gap, add a row with an empty value."
        )


def _labels(
    cells: list[str], series: np.ndarray, ids: list[str], lines: list[int], source: Source
) -> np.ndarray:
    """One label for each series, which may stand in all of its rows or in only some."""
    labels = [""] * len(ids)
    for cell, index, line in zip(cells, series.tolist(), lines, strict=True):
        if cell == labels[index] or cell in BLANK:
            continue
        if labels[index] and parse_label(cell) != parse_label(labels[index]):
            raise source.error(
                f"series {ids[index]!r} has the label {cell!r} here and {labels[index]!r} before. "
                "A series has one label; check data.id_column and data.label_column.",
                line,
            )
        labels[index] = cell
    return parse_labels(labels)
