"""Rates, resampling, lengths in time and gaps, against signals that are known exactly."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from otwnet._errors import InputError
from otwnet.data import read_series
from otwnet.data._preprocessing import Preprocessor
from otwnet.data.reading import _rates
from otwnet.data.reading._objects import as_series
from tests.data.reading.samples import columns, read, sine, text, warnings_in

N = np.arange(400)
X = sine(1, 50, 8)
DATES = pd.date_range("2024-03-01 10:00", periods=400, freq="20ms")
JITTER = np.random.default_rng(0).uniform(-0.004, 0.004, 400)


def timed(rate, seconds=8, hertz=1, name="time_s", scale=1):
    x = sine(hertz, rate, seconds)
    return columns(**{name: np.arange(len(x)) * scale / rate, "x": x})


@pytest.mark.parametrize(
    ("name", "times", "rate"),
    [
        ("time", N / 50, 50),
        ("time", N / 50 - 2, 50),
        ("time_ms", N * 20, 50),
        ("Time (min)", N * 2, 1 / 120),
        ("elapsedMillis", N * 20, 50),
        ("time_ms", (N * 1000 / 256).round(), 256),
        ("timestamp", 1_700_000_000_000 + N * 20, 50),
        ("timestamp", 1_700_000_000 * 10**9 + N * 20_000_000, 50),
        ("time", DATES.astype(str), 50),
        ("time", DATES.strftime("%H:%M:%S.%f"), 50),
        ("time", DATES.strftime("%d.%m.%Y %H:%M:%S.%f"), 50),
        ("time", N / 50 + JITTER, 50),
        ("time", np.delete(np.arange(410), range(5, 400, 40)) / 50, 50),
        ("time", N * 20, None),
        ("step", N, None),
    ],
)
def test_the_rate_of_time_stamps(write, name, times, rate):
    series = read(write(columns(**{name: times, "x": X})))
    np.testing.assert_array_equal(series.values[0, 0], X)
    assert series.rate == pytest.approx(rate)


@given(rate=st.integers(20, 400), target=st.integers(20, 400), share=st.floats(0.01, 0.35))
def test_what_both_rates_can_hold_is_kept(rate, target, share):
    hertz = share * min(rate, target)
    found = _rates.resample(1e6 + sine(hertz, rate, 4)[None], _rates.ratio_of(rate, target))[0]
    expected = 1e6 + sine(hertz, target, 4)
    np.testing.assert_allclose(found[target:-target], expected[target:-target], rtol=0, atol=0.01)


@given(rate=st.integers(300, 900), target=st.integers(20, 100), share=st.floats(0.65, 1.4))
def test_what_is_too_fast_does_not_fold_back(rate, target, share):
    found = _rates.resample(sine(share * target, rate, 4)[None], _rates.ratio_of(rate, target))
    assert np.abs(found[0, target:-target]).max() < 0.01


def test_missing_values_stay_missing_and_spoil_no_others():
    x = X.copy()
    x[100:110] = np.nan
    found = _rates.resample(x[None], Fraction(2))[0]
    assert np.flatnonzero(np.isnan(found)).tolist() == list(range(200, 220))


@pytest.mark.parametrize("kept_bytes", [1 << 28, 4000])
def test_a_set_gets_its_commonest_rate(write, tmp_path, caplog, monkeypatch, kept_bytes):
    monkeypatch.setattr(_rates, "KEPT_BYTES", kept_bytes)
    for index, rate in enumerate([100, 50, 25, 50]):
        write(timed(rate), f"{index}.csv")
    series = read(tmp_path)
    assert (series.rate, series.values.shape) == (50, (4, 1, 400))
    np.testing.assert_allclose(series.values[:, 0, 30:-30], [X[30:-30]] * 4, atol=0.01)
    assert "from 100 Hz to 50 Hz" in caplog.text and "from 25 Hz to 50 Hz" in caplog.text
    assert read(tmp_path, resample_rate=10).values.shape == (4, 1, 80)
    assert read(tmp_path, resample_rate="none").values.shape == (4, 1, 800)


@pytest.mark.parametrize(("name", "scale"), [("time_s", 1), ("time", 1000)])
@pytest.mark.parametrize("keys", [{}, {"segment_length": 100}])
def test_a_model_gets_the_rate_of_its_training(write, caplog, name, scale, keys):
    trained = read(write(timed(50, name=name, scale=scale)), **keys)
    new = read(write(timed(25, name=name, scale=scale), "new.csv"), after=trained)
    np.testing.assert_allclose(new.values.ravel()[30:-30], X[30:-30], atol=0.01)
    assert "that of the model" in caplog.text
    if keys:
        places = {name: column[1] for name, column in new.place_columns().items()}
        assert places == {"start": 50, "end": 100, "start_time": 2 * scale, "end_time": 4 * scale}


@pytest.mark.parametrize("scale", [1000, 1 / 86400])
def test_a_given_rate_tells_the_unit_of_the_times_for_good(write, scale):
    trained = read(write(timed(50, name="time", scale=scale)), rate=50, segment_length="2s")
    new = read(write(timed(25, name="time", scale=scale), "new.csv"), after=trained)
    assert (new.rate, new.values.shape, new.times[1, 0]) == (50, (4, 1, 100), 2)


def test_a_given_rate_is_remembered_but_not_for_series_that_are_cut(write, tmp_path):
    path = write(text(sine(1, 100, 8)[:, None]))
    trained = read(path, rate=100, resample_rate=50, segment_length="2s", segment_step="0.5s")
    assert (trained.reading["segment_length"], trained.reading["segment_step"]) == (100, 25)
    np.testing.assert_array_equal(read(path, after=trained).values, trained.values)
    assert len(read(path, after=trained, rate=200)) == 5
    np.save(tmp_path / "cut.npy", trained.values)
    np.testing.assert_array_equal(read(tmp_path / "cut.npy", after=trained).values, trained.values)


def test_a_frame_with_times_gets_the_rate_of_the_model():
    def frame(rate):
        return pd.DataFrame({"time_s": np.arange(8 * rate) / rate, "x": sine(1, rate, 8)})

    trained = as_series([frame(50), frame(50)])
    model = Preprocessor(1, 400, channel_names=["x"], reading=trained.reading)
    np.testing.assert_allclose(
        as_series([frame(100)], model).values[0, 0, 9:-9], X[9:-9], atol=0.01
    )


def test_series_that_were_stretched_to_one_length_stay_so(write):
    table = columns(id=N // 100, time_s=N % 100 / (10 + N // 100), x=X)
    np.testing.assert_array_equal(read_series(write(table))[0].ravel(), X)


def test_a_stated_rate_beats_a_given_one(tmp_path, caplog):
    soundfile.write(tmp_path / "a.wav", X / 2, 8000)
    assert read(tmp_path / "a.wav", rate=100).rate == 8000
    assert "8,000 Hz, and not data.rate" in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"segment_length": "2s"}, r"rate is not known\. Set data\.rate"),
        ({"segment_length": "1ms", "rate": 50}, "0 samples at 50 Hz"),
        ({"segment_length": "2 moons"}, "a time such as 2s"),
        ({"segment_length": "-2s"}, "a time such as 2s"),
        ({"resample_rate": 10}, r"Set data\.rate"),
        ({"rate": 0}, "samples a second"),
        ({"rate": 1, "resample_rate": 1e9}, "too far"),
        ({"segment_length": 10, "segment_offset": 0}, "needs events"),
    ],
)
def test_mistakes(write, keys, message):
    with pytest.raises(InputError, match=message):
        read_series(write(text(X[:, None])), layout="recording", **keys)


@given(
    sizes=st.lists(st.integers(40, 90), min_size=2, max_size=4),
    length=st.integers(4, 20),
    target=st.sampled_from([None, 5, 20]),
)
def test_no_segment_spans_a_gap(tmp_path_factory, sizes, length, target):
    stretch = np.repeat(np.arange(len(sizes)), sizes)
    times = np.arange(len(stretch)) / 10 + 60 * stretch
    path = tmp_path_factory.mktemp("gaps") / "a.csv"
    path.write_text(columns(time_s=times, x=stretch + 0.5, label=stretch))
    series = read(path, segment_length=length, resample_rate=target)
    counts = [-(-size * (target or 10) // 10) // length for size in sizes]
    assert series.labels.tolist() == np.repeat(np.arange(len(sizes)), counts).tolist()
    np.testing.assert_allclose(series.values[:, 0].T, [series.labels + 0.5] * length)
    places = series.place_columns()
    np.testing.assert_allclose(places["start_time"], times[places["start"]])


def test_samples_that_come_in_packets_have_no_gaps(write, caplog):
    times = N // 10 / 5 + N % 10 / 1000
    assert len(read(write(columns(time_s=times, x=X)), segment_length=100)) == 4
    assert not any("long gap" in warning for warning in warnings_in(caplog))


def test_dates_stay_dates(write):
    series = read(write(columns(time=DATES.astype(str), x=X)), segment_length="4s")
    assert [str(x) for x in series.place_columns()["end_time"].tolist()] == [
        "2024-03-01 10:00:04",
        "2024-03-01 10:00:08",
    ]


@pytest.mark.parametrize(
    "times",
    [
        ["1", "−2", "0", "-1", "+2"],
        ["0:00:01", "-0:00:02", "0:00:00", "-0:00:01", "+0:00:02"],
        [str(pd.Timedelta(seconds=second)) for second in (1, -2, 0, -1, 2)],
    ],
)
def test_negative_times_are_times(write, times):
    found, _ = read_series(write(columns(id=["a"] * 5, time=times, x=[3, 0, 2, 1, 4])))
    assert found.tolist() == [[[0, 1, 2, 3, 4]]]


@pytest.mark.parametrize("prefix", ["", "t", "t_"])
def test_negative_times_in_a_header_are_no_second_channel(write, prefix):
    header = ["label", *(f"{prefix}{time}" for time in (-2, -1, 1, 2))]
    assert read_series(write(text([header, ["a", *X[:4]], ["b", *X[4:8]]])))[0].shape == (2, 1, 4)
