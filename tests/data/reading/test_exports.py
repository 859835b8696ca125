"""Tables as devices write them: preambles, counters, guesses, and advice that works."""

import logging
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from otwnet._errors import InputError
from otwnet.data import read_series
from otwnet.data.reading._source import UnclearInput
from tests.data.reading.samples import (
    IDS,
    NAMES,
    NUMBERS,
    WORDS,
    X,
    assert_read,
    columns,
    read,
    rows,
    text,
    warnings_in,
    waves,
)

V, T = waves(1, 3, 96), np.arange(96)
UVW = dict(zip("uvw", V[0], strict=True))
BARE, TIMED = text(V[0].T), columns(time=T / 8, **UVW)
NOTES = ["Logger 7", "Rate,8,Hz", "Gain,2,2,2", "Date,2024/03/01,2024/03/01", "# v2", "[Data]", ""]


@given(
    notes=st.lists(st.sampled_from(NOTES), max_size=6),
    units=st.sampled_from(["", "s,g,g,g\n", "[s],[mV],[mV],[V]\n"]),
    footer=st.sampled_from(["", "End of data\n", "\nMin,-1,-1,-1\nRows,96\n"]),
)
def test_the_data_are_the_longest_block(tmp_path_factory, notes, units, footer):
    header, _, body = TIMED.partition("\n")
    path = tmp_path_factory.mktemp("block") / "a.csv"
    path.write_text("".join(f"{line}\n" for line in [*notes, header]) + units + body + footer)
    series = read(path)
    np.testing.assert_array_equal(series.values, V)
    assert (series.channel_names, series.rate) == (list("uvw"), 8)


def beside(settings):
    table = [["", "", *row] for row in V[0].T.tolist()]
    for row, pair in zip(table, settings, strict=False):
        row[:2] = pair
    return text(table)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("rate,gain,bits\n8,2,16\nu,v,w\n" + BARE, "data.skip_rows=2"),
        ("u,v,w,Start,Step\nVolt,Volt,Volt,0.0,0.1\n" + BARE, "the empty 'Start', 'Step'"),
        (beside([("Points", 96), ("Probe", "A"), ("Step", 0.1)]), "'column 0', 'column 1'"),
        (text(zip(T % 32, *V[0], strict=True)), "'column 0', which only counts"),
        (columns(**UVW, n=T % 32), "'n', which only counts"),
        (columns(time=10**12 + 8 * T, elapsed=T / 125, **UVW), "'elapsed', which only counts"),
        (TIMED.replace("\n", ",\n").removesuffix(",\n"), ""),
    ],
)
def test_what_is_no_channel_is_left_out_with_a_word(write, caplog, content, said):
    assert_read(read_series(write(content), layout="recording"), V, None)
    assert said in caplog.text


@pytest.mark.parametrize("odd", [T, 96 - T, T % 8, 7 * T + T % 3, 1_700_000_000 + T // 10])
def test_a_counter_that_stays_a_channel_earns_a_warning(write, caplog, odd):
    read_series(write(columns(u=V[0, 0], k=odd, v=V[0, 1])), layout="recording")
    assert "'k' as a channel, though it only rises or counts" in caplog.text


@pytest.mark.parametrize("period", [6, 16, 32])
def test_a_counter_is_no_class_without_a_word(write, caplog, period):
    read_series(write(text(zip(T % period, *V[0], strict=True), " "), "a.txt"))
    assert "data.layout=recording" in caplog.text


@pytest.mark.parametrize("header", [[], [["engine", "cycle", *"abcdefgh"]]])
def test_a_counter_that_restarts_with_another_column_makes_long_form(write, header):
    values = waves(4, 8, 24, smooth=False)
    table = [[i + 1, t + 1, *values[i, :, t]] for i in range(4) for t in range(24)]
    assert_read(read_series(write(text(header + table, " "), "a.txt")), values, None)


def test_the_first_file_says_which_columns_count(write, tmp_path):
    write(columns(time=T / 8, packet=T, **UVW), "1.csv")
    write(columns(time=T / 8, packet=3 * T**2 % 7, **UVW), "2.csv")
    assert_read(read_series(tmp_path), [V[0], V[0]], None)


def test_a_row_for_each_field_and_time_finds_its_ids(write):
    table = [
        ["", f"2024-03-01T10:{t:02}:00Z", V[0, c, t + 30 * i], field, room]
        for i, room in enumerate(["hall", "yard"])
        for c, field in enumerate(["a", "b"])
        for t in range(30)
    ]
    series = read(write(text([["", "_time", "_value", "_field", "room"], *table])))
    np.testing.assert_array_equal(series.values, [V[0, :2, :30], V[0, :2, 30:60]])
    assert series.ids == ["hall", "yard"]


@pytest.mark.parametrize(
    "content",
    [
        "1700000000.0,1700000000.0,1700000000.0\n32.0,32.0,32.0\n" + BARE,
        "96,3\n" + BARE,
        "96,3,16,1,7\n" + BARE,
        "k,gain,bits\n" + "1,2,16\n" * 4 + "u,v,w\n" + BARE,
        "u,v,w\ng,1,1\n" + BARE,
    ],
)
def test_rows_to_skip_are_counted_rightly(write, caplog, content):
    try:
        read_series(path := write(content), layout="recording")
        said = caplog.text
    except InputError as error:
        said = str(error)
    assert "orrect it" not in said
    for count in re.findall(r"data\.skip_rows=(\d+)", said) or [0]:
        assert_read(read_series(path, layout="recording", skip_rows=int(count)), V, None)


def test_a_fault_in_the_data_never_makes_a_preamble_of_the_rows_above(write):
    for line in ("ERR,ERR,ERR\n", "u,v,w\n"):
        with pytest.raises(InputError, match="line 3: "):
            read_series(write("u,v,w\n1,2,3\n" + line + BARE), layout="recording")


def test_only_advice_that_works_is_given(write):
    path = write(text([["a", "b", *NAMES], *rows(before=[WORDS, WORDS[::-1]])]))
    with pytest.raises(UnclearInput) as error:
        read_series(path)
    for reading in error.value.readings:
        np.testing.assert_array_equal(read_series(path, **reading.keys)[0][:, 0], X)
    path.write_text(path.read_text().replace(str(X[5, 2]), "oops"))
    with pytest.raises(InputError, match="line 7: 'oops' is not a number") as error:
        read_series(path)
    assert "data.label_column" not in str(error.value)


@pytest.mark.parametrize(
    ("name", "table", "level"),
    [
        ("a.csv", rows(before=[NUMBERS]), ["WARNING"]),
        ("a.tsv", rows(after=[NUMBERS]), ["WARNING"]),
        ("a.csv", rows(after=[WORDS]), ["INFO"]),
        ("a.tsv", rows(before=[NUMBERS]), []),
    ],
)
def test_labels_without_a_header_are_a_guess(write, caplog, name, table, level):
    with caplog.at_level(logging.INFO):
        read_series(write(text(table), name))
    assert [x.levelname for x in caplog.records if "guess" in x.getMessage()[-150:]] == level


def test_an_ignored_column_of_people_names_the_key_for_groups(write, caplog):
    path = write(text([["Subject", "label", *NAMES], *rows(before=[list("ppqqrrss"), WORDS])]))
    read_series(path, group_column="Subject")
    assert warnings_in(caplog) == []
    read_series(path)
    assert "data.group_column=Subject" in caplog.text


@pytest.mark.parametrize("labels", [["dose 5 mg", "control"], ["fault 1", "fault 2"]])
def test_spaces_in_a_file_of_labels(write, labels):
    path = write(text([["id", *NAMES], *rows(before=[IDS])]))
    other = write(columns(id=IDS[::-1], label=(labels * 4)[::-1]), "y.csv")
    assert_read(read_series(path, labels=other), labels=labels * 4)


def test_several_line_breaks_in_a_row(tmp_path):
    frame = pd.DataFrame(X, [f"s\n{i}" for i in range(8)], NAMES).assign(label=["a\nb", "c"] * 4)
    frame.to_csv(tmp_path / "a.csv", index_label="id")
    assert_read(read_series(tmp_path / "a.csv"), labels=["a\nb", "c"] * 4)


def test_rows_of_arff_as_weka_allows_them(write):
    head = "@relation r\n@attribute a real\n@attribute b real\n@attribute c {x,'5% y'} % kinds\n"
    body = "@data\n1,2,x % one\n3 4,'5% y',{0.5}\n{0 5, 1 6}, {2} % sparse\n"
    assert_read(
        read_series(write(head + body, "a.arff")), [[1, 2], [3, 4], [5, 6]], ["x", "5% y", "x"]
    )


def test_partitions_of_parquet_are_a_column(tmp_path):
    labels = ["a b"] * 4 + ["c/d"] * 4
    pd.DataFrame(X, columns=NAMES).assign(label=labels).to_parquet(tmp_path, partition_cols="label")
    (tmp_path / "_SUCCESS").touch()
    assert_read(read_series(tmp_path), labels=labels)


@pytest.mark.parametrize("keys", [{}, {"segment_length": 32}])
def test_one_word_beside_a_recording_is_not_its_label_in_silence(tmp_path, caplog, keys):
    path = tmp_path / "a.csv"
    path.write_text(columns(time=T / 8, **UVW, unit=["mV"] * 96))
    assert set(read(path, layout="recording", **keys).labels) == {"mV"}
    (warning,) = warnings_in(caplog)
    assert "data.label_column=unit confirms" in warning
    assert read(path, layout="recording", label_column="none", **keys).labels is None
    caplog.clear()
    read(path, layout="recording", label_column="unit", **keys)
    assert not warnings_in(caplog)


FOUR = dict(zip("abcd", waves(1, 4, 96)[0], strict=True))
STATISTICS = "Max,1.5,1.5,1.5\nMin.,-1.5,-1.5,-1.5\n"


@pytest.mark.parametrize("form", ["{header}\n{more}{body}", "{header}\n{body}{more}"])
def test_statistics_beside_numbered_rows_are_no_instants(tmp_path, form):
    header, _, body = columns(Sample=T + 1, **UVW).partition("\n")
    (path := tmp_path / "a.csv").write_text(form.format(header=header, body=body, more=STATISTICS))
    np.testing.assert_array_equal(read(path, layout="recording").values, V)


def test_a_footer_may_begin_with_signs(tmp_path):
    (path := tmp_path / "a.csv").write_text(f">>>Begin<<<\n{TIMED}>>>End<<<\n")
    np.testing.assert_array_equal(read(path, layout="recording").values, V)


@pytest.mark.parametrize(
    ("content", "advice", "keys"),
    [
        ("u,v,w\n96,96,96\n" + BARE, "data.skip_rows=2", {"skip_rows": 2}),
        (
            columns(frame=T // 8, part=T % 8, **UVW),
            "data.id_column=none",
            {"id_column": "none", "value_columns": list("uvw")},
        ),
        (
            columns(**FOUR, n=T % 32, **UVW, x=V[0, 0]),
            "'n' as a channel",
            {"value_columns": list("uvw")},
        ),
    ],
)
def test_counts_among_the_measurements_get_a_word(tmp_path, caplog, content, advice, keys):
    (path := tmp_path / "a.csv").write_text(content)
    read(path, layout="recording")
    assert any(advice in warning for warning in warnings_in(caplog))
    np.testing.assert_array_equal(read(path, layout="recording", **keys).values, V)
