"""Static values and several targets in a `SeriesSet`, and what `static=` may be."""

import numpy as np
import pandas as pd
import pytest

from otwnet._errors import InputError
from otwnet.data._series import SeriesSet, join, label_table
from otwnet.data.reading._objects import as_series
from otwnet.data.reading._static_objects import with_static

THREE = SeriesSet(np.arange(12.0).reshape(3, 1, 4))
COLUMNS = {"age": [30, None, 50], "sex": ["f", "m", None]}
WIDE = pd.DataFrame({"id": ["b", "c", "a"], **{f"t{i}": [i, 2 * i, 7.5] for i in range(6)}})


def plain(static):
    return {name: [None if x != x else x for x in c] for name, c in static.columns.items()}


def foreign(module, make):
    return lambda columns: getattr(pytest.importorskip(module), make)(columns)


@pytest.mark.parametrize(
    "make",
    [
        dict,
        pd.DataFrame,
        lambda columns: pd.DataFrame(columns).convert_dtypes(),
        lambda columns: pd.DataFrame(columns).to_dict("records"),
        foreign("polars", "DataFrame"),
        foreign("pyarrow", "table"),
    ],
)
def test_any_table_gives_the_same_columns_and_is_matched_by_id(make):
    assert plain(with_static(THREE, make(COLUMNS)).static) == COLUMNS
    found = with_static(as_series(WIDE), make({"id": ["a", "b", "c"], **COLUMNS}), WIDE).static
    assert plain(found) == {"age": [None, 50, 30], "sex": ["m", None, "f"]}


def test_an_array_goes_by_position_and_a_table_by_name():
    static = with_static(THREE, [[30, "f"], [np.nan, "m"], [50, None]]).static
    assert plain(static.named(["age", "sex"])) == COLUMNS
    with pytest.raises(InputError, match=r"takes 1 static values .* has 2 columns"):
        static.named(["age"])
    static = with_static(THREE, COLUMNS).static
    assert static.named(["sex", "age"]).names == ["sex", "age"]
    with pytest.raises(InputError, match="lack 'load'"):
        static.named(["age", "load"])


def test_static_values_follow_take_and_join():
    numbers = with_static(THREE, {"site": [1, 2, np.nan]})
    texts = with_static(THREE, {"site": ["2.0", "x", True]})
    both = join([numbers, texts.take(np.array([2, 0]))], "X")
    assert plain(both.static) == {"site": ["1", "2", None, "True", "2"]}
    with pytest.raises(InputError, match=r"X\[1\].*'site' must be a number.*'x'"):
        texts.static.numbers("site")


@pytest.mark.parametrize(
    ("static", "message"),
    [
        ([1, 2], "each of the 3 series"),
        (np.zeros((3, 2, 2)), "got shape"),
        ({"a": [1, np.inf, 2]}, "'a' of series 2 is inf"),
        ({"a": pd.date_range("2020", periods=3)}, "date"),
        ({"a": [1, 2, 3], "b": [1, 2]}, "no table"),
    ],
)
def test_bad_static_values_are_refused(static, message):
    with pytest.raises(InputError, match=message):
        with_static(THREE, static)


def test_each_target_has_its_own_rows_and_type():
    labels = label_table([[1, np.nan, 3], ["a", "b", ""]])
    series = SeriesSet(THREE.values, labels, target_names=["n", "kind"])
    series = join([THREE.take(slice(1)), series], "X")
    (rows, numbers), (others, kinds) = series.target(0), series.target(1)
    assert (rows.tolist(), numbers.labels.tolist()) == ([1, 3], [1, 3])
    assert (others.tolist(), kinds.labels.tolist()) == ([1, 2], ["a", "b"])
    assert numbers.labels.dtype.kind == "i"
