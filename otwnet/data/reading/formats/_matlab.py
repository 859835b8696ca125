"""MATLAB's .mat: through SciPy up to version 7, and through h5py for version 7.3."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from otwnet._errors import InputError
from otwnet.data._limits import check_bytes
from otwnet.data.reading._arrays import Arrays
from otwnet.data.reading._source import Source

_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of an element that holds a variable as a zlib stream


def read_mat(source: Source) -> Arrays:
    """The variables. A cell array is a list, and the fields of a struct are `name.field`."""
    from scipy.io import matlab

    try:
        version = matlab.matfile_version(str(source.path), appendmat=False)[0]
        if version == 2:
            variables = _from_hdf5(source)
        else:
            check_bytes(_unpacked_size(source) if version else 0, source.name)
            with warnings.catch_warnings(action="ignore"):  # about objects, which are left out
                variables = matlab.loadmat(str(source.path), appendmat=False)
        arrays = dict(pair for name in variables for pair in _flattened(name, variables[name]))
    except (InputError, PermissionError, ImportError):
        raise
    except Exception as error:  # both libraries pass on whatever their parsers raise
        raise source.error(f"the file is cut off or is not from MATLAB ({error}).") from None
    if not arrays:
        raise source.error(
            "it holds no arrays. Save tables, strings and categoricals with table2array or cellstr."
        )
    return arrays


def _unpacked_size(source: Source) -> int:
    """Each variable starts with its size, so only that start is unpacked."""
    total = 0
    with source.path.open("rb") as file:
        tag = "<II" if file.read(_HEADER_BYTES).endswith(b"IM") else ">II"
        while len(start := file.read(8)) == 8:
            kind, size = struct.unpack(tag, start)
            end = file.tell() + size
            if kind == _COMPRESSED:
                size = struct.unpack(tag, zlib.decompressobj().decompress(file.read(4096), 8))[1]
            total += size
            file.seek(end)
    return total


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _flattened(f"{name}.{field}", inner)
    elif type(value) is not np.ndarray or name.startswith("__") or not value.size:
        return
    elif value.dtype.names:
        for field in value.dtype.names:
            inner = value[field].item() if value.size == 1 else value[field]
            yield from _flattened(f"{name}.{field}", inner)
    elif value.dtype == object:
        cells = [_vector(np.asarray(cell)) for cell in value.ravel(order="F")]
        if any(cell.size > 1 for cell in cells):
            yield name, cells
        else:  # labels or ids
            yield name, np.array([cell.item() if cell.size else "" for cell in cells])
    else:
        yield name, _vector(value)


def _vector(array: np.ndarray) -> np.ndarray:
    """MATLAB has no arrays of one dimension."""
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def _from_hdf5(source: Source) -> dict[str, Any]:
    import h5py

    total = 0

    def members(group: Any) -> dict[str, Any]:
        own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
        return {name: load(group[name]) for name in own if not name.startswith("#")}

    def load(node: Any) -> Any:
        nonlocal total
        if isinstance(node, h5py.Group):
            return None if "MATLAB_sparse" in node.attrs else members(node)
        if node.external or node.is_virtual or "MATLAB_object_decode" in node.attrs:
            return None  # the first two would read other files
        if node.attrs.get("MATLAB_empty"):
            return np.empty(0)
        total += node.nbytes
        check_bytes(total, source.name)
        array = np.asarray(node[()]).T  # MATLAB writes the axes in reverse
        if h5py.check_ref_dtype(node.dtype):
            cells = np.empty(array.shape, dtype=object)
            for index in np.ndindex(array.shape):
                cells[index] = load(node.file[array[index]])
            return cells
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            rows = np.atleast_2d(array).astype("<u2")
            return np.array([row.tobytes().decode("utf-16-le") for row in rows])
        return array

    with h5py.File(source.path, "r") as file:
        return members(file)
