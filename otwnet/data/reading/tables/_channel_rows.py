"""Series from a table with a row for each series and channel."""

from collections.abc import Iterable

import numpy as np

from otwnet.data._limits import check_shape
from otwnet.data._series import SeriesSet, stack_padded
from otwnet.data.reading._described import described
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._keys import KeyedRows, occurrences
from otwnet.data.reading.tables._rows import Block


def gather_channels(blocks: Iterable[Block], columns: Columns) -> SeriesSet:
    """Without ids, the first row of each channel makes the first series, and so on."""
    source = columns.source
    rows = KeyedRows(blocks, columns)
    readings = stack_padded([values[:, None] for values in rows.values], source.name)[:, 0]
    names, channel = rows.key("channel")
    named = rows.ids()
    series = named.codes if named else occurrences(channel)
    ids = named.texts if named else [str(index + 1) for index in range(series.max() + 1)]
    if (twice := occurrences(series, channel) > 0).any():
        row = int(twice.argmax())
        raise source.error(
            f"series {ids[series[row]]!r} has the channel {names[channel[row]]!r} twice. Remove "
            "one, or check data.id_column.",
            rows.lines[row],
        )
    if (occurrences(series) != channel).any():  # the file gives its channels no one order
        names, channel = rows.key("channel").by_name()
    check_shape(len(ids), len(names), readings.shape[1], source.name)
    values = np.full((len(ids), len(names), readings.shape[1]), np.nan)
    values[series, channel] = readings
    found = SeriesSet(
        values,
        rows.one_for_each("label", series, ids),
        ids if named else None,
        columns.roles.id_name,
        names,
        rows.lines[np.unique(series, return_index=True)[1]].tolist(),
        groups=rows.one_for_each("group", series, ids),
    )
    return described(found, rows.described(series, ids)[0])
