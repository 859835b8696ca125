"""Tables that are already in typed columns: pandas DataFrames and .parquet files."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

import numpy as np

from otwnet.data._limits import check_bytes, check_shape
from otwnet.data._series import SeriesSet, as_floats
from otwnet.data.reading._described import column_of, described
from otwnet.data.reading._numbers import Numbers
from otwnet.data.reading._records import Record, gather_records, parse_labels
from otwnet.data.reading._source import Source
from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._described_columns import assign_described
from otwnet.data.reading.tables._rows import Block, Roles, Row, Table


def read_parquet(source: Source) -> Table | Iterator[SeriesSet]:
    import pyarrow
    import pyarrow.parquet

    source.unit = "row"
    try:
        with pyarrow.parquet.ParquetFile(source.path) as file:
            groups = [file.metadata.row_group(i) for i in range(file.metadata.num_row_groups)]
            check_bytes(sum(group.total_byte_size for group in groups), source.name)
            # Runs of equal values take next to no bytes, so count the values as well.
            chunks = (group.column(i) for group in groups for i in range(group.num_columns))
            check_shape(sum(chunk.num_values for chunk in chunks), 1, 1, source.name)
            frame = file.read().to_pandas()
    except pyarrow.ArrowException as error:
        raise source.error(f"the file is cut off or is not Parquet ({error}).") from None
    for name, equals, value in (part.partition("=") for part in source.relative.parts[:-1]):
        if equals and unquote(name) not in frame:  # a partition keeps a column in its folder's name
            frame[unquote(name)] = None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
    return decode_frame(frame, source)


def is_numeric(frame: Any) -> bool:
    return all(dtype.kind in "fiub" for dtype in frame.dtypes)


def decode_frame(frame: Any, source: Source) -> Table | Iterator[SeriesSet]:
    frame = frame.iloc[source.options.skip_rows or 0 :]
    index = frame.index
    if any(index.names) or index.nlevels > 1 or index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    first_row = frame.iloc[0] if len(frame) else ()
    nested = [column for column, cell in enumerate(first_row) if np.ndim(cell) == 1]
    return _read_nested(frame, nested, source) if nested else _FrameTable(frame, source)


def _texts(column: Any) -> list[str]:
    try:
        codes, distinct = column.factorize()  # cells recur, and dates are slow to write
    except TypeError:
        codes, distinct = column.astype(str).factorize()
    texts = [cell.strip() for cell in distinct.astype(str).tolist()]
    return np.array([*texts, ""], dtype=object)[codes].tolist()  # a missing cell has the code -1


def _rows(frame: Any) -> Iterator[Row]:
    step = max(1, 20_000 // max(1, frame.shape[1]))
    for start in range(0, len(frame), step):
        part = frame.iloc[start : start + step]
        rows = zip(part.to_numpy(dtype=object), part.isna().to_numpy(), strict=True)
        for number, (cells, missing) in enumerate(rows, start + 1):
            texts = [
                "" if gap else str(cell).strip() for cell, gap in zip(cells, missing, strict=True)
            ]
            yield Row(number, texts if any(texts) else ["NaN"] * len(texts))


class _FrameTable(Table):
    def __init__(self, frame: Any, source: Source) -> None:
        super().__init__(source, _rows(frame))
        self.is_text, self.frame = False, frame
        self.names = [str(name) for name in frame.columns]

    def later_rows(self) -> list[Row]:
        return list(_rows(self.frame.iloc[self.spread(len(self.frame))]))

    def blocks(self, start: int, roles: Roles, numbers: Numbers) -> Iterator[Block]:
        values = self.frame.iloc[:, roles.values]
        if not is_numeric(values):
            yield from super().blocks(start, roles, numbers)
            return
        keys = {key: _texts(self.frame.iloc[:, column]) for key, column in roles.keys.items()}
        array = values.to_numpy(dtype=np.float64, na_value=np.nan)
        yield Block(range(1, len(array) + 1), array, keys)


def _read_nested(frame: Any, nested: list[int], source: Source) -> Iterator[SeriesSet]:
    """A column for each channel, whose cells are whole series."""
    names = [str(name) for name in frame.columns]
    columns = Columns([Row(0, names)], names, source)
    columns.drop(nested, quietly=True)
    assign_described(columns, source)
    more = {
        role: column_of(_texts(frame.iloc[:, column]), role, columns.decimals, lambda row: row + 1)
        for role, column in columns.roles.keys.items()
    }

    def cells(role: str, usual: tuple[str, ...]) -> list[str] | None:
        wanted = source.options.column(role)
        found = columns.called(usual) if wanted is None else []
        if wanted not in (None, "none"):
            found = columns.given(f"{role}_column")
        return _texts(frame.iloc[:, found[0]]) if found else None

    labels, ids = cells("label", words.LABELS), cells("id", words.IDS + words.ROW_NUMBERS)
    groups = cells("group", ())
    records = (
        Record(
            number,
            [as_floats(cell, source.where(number)).ravel() for cell in row],
            labels[number - 1] if labels else None,
        )
        for number, row in enumerate(frame.iloc[:, nested].to_numpy(), start=1)
    )
    channel_names = [names[column] for column in nested] if len(nested) > 1 else None
    for block in gather_records(records, source):
        rows = [line - 1 for line in block.lines or ()]
        yield replace(
            described(block, {role: column[rows] for role, column in more.items()}),
            ids=[ids[row] for row in rows] if ids else None,
            groups=parse_labels(groups[row] for row in rows) if groups else None,
            channel_names=channel_names,
        )
