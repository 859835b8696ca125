import json

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import zscore
from sklearn.preprocessing import StandardScaler

from otwnet._errors import InputError
from otwnet.data._preprocessing import SCALES, Preprocessor
from otwnet.data.reading._objects import as_values
from tests.data.reading.samples import IDS, NAMES, NUMBERS, X, long_rows

NAN = np.nan


def prepared(train, other=None, **options):
    preprocessor = Preprocessor.fit(as_values(train), **options)
    return preprocessor.transform(as_values(train if other is None else other))


def test_gaps_are_interpolated_as_pandas_does():
    values = X.copy()
    values[[0, 0, 1, 2, 2], [0, 3, 4, 1, 2]] = NAN
    expected = pd.DataFrame(values).interpolate(axis=1, limit_direction="both")
    result = prepared(values)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result[:, 0], expected, atol=1e-6)
    assert np.isnan(values).sum() == 5


@pytest.mark.parametrize(
    ("unequal", "short", "long"),
    [
        ("auto", [0, 1, 2, 3, 4], [0, 2, 4, 6, 8]),
        ("resample", [0, 1, 2, 3, 4], [0, 2, 4, 6, 8]),
        ("pad", [0, 2, 4, 4, 4], [0, 1, 2, 3, 4]),
    ],
)
def test_unequal_lengths(caplog, unequal, short, long):
    result = prepared([[1] * 5, [1] * 2], [[0, NAN, 4, NAN], range(9), [7]], unequal=unequal)
    assert result[:, 0].tolist() == [short, long, [7] * 5]
    assert ("Cut 1 series" in caplog.text) == (unequal == "pad")


def test_a_model_of_one_length_refuses_another_unless_told_otherwise():
    for other in (X[:, :5], np.c_[X, X]):
        with pytest.raises(InputError, match=r"X\[0\].* all have length 6.*data\.unequal"):
            prepared(X, other)
        assert prepared(X, other, unequal="resample").shape == (8, 1, 6)
    assert prepared(X, [[1, 2, 3, 4, 5, NAN]]).tolist() == [[[1, 2, 3, 4, 5, 5]]]


def test_standard_scaling_is_fitted_on_training_data():
    offset = np.array([[1e9], [0]])
    train, test = X.reshape(4, 2, 6) + offset, 3 * X.reshape(4, 2, 6) + offset
    scaler = StandardScaler().fit(train.transpose(0, 2, 1).reshape(-1, 2))
    expected = np.array([scaler.transform(series.T).T for series in test])
    np.testing.assert_allclose(prepared(train, test, scale="standard"), expected, atol=1e-5)


def test_series_scaling():
    np.testing.assert_allclose(prepared(X, scale="series")[:, 0], zscore(X, axis=1), atol=1e-6)


@pytest.mark.parametrize("scale", ["standard", "series"])
@pytest.mark.parametrize("level", [0, 0.1, 1e6 / 3])
def test_a_constant_becomes_zero(scale, level):
    np.testing.assert_allclose(prepared(np.full((3, 7), level), scale=scale), 0, atol=1e-9)


@given(
    series=st.lists(
        st.lists(st.floats(-1e6, 1e6) | st.just(NAN), max_size=20).map(lambda x: [*x, 1.0]),
        min_size=2,
        max_size=5,
    ),
    scale=st.sampled_from(SCALES),
    unequal=st.sampled_from(["resample", "pad"]),
)
def test_a_series_is_treated_alike_alone_and_after_a_checkpoint(series, scale, unequal):
    fitted = Preprocessor.fit(as_values([[1.0, 5.0] * 6]), scale=scale, unequal=unequal)
    loaded = Preprocessor.from_state(json.loads(json.dumps(fitted.state())))
    together = fitted.transform(as_values(series))
    assert np.isfinite(together).all()
    for one, expected in zip(series, together, strict=True):
        np.testing.assert_array_equal(loaded.transform(as_values(one))[0], expected)


@pytest.mark.parametrize(
    "form",
    [
        X.tolist(),
        list(X),
        X[:, None],
        torch.tensor(X, requires_grad=True),
        list(torch.tensor(X)),
        pd.Series(list(X)),
        pd.DataFrame(X),
        pd.DataFrame(X, columns=NAMES, index=IDS),
        pd.DataFrame(X, columns=NAMES).assign(label=NUMBERS, id=IDS),
        pd.DataFrame({"channel_0": [pd.Series(row) for row in X]}),
        pd.DataFrame(long_rows(), columns=["id", "time", "value", "label"]),
        pd.DataFrame(long_rows(), columns=["id", "time", "value", "label"]).set_index(
            ["id", "time"]
        ),
    ],
    ids=lambda form: type(form).__name__,
)
def test_forms_of_series(form):
    np.testing.assert_array_equal(as_values(form), X[:, None])


def test_no_column_of_a_frame_is_taken_for_labels_without_a_name():
    values = np.c_[NUMBERS, X]
    for frame in (pd.DataFrame(values), pd.DataFrame(values, columns=[*"abcdefg"]).assign(id=IDS)):
        np.testing.assert_array_equal(as_values(frame), values[:, None])


def test_masked_and_nullable_values_are_missing():
    for form in (np.ma.masked_equal([[1, 0, 3]], 0), pd.DataFrame([[1, None, 3]], dtype="Int64")):
        np.testing.assert_array_equal(as_values(form), [[[1, NAN, 3]]])


def test_named_channels_follow_the_models_order():
    model = Preprocessor(channels=2, length=2, channel_names=["u", "v"])
    frame = pd.DataFrame({"id": "a", "time": [0, 1], "v": [3.5, 4], "u": [1.5, 2]})
    assert as_values(frame, model).tolist() == [[[1.5, 2], [3.5, 4]]]


@pytest.mark.parametrize(
    ("series", "message"),
    [
        ([], "empty"),
        (pd.DataFrame(), "empty"),
        (np.zeros((1, 1, 1, 6)), "shape"),
        ([["a"] * 6], "real numbers"),
        (np.ones((1, 6), dtype=complex), "real numbers"),
        ([np.zeros((2, 6)), np.zeros((3, 6))], r"X\[1\] has 3 channels"),
        (np.zeros((1, 2, 6)), "2 channels, but the model takes 1"),
        ([X[0], [NAN] * 6], r"X\[1\]: the series has no values"),
        ([X[0], []], r"X\[1\]: the series has no values"),
        ([X[0], [1, np.inf] * 3], r"X\[1\]: value 2 of the series is infinity"),
    ],
)
def test_bad_series(series, message):
    with pytest.raises(InputError, match=message):
        prepared(X, series)
