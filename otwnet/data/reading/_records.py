"""Series that a reader has parsed one at a time, gathered into blocks."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from otwnet._errors import InputError
from otwnet.data._labels import from_spreadsheet, label_array, parse_label
from otwnet.data._series import SeriesSet, stack_padded
from otwnet.data._summary import counted
from otwnet.data.reading._numbers import BLANK, is_missing, rough_value
from otwnet.data.reading._source import Source

BLOCK_VALUES = 400_000


class Record(NamedTuple):
    line: int
    channels: Sequence[np.ndarray]
    label: str | None


def parse_labels(cells: Iterable[str]) -> np.ndarray:
    """The labels that `cells` spell, with "" for one that is missing."""
    return label_array(
        ["" if cell in BLANK else parse_label(from_spreadsheet(cell)) for cell in cells]
    )


def parse_targets(labels: np.ndarray, where: Callable[[int], str]) -> np.ndarray:
    """Labels as float64, with NaN for a missing one. `where` names the place of a label."""
    if labels.dtype.kind in "fiu":
        return labels.astype(np.float64)
    cells = labels.tolist()
    targets = np.array([rough_value(cell) for cell in cells])
    for index in np.flatnonzero(~np.isfinite(targets)):
        if not is_missing(cells[index]):
            raise InputError(
                f"{where(int(index))}: the target {cells[index][:40]!r} is not a finite number. "
                "Correct it, or set task=classification if the labels are classes."
            )
    return targets


def gather_records(records: Iterable[Record], source: Source) -> Iterator[SeriesSet]:
    batch: list[Record] = []
    size, channels = 0, None
    for record in records:
        channels = channels or len(record.channels)
        if len(record.channels) != channels:
            raise source.error(
                f"the series has {counted(len(record.channels), 'channel')}, but those before it "
                f"have {channels}. Is the file cut off?",
                record.line,
            )
        length = max(map(len, record.channels))
        source.check_length(length, record.line)
        batch.append(record)
        size += channels * length
        if size > BLOCK_VALUES:
            yield _block(batch, source)
            batch, size = [], 0
    if batch:
        yield _block(batch, source)


def _block(records: list[Record], source: Source) -> SeriesSet:
    channels = [channel[None, None] for record in records for channel in record.channels]
    values = stack_padded(channels, source.name)
    labels = [record.label for record in records if record.label is not None]
    return SeriesSet(
        values.reshape(len(records), len(records[0].channels), values.shape[2]),
        parse_labels(labels) if labels else None,
        lines=[record.line for record in records],
    )
