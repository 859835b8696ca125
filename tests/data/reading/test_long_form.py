import numpy as np
import pytest

from otwnet._errors import InputError
from otwnet.data import read_series
from otwnet.data.reading._pipeline import read_whole
from otwnet.data.reading._source import Source
from tests.data.reading.samples import IDS, NUMBERS, WORDS, X, assert_read, long_rows, text

HEADER = ["id", "time", "value", "label"]
DAYS = [(12, 30), (12, 31), (1, 1), (1, 2), (1, 13), (2, 1)]


def dates(pattern):
    return [pattern.format(y=2023 + (month < 12), m=month, d=day) for month, day in DAYS]


TIMES = {
    "numbers": [-1, 2, 9, 10, 10.5, 100],
    "nanoseconds": [1_700_000_000_000_000_000 + step for step in range(6)],
    "iso": dates("{y}-{m:02}-{d:02}"),
    "day first": dates("{d}/{m}/{y}"),
    "month first": dates("{m}/{d}/{y} 8:05"),
    "dots": dates("{d:02}.{m:02}.{y}"),
    "month names": ["30 Dec 2023", "31 Dec 2023", *(f"{day} Jan 2024" for day in (1, 2, 13, 20))],
    "clock": ["9:58", "9:59:30", "10:00", "10:00:00.5", "23:00", "25:00"],
    "end of summer time": [f"2024-10-27T02:{m}0+0{zone}:00" for zone in (2, 1) for m in (0, 2, 4)],
}


def shuffled(table):
    """In random order, but for one row of each series first, to keep the order of the series."""
    rest = [row for i, row in enumerate(table) if i % 6 != 3]
    return table[3::6] + [rest[i] for i in np.random.default_rng(0).permutation(len(rest))]


@pytest.mark.parametrize("kind", TIMES)
def test_rows_out_of_order(write, kind):
    path = write(text([HEADER, *shuffled(long_rows(TIMES[kind]))]))
    assert_read(read_series(path), labels=WORDS)


@pytest.mark.parametrize(
    "header",
    [
        ["Series ID", "Time (s)", "Voltage", "Class"],
        ["sensor", "timestamp", "reading", "state"],
        ["unique_id", "ds", "y", "kind"],
        ["id", "t", "value", "y"],
    ],
)
@pytest.mark.parametrize("labels", [NUMBERS, WORDS])
@pytest.mark.parametrize("index", [False, True])
def test_usual_names(write, header, labels, index):
    table = [header, *long_rows(labels=labels)]
    table = [[i - 1 if i else "", *row] for i, row in enumerate(table)] if index else table
    assert_read(read_series(write(text(table))), labels=labels)
    assert read_whole(Source(write(text(table)))).ids == IDS


@pytest.mark.parametrize("header", [[], [["who", "when", "what", "why"]]])
def test_other_names_are_a_guess_that_keys_confirm(write, header, caplog):
    path = write(text([*header, *long_rows()]))
    assert_read(read_series(path), labels=WORDS)
    assert "data.id_column" in caplog.text and "data.time_column" in caplog.text
    assert_read(read_series(path, id_column=0, time_column=1), labels=WORDS)


def test_without_labels_and_with_a_label_in_one_row(write):
    assert_read(read_series(write(text(row[:3] for row in [HEADER, *long_rows()]))), labels=None)
    sparse = [[*row[:3], row[3] if row[1] == 2 else ""] for row in long_rows()]
    assert_read(read_series(write(text([HEADER, *sparse]))), labels=WORDS)


def test_channels_in_columns_or_in_rows(write):
    both = np.stack([X, -X], axis=1)
    columns = [[i, t, x, -x, label] for i, t, x, label in long_rows()]
    assert_read(read_series(write(text([["id", "t", "x", "y", "label"], *columns]))), both, WORDS)
    melted = [[*row, "x"] for row in long_rows()] + [[i, t, y, c, "y"] for i, t, _, y, c in columns]
    assert_read(
        read_series(write(text([[*HEADER, "channel"], *melted[::-1]]))), both[::-1], WORDS[::-1]
    )


def test_unequal_lengths_and_uneven_times(write, caplog):
    path = write("id,time,value\na,0,1\nb,5,3\na,1,\na,4,2\n")
    assert_read(read_series(path), [[1, np.nan, 2], [3, np.nan, np.nan]], None)
    assert "unevenly spaced" in caplog.text


def test_date_and_time_in_two_columns(write):
    path = write("id,date,time,value\na,2024-01-02,01:00,2\na,2024-01-01,23:00,1\n")
    assert_read(read_series(path), [[1, 2]], None)


def test_one_series_needs_no_id(write):
    assert_read(read_series(write("time,value\n2,0.5\n1,0.25\n")), [[0.25, 0.5]], None)


def test_day_or_month_first_is_asked_only_if_it_matters(write):
    assert_read(
        read_series(write("id,date,value\na,02/01/2024,2\na,01/01/2024,1\n")), [[1, 2]], None
    )
    path = write("id,date,value\na,01/02/2024,1\na,02/01/2024,2\n")
    with pytest.raises(InputError, match=r"data\.date_format"):
        read_series(path)
    assert_read(read_series(path, date_format="%d/%m/%Y"), [[2, 1]], None)


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("s0,3,0.5,walk", "series 's0' has the time '3' already in line 5"),
        ("s0,6,0.5,run", "series 's0' has the label 'run' here and 'walk' before"),
        ("s0,,0.5,walk", "the time is missing"),
        ("s0,soon,0.5,walk", "'soon' is not a number"),
        (",6,0.5,walk", "the row has no id"),
        ("s0,6,inf,walk", "the value is infinity"),
        ("s9,0,,walk", "the series has no values"),
    ],
)
def test_bad_rows(write, last, message):
    with pytest.raises(InputError, match=f"series.csv, line 50: {message}"):
        read_series(write(text([HEADER, *long_rows(), [last]])))


def test_a_time_with_its_unit_in_the_name(write):
    table = [["id", "time_ms", "value", "label"], *long_rows()]
    assert_read(read_series(write(text(table))), labels=WORDS)


def test_recurring_ids_without_a_named_time_are_not_taken_for_series(write):
    jittered = [[name, time + n / 100, x, y] for n, (name, time, x, y) in enumerate(long_rows())]
    path = write(text([["id", "elapsed", "v", "label", "w"], *([*r, r[2]] for r in jittered)]))
    with pytest.raises(InputError, match=r"each id has several rows.*data\.time_column"):
        read_series(path)
    assert_read(read_series(path, time_column="elapsed"), np.stack([X, X], axis=1), WORDS)
    assert read_series(path, time_column="none")[0].shape == (48, 1, 3)


@pytest.mark.parametrize("names", [["T1", "T2"], [f"s{i}" for i in range(21)]])
def test_numbered_channels_are_not_taken_for_samples(write, names):
    table = ([name, time, y, *[x] * len(names)] for name, time, x, y in long_rows())
    path = write(text([["id", "time", "label", *names], *table]))
    with pytest.raises(InputError, match=r"data\.time_column=none .* data\.time_column=time"):
        read_series(path)
    assert_read(read_series(path, time_column="time"), np.stack([X] * len(names), 1), WORDS)


def test_a_row_for_each_id_and_day_is_a_series(write):
    values = np.tile(X, 4)
    table = ([IDS[i // 4], f"2024-01-0{i + 1}", *row] for i, row in enumerate(values))
    path = write(text([["id", "date", *(f"t{i}" for i in range(24))], *table]))
    assert_read(read_series(path), values, None)


def test_more_ids_than_rows_in_the_head(write):
    table = ([f"s{i}", time, 0.5, time, 1.5] for time in range(2) for i in range(1200))
    path = write(text([["id", "time", "a", "b", "c"], *table]))
    with pytest.raises(InputError, match=r"data\.time_column=time"):
        read_series(path)
    expected = np.tile([[0.5, 0.5], [0, 1], [1.5, 1.5]], (1200, 1, 1))
    assert_read(read_series(path, time_column="time"), expected, None)


def test_a_channel_that_never_changes_gets_a_warning(write, caplog):
    table = ([*row, int(row[0][1]) // 3] for row in long_rows())
    values, _ = read_series(write(text([["id", "time", "v", "label", "subject"], *table])))
    assert values.shape == (8, 2, 6)
    assert "reading 'subject' as a channel" in caplog.text


def test_times_that_would_sort_wrongly(write):
    def file(times):
        return write(text([["id", "time", "value", "label"], *long_rows(times)]))

    with pytest.raises(InputError, match="'23:00' to '00:00', which seems to pass midnight"):
        read_series(file(["21:00", "22:00", "23:00", "00:00", "01:00", "02:00"]))
    rotated = file(["03:00", "04:00", "05:00", "00:00", "01:00", "02:00"])
    assert_read(read_series(rotated), np.roll(X, 3, axis=1), WORDS)

    days = ["01/29", "01/30", "01/31", "02/01", "02/02", "02/03"]
    year_first = file([f"24/{day}" for day in days])
    with pytest.raises(InputError, match=r"year first or last.*data\.date_format"):
        read_series(year_first)
    assert_read(read_series(year_first, date_format="%y/%m/%d"), labels=WORDS)
    for dates in ([f"{day}/24" for day in days], [f"{day[3:]}/{day[:2]}/24" for day in days]):
        assert_read(read_series(file(dates)), labels=WORDS)


def test_a_channel_of_mostly_faulty_numbers_is_reported_and_not_left_out(write):
    table = [[*row, f"({n}.5)" if n % 4 else 0.5] for n, row in enumerate(long_rows())]
    with pytest.raises(InputError, match=r"line 3: '\(1\.5\)' is not a number"):
        read_series(write(text([["id", "time", "u", "label", "v"], *table])))
