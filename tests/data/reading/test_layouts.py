"""With its keys a table is read exactly; without them, exactly or with word of the key."""

import numpy as np
import pytest

from otwnet._errors import InputError
from otwnet.data import read_series
from otwnet.data.reading._pipeline import read_whole
from otwnet.data.reading._source import Source
from otwnet.data.reading.formats import _delimited
from tests.data.reading.samples import assert_read, instants, moves, rows, text, warnings_in, waves

Y = moves()
XYZ = ["ax", "ay", "az"]


def label(i, t):
    return Y[i]


def trial(i, t):
    return i + 1


def step(i, t):
    return t


def in_columns(X, header, axis=True):
    first = [[f"{400.5 + 2.25 * t}"] * axis for t in range(X.shape[2])]
    return [header, *([*cell, *row] for cell, row in zip(first, X[:, 0].T.tolist(), strict=True))]


def stacked(X, names):
    return [
        [i, t, name, Y[i], X[i, c, t]]
        for i in range(6)
        for c, name in enumerate(names)
        for t in range(24)
    ]


def by_channel(X):
    return [
        [f"r{i}", name, Y[i], *X[i, c]]
        for i in range(6)
        for c, name in enumerate(["roll", "pitch", "yaw"])
    ]


SAMPLES = [f"t{t}" for t in range(24)]
WAVELENGTHS = [round(1e7 / (700 + 12.5 * t), 2) for t in range(24)]
# name: (channels, the table of X, the keys that read it)
KINDS = {
    "no time": (
        3,
        lambda X: [["trial", "move", *XYZ], *instants(X, trial, label)],
        {"id_column": "trial"},
    ),
    "no time, other names": (
        3,
        lambda X: [["nr", "move", *XYZ], *instants(X, trial, label)],
        {"layout": "long"},
    ),
    "no time, no header": (
        3,
        lambda X: instants(X, trial, label),
        {"layout": "long", "id_column": 0},
    ),
    "two-part id": (
        3,
        lambda X: [
            ["site", "lap", "time", "label", *XYZ],
            *instants(X, lambda i, t: i // 2, lambda i, t: i % 2, step, label),
        ],
        {"id_column": ["site", "lap"]},
    ),
    "two-part id, no time": (
        3,
        lambda X: [
            ["user", "rep", "label", *XYZ],
            *instants(X, lambda i, t: f"u{i // 3}", lambda i, t: i % 3, label),
        ],
        {"layout": "long", "id_column": ["user", "rep"]},
    ),
    "label in the id": (
        3,
        lambda X: [["who", "label", "time", *XYZ], *instants(X, lambda i, t: i // 2, label, step)],
        {"id_column": ["who", "label"], "label_column": "label"},
    ),
    "channel column": (
        3,
        lambda X: [["id", "time", "probe", "label", "value"], *stacked(X, "abc")],
        {"channel_column": "probe"},
    ),
    "channel column, no time": (
        3,
        lambda X: [["id", "probe", "label", "value"], *([r[0], *r[2:]] for r in stacked(X, "abc"))],
        {"channel_column": "probe"},
    ),
    "row for each channel": (
        3,
        lambda X: [["id", "angle", "label", *SAMPLES], *by_channel(X)],
        {"channel_column": "angle"},
    ),
    "row for each channel, no id": (
        3,
        lambda X: [["angle", "label", *SAMPLES], *(r[1:] for r in by_channel(X))],
        {"channel_column": "angle"},
    ),
    "channel called T": (
        3,
        lambda X: [
            ["id", "date", "label", "T", "P", "H"],
            *instants(X, trial, lambda i, t: f"2024-01-{t + 1:02}", label),
        ],
        {},
    ),
    "stream": (3, lambda X: [["state", *XYZ], *instants(X, label)], {"segment_length": 24}),
    "stream, no header": (
        3,
        lambda X: [[*r[1:], r[0]] for r in instants(X, label)],
        {"segment_length": 24},
    ),
    "dated stream": (
        3,
        lambda X: [
            ["when", "state", *XYZ],
            *instants(
                X,
                lambda i, t: f"{13 + i // 6}.01.2024 {(24 * i + t) // 60}:{(24 * i + t) % 60:02}",
                label,
            ),
        ],
        {"segment_length": 24},
    ),
    "stream with a counter": (
        3,
        lambda X: [
            ["", "time", "label", *XYZ],
            *instants(X, *[lambda i, t: 24 * i + t] * 2, label),
        ],
        {"segment_length": 24},
    ),
    "classes over columns": (1, lambda X: in_columns(X, ["shift", *Y]), {"layout": "columns"}),
    "classes over columns, no axis": (
        1,
        lambda X: in_columns(X, Y, axis=False),
        {"layout": "columns"},
    ),
    "pandas' names over columns": (
        1,
        lambda X: in_columns(X, ["nm", "sit", "jog", "sit.1", "jog.1", "sit.2", "jog.2"]),
        {"layout": "columns"},
    ),
    "ids over columns": (
        1,
        lambda X: in_columns(X, ["Time (s)", *(f"{y}_{i}" for i, y in enumerate(Y))]),
        {"layout": "columns", "label_pattern": "(.+)_"},
    ),
    "ids and classes over columns": (
        1,
        lambda X: [["id", *"abcdef"], *in_columns(X, ["class", *Y])],
        {"layout": "columns"},
    ),
    "two axes in the header": (
        1,
        lambda X: [
            ["cm-1", *WAVELENGTHS],
            ["nm", *(f"{1e7 / w:.2E}" for w in WAVELENGTHS)],
            *rows(before=[Y], values=X[:, 0])[:6],
        ],
        {"skip_rows": 2},
    ),
}


def cell_text(table, delimiter, decimal):
    def spelled(cell):
        return str(cell).replace(".", decimal) if isinstance(cell, float) else cell

    return text([list(map(spelled, row)) for row in table], delimiter, "\r\n")


@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize(
    "spelling", [(",", ".", "utf-8"), (";", ",", "cp1252"), ("\t", ".", "utf-16")], ids=str
)
@pytest.mark.parametrize("kind", KINDS)
def test_the_keys_read_it_exactly(write, caplog, kind, spelling, smooth):
    channels, table, keys = KINDS[kind]
    X = waves(channels=channels, smooth=smooth)
    path = write(cell_text(table(X), *spelling[:2]), encoding=spelling[2])
    assert_read(read_series(path, **keys), X, Y)
    assert warnings_in(caplog) == []


@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_nothing_is_misread_in_silence(write, caplog, kind, smooth):
    channels, table, keys = KINDS[kind]
    X = waves(channels=channels, smooth=smooth)
    try:
        found, _ = read_series(write(text(table(X))))
        said = " ".join(warnings_in(caplog))
    except InputError as error:
        found, said = None, str(error)
    if not np.array_equal(found, X):
        assert any(f"data.{key}" in said for key in [*keys, "layout"]), said


@pytest.mark.parametrize("names", [list("abcd"), [f"f{i}" for i in range(4)], None])
@pytest.mark.parametrize("count", [8, 30])
def test_short_series_sorted_by_class_are_no_recording(write, caplog, names, count):
    labels = sorted(moves(count))
    X = (
        np.random.default_rng(0).normal(size=(count, 4)).round(3)
        + 5 * (np.arange(count) >= count / 2)[:, None]
    )
    header = [[*names, "label"]] if names else []
    assert_read(read_series(write(text(header + rows(after=[labels], values=X)))), X, labels)
    assert warnings_in(caplog) == []


def test_an_unlabelled_recording_is_one_series_with_a_warning(write, caplog):
    X = waves(1)
    assert_read(read_series(write(text([XYZ, *instants(X)]))), X, None)
    assert "data.layout=rows" in caplog.text


def test_numbers_as_classes_over_columns(write):
    X = waves(channels=1)
    assert_read(read_series(write(text(in_columns(X, ["shift", *[1, 2] * 3])))), X, [1, 2] * 3)


def test_the_axis_may_come_last_and_remarks_are_no_series(write, caplog):
    X = waves(channels=1)
    table = [[*row[1:], row[0]] for row in in_columns(X, ["Wavelength", *Y])]
    assert_read(read_series(write(text(table))), X, Y)
    remarked = [[*row, "seen" if index else "remark"] for index, row in enumerate(table)]
    assert_read(read_series(write(text(remarked))), X, Y)
    assert "ignoring 'remark'" in caplog.text


def test_a_first_row_like_classes_gets_a_word(write, caplog):
    X = waves(channels=1, smooth=False)
    path = write(text(in_columns(X, [0, 1] * 3, axis=False)))
    assert_read(read_series(path, layout="columns"), X, [0, 1] * 3)
    read_series(path)
    assert "data.layout=columns" in caplog.text


def test_numbered_axes_under_an_id_of_any_name(write, caplog):
    X = waves()
    table = [[i, Y[i], c, *X[i, c]] for i in range(6) for c in range(3)]
    assert_read(read_series(write(text([["rec", "class", "axis", *SAMPLES], *table]))), X, Y)
    assert warnings_in(caplog) == []


def test_columns_of_unequal_length(write):
    X = waves(channels=1)
    X[1, 0, 20:] = X[5, 0, 10:] = np.nan
    assert_read(read_series(write(text(in_columns(X, ["nm", *Y])).replace("nan", ""))), X, Y)


def test_a_label_is_found_though_the_head_shows_one_series(write):
    X = waves(4, 2, 1100)
    table = [["nr", "outcome", "u", "v"], *instants(X, trial, lambda i, t: i % 2)]
    assert_read(read_series(write(text(table)), id_column="nr"), X, [0, 1] * 2)


def test_a_coarse_clock_keeps_the_order_of_the_rows(write, caplog):
    X = waves()
    table = [
        ["id", "time", "label", *XYZ],
        *instants(X, trial, lambda i, t: f"9:15:{t // 4:02}", label),
    ]
    assert_read(read_series(write(text(table))), X, Y)
    assert "times repeat" in caplog.text
    caplog.clear()
    assert_read(read_series(write(text(table)), layout="long", time_column="none"), X, Y)
    assert warnings_in(caplog) == []


def test_interleaved_series_are_not_taken_for_a_coarse_clock(write):
    table = instants(waves(2), lambda i, t: "a", lambda i, t: i, step)
    path = write(text([["id", "lap", "time", *XYZ], *sorted(table, key=lambda row: row[2])]))
    with pytest.raises(InputError, match=r"If 'lap' tells them apart.*data\.id_column"):
        read_series(path)


def test_a_coarse_first_channel_is_no_id(write):
    X = waves(1, length=60)
    X[:, 0] = (2 * X[:, 0]).round()
    assert_read(read_series(write(text([["time", *XYZ], *instants(X, step)]))), X, None)


def test_rows_that_end_in_a_semicolon(write):
    X = waves()
    path = write(text(instants(X, trial, label, lambda i, t: 9000 + 50 * t), end=";\n"))
    assert_read(read_series(path), X, Y)
    assert_read(read_series(path, id_column=0, time_column=2), X, Y)


def test_blocks_under_labels_are_named_as_such(write):
    blocks = (
        f"{y}\n" + text([["", *row] for row in x.T], "\t") for x, y in zip(waves(), Y, strict=True)
    )
    with pytest.raises(InputError, match="line 26: the file is in blocks"):
        read_series(write("".join(blocks)))


def test_a_name_without_a_digit_among_others_is_a_value(write):
    X = waves(channels=1, length=5)
    assert_read(
        read_series(
            write(text([["F3", "F4", "Z", "C3", "O1", "label"], *rows(after=[Y], values=X[:, 0])]))
        ),
        X,
        Y,
    )


def test_what_the_first_rows_do_not_show(write, monkeypatch):
    monkeypatch.setattr(_delimited, "BLOCK_CHARACTERS", 5000)
    X = np.c_[waves(1100, 1, 2, smooth=False)[:, 0], np.zeros(1100)]
    numbers, words = [0] * 1097 + [1] * 3, ["part"] * 1050 + ["total"] * 50
    assert_read(
        read_series(write(text(rows(after=[np.array(numbers, float)], values=X)))), X, numbers
    )
    assert_read(read_series(write(text(rows(before=[words], values=X)))), X, words)


def test_a_rising_first_series_is_no_second_header(write):
    X = waves(channels=1)[:, 0]
    X[0] = np.linspace(-1, 1, 24)
    labels = ["ramp", *["wave"] * 5]
    assert_read(
        read_series(write(text([["label", *range(24)], *rows(before=[labels], values=X)]))),
        X,
        labels,
    )


def test_groups_are_kept_apart_from_the_values(write):
    X, people = waves(), [7, 7, 8, 8, 9, 9]
    long = [
        ["id", "time", "who", "label", *XYZ],
        *instants(X, trial, step, lambda i, t: people[i], label),
    ]
    wide = [["who", "label", *SAMPLES], *rows(before=[people, Y], values=X[:, 0])]
    for table, values in ((long, X), (wide, X[:, :1])):
        series = read_whole(Source(write(text(table))).with_keys(group_column="who"))
        assert_read((series.values, series.labels), values, Y)
        assert series.groups.tolist() == people


@pytest.mark.parametrize("fault", ["x", "1,2"])
def test_a_fault_in_a_later_chunk_names_its_line(write, monkeypatch, fault):
    monkeypatch.setattr(_delimited, "BLOCK_CHARACTERS", 500)
    table = [["id", "time", "label", *XYZ], *instants(waves(), trial, step, label)]
    table[100][4] = fault
    with pytest.raises(InputError, match="line 104: "):
        read_series(write(text(table[:50]) + "\n\n\n" + text(table[50:])))
    table[100] = table[98]
    with pytest.raises(InputError, match=r"line 104: .* already in line 102"):
        read_series(write(text(table[:50]) + "\n\n\n" + text(table[50:])))
