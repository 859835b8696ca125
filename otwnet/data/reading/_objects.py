"""Series from Python objects: arrays, tensors, lists, and tables of pandas, Polars or Arrow."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from otwnet._errors import InputError
from otwnet.data._labels import name_some
from otwnet.data._preprocessing import Preprocessor
from otwnet.data._series import SeriesSet, as_floats, as_pandas, is_instance, join
from otwnet.data.reading._axes import choose_axes, stack_series
from otwnet.data.reading._checks import match_channels
from otwnet.data.reading._decoding import build_series
from otwnet.data.reading._options import ReadOptions
from otwnet.data.reading._rates import at_rate, choose_rate
from otwnet.data.reading._remembered import OF_ANY_FILE, recall
from otwnet.data.reading._sorting_out import sorted_out, with_known_columns
from otwnet.data.reading._source import Report, Source
from otwnet.data.reading.formats._frames import decode_frame, is_numeric
from otwnet.data.reading.tables import _vocabulary as words
from otwnet.data.reading.tables._vocabulary import places_of


def as_values(
    X: Any, preprocessor: Preprocessor | None = None, *, axes: str = "auto"
) -> np.ndarray:
    """The values of `as_series`, (N, C, T)."""
    return as_series(X, preprocessor, axes=axes).values


def as_series(
    X: Any,
    preprocessor: Preprocessor | None = None,
    *,
    axes: str = "auto",
    static_columns: Any = None,
) -> SeriesSet:
    """Turn an array, a tensor, a DataFrame or a list of series into series.

    (T,) is one series, (N, T) has one channel, and the items of a list are (T,), (C, T) or
    DataFrames with a row for each instant, each with its own T. `axes="NTC"` puts the channels
    of a 3-D array, or of the items of a list, last. The values may share memory with `X`.
    Given `preprocessor`, named channels are put in its order, and a table gives its static values.
    """
    if axes not in ("auto", "NCT", "NTC"):
        raise InputError(f"axes must be one of auto, NCT, NTC; got {axes!r}.")
    if isinstance(X, str | os.PathLike):
        raise InputError("X is a path, not series. Read the file with otwnet.data.read_series.")
    X = as_pandas(X)
    if is_instance(X, "pandas", "Series") or (isinstance(X, np.ndarray) and X.dtype == object):
        X = X.tolist()
    if is_instance(X, "pandas", "DataFrame"):
        series = _from_frame(X, _source("X", preprocessor, static_columns=static_columns))
    elif static_columns is not None:
        raise InputError("static_columns needs X to be a table. Pass the values as static=.")
    elif (
        isinstance(X, list | tuple) and X and hasattr(X[0], "__len__") and not isinstance(X[0], str)
    ):
        series = _from_list(X, preprocessor, axes)
    else:
        series = _from_array(X, preprocessor, axes)
    if preprocessor is None and series.values.shape[2] == 1:
        _warn("each series of X has one sample in each channel, so there is no shape to learn.")
    return series


def _warn(message: str) -> None:
    warnings.warn(message[0].upper() + message[1:], stacklevel=4)


def _source(name: str, preprocessor: Preprocessor | None, **keys: Any) -> Source:
    report = Report(points_to_inspect=False)
    return Source(Path(name), ReadOptions(**keys), preprocessor, report=report, unit="row")


def _from_array(X: Any, preprocessor: Preprocessor | None, axes: str) -> SeriesSet:
    values = as_floats(X, "X")
    if not 1 <= values.ndim <= 3:
        raise InputError(f"X has shape {values.shape}; it must be (T,), (N, T) or (N, C, T).")
    if not values.size:
        raise InputError(f"X is empty: its shape is {values.shape}.")
    if values.ndim < 3:
        return SeriesSet(values.reshape(-1, 1, values.shape[-1]))
    axes = choose_axes(values, axes, preprocessor, _warn, "axes")
    values = np.ascontiguousarray(values.swapaxes(1, 2)) if axes == "NTC" else values
    return SeriesSet(values, reading={"axes": axes})


def _from_list(items: Sequence[Any], preprocessor: Preprocessor | None, axes: str) -> SeriesSet:
    if all(_is_recording(item, axes) for item in items):
        names = preprocessor.channel_names if preprocessor else None
        recordings: list[SeriesSet] = []
        for index, frame in enumerate(items):
            source = _source(f"X[{index}]", preprocessor)
            one = _recording(frame, source)
            owner = "the model takes" if preprocessor and preprocessor.channel_names else "X[0] has"
            names = names or one.channel_names
            recordings.append(match_channels(one, names, source, owner, "Rename them."))
            if one.values.shape[1] != recordings[0].values.shape[1]:
                raise source.error(f"it has other channels than X[0]: {name_some(frame.columns)}.")
        return _at_one_rate(recordings, _source("X", preprocessor))
    series = [as_floats(item, f"X[{index}]") for index, item in enumerate(items)]
    values, axes = stack_series(series, "X", axes, preprocessor, _warn, "axes")
    return SeriesSet(values, reading={"axes": axes})


def _is_recording(item: Any, axes: str) -> bool:
    """A DataFrame in a list has time in its rows, unless its columns are a longer count."""
    if not is_instance(item, "pandas", "DataFrame") or axes == "NCT":
        return False
    numbers = [words.numbered(str(name)) for name in item.columns]
    count_samples = all(number and number[0] in ("", *words.TIME_PREFIXES) for number in numbers)
    return axes == "NTC" or not count_samples or len(item) > item.shape[1]


def _recording(frame: Any, source: Source) -> SeriesSet:
    """One series, from a frame with a row for each instant and a column for each channel."""
    names = [str(name) for name in frame.columns]
    if is_numeric(frame) and not any(words.plain(name) in words.KNOWN - {"y"} for name in names):
        frame = frame.sort_index(kind="stable") if frame.index.dtype.kind in "Mm" else frame
        source.check_length(len(frame), 1)
        values = frame.to_numpy(dtype=np.float64, na_value=np.nan).T[None]
        return SeriesSet(values, channel_names=None if all(map(str.isdecimal, names)) else names)
    source = source.with_keys(layout="recording", label_column="none", id_column="none")
    return replace(next(build_series(decode_frame(frame, source), source)), lines=None)


def _from_frame(frame: Any, source: Source) -> SeriesSet:
    """Labels and ids are left out, but only where names mark them."""
    names = [str(name) for name in frame.columns]
    prefixes = {number[0] for number in map(words.numbered, names) if number}
    has_keys = frame.index.nlevels > 1 or any(words.plain(name) in words.KNOWN for name in names)
    if source.remembered.get("form", {}).get("names") and frame.size:
        source = recall(source, lambda trial: decode_frame(frame, trial))
        source = source.with_keys(**dict.fromkeys(OF_ANY_FILE), skip_rows=None)
    if "static_columns" in source.remembered or "target_names" in source.remembered:
        source = with_known_columns(source)  # its training files had them beside the values
    wanted = (str(x) for some in source.options.described.values() for x in some)
    is_described = any(not source.preprocessor or places_of(name, names) for name in wanted)
    if source.options.layout is None:
        channels = source.channel_names or []
        if len(channels) > 1 and sorted(channels) == sorted(names) and frame.index.nlevels == 1:
            return match_channels(_recording(frame, source), channels, source)
        is_matrix = is_numeric(frame) and not (has_keys or is_described) and prefixes <= {""}
        if not frame.size or is_matrix:
            return _from_array(frame.to_numpy(dtype=np.float64, na_value=np.nan), None, "NCT")
        found = {words.plain(str(name)) for name in [*names, *frame.index.names]}
        source = source.with_keys(
            label_column=source.options.described.get("target")
            or (None if found.intersection(words.LABELS) else "none"),
            id_column=None if has_keys else "none",
            layout=None if has_keys else "rows",
        )
    blocks = build_series(decode_frame(frame, source), source)
    blocks = (sorted_out(block, source, is_complete=False) for block in blocks)
    return _at_one_rate([match_channels(x, source.channel_names, source) for x in blocks], source)


def _at_one_rate(blocks: list[SeriesSet], source: Source) -> SeriesSet:
    source = replace(source, has_many_files=len(blocks) > 1)
    rate, same = choose_rate(lambda: blocks, source)
    return join((at_rate(block, rate, source) for block in same), "X")
