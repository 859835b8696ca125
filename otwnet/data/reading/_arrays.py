"""Series from named arrays, as .npy, .npz and .mat files hold them."""

import logging
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from otwnet.data._labels import name_some
from otwnet.data._limits import check_shape
from otwnet.data._series import SeriesSet, as_floats
from otwnet.data.reading._axes import choose_axes, stack_series
from otwnet.data.reading._continuity import is_gradual, run_numbers
from otwnet.data.reading._numbers import Numbers
from otwnet.data.reading._options import listed
from otwnet.data.reading._records import parse_labels
from otwnet.data.reading._segments import labelled_by_instant
from otwnet.data.reading._source import Reading, Source
from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._rows import Block, Roles, Row, Table

Arrays = dict[str, Any]  # each an array, or a list of arrays with one for each series

logger = logging.getLogger(__name__)

_SPLIT = re.compile("train|test", re.IGNORECASE)
_VALUE_NAMES = ("x", "data", "series", *words.VALUES)


def as_table(arrays: Arrays, source: Source) -> Table | None:
    """A lone matrix can have labels at one edge, and any layout that a table can."""
    array, options = next(iter(arrays.values()), None), source.options
    if len(arrays) > 1 or not isinstance(array, np.ndarray) or source.path.suffix.lower() == ".npz":
        return None
    if array.ndim == 3 and array.shape[1] == 1 and options.label_column not in (None, "none"):
        array = array[:, 0]
    elif array.ndim == 1 and not (source.siblings or options.layout or options.segment_length):
        array = array[None]
    if array.ndim != 2 or not array.size or options.axes or options.layout == "columns":
        return None
    return _ArrayTable(as_floats(array, source.name), source)


def series_from_arrays(arrays: Arrays, source: Source) -> Iterator[SeriesSet]:
    arrays, options = _one_split(arrays, source), source.options
    tables = [name for name, x in arrays.items() if isinstance(x, list) or x.squeeze().ndim > 1]
    longest = [name for name, x in arrays.items() if len(x if isinstance(x, list) else x.flat) > 1]
    name = _pick(arrays, "value_columns", _VALUE_NAMES, tables or longest or list(arrays), source)
    raw = arrays.pop(name)
    keys = {"value_columns": name} if arrays else {}
    used = {"values": name}

    def cells(role: str, usual: Sequence[str], fitting: Sequence[str] = ()) -> list[str] | None:
        if found := _pick(arrays, f"{role}_column", usual, fitting, source):
            keys[f"{role}_column"] = used[role] = found
        return texts_of(arrays.pop(found)) if found else None

    groups, ids = cells("group", ()), cells("id", ("id", "ids", "index"))
    fitting = [] if source.has_labels_elsewhere else _one_for_each(raw, arrays, source)
    labels = cells("label", words.LABELS, fitting)
    values, how = _values(raw, name, labels, source)
    if len(used) > 1 or arrays:
        source.note("arrays", "; ".join(f"{role}: {name!r}" for role, name in used.items()))
    if arrays:
        source.note("ignored", name_some(arrays))

    by_instant = labels and len(values) == 1 and len(labels) == values.shape[2] > 1
    for role, column in (("label", None if by_instant else labels), ("id", ids), ("group", groups)):
        if column and len(column) != len(values):
            raise source.error(
                f"{used[role]!r} has {len(column):,} entries, but there are {len(values):,} "
                "series. It needs one for each, and the series must be on the first axis."
            )
    series = SeriesSet(
        values,
        parse_labels(labels) if labels and not by_instant else None,
        ids,
        groups=parse_labels(groups) if groups else None,
        reading=options.given() | keys | how | {"form": {"arrays": True}},
    )
    yield labelled_by_instant(series, labels, source) if labels and by_instant else series


def _one_split(arrays: Arrays, source: Source) -> Arrays:
    """Of x_train, y_train, x_test and y_test, training takes two and a model the others."""
    split = {name: match[0].lower() for name in arrays if (match := _SPLIT.search(name))}
    is_chosen = source.options.value_columns and "value_columns" not in source.optional
    if is_chosen or set(split.values()) != {"train", "test"}:
        return dict(arrays)
    if not source.preprocessor and not source.needs_labels:
        return dict(arrays)  # nothing says which is wanted, so the user is asked
    wanted = "test" if source.preprocessor else "train"
    if not source.report.quiet:
        logger.info("%s: reading the arrays named %s.", source.name, wanted)
    own = {name: array for name, array in arrays.items() if split.get(name) == wanted}
    return {_SPLIT.sub("", name).strip("_") or name: array for name, array in own.items()}


def texts_of(array: Any) -> list[str]:
    cells = array if isinstance(array, list) else array.ravel()
    return [(x.decode(errors="replace") if isinstance(x, bytes) else str(x)).strip() for x in cells]


def _one_for_each(raw: Any, arrays: Arrays, source: Source) -> list[str]:
    """The arrays that have an entry for each series."""
    count = len(raw) if isinstance(raw, list) else 1
    if not isinstance(raw, list) and raw.ndim > 1:
        count = raw.shape[-1 if source.options.layout == "columns" else 0]
    return [name for name, x in arrays.items() if getattr(x, "shape", None) == (count,)]


def _pick(
    arrays: Arrays, key: str, usual: Sequence[str], fitting: Sequence[str], source: Source
) -> str:
    """The array that the setting names, or that has a usual name, or that alone fits."""
    wanted = next(iter(listed(getattr(source.options, key))), None)
    if wanted == "none":
        return ""
    if wanted in arrays:
        return str(wanted)
    if wanted is not None and key not in source.optional:
        if source.path.suffix.lower() != ".npy":
            held = name_some(arrays) or "nothing else"
            raise source.error(f"data.{key}={wanted} is not an array here: it holds {held}.")
        source.warn(
            f"data.{key} does not apply to this array. For a file of labels, set "
            f"{source.labels_key}."
        )
    found = [name for name in arrays if name.rpartition(".")[2].lower() in usual] or list(fitting)
    if len(found) > 1:
        role = key.partition("_")[0]
        readings = [Reading(f"the {role}s in {name}", {key: name}) for name in found[:4]]
        raise source.ask(f"it holds {name_some(arrays)}", readings)
    if not found and key == "value_columns":
        raise source.error("it holds no arrays.")
    return found[0] if found else ""


def _values(
    raw: Any, name: str, labels: list[str] | None, source: Source
) -> tuple[np.ndarray, dict[str, str]]:
    """(N, C, T), and the keys that say how `raw` was turned to give that."""
    options, trained = source.options, source.preprocessor
    if isinstance(raw, list):
        series = [as_floats(cell, f"{source.name}: {name}") for cell in raw]
        trained = None if options.segment_length else trained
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
    layout = options.layout or _matrix_layout(array, labels, source)
    source.note("layout", f"an array {array.shape} with the layout {layout}")
    if layout == "long":
        raise source.error("data.layout=long needs a table. Save the array as .npy or .csv.")
    if layout == "recording":
        return (array if options.axes == "NCT" else array.T)[None], {}
    return (array.T if layout == "columns" else array)[:, None], {}


def _matrix_layout(array: np.ndarray, labels: list[str] | None, source: Source) -> str:
    options, (rows, columns) = source.options, array.shape
    if (options.segment_length or 0) > columns or (source.siblings and options.axes):
        return "recording"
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
