"""NumPy's .npy and .npz. Nothing is unpickled."""

import math
import zipfile
import zlib
from typing import IO

import numpy as np

from otwnet._errors import InputError
from otwnet.data._limits import check_bytes, check_shape
from otwnet.data.reading._source import Source
from otwnet.data.reading._variables import Arrays


def read_npy(source: Source) -> Arrays:
    with source.path.open("rb") as file:
        return {"X": _load(file, source)}


def read_npz(source: Source) -> Arrays:
    try:
        with zipfile.ZipFile(source.path) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()), source.name)
            arrays = {}
            for name in archive.namelist():
                with archive.open(name) as file:
                    arrays[name.removesuffix(".npy")] = _load(file, source)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise source.error(f"the file is cut off or is not .npz ({error}).") from None
    return arrays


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
        check_shape(math.prod(shape), 1, 1, source.name)
        check_bytes(math.prod(shape) * dtype.itemsize, source.name)
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)
    except InputError:
        raise
    except ValueError as error:
        raise source.error(f"the file is empty, cut off or not from NumPy ({error}).") from None
