"""Plain HDF5: each dataset is an array named by its path, and so is a telling attribute."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from otwnet._errors import InputError
from otwnet.data._limits import check_bytes, check_shape
from otwnet.data.reading._source import Source
from otwnet.data.reading._variables import CHANNEL_NAMES, RATE_NAMES, Arrays, Unreadable
from otwnet.data.reading.formats._signals import refusing_damage


class Datasets:
    """Reads the datasets of one file, each only if its header shows that there is room for it."""

    def __init__(self) -> None:
        self.bytes = 0

    def read(self, node: Any) -> np.ndarray | Unreadable:
        if node.external or node.is_virtual:
            return Unreadable("its values are in other files")
        try:
            check_shape(node.size or 0, 1, 1, "it is too large")
            check_bytes(self.bytes + node.nbytes, "it is too large")
            self.bytes += node.nbytes
            return np.asarray(node[()])
        except (InputError, OSError, TypeError) as error:  # such as a filter that h5py lacks
            return Unreadable(str(error).rstrip("."))


def members(group: Any) -> dict[str, Any]:
    """What a group holds itself. A link could lead to another file."""
    import h5py

    own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    return {name: group[name] for name in own}


def read_hdf5(source: Source) -> Arrays:
    import h5py

    datasets, seen = Datasets(), set()

    def below(node: Any, path: str) -> Iterator[tuple[str, Any]]:
        for name in node.attrs:
            if name.lower() in RATE_NAMES + CHANNEL_NAMES:
                yield f"{path}/{name}".lstrip("/"), np.asarray(node.attrs[name])
        if isinstance(node, h5py.Group) and node.id not in seen:  # groups can form a loop
            seen.add(node.id)
            for name, member in members(node).items():
                yield from below(member, f"{path}/{name}".lstrip("/"))
        elif isinstance(node, h5py.Dataset) and node.size:
            array = datasets.read(node)
            if isinstance(array, Unreadable) or not array.dtype.names:
                is_ragged = h5py.check_vlen_dtype(node.dtype) not in (None, str, bytes)
                yield (
                    path,
                    list(array.flat) if is_ragged and isinstance(array, np.ndarray) else array,
                )
            else:
                yield from ((f"{path}/{field}", array[field]) for field in array.dtype.names)

    with refusing_damage(source, "HDF5"), h5py.File(source.path, "r") as file:
        if any("pandas_type" in node.attrs for node in members(file).values()):
            raise source.error("it holds a table in pandas' own layout. Save that as .parquet.")
        return dict(below(file, ""))
