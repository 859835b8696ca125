"""Static values from Python objects: arrays, dicts, and tables of pandas, Polars or Arrow."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from otwnet._errors import InputError
from otwnet.data._labels import name_some
from otwnet.data._series import SeriesSet, as_pandas, is_instance
from otwnet.data._static import Static, static_column
from otwnet.data.reading.tables import _vocabulary as words


def with_static(series: SeriesSet, static: Any, X: Any = None) -> SeriesSet:
    """`series`, which were read from `X`, with the `static=` of a user; as they are for None.

    That is `(N,)`, `(N, S)`, a dict of columns, a list of dicts or a table. A table is matched to
    the series by id if it has their ids in its index or in a column.
    """
    if static is None:
        return series
    found = static if isinstance(static, Static) else _read(as_pandas(static), series, X)
    if not found.columns:
        raise InputError("static has no columns of values. Pass None to do without.")
    for name, column in found.columns.items():
        if column.shape != (len(series),):
            raise InputError(
                f"static must have one row for each of the {len(series)} series; "
                f"{name!r} has shape {column.shape}."
            )
    return replace(series, static=found)


def _read(static: Any, series: SeriesSet, X: Any) -> Static:
    is_records = isinstance(static, list | tuple) and static and isinstance(static[0], Mapping)
    has_names = getattr(getattr(static, "dtype", None), "names", None)
    is_table = any(is_instance(static, "pandas", name) for name in ("DataFrame", "Series"))
    if is_records or has_names or is_table or isinstance(static, Mapping):
        return _from_table(static, series, X)
    if is_instance(static, "torch", "Tensor"):
        static = static.detach().cpu().double().numpy()
    if np.ma.isMaskedArray(static):
        static = np.where(np.ma.getmaskarray(static), np.array(None), static.data.astype(object))
    matrix = static if isinstance(static, np.ndarray) else np.array(static, dtype=object)
    if matrix.ndim not in (1, 2):
        raise InputError(
            f"static must be (N,), (N, S), a dict of columns or a table; got shape {matrix.shape}."
        )
    return Static.of_matrix(matrix[:, None] if matrix.ndim == 1 else matrix)


def _from_table(static: Any, series: SeriesSet, X: Any) -> Static:
    import pandas as pd

    from otwnet.data.reading._by_id import in_order_of_series

    if isinstance(static, Mapping):  # a single series may have plain values
        static = {k: [v] if np.ndim(v) == 0 else as_pandas(v) for k, v in static.items()}
    try:
        table = pd.DataFrame(static)
    except (TypeError, ValueError) as error:
        raise InputError(f"static is no table with a row for each series: {error}.") from None
    if not table.columns.is_unique:
        twice = table.columns[table.columns.duplicated()]
        raise InputError(f"static has several columns named {name_some(twice)}. Rename them.")
    is_named = not table.columns.equals(pd.RangeIndex(table.shape[1]))
    table = in_order_of_series(table, "static", X, series)
    if ids := [name for name in table.columns if words.plain(str(name)) == "id"]:
        warnings.warn(
            f"Leaving {ids[0]!r} out of the static values, and matching them to the series by "
            "position: the series have no ids of that name.",
            stacklevel=5,
        )
        table = table.drop(columns=ids)
    columns = {}
    for index, (key, column) in enumerate(table.items()):
        name = str(key) if is_named else f"static_{index}"
        is_plain = isinstance(column.dtype, np.dtype) and column.dtype != object
        values = column.to_numpy() if is_plain else column.astype(object).to_numpy(na_value=None)
        columns[name] = static_column(values, name, is_category=column.dtype == "category")
    return Static(columns, is_named)
