"""Series from named arrays, as .npy, .npz, .mat and HDF5 files hold them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from otwnet.data._labels import name_some
from otwnet.data._limits import check_shape
from otwnet.data._series import SeriesSet, as_floats
from otwnet.data.reading._axes import choose_axes, stack_series
from otwnet.data.reading._continuity import is_gradual, run_numbers
from otwnet.data.reading._described import described
from otwnet.data.reading._numbers import Numbers
from otwnet.data.reading._options import listed
from otwnet.data.reading._records import parse_labels
from otwnet.data.reading._source import Reading, Source
from otwnet.data.reading._timelines import labelled_by_instant
from otwnet.data.reading._variables import Arrays, Variables
from otwnet.data.reading.tables._rows import Block, Roles, Row, Table

NAMED_ARRAYS = (".npz", ".mat", ".h5", ".hdf5", ".hdf")
MOST_LEADS, FEWEST_SAMPLES = 32, 1000  # of a matrix that may be one recording, a lead in each row


def as_table(arrays: Arrays, source: Source) -> Table | None:
    """A lone matrix can have labels at one edge, and any layout that a table can."""
    array, options = next(iter(arrays.values()), None), source.options
    if len(arrays) > 1 or not isinstance(array, np.ndarray) or source.path.suffix.lower() == ".npz":
        return None
    is_named = any(isinstance(x, str) for x in listed(options.value_columns))
    if is_named and source.path.suffix.lower() in NAMED_ARRAYS:
        return None
    if array.ndim == 3 and array.shape[1] == 1 and options.label_column not in (None, "none"):
        array = array[:, 0]
    elif array.ndim == 1 and not (source.siblings or options.layout or source.cut_length):
        array = array[None]
    if array.ndim != 2 or not array.size or options.axes or options.layout == "columns":
        return None
    array = as_floats(array, source.name)
    if options.layout == "recording" and _has_leads_in_rows(array, source):
        array = array.T
    elif not options.layout and _could_be_leads(array, source):
        return None
    return _ArrayTable(array, source)


def series_from_arrays(arrays: Arrays, source: Source) -> Iterator[SeriesSet]:
    variables = Variables(arrays, source)
    variables.described()
    raw = variables.values()
    rate, groups = variables.rate(), variables.cells("group")
    ids = variables.cells("id", variables.called(("id", "ids", "index")))
    first = next(iter(raw.values()))
    labels = variables.labels(_count(first, source))
    parts = [_values(x, name, labels, source, has_rate=bool(rate)) for name, x in raw.items()]
    if len({(len(part), part.shape[2]) for part, _ in parts}) > 1:
        shapes = " and ".join(dict.fromkeys(str(part[:, 0].shape) for part, _ in parts))
        raise source.error(
            f"{name_some(variables.used['values'])} cannot be the channels of the same series: as "
            f"(series, samples) they are {shapes}. Choose others in data.value_columns."
        )
    values, how = parts[0]
    names = None
    if parts[1:]:
        values = np.concatenate([part for part, _ in parts], axis=1)
        names = list(raw) if values.shape[1] == len(raw) else None
    names = names or variables.channel_names(values.shape[1])
    variables.report()

    by_instant = labels and len(values) == 1 and len(labels) == values.shape[2] > 1
    for role, column in (("label", None if by_instant else labels), ("id", ids), ("group", groups)):
        if column and len(column) != len(values):
            cause = (
                f"{variables.used[role][0]!r} has {len(column):,} entries, but there are "
                f"{len(values):,} series"
            )
            others = variables.of_length(len(values))
            if readings := [Reading(f"the {role}s in {x}", {f"{role}_column": x}) for x in others]:
                raise source.ask(cause, readings[:4])
            raise source.error(
                f"{cause}. It needs one for each, and the series must be on the first axis."
            )
    series = SeriesSet(
        values,
        parse_labels(labels) if labels and not by_instant else None,
        ids,
        channel_names=names,
        groups=parse_labels(groups) if groups else None,
        reading=source.options.given() | variables.keys | how | {"form": {"arrays": True}},
        rate=rate,
    )
    series = described(series, variables.columns(len(values)))
    yield labelled_by_instant(series, labels, source) if labels and by_instant else series


def _count(raw: Any, source: Source) -> int:
    """Of the series, as far as that is known before the labels are."""
    if isinstance(raw, list):
        return len(raw)
    return raw.shape[-1 if source.options.layout == "columns" else 0] if raw.ndim > 1 else 1


def _values(
    raw: Any, name: str, labels: list[str] | None, source: Source, *, has_rate: bool
) -> tuple[np.ndarray, dict[str, str]]:
    """(N, C, T), and the keys that say how `raw` was turned to give that."""
    options, trained = source.options, source.preprocessor
    if isinstance(raw, list):
        series = [as_floats(cell, f"{source.name}: {name}") for cell in raw]
        trained = None if source.cut_length else trained
        where = f"{source.name}: {name}"
        values, axes = stack_series(series, where, options.axes, trained, source.warn, "data.axes")
        return values, {"axes": axes}
    if not 1 <= raw.ndim <= 3 or not raw.size:
        raise source.error(
            f"the array has shape {raw.shape}; series must be (T,), (N, T) or (N, C, T), "
            "and not empty."
        )
    check_shape(raw.size, 1, 1, source.name)
    array = as_floats(raw, source.name)
    if array.ndim == 3:
        axes = choose_axes(array, options.axes, trained, source.warn, "data.axes")
        source.note("layout", f"an array {array.shape} with the axes {axes}")
        return (array.swapaxes(1, 2) if axes == "NTC" else array), {"axes": axes}
    if array.ndim == 1:
        return array[None, None], {}
    layout = options.layout or _matrix_layout(array, labels, source, has_rate)
    source.note("layout", f"an array {array.shape} with the layout {layout}")
    if layout == "long":
        raise source.error("data.layout=long needs a table. Save the array as .npy or .csv.")
    if layout == "recording":
        values = array if _has_leads_in_rows(array, source) else array.T
        return values[None], {"layout": layout}
    return (array.T if layout == "columns" else array)[:, None], {}


def _has_leads_in_rows(array: np.ndarray, source: Source) -> bool:
    """Of one recording: time is the longer axis, unless the user or the model says otherwise."""
    if source.options.axes:
        return source.options.axes == "NCT"
    if source.preprocessor and array.shape.count(source.preprocessor.channels) == 1:
        return len(array) == source.preprocessor.channels
    return len(array) < array.shape[1]


def _could_be_leads(array: np.ndarray, source: Source) -> bool:
    """Whether a matrix has a few long rows, and nothing at either end of them like a label."""
    if source.preprocessor:
        return len(array) == source.preprocessor.channels > 1
    if not 1 < len(array) <= MOST_LEADS or array.shape[1] < FEWEST_SAMPLES:
        return False
    is_whole = (array[:, [0, 1, -1]] % 1 == 0).all(axis=0)
    is_told = source.options.label_column not in (None, "none") or source.options.value_columns
    return not is_told and bool(is_whole[1] or not is_whole.any())


def _matrix_layout(
    array: np.ndarray, labels: list[str] | None, source: Source, has_rate: bool
) -> str:
    options, (rows, columns) = source.options, array.shape
    if (source.cut_length > columns and rows > columns) or (source.siblings and options.axes):
        return "recording"
    if len(labels or ()) != rows and _could_be_leads(array, source):
        if source.preprocessor:
            return "recording"
        if has_rate or labels or source.has_events or len(source.siblings) > 3:
            source.warn(
                "reading a matrix of a few long rows as one recording, with a channel in each. "
                "Set data.layout=recording to confirm that, or rows for a series in each."
            )
            return "recording"
        if not source.labels:
            source.warn(
                f"reading a series in each of the {rows} long rows. If they are the channels of "
                "one recording, set data.layout=recording; data.layout=rows confirms the series."
            )
    if labels and len(labels) == columns != rows:
        return "columns"
    runs = run_numbers(labels) if labels and len(labels) == rows else np.zeros(rows)
    if 4 * runs[-1] < rows and is_gradual(array, runs) and not is_gradual(array.T):
        source.warn(
            "reading a series in each row, though the values change gradually down the columns. "
            "Set data.layout=recording or columns if time runs that way, or data.layout=rows."
        )
    return "rows"


class _ArrayTable(Table):
    is_text = False

    def __init__(self, array: np.ndarray, source: Source) -> None:
        self.array = array
        super().__init__(source, map(self._row, range(source.options.skip_rows or 0, len(array))))

    def _row(self, index: int) -> Row:
        return Row(index + 1, list(map(str, self.array[index])))

    def later_rows(self) -> list[Row]:
        return [self._row(index) for index in self.spread(len(self.array))]

    def blocks(self, start: int, roles: Roles, numbers: Numbers) -> Iterator[Block]:
        first = self.head[start].line
        array = self.array[first - 1 :]
        keys = {
            key: [str(number).removesuffix(".0") for number in array[:, column]]
            for key, column in roles.keys.items()
        }
        yield Block(range(first, len(self.array) + 1), array[:, roles.values], keys)
