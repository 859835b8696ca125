"""NumPy's .npy and .npz. Nothing is unpickled."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO

import numpy as np

from otwnet._errors import InputError
from otwnet.data._labels import name_some
from otwnet.data._limits import check_bytes, check_shape
from otwnet.data._series import SeriesSet, as_floats
from otwnet.data.reading._numbers import Numbers
from otwnet.data.reading._records import parse_labels
from otwnet.data.reading._source import Column, Source
from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._rows import Block, Roles, Row, Table

_VALUE_NAMES = ("x", "data", "series", *words.VALUES)


def read_npy(source: Source) -> Table | Iterator[SeriesSet]:
    source.unit = "series"
    with source.path.open("rb") as file:
        values = _values(_load(file, source), source)
    if values.shape[1] == 1 and source.options.label_column != "none":
        return _ArrayTable(values[:, 0], source)
    return iter([SeriesSet(values)])


def read_npz(source: Source) -> Iterator[SeriesSet]:
    source.unit = "series"
    try:
        with zipfile.ZipFile(source.path) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()), source.path)
            arrays = {}
            for name in archive.namelist():
                with archive.open(name) as file:
                    arrays[name.removesuffix(".npy")] = _load(file, source)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise source.error(f"the file is cut off or is not .npz ({error}).") from None

    def take(wanted: Column | None, key: str, usual: tuple[str, ...], fitting: list[str]) -> str:
        """The array that the setting names, or that has a usual name, or that alone fits."""
        if wanted == "none":
            return ""
        found = [name for name in arrays if name.lower() in usual] or fitting
        found = found if wanted is None else [name for name in arrays if name == wanted]
        if len(found) > 1 or (not found and (wanted is not None or key == "value_columns")):
            raise source.error(f"it holds {name_some(arrays)}. Choose an array with data.{key}.")
        return found[0] if found else ""

    wanted = source.options.value_columns
    wanted = wanted if wanted is None or isinstance(wanted, str | int) else wanted[0]
    tables = [name for name, array in arrays.items() if array.squeeze().ndim > 1] or list(arrays)
    values = _values(arrays.pop(take(wanted, "value_columns", _VALUE_NAMES, tables)), source)

    def column(name: str) -> list[str] | None:
        if name and arrays[name].size != len(values):
            raise source.error(
                f"{name!r} has shape {arrays[name].shape}, but there are {len(values)} series. "
                "It needs one entry for each."
            )
        cells = arrays.pop(name).ravel() if name else ()
        return [
            x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in cells
        ] or None

    ids = column(take(source.options.id_column, "id_column", ("id", "ids", "index"), []))
    fitting = [name for name, array in arrays.items() if array.shape == (len(values),)]
    labels = column(take(source.options.label_column, "label_column", words.LABELS, fitting))
    return iter([SeriesSet(values, parse_labels(labels) if labels else None, ids)])


def _load(file: IO[bytes], source: Source) -> np.ndarray:
    """Read one array, after a look at the size that its header claims."""
    npy = np.lib.format
    try:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if dtype.hasobject:
            raise source.error(
                "it holds Python objects, which are unsafe to load. Save labels with "
                ".astype(str), and series of unequal length padded with NaN."
            )
        check_shape(math.prod(shape), 1, 1, source.path)
        check_bytes(math.prod(shape) * dtype.itemsize, source.path)
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)
    except InputError:
        raise
    except ValueError as error:
        raise source.error(f"the file is empty, cut off or not from NumPy ({error}).") from None


def _values(array: np.ndarray, source: Source) -> np.ndarray:
    if not 1 <= array.ndim <= 3 or not array.size:
        raise source.error(
            f"the array has shape {array.shape}; series must be (T,), (N, T) or (N, C, T), "
            "and not empty."
        )
    array = array if array.ndim == 3 else array.reshape(-1, 1, array.shape[-1])
    check_shape(len(array), array.shape[1], array.shape[2], source.path)
    return as_floats(array, str(source.path))


class _ArrayTable(Table):
    """(N, T) numbers, which may have labels at one edge as a UCR file has."""

    def __init__(self, array: np.ndarray, source: Source) -> None:
        rows = (Row(number, list(map(str, row))) for number, row in enumerate(array, start=1))
        super().__init__(source, rows)
        self.is_text, self.array = False, array

    def blocks(self, start: int, roles: Roles, numbers: Numbers) -> Iterator[Block]:
        keys = {
            key: [str(number).removesuffix(".0") for number in self.array[:, column]]
            for key, column in roles.keys.items()
        }
        yield Block(range(1, len(self.array) + 1), self.array[:, roles.values], keys)
