"""Series from Python objects: arrays, tensors, DataFrames and lists."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from otwnet._errors import InputError
from otwnet.data._preprocessing import Preprocessor
from otwnet.data._series import as_floats, is_instance, stack_padded
from otwnet.data.reading._pipeline import build_series, join_blocks
from otwnet.data.reading._source import ReadOptions, Source
from otwnet.data.reading.formats._frames import decode_frame, is_numeric
from otwnet.data.reading.tables import _vocabulary as words


def as_values(X: Any, preprocessor: Preprocessor | None = None) -> np.ndarray:
    """Turn an array, a tensor, a DataFrame or a list of series into (N, C, T) values.

    (T,) is one series, (N, T) has one channel, and the items of a list are (T,) or (C, T),
    each with its own T. The result may share memory with `X`. Given `preprocessor`, the named
    channels of a DataFrame are put in its order.
    """
    if isinstance(X, str | os.PathLike):
        raise InputError("X is a path, not series. Read the file with otwnet.data.read_series.")
    if is_instance(X, "pandas", "DataFrame"):
        X = _from_frame(X, preprocessor)
    if is_instance(X, "pandas", "Series") or (isinstance(X, np.ndarray) and X.dtype == object):
        X = X.tolist()
    if isinstance(X, list | tuple) and X and hasattr(X[0], "__len__") and not isinstance(X[0], str):
        return _from_list(X, preprocessor)
    values = as_floats(X, "X")
    if not 1 <= values.ndim <= 3:
        raise InputError(f"X has shape {values.shape}; it must be (T,), (N, T) or (N, C, T).")
    if not values.size:
        raise InputError(f"X is empty: its shape is {values.shape}.")
    if values.ndim < 3:
        values = values.reshape(-1, 1, values.shape[-1])
    return values


def _from_list(items: Sequence[Any], preprocessor: Preprocessor | None) -> np.ndarray:
    series = []
    for index, item in enumerate(items):
        one = as_floats(item, f"X[{index}]")
        if one.ndim not in (1, 2):
            raise InputError(f"X[{index}] has shape {one.shape}; a series is (T,) or (C, T).")
        if preprocessor:
            preprocessor.check_length(one.shape[-1], f"X[{index}]")
        series.append(np.atleast_2d(one)[None])
        if series[-1].shape[1] != series[0].shape[1]:
            raise InputError(
                f"X[{index}] has {series[-1].shape[1]} channels and X[0] has "
                f"{series[0].shape[1]}. Each series must be (channels, time)."
            )
    return stack_padded(series, "X")


def _from_frame(frame: Any, preprocessor: Preprocessor | None) -> np.ndarray:
    """(N, C, T) from a DataFrame. Labels and ids are left out, but only where names mark them."""
    names = [str(name) for name in frame.columns]
    prefixes = {number[0] for number in map(words.numbered, names) if number}
    has_keys = frame.index.nlevels > 1 or any(words.plain(name) in words.KNOWN for name in names)
    if not frame.size or (is_numeric(frame) and not has_keys and prefixes <= {""}):
        return as_floats(frame.to_numpy(dtype=np.float64, na_value=np.nan), "X")[:, None]
    found = {words.plain(str(name)) for name in [*names, *frame.index.names]}
    options = ReadOptions(
        label_column=None if found.intersection(words.LABELS) else "none",
        id_column=None if has_keys else "none",
    )
    source = Source(Path("X"), options, preprocessor, unit="row")
    return join_blocks(build_series(decode_frame(frame, source), source), source).values
