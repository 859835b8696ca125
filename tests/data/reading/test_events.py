"""Labels as events, maps of labels, and groups from names. Each sample's value is its index."""

import logging

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from otwnet._errors import InputError
from otwnet.data import FileDataModule, read_series
from tests.data.reading.samples import columns, read, text, warnings_in

RAMP = np.arange(200.0)


@pytest.fixture
def takes(tmp_path):
    """Recordings of 200 samples with these names. The k-th starts at 1000 k."""

    def takes(*names):
        for index, name in enumerate(names):
            (path := tmp_path / "set" / f"{name}.npy").parent.mkdir(parents=True, exist_ok=True)
            np.save(path, RAMP + 1000 * index)
        return tmp_path / "set"

    return takes


def starts(series):
    return series.values[:, 0, 0].tolist()


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("start,end,label\n100,160,b\n10,55,a\n", {}),
        ("Trial 4\nLabel;Begin;Stop\n-;n;n\na;10;55\nb;100;160\n", {}),
        ("start_time,end_time,activity\n1,5.5,a\n10,16,b\n", {}),
        ("start,end,label\n1.0,5.5,a\n10,16,b\n", {}),
        ("start (ms),end (ms),label\n1000,5500,a\n10000,16000,b\n", {}),
        ("start,end,label\n0:00:01,0:00:05.5,a\n0:00:10,0:00:16,b\n", {}),
        ("onset\tduration\ttrial_type\tsample\n1\t4.5\ta\t10\n10\t6\tb\t100\n", {}),
        ("a 7 10 55\nb 7 100 160\n", {"event_columns": ["label", "none", "start", "end"]}),
        ("1\t5.5\ta\n10\t16\tb\n", {"event_columns": ["start_time", "end_time", "label"]}),
    ],
)
def test_spans(takes, write, caplog, table, keys):
    keys = keys | {"events": write(table), "rate": 10}
    series = read(takes("r"), segment_length="2s", **keys)
    assert (starts(series), series.labels.tolist()) == ([10, 30, 100, 120, 140], list("aabbb"))
    whole = read(takes("r"), **keys)
    np.testing.assert_array_equal(whole.values[0, 0], np.r_[10:55, [np.nan] * 15])
    assert warnings_in(caplog) == []


@given(
    samples=st.lists(st.integers(-30, 230), min_size=1, max_size=8),
    length=st.integers(2, 40),
    offset=st.none() | st.integers(-50, 50),
)
def test_a_window_for_each_instant_that_has_room(tmp_path_factory, samples, length, offset):
    folder, samples = tmp_path_factory.mktemp("instants"), [*samples, 100]
    np.save(folder / "r.npy", RAMP)
    (folder / "e.csv").write_text(columns(sample=samples, label=samples))
    keys = {"events": folder / "e.csv", "segment_length": length, "segment_offset": offset}
    X, y = read_series(folder / "r.npy", **keys)
    shift = -(length // 2) if offset is None else offset
    fitting = sorted(x for x in samples if 0 <= x < 200 and 0 <= x + shift <= 200 - length)
    assert y.tolist() == fitting
    np.testing.assert_array_equal(X[:, 0], np.add.outer(y + shift, np.arange(length)))


def test_events_are_counted_in_the_files_samples_when_it_is_resampled(takes, write):
    events = write("sample,label\n100,a\n")
    series = read(takes("r"), events=events, rate=10, resample_rate=5, segment_length="4s")
    np.testing.assert_allclose(series.values[0, 0], np.arange(80, 120, 2), atol=0.05)
    assert [x[0] for x in series.place_columns().values()] == [80, 120, 8, 12]


def test_events_on_the_clock_of_a_recording_with_a_gap(write, caplog):
    times = pd.Timestamp("2024-03-01 10:00") + pd.to_timedelta(RAMP + 600 * (RAMP >= 100), "s")
    path = write(columns(time=times.astype(str), x=RAMP))
    for day in ("2024-03-01 ", ""):
        moments = [day + time for time in ("10:00:20", "10:01:38", "10:05:00", "10:12:00")]
        events = write(columns(time=moments, label=list("abcd")), "events.csv")
        series = read(path, events=events, segment_length=5, segment_offset=0)
        assert (starts(series), series.labels.tolist()) == ([20, 120], ["a", "d"])
        assert (
            "leaving out 2 events outside the recording, or too near its ends or a gap"
            in caplog.text
        )


def test_what_is_left_out_is_counted_with_its_reason(takes, write, caplog):
    rows = [["r1", 0, 40, "a"], ["r1", 50, 55, "a"], ["r1", 60, 90, "x"], ["r1", 300, 340, "a"]]
    events = write(text([["file", "start", "end", "label"], *rows, ["r9", 0, 40, "b"]]))
    with caplog.at_level(logging.INFO):
        series = read(takes("r1", "r2"), events=events, segment_length=20, label_map={"x": None})
    assert starts(series) == [0, 20]
    for reason in (
        "1 event shorter than",
        "1 event whose label data.label_map",
        "1 event outside",
        "1 event of recordings that are not in the input: 'r9'",
        "1 recording without events: 'r2.npy'",
    ):
        assert reason in caplog.text


@pytest.mark.parametrize(
    ("name", "ids", "is_guess"),
    [
        ("file", ["day2_cat5.npy", "day1_cat2.npy"], False),
        ("id", ["day2_cat5", "day1_cat2"], False),
        ("id", [5, 2], False),
        ("id", [2, 1], False),
        ("id", [2, 1, 5], True),
    ],
)
def test_the_ids_of_files(takes, write, caplog, name, ids, is_guess):
    events = write(columns(**{name: ids}, sample=[150, 50, 9][: len(ids)]))
    series = read(takes("day1_cat2", "day2_cat5"), events=events, segment_length=2)
    assert starts(series) == [49, 1149]
    assert ("taking the number in 'day1'" in caplog.text) == is_guess


def test_a_table_for_each_recording_and_one_for_long_form(takes, write, tmp_path):
    root = takes("s1_eeg", "s2_eeg")
    for number in (1, 2):
        (root / f"s{number}_events.tsv").write_text(f"sample\tlabel\n{60 * number}\tgo\n")
    assert starts(read(root, events=root / "*.tsv", segment_length=2)) == [59, 1119]
    path = write(columns(trial=RAMP // 100, time=RAMP % 100, x=RAMP))
    events = write("trial,sample,label,who\n1,50,a,p\n", "events.csv")
    series = read(path, events=events, segment_length=2, group_column="who")
    assert (starts(series), series.groups.tolist()) == ([149], ["p"])


def test_whole_seconds_that_pass_for_samples_earn_a_warning(takes, write, caplog):
    read(takes("r"), events=write("start,end,label\n2,9,a\n10,19,b\n"), rate=10)
    assert "start_time and end_time" in caplog.text


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("1 2 3\n4 5 6\n", {}, r"no header.*data\.event_columns"),
        ("1 2 3\n4 5 6\n", {"event_columns": ["start", "end"]}, "each of its 3 columns"),
        ("1 2\n", {"event_columns": ["start", "finish"]}, "'finish'"),
        ("start,end,label\n1,9,a\n", {}, "no column says whose"),
        ("id,start,end\nq,1,9\n", {}, "no events of 'r1.npy', 'r2.npy'; its ids are 'q'"),
        ("id,start,end\nr1,9,1\n", {}, "line 2: the event ends before"),
        ("id,time,label\nr1,1.5,a\n", {}, r"Set data\.rate"),
        ("id,time\nr1,2024-03-01 10:00\n", {"rate": 1}, "the recording has none"),
        ("id,sample,label\nr1,15,a\n", {}, r"without a duration \(data\.segment_length"),
        ("", {"events": "own"}, "no annotations of its own"),
    ],
)
def test_mistakes(takes, write, table, keys, message):
    with pytest.raises(InputError, match=message):
        read_series(takes("r1", "r2"), **{"events": write(table)} | keys)


def test_each_split_has_its_events_and_a_model_needs_none(takes, tmp_path, caplog):
    root = takes("a", "b")
    (root / "marks.csv").write_text("start,end,label\n0,40,u\n40,80,v\n")
    (tmp_path / "other.csv").write_text("start,end,label\n100,120,v\n")
    events = {"train_events": root / "marks.csv", "test_events": tmp_path / "other.csv"}
    data = FileDataModule(root / "a.npy", root / "b.npy", segment_length=20, **events)
    data.setup()
    assert (data.train.y.tolist(), data.test.x[:, 0, 0].tolist()) == ([0, 0, 1, 1], [1100])
    trained = read(root / "a.npy", events=root / "marks.csv", segment_length=20)
    assert len(read(root, after=trained)) == 20
    (root / "marks.csv").write_text("sample,label\n50,u\n90,v\n")
    trained = read(root / "a.npy", events=root / "marks.csv", segment_length=20)
    assert warnings_in(caplog) == [] and len(read(root / "a.npy", after=trained)) == 10
    assert "cut at events, and these are not" in caplog.text


def test_a_map_merges_and_drops(takes, caplog):
    root = takes("jog/1", "run/2", "sit/3", "walk/4")
    keys = {"label_map": {"jog": 1, "run": 1.0, "walk": 2, "hop": 3, "*": None}}
    series = read(root, **keys)
    assert (starts(series), series.labels.tolist()) == ([0, 1000, 3000], [1, 1, 2])
    assert "names 'hop', which no series has" in caplog.text
    assert read(root, after=series).labels.tolist() == ["1", "1", "", "2"]
    assert read(root, label_map="{jog:a, 'run':\"b,c\", *:null}").labels.tolist() == ["a", "b,c"]
    with pytest.raises(InputError, match=r"leaves no series\. The labels are 'jog'"):
        read(root, label_map={"*": None})


def test_labels_are_merged_before_a_segment_takes_the_commonest(write):
    labels = [*"aaabbccccx", *"xxxxxxaaaa"]
    path = write(columns(x=RAMP[:20] / 3, label=labels))
    assert read_series(path, segment_length=10)[1].tolist() == ["c", "x"]
    assert read_series(path, segment_length=10, label_map={"b": "a", "x": None})[1].tolist() == [
        "a"
    ]


def test_groups_from_paths(takes):
    root = takes("p1/run/1", "p1/sit/2", "p2/run/3")
    series = read(root, group_pattern=r"p(\d)/")
    assert (series.groups.tolist(), series.labels.tolist()) == ([1, 1, 2], ["run", "sit", "run"])
    assert read(root / "p2/run/3.npy", after=series).groups is None
    with pytest.raises(InputError, match=r"finds no group in '3\.npy'"):
        read(root, group_pattern="(p1)")


def test_real_recordings(shared):
    phone = shared / "real" / "phone"
    roles = ["id", "none", "label", "start", "end"]
    X, y = read_series(phone / "*exp03*", events=phone / "labels.txt", event_columns=roles)
    table = np.loadtxt(phone / "labels.txt", int)
    _, _, labels, first, last = table[table[:, 0] == 3].T
    assert y.tolist() == labels.tolist()
    expected = np.loadtxt(phone / "acc_exp03_user02.txt")[first[2] : last[2]].T
    np.testing.assert_array_equal(X[2, :, : expected.shape[1]], expected)
