"""An ordinary file gives the same result as a clean one."""

import logging

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from otwnet._errors import InputError
from otwnet.data import read_series
from otwnet.data.reading._pipeline import read_blocks, read_whole
from otwnet.data.reading._source import Source
from otwnet.data.reading.formats import _delimited
from tests.data.reading.samples import IDS, NAMES, NUMBERS, WORDS, X, assert_read, rows, text

PLAIN = rows(before=[NUMBERS])
HEADED = [["label", *NAMES], *PLAIN]
CLEAN = text(PLAIN)
SEMICOLONS = text(HEADED, ";")

SPELLINGS = {
    "commas": CLEAN,
    "tabs": text(PLAIN, "\t"),
    "semicolons": SEMICOLONS,
    "bars": text(PLAIN, "|"),
    "runs of spaces": "  " + text(PLAIN, "   ", "\n  "),
    "space after comma": text(HEADED, ", "),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "decimal commas between spaces": text(PLAIN, " ").replace(".", ","),
    "quoted decimal commas": text([[f'"{c}"'.replace(".", ",") for c in row] for row in HEADED]),
    "windows line ends": text(HEADED, end="\r\n"),
    "old mac line ends": text(HEADED, end="\r"),
    "no last line end": CLEAN.rstrip(),
    "blank lines": "\n" + text(HEADED, end="\n \n") + ",,,,,,\n",
    "trailing delimiter": text(PLAIN, end=",\n"),
    "trailing delimiter and header": text(HEADED, end=",\n"),
    "title": "Gait study, site 2\n\n" + text(HEADED),
    "padded title": "Gait study,,,,,,\n" + text(HEADED),
    "title without header": "Gait study 2024\n" + text(PLAIN, " "),
    "title of one number": "2024\n" + text(HEADED),
    "export details": "Exported,2024-03-01\nRows,8\n" + text(HEADED),
    "units": text([HEADED[0], ["", *["mV"] * 6], *PLAIN]),
    "group names": text([["", "early", "", "", "late", "", ""], *HEADED]),
    "excel's sep line": "sep=;\n" + SEMICOLONS,
    "savetxt header": "# " + text(HEADED, " "),
    "typographic minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("1", "１"),
    "exponents": text([[f"{cell:.7e}" for cell in row] for row in PLAIN], "  "),
    "label last": text(rows(after=[NUMBERS])),
    "label last and header": text([[*NAMES, "outcome"], *rows(after=[NUMBERS])]),
    "label in the middle": text([[*row[1:3], row[0], *row[3:]] for row in HEADED]),
    "reversed columns": text([row[::-1] for row in HEADED]),
    "header of numbers": text([range(7), *PLAIN]),
    "header of times": text([["kind", 0.0, 0.5, 1.0, 1.5, 2.0, 2.5], *PLAIN]),
    "header of wavelengths": text([["kind", 400.5, 402, 404.9, 405, 409, 420], *PLAIN]),
    "label with a numbered name": text([[*NAMES, "class1"], *rows(after=[NUMBERS])]),
    "another numbered column": text(
        [[*HEADED[0], "co2"], *rows(before=[NUMBERS], after=[X[:, 0]])]
    ),
    "pandas' index twice": text(
        [["Unnamed: 0.1", "Unnamed: 0", *HEADED[0]], *rows(before=[range(8), range(8), NUMBERS])]
    ),
    "header of letters": text(["gabcdef", *PLAIN]),
    "r's names": text([[f'"V{i}"' for i in range(1, 8)], *PLAIN]),
    "r's row names": text([HEADED[0], *rows(before=[IDS, NUMBERS])], " "),
    "text ids": text(rows(before=[IDS, NUMBERS])),
    "row numbers": text(rows(before=[range(8), NUMBERS])),
    "numeric ids, label last": text(rows(before=[[9, 4, 17, 3, 80, 2, 11, 5]], after=[NUMBERS])),
    "a column of notes": text([[*HEADED[0], "notes"], *rows(before=[NUMBERS], after=[WORDS])]),
}


@pytest.mark.parametrize("name", ["series.csv", "series.TSV"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(write, spelling, name):
    assert_read(read_series(write(SPELLINGS[spelling], name)))


@pytest.mark.parametrize("labels", [NUMBERS, WORDS, None])
@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("form", ["named first", "named last", "concatenated", "renumbered"])
def test_what_pandas_writes(tmp_path, labels, index, header, form):
    frame = pd.DataFrame(X)
    if labels and form.startswith("named"):
        frame.insert(0 if form == "named first" else 6, "label", labels)
    elif labels:
        frame = pd.concat([pd.Series(labels), frame], axis=1, ignore_index=form == "renumbered")
    frame.to_csv(tmp_path / "frame.csv", index=index, header=header)
    assert_read(read_series(tmp_path / "frame.csv"), labels=labels)


@pytest.mark.parametrize(
    ("encoding", "first", "second"),
    [
        *((e, "café", "走") for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("cp1252", "café", "Größe"),
        ("cp1252", "Ärger", "über 5 °C"),
        ("cp1250", "łąka", "żółty"),
        ("cp1251", "ходьба", "бег"),
        ("cp1251", "да", "нет"),
        ("cp1253", "κανονικό", "βλάβη"),
        ("gbk", "正常", "异常"),
        ("cp932", "歩く", "走る"),
        ("cp949", "걷기", "달리기"),
    ],
)
def test_encodings(write, caplog, encoding, first, second):
    labels = [first, second] * 4
    path = write(text([HEADED[0], *rows(before=[labels])]), encoding=encoding)
    assert_read(read_series(path), labels=labels)
    assert ("data.encoding" in caplog.text) == (not encoding.startswith("utf"))


def test_an_unclear_encoding_is_settled_by_its_key(write):
    labels = ["เดิน", "วิ่ง"] * 4
    path = write(text(rows(before=[labels])), encoding="cp874")
    assert_read(read_series(path, encoding="cp874"), labels=labels)
    stray = text(rows(before=[["thé"] * 8])).encode().replace("é".encode(), b"\xe9", 1)
    with pytest.raises(InputError, match=r"line 1: .* not valid UTF-8.*data\.encoding"):
        read_series(write(stray))


@pytest.mark.parametrize(
    ("written", "read"),
    [
        (["-1", "1"], [-1, 1]),
        (["A", "a"], ["A", "a"]),
        (["NA", "None"], ["NA", "None"]),
        (["NA", "EU"], ["NA", "EU"]),
        (["1", "1.0", "1.0000000e+00", "2"], [1, 1, 1, 2]),
        (["0.5", "1.5"], [0.5, 1.5]),
        (["007", "7"], ["007", "7"]),
        (["1", "2", "1", "other"], ["1", "2", "1", "other"]),
        (["9007199254740993", "9007199254740992"], [9007199254740993, 9007199254740992]),
        (["=1+1", "$x$", "${a}", "'=1+1"], ["=1+1", "$x$", "${a}", "=1+1"]),
        (['"a, b"', '"say ""c"""', '"two\nlines"', '5"'], ["a, b", 'say "c"', "two\nlines", '5"']),
        (["#1", "# 2"], ["#1", "# 2"]),
        (["Total", "part"], ["Total", "part"]),
    ],
)
@pytest.mark.parametrize("header", [[], HEADED[:1]])
def test_labels_come_back_as_written(write, written, read, header):
    repeat = 8 // len(written)
    path = write(text([*header, *rows(before=[written * repeat])]), "series.txt")
    assert_read(read_series(path), labels=read * repeat)


def test_labels_with_spaces_do_not_change_the_delimiter(write):
    labels = ["class 1", "class 2"] * 4
    assert_read(read_series(write(text(rows(before=[labels]), "\t"))), labels=labels)


def test_missing_values_are_counted_and_padding_is_not(write, caplog):
    path = write("a,1.5,,3,4\nb,NaN,2,?,4\na,1,2,NaN,NaN\nb,1,NA,3\na,4,3,2,1\n")
    with caplog.at_level(logging.INFO):
        X, _ = read_series(path, label_column="first")
    assert np.isnan(X[:, 0]).sum(axis=1).tolist() == [1, 2, 2, 2, 0]
    assert caplog.messages == [
        f"Read {path}: 5 series, 1 channel, length 2 to 4, 2 classes; "
        "4 missing values to interpolate"
    ]


@pytest.mark.parametrize("labels", [NUMBERS, WORDS])
@pytest.mark.parametrize("first", [True, False])
def test_rows_of_unequal_length(write, labels, first):
    lengths = [2, 6, 5, 6, 3, 6, 4, 5]
    series = [row[:length] for row, length in zip(X.tolist(), lengths, strict=True)]
    table = [[y, *x] if first else [*x, y] for x, y in zip(series, labels, strict=True)]
    padded = [x + [np.nan] * (6 - len(x)) for x in series]
    assert_read(read_series(write(text(table))), padded, labels)


def test_a_long_series_after_many_padded_ones(write):
    values = np.tile(X, (10, 1))
    values[:70, 3:] = np.nan
    table = [[label, *row] for label, row in zip(NUMBERS * 10, values.tolist(), strict=True)]
    assert_read(read_series(write(text(table))), values, NUMBERS * 10)


def test_whole_numbers_with_and_without_labels(write):
    counts = np.random.default_rng(0).integers(0, 1000, (8, 6))
    for table, labels in (
        (rows(before=[NUMBERS], values=counts), NUMBERS),
        (rows(after=[NUMBERS], values=counts), NUMBERS),
        (rows(values=counts), None),
    ):
        assert_read(read_series(write(text(table))), counts, labels)


def test_a_constant_first_value_is_not_the_label(write):
    values = np.c_[np.zeros(8), X]
    assert_read(read_series(write(text(rows(after=[NUMBERS], values=values)))), values)


def test_one_series_of_each_class_is_not_a_column_of_ids(write):
    path = write(text(rows(before=[range(1, 9)]), "\t"), "series.tsv")
    assert_read(read_series(path), labels=list(range(1, 9)))


def test_ids_are_kept_as_written(write):
    ids = ["007", "1.0", "a b", "NA", "=x", "5", "6", "7"]
    path = write(text([["Patient ID", "class", *NAMES], *rows(before=[ids, WORDS])]))
    series = read_whole(Source(path))
    assert (series.id_name, series.ids) == ("Patient ID", ids)


def test_numbered_groups_of_columns_are_channels(write):
    path = write(text([["label", "x0", "y0", "x1", "y1", "x2", "y2"], *PLAIN]))
    assert_read(read_series(path), X.reshape(8, 3, 2).transpose(0, 2, 1))


@pytest.mark.parametrize(
    ("content", "key", "options", "labels"),
    [
        (
            "1,0.5,0.25,3\n2,0.1,0.75,4\n1,0.2,0.5,4\n",
            "label_column",
            {"label_column": -1},
            [3, 4, 4],
        ),
        ("a,b,t0,t1\nx,u,1,2\nx,v,3,1\ny,v,2,2\n", "label_column", {"label_column": "b"}, [*"uvv"]),
        ("0,1,2,3\n1,7,2,9\n1,4,4,0\n", "header", {"header": True, "label_column": 0}, [1, 1]),
        ("a\t1,234\t5\nb\t2,500\t7\n", "decimal", {"decimal": "comma"}, ["a", "b"]),
    ],
)
def test_an_ambiguous_file_names_the_key_that_settles_it(write, content, key, options, labels):
    path = write(content)
    with pytest.raises(InputError, match=rf"data\.{key}"):
        read_series(path)
    assert read_series(path, **options)[1].tolist() == labels


@pytest.mark.parametrize(
    "content",
    ['a,"1,234.5",0.5\nb,1,2\n', "a;1.234,5;0,5\nb;1;2\n", "a;1\u00a0234,5;0,5\nb;1;2\n"],
)
def test_thousands(write, content):
    assert_read(read_series(write(content)), [[1234.5, 0.5], [1, 2]], ["a", "b"])


def test_columns_can_be_chosen(write):
    path = write(text(HEADED))
    assert_read(read_series(path, value_columns=["t4", "t1"]), X[:, [4, 1]])
    assert_read(read_series(write(CLEAN), label_column="none"), np.c_[NUMBERS, X], None)
    assert_read(read_series(write(text(PLAIN, ":")), delimiter=":", label_column="first"))


def test_blocks_join_to_the_whole(write, monkeypatch):
    monkeypatch.setattr(_delimited, "BLOCK_CHARACTERS", 100)
    labels = NUMBERS * 4 + WORDS
    table = rows(before=[labels], values=np.tile(X, (5, 1)))
    table[20][3] = ""  # this block takes the slow path
    path = write(text(table))
    assert len(list(read_blocks(Source(path)))) > 5
    expected = np.tile(X, (5, 1))
    expected[20, 2] = np.nan
    assert_read(read_series(path), expected, list(map(str, labels)))


@given(
    values=st.lists(
        st.lists(st.floats(-1e20, 1e20), min_size=3, max_size=3), min_size=2, max_size=6
    ),
    delimiter=st.sampled_from([",", ";", "\t", "  "]),
    quote=st.sampled_from(["", '"']),
)
def test_every_float_is_read_exactly(tmp_path_factory, values, delimiter, quote):
    labels = [f"c{i % 2}" for i in range(len(values))]
    table = [["label", *NAMES[:3]], *rows(before=[labels], values=values)]
    path = tmp_path_factory.mktemp("exact") / "series.csv"
    path.write_text(text([[f"{quote}{cell}{quote}" for cell in row] for row in table], delimiter))
    assert_read(read_series(path), values, labels)


def test_a_header_of_unevenly_spaced_numbers_is_not_a_class_of_its_own(write):
    axis, values = (400 + np.arange(12) ** 1.5).round(1), np.c_[X, X]
    assert_read(
        read_series(write(text([["kind", *axis], *rows(before=[WORDS], values=values)]))),
        values,
        WORDS,
    )
    short = write(text([["kind", *axis[:6]], *rows(before=[WORDS])]))
    with pytest.raises(InputError, match=r"line 1: .*data\.header"):
        read_series(short)
    assert_read(read_series(short, header=True), labels=WORDS)


def test_rising_series_with_ids_have_no_header(write):
    values = np.abs(np.c_[X, X]).cumsum(axis=1)
    assert_read(read_series(write(text(rows(before=[IDS], values=values)))), values, None)


def test_a_last_label_without_a_line_end_is_read_if_it_is_whole(write):
    labels = [10, 1, 10, 1, 10, 10, 10, 1]
    assert_read(read_series(write(text(rows(after=[labels])).rstrip())), labels=labels)
