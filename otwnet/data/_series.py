"""The one form that series take inside the package."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from otwnet._errors import InputError
from otwnet.data._labels import label_array
from otwnet.data._limits import MAX_MAGNITUDE, check_shape
from otwnet.data._static import Static, join_static

_OF_SEGMENTS = ("recordings", "spans", "file_spans")
_FOR_EACH_SERIES = ("labels", "ids", "lines", "origins", "groups", "times", "static", *_OF_SEGMENTS)
_FOREIGN = {
    "polars": ("DataFrame", "LazyFrame", "Series"),
    "pyarrow": ("Table", "RecordBatch", "Array", "ChunkedArray"),
}

Fields = TypeVar("Fields")


def changed(original: Fields, **changes: Any) -> Fields:
    """`dataclasses.replace` without the constructor, which is slow for thousands of files."""
    copy = object.__new__(type(original))
    vars(copy).update(vars(original), **changes)
    return copy


class CompoundId(str):
    """An id that several columns make up, or the name of such ids. It reads `part/part`."""

    parts: tuple[str, ...]

    @classmethod
    def of(cls, parts: Sequence[str]) -> str:
        if len(parts) == 1:
            return parts[0]
        joined = cls("/".join(parts))
        joined.parts = tuple(parts)
        return joined


def parts_of(name: str) -> tuple[str, ...]:
    return name.parts if isinstance(name, CompoundId) else (name,)


@dataclass(frozen=True)
class SeriesSet:
    """Series with what their source says about them.

    `values` is (N, C, T) floating point, with NaN for gaps and for padding at the end.
    `labels` is (N,), of int, float or str. `lines` says where in a file each series starts.
    `groups` says who or what was recorded. A segment of a recording has the index of that in
    `recordings`, and its start and end in `spans`. `reading` has the keys that read the source.

    With several targets, `labels` is (N, K), as `label_table` makes it, and `target_names` has
    their names. `target` gives one of them.

    `rate` is in samples a second. `spans` counts samples at that rate, and `file_spans` those of
    the recording before it was resampled. `times`, also (N, 2), are seconds or dates.
    """

    values: np.ndarray
    labels: np.ndarray | None = None
    ids: list[str] | None = None
    id_name: str = "id"
    channel_names: list[str] | None = None
    lines: Sequence[int] | None = None
    groups: np.ndarray | None = None
    recordings: np.ndarray | None = None
    spans: np.ndarray | None = None
    reading: dict[str, Any] = field(default_factory=dict)
    origins: list[str] | None = None  # for each series, the file and what its `lines` count
    numeric_targets: bool = False  # the source declares its labels to be quantities
    rate: float | None = None
    file_spans: np.ndarray | None = None
    times: np.ndarray | None = None
    static: Static | None = None
    target_names: list[str] | None = None

    def __len__(self) -> int:
        return len(self.values)

    def where(self, index: int) -> str:
        """The place of a series, for a message."""
        if self.origins and self.lines:
            return f"{self.origins[index]} {self.lines[index]}"
        return f"X[{index}]"

    def place_columns(self) -> dict[str, np.ndarray]:
        """The columns that say where in its recording each series is; none for whole series."""
        spans = self.spans if self.file_spans is None else self.file_spans
        pairs = ((("start", "end"), spans), (("start_time", "end_time"), self.times))
        return {
            name: column
            for names, pair in pairs
            if pair is not None
            for name, column in zip(names, pair.T, strict=True)
        }

    def take(self, rows: np.ndarray | slice) -> "SeriesSet":
        """The series at the indices `rows`."""
        taken: dict[str, Any] = {}
        for name in ("values", *_FOR_EACH_SERIES):
            if (column := getattr(self, name)) is None:
                continue
            if isinstance(rows, slice) or isinstance(column, np.ndarray | Static):
                taken[name] = column[rows]
            else:
                taken[name] = [column[row] for row in rows]
        return replace(self, **taken)

    def has_target(self) -> np.ndarray:
        """(N, K): where the `labels` of several targets are no gaps."""
        assert self.labels is not None
        is_equal_to_itself = self.labels == self.labels
        return is_equal_to_itself & np.not_equal(self.labels, np.array(None))

    def target(self, index: int) -> tuple[np.ndarray, "SeriesSet"]:
        """The rows that have one of several targets, and those series with it as their labels."""
        assert self.labels is not None
        rows = np.flatnonzero(self.has_target()[:, index])
        having = self if len(rows) == len(self) else self.take(rows)
        labels = label_array(self.labels[rows, index].tolist())
        return rows, replace(having, labels=labels, target_names=None)


def label_table(columns: Sequence[Sequence[Any]] | np.ndarray) -> np.ndarray:
    """(N, K) objects from the labels of each target: plain values, and None for NaN or ""."""
    table = np.empty((len(columns[0]), len(columns)), dtype=object)
    for index, column in enumerate(columns):
        plain = (x.item() if isinstance(x, np.generic) else x for x in _as_list(column))
        table[:, index] = [None if x != x or x == "" else x for x in plain]
    return table


def join(blocks: Iterable[SeriesSet], source: object) -> SeriesSet:
    """One set from several. Where only some have labels or ids, the others get ""."""
    kept: list[SeriesSet] = []
    count = length = 0
    for block in blocks:
        kept.append(block)
        count, length = count + len(block), max(length, block.values.shape[2])
        check_shape(count * length, block.values.shape[1], 1, source)
    if len(kept) == 1:
        return kept[0]
    joined: dict[str, Any] = {"values": stack_padded([block.values for block in kept], source)}
    for name in _FOR_EACH_SERIES:
        parts = [getattr(block, name) for block in kept]
        if all(part is None for part in parts):
            continue
        if name == "times":
            joined[name] = _joined_times(kept)
            continue
        if name == "static":
            joined[name] = join_static(parts, source)
            continue
        if name == "labels" and (names := _target_names(kept)):
            joined["target_names"] = names
            joined[name] = np.concatenate(
                [
                    np.full((len(x), len(names)), None) if x.labels is None else x.labels
                    for x in kept
                ]
            )
            continue
        if name in _OF_SEGMENTS:
            joined[name] = np.concatenate(parts)
            continue
        blank = np.nan if name == "labels" and kept[0].numeric_targets else ""
        items = [
            item
            for block, part in zip(kept, parts, strict=True)
            for item in ([blank] * len(block) if part is None else _as_list(part))
        ]
        joined[name] = label_array(items) if name in ("labels", "groups") else items
    return replace(kept[0], **joined)


def _target_names(blocks: Sequence[SeriesSet]) -> list[str] | None:
    return next((block.target_names for block in blocks if block.target_names), None)


def _joined_times(blocks: Sequence[SeriesSet]) -> np.ndarray:
    """One recording may have dates, the next seconds, and a third no times at all."""
    parts = [np.full((len(x), 2), np.nan) if x.times is None else x.times for x in blocks]
    are_alike = len({part.dtype for part in parts}) == 1
    return np.concatenate(parts if are_alike else [part.astype(object) for part in parts])


def gathered(blocks: Iterable[SeriesSet], series: int, values: int) -> Iterator[SeriesSet]:
    """`blocks` with the small ones joined, as far as that stays within both limits."""
    waiting: list[SeriesSet] = []
    count = widest = 0
    for block in blocks:
        count, widest = count + len(block), max(widest, block.values[0].size)
        if waiting and (count > series or count * widest > values):
            yield join(waiting, "the input")
            waiting, count, widest = [], len(block), block.values[0].size
        waiting.append(block)
        if count >= series:
            yield join(waiting, "the input")
            waiting, count, widest = [], 0, 0
    if waiting:
        yield join(waiting, "the input")


def _as_list(column: Any) -> Any:
    return column.tolist() if isinstance(column, np.ndarray) else column


def lengths_of(values: np.ndarray) -> np.ndarray:
    """(N, C, T) -> (N,): where the last value of each series ends, in any channel."""
    if values.shape[2] and not np.isnan(values[:, 0, -1]).any():
        return np.full(len(values), values.shape[2])
    is_gap = np.isnan(values[:, 0]) if values.shape[1] == 1 else np.isnan(values).all(axis=1)
    if not is_gap.size:
        return np.zeros(len(values), dtype=int)
    return np.where(is_gap.all(axis=1), 0, values.shape[2] - is_gap[:, ::-1].argmin(axis=1))


def stack_padded(blocks: Sequence[np.ndarray], source: object) -> np.ndarray:
    """Join (n, C, t) blocks of different t into (N, C, T), padded with NaN."""
    count, length = sum(map(len, blocks)), max(block.shape[2] for block in blocks)
    check_shape(count, blocks[0].shape[1], length, source)
    if len(blocks) == 1:
        return blocks[0]
    values = np.empty((count, blocks[0].shape[1], length))
    start = 0
    for block in blocks:
        values[start : start + len(block), :, : block.shape[2]] = block
        values[start : start + len(block), :, block.shape[2] :] = np.nan
        start += len(block)
    return values


def check_values(values: np.ndarray, where: Callable[[int], str] = "X[{}]".format) -> None:
    """Refuse infinities and empty series; `where` names a series, given its index."""
    if values.size and max(values.max(), -values.min()) <= MAX_MAGNITUDE:  # false with NaN
        return
    if (huge := np.abs(values) > MAX_MAGNITUDE).any():
        series, channel, sample = np.unravel_index(huge.argmax(), huge.shape)
        value = values[series, channel, sample]
        cause = "infinity" if np.isinf(value) else f"{value:g}, past the limit of {MAX_MAGNITUDE:g}"
        raise InputError(
            f"{where(int(series))}: value {sample + 1} of the series is {cause}. "
            "Correct it, or write NaN for a missing value."
        )
    if (empty := np.isnan(values).all(axis=2)).any():
        series, channel = np.argwhere(empty)[0]
        part = "the series" if empty[series].all() else f"channel {channel + 1} of the series"
        raise InputError(f"{where(int(series))}: {part} has no values. Fill it in or remove it.")


def as_floats(data: Any, name: str) -> np.ndarray:
    """`data` as an array of float32 or float64; `name` is for the message if it cannot be."""
    if is_instance(data, "torch", "Tensor"):
        data = data.detach().cpu()
        data = data.float() if data.is_floating_point() and data.element_size() < 4 else data
    try:
        array = np.asarray(data)
        if array.dtype.kind in "cmM":
            raise TypeError(f"it holds {array.dtype}")
        if array.dtype not in (np.float32, np.float64):
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None
    return np.where(data.mask, np.nan, array) if np.ma.isMaskedArray(data) else array


def as_pandas(data: Any) -> Any:
    """Tables and columns of Polars or Arrow, also in a list, in pandas; anything else as it is."""
    if isinstance(data, list | tuple) and data and _is_foreign(data[0]):
        return list(map(as_pandas, data))
    if is_instance(data, "polars", "LazyFrame"):
        data = data.collect()
    return data.to_pandas() if _is_foreign(data) else data


def _is_foreign(data: Any) -> bool:
    kinds = ((module, name) for module in _FOREIGN for name in _FOREIGN[module])
    return not isinstance(data, np.ndarray) and any(is_instance(data, *kind) for kind in kinds)


def is_instance(value: Any, module: str, name: str) -> bool:
    """`isinstance` without the import: a module that is not loaded has made no objects."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))
