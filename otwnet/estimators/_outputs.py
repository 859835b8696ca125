"""A `y` of several columns, each of which is a target of its own and may have gaps."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.utils import check_array, check_consistent_length

from otwnet._errors import InputError
from otwnet.data._labels import name_some
from otwnet.data._series import SeriesSet, as_pandas
from otwnet.data.reading._by_id import in_order_of_series


class Outputs(NamedTuple):
    """`values` is `(N, K)`. Without names of their own, the targets are `y_0`, `y_1` and so on."""

    values: np.ndarray
    names: list[str]
    is_named: bool

    def known(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each target, a mask of the series that have it, and their labels."""
        for column in self.values.T:
            is_known = ~pd.isna(column) & (column != "" if column.dtype.kind in "OU" else True)
            known = column[is_known]
            yield is_known, np.array(known.tolist()) if _is_of_one_kind(known) else known

    def like(self, names: Sequence[str]) -> "Outputs":
        """With the targets of a model, which go by name if both have names."""
        if self.is_named and set(self.names) == set(names):
            return Outputs(self.values[:, list(map(self.names.index, names))], list(names), True)
        is_other = self.is_named and list(names) != _numbered(len(names))
        if is_other or len(self.names) != len(names):
            raise InputError(
                f"The model's targets are {name_some(names, 12)}, and y has "
                f"{name_some(self.names, 12)}."
            )
        return self


def outputs_in(y: Any, X: Any, series: SeriesSet) -> Outputs | None:
    """`y` in the order of the `series` of `X`, or None if it is one target."""
    y = y.toarray() if issparse(y) else as_pandas(y)
    if isinstance(y, Mapping):
        y = pd.DataFrame(y)
    if isinstance(y, pd.DataFrame):
        if y.shape[1] < 2:
            return None
        is_named = not y.columns.equals(pd.RangeIndex(y.shape[1]))
        y = in_order_of_series(y, "y", X, series)
        names = list(map(str, y.columns)) if is_named else _numbered(y.shape[1])
        if y.shape[1] < 2 or len(set(names)) < len(names):
            raise InputError(
                f"y has the targets {name_some(names)}. Several need a name each, and one must "
                "be a single column, with any ids in its index."
            )
        is_plain = y.dtypes.nunique() == 1 and isinstance(y.dtypes.iloc[0], np.dtype)
        values = y.to_numpy() if is_plain else y.astype(object).to_numpy(na_value=None)
    else:
        values = np.asarray(y)
        if values.ndim != 2 or values.shape[1] < 2:
            return None
        if values.dtype.kind == "U" and not isinstance(y, np.ndarray):  # NaN would become text
            values = np.array(y, dtype=object)
        if np.ma.isMaskedArray(y):
            values = np.where(np.ma.getmaskarray(y), np.array(None), values.astype(object))
        names, is_named = _numbered(values.shape[1]), False
    check_consistent_length(series.values, values)
    outputs = Outputs(values, names, is_named)
    for _, labels in outputs.known():
        check_array(labels, ensure_2d=False, dtype=None, input_name="y", ensure_min_samples=0)
    return outputs


def _is_of_one_kind(labels: np.ndarray) -> bool:
    """Whether objects are all text or all numbers, as they must be to become a plain array."""
    return labels.dtype == object and len({isinstance(label, str) for label in labels}) < 2


def _numbered(count: int) -> list[str]:
    return [f"y_{index}" for index in range(count)]
