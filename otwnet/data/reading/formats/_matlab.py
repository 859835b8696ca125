"""MATLAB's .mat: through SciPy up to version 7, and through h5py for version 7.3.

Both are first made one tree, in which a struct is a dict and a cell array or an array of structs
is a list.
"""

import struct
import warnings
import zlib
from collections.abc import Iterator
from io import BytesIO
from typing import Any

import numpy as np

from otwnet.data import _limits
from otwnet.data.reading._source import Source
from otwnet.data.reading._variables import Arrays, Unreadable
from otwnet.data.reading.formats._hdf5 import Datasets, members
from otwnet.data.reading.formats._signals import refusing_damage

_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of an element that holds a variable as a zlib stream
_OBJECT = Unreadable(
    "it is an object, such as a table, a string or a categorical; save it with table2array or "
    "cellstr"
)


def read_mat(source: Source) -> Arrays:
    """The variables. A cell array is a list, and the fields of a struct are `name.field`."""
    from scipy.io import matlab

    with refusing_damage(source, "from MATLAB"), warnings.catch_warnings(action="ignore"):
        version = matlab.matfile_version(str(source.path), appendmat=False)[0]
        if version == 2:
            variables = _from_hdf5(source)
        elif version == 1:
            _limits.check_bytes(sum(size for size, _ in _elements(source)), source.name)
            variables = dict(_one_by_one(source))
        else:
            variables = {
                k: _tree(v) for k, v in matlab.loadmat(str(source.path), appendmat=False).items()
            }
        return dict(pair for name, value in variables.items() for pair in _flattened(name, value))


def _elements(source: Source) -> Iterator[tuple[int, slice]]:
    """The size of each variable once it is unpacked, which it starts with, and where it is."""
    with source.path.open("rb") as file:
        tag = "<II" if file.read(_HEADER_BYTES).endswith(b"IM") else ">II"
        while len(start := file.read(8)) == 8:
            kind, size = struct.unpack(tag, start)
            place = slice(file.tell() - 8, file.tell() + size)
            if place.stop > source.path.stat().st_size:
                raise ValueError("its last variable is not whole")
            if kind == _COMPRESSED:
                size = struct.unpack(tag, zlib.decompressobj().decompress(file.read(4096), 8))[1]
            yield size, place
            file.seek(place.stop)


def _one_by_one(source: Source) -> Iterator[tuple[str, Any]]:
    """SciPy gives up on a whole file at one variable, so each is handed to it as a file."""
    from scipy.io import matlab

    content = source.path.read_bytes()
    for number, (_, place) in enumerate(_elements(source), start=1):
        file, name = BytesIO(content[:_HEADER_BYTES] + content[place]), f"variable {number}"
        try:
            name = matlab.whosmat(file)[0][0]
        except Exception:  # it cannot list an object, though it can load one
            file.seek(0)
        try:
            loaded = matlab.loadmat(file)
        except Exception as error:
            yield name, Unreadable(f"SciPy cannot decode it: {error}")
            continue
        for name, value in loaded.items():
            if isinstance(value, matlab.MatlabOpaque) and "s0" in (value.dtype.names or ()):
                name = value["s0"].item().decode()  # older SciPy calls every object None
            if not name.startswith("__"):
                yield name, _tree(value)


def _tree(value: Any) -> Any:
    if hasattr(value, "toarray"):
        return _dense(value)
    if type(value) is not np.ndarray:
        return _OBJECT
    if value.dtype.names:
        items = [{x: _tree(item[x]) for x in value.dtype.names} for item in value.ravel(order="F")]
        return items[0] if len(items) == 1 else items
    return list(map(_tree, value.ravel(order="F"))) if value.dtype == object else value


def _dense(matrix: Any) -> np.ndarray | Unreadable:
    if matrix.shape[0] * matrix.shape[1] > _limits.MAX_VALUES:
        return Unreadable(f"with its zeros it exceeds the limit of {_limits.MAX_VALUES:,} values")
    if matrix.format == "csc":
        matrix.check_format(full_check=True)  # toarray would follow an index out of its memory
    return matrix.toarray()


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list):
        value = _of_cells(value)
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _flattened(f"{name}.{field}", inner)
    elif not isinstance(value, np.ndarray):
        yield name, value
    elif value.size:
        is_complex = value.dtype.kind == "c" or value.dtype.names
        yield (
            name,
            Unreadable("it is complex; save its real part or size")
            if is_complex
            else _vector(value),
        )


def _of_cells(cells: list[Any]) -> Any:
    """Cells of structs as a struct of cells, and other cells as series or as labels."""
    cells = [cell[0] if isinstance(cell, list) and len(cell) == 1 else cell for cell in cells]
    if cells and all(isinstance(cell, dict) for cell in cells):
        fields = dict.fromkeys(field for cell in cells for field in cell)
        return {field: [cell.get(field, np.empty(0)) for cell in cells] for field in fields}
    if odd := [cell for cell in cells if not isinstance(cell, np.ndarray)]:
        return odd[0] if isinstance(odd[0], Unreadable) else Unreadable("its cells hold cells")
    if any(cell.size > 1 for cell in cells):
        return list(map(_vector, cells))
    return np.array([cell.item() if cell.size else "" for cell in cells])


def _vector(array: np.ndarray) -> np.ndarray:
    """MATLAB has no arrays of one dimension."""
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def _from_hdf5(source: Source) -> dict[str, Any]:
    import h5py
    from scipy.sparse import csc_array

    datasets = Datasets()

    def load(node: Any) -> Any:
        if "MATLAB_object_decode" in node.attrs:
            return _OBJECT
        if isinstance(node, h5py.Group):
            parts = {name: load(x) for name, x in members(node).items() if name[0] != "#"}
            if "MATLAB_sparse" not in node.attrs:
                return parts
            shape = int(node.attrs["MATLAB_sparse"]), len(parts["jc"]) - 1
            data = parts.get("data", np.empty(0))
            data = data["real"] + 1j * data["imag"] if data.dtype.names else data
            return _dense(csc_array((data, parts.get("ir", data.astype(int)), parts["jc"]), shape))
        if node.attrs.get("MATLAB_empty"):
            return np.empty(0)
        if isinstance(array := datasets.read(node), Unreadable):
            return array
        if h5py.check_ref_dtype(node.dtype):
            return [load(node.file[reference]) for reference in array.flat]
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            letters = np.atleast_2d(array.T).astype("<u2")
            rows = np.moveaxis(letters, 1, -1).reshape(-1, letters.shape[1])
            return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
        return array.T  # MATLAB writes the axes in reverse

    def guarded(node: Any) -> Any:
        try:
            return load(node)
        except (KeyError, ValueError, TypeError, AttributeError, RecursionError) as error:
            return Unreadable(f"it is not laid out as MATLAB's arrays are: {error}")

    with h5py.File(source.path, "r") as file:
        return {name: guarded(node) for name, node in members(file).items() if name[0] != "#"}
