"""Labels, groups, weights and static values, put in the order of the series whose ids they have."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from otwnet._errors import InputError
from otwnet.data._labels import identity, name_some
from otwnet.data._series import SeriesSet, as_pandas, parts_of


def series_index(X: Any, series: SeriesSet) -> pd.Index | None:
    """The ids of the `series` that were read from `X`, with the types that they have there."""
    X = as_pandas(X)
    if not isinstance(X, pd.DataFrame | pd.Series):
        return None if series.ids is None else _index_of_ids(series)
    if series.ids is None:
        is_numbering = X.index.name is None and X.index.dtype.kind in "iu"
        return X.index if len(X) == len(series) and not is_numbering else None
    names = list(parts_of(series.id_name))
    table = X.reset_index(allow_duplicates=True).rename(columns=str)
    if all(list(table.columns).count(name) == 1 for name in names):
        ids = table[names] if len(table) == len(series) else table[names].drop_duplicates()
        if len(ids) == len(series):
            return ids.set_index(names).index
    return _index_of_ids(series)


def _index_of_ids(series: SeriesSet) -> pd.Index:
    assert series.ids is not None
    return pd.MultiIndex.from_tuples(map(parts_of, series.ids), names=parts_of(series.id_name))


def for_each_series(given: Any, name: str, X: Any, series: SeriesSet) -> Any:
    """A column of pandas, Polars or Arrow as an array in the order of `series`; else `given`."""
    given = as_pandas(given)
    if isinstance(given, pd.Index | pd.api.extensions.ExtensionArray):
        given = pd.Series(given)
    elif isinstance(given, pd.Series | pd.DataFrame):
        rows = rows_by_id(given, name, X, series)
        given = given if rows is None else given.iloc[rows]
    else:
        return given
    if len(gaps := np.argwhere(given.isna().to_numpy())):
        raise InputError(
            f"{name} is missing (NaN) at {name_some(given.index[gaps[:, 0]])}. Fill it in, or "
            "leave those series out."
        )
    if given.ndim == 1 and isinstance(given.dtype, np.dtype):
        return given.to_numpy()
    return given.astype(object).infer_objects().to_numpy()  # scikit-learn would make True 1.0


def in_order_of_series(table: pd.DataFrame, name: str, X: Any, series: SeriesSet) -> pd.DataFrame:
    """`table` with a row for each series. Columns with their ids count as its index."""
    ids = series_index(X, series)
    names = [] if ids is None else list(ids.names)
    if names and set(names) <= set(table.columns):
        if len(table) == len(series) and _keys(table.set_index(names).index) == _keys(ids):
            return table.set_index(names)
        table = table.drop_duplicates().set_index(names)  # as cut from a table in long form
        if not table.index.is_unique:
            twice = name_some(table.index[table.index.duplicated()])
            raise InputError(f"{name} has rows that differ for the series {twice}. Keep one each.")
    rows = rows_by_id(table, name, X, series)
    return table if rows is None else table.iloc[rows]


def rows_by_id(given: Any, name: str, X: Any, series: SeriesSet) -> np.ndarray | None:
    """The row of `given` for each series, or None if they go by position."""
    if not isinstance(given, pd.Series | pd.DataFrame) or not given.index.is_unique:
        return None
    index, ids = given.index, series_index(X, series)
    if ids is None or index.equals(getattr(X, "index", None)):  # two parts of one table
        return None
    is_named_alike = any(ids.names) and set(index.names) == set(ids.names)
    if is_named_alike and index.nlevels > 1:
        index = index.reorder_levels(ids.names)
    known = {key: row for row, key in enumerate(_keys(index))}
    rows = np.array([known.get(key, -1) for key in _keys(ids)])
    if np.array_equal(rows, np.arange(len(index))):
        return None
    if is_named_alike or (index.dtype.kind not in "iu" and (rows >= 0).any()):
        if (rows < 0).any():
            raise InputError(
                f"{name} is indexed by the series' ids, but lacks {name_some(ids[rows < 0])}. "
                f"Add them, or pass {name}.to_numpy() to match by position."
            )
        return rows
    # Whole numbers may just as well count the rows of some table, so they must be the very ids.
    if not np.array_equal(np.sort(rows), np.arange(len(index))):
        return None
    if index.name is None and index.equals(pd.RangeIndex(len(index))):
        warnings.warn(
            f"Matching {name} to the series by position, though its index could be their ids. "
            f"Pass {name}.rename_axis({ids.names[0]!r}) to match by id, or {name}.to_numpy().",
            stacklevel=4,
        )
        return None
    return rows


def _keys(index: pd.Index) -> list[tuple[Any, ...]]:
    """The same for an id whether it is stored as 7, 7.0 or "7"."""
    levels = (index.get_level_values(level).astype(str) for level in range(index.nlevels))
    return list(zip(*(map(identity, level) for level in levels), strict=True))
