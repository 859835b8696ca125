import io
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from otwnet._errors import InputError
from otwnet.data import _limits, read_series
from tests.data.reading.samples import NAMES, NUMBERS, WORDS, X, long_rows, rows, text

PLAIN = text(rows(before=[NUMBERS]))
HEADED = text([["label", *NAMES]]) + PLAIN


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", ": the file is empty"),
        ("\ufeff \n\n", ": the file is empty"),
        ("label,t0,t1\n", ", line 1: the file holds no numbers"),
        ("label,0,1,2\n", ": there is a header but no series"),
        (PLAIN[:-20], ", line 8: .* cut off"),
        (HEADED[:-20] + "\n", ", line 9: .* cut off"),
        (text(rows(after=[WORDS]))[:-20], ", line 8: .* cut off"),
        (text(rows(after=[WORDS]))[:-2], ", line 8: the file ends in 'ru', .* cut off"),
        (PLAIN + "1,1,2,3_0,4,5,6\n", ", line 9: '3_0' is not a number"),
        ("1\n" + PLAIN, ", line 1: the series has no values"),
        (PLAIN + '"1,2,3', ", line 9: a quote is never closed"),
        (PLAIN.encode("utf-16")[:-1], ": .* cut off"),
        (PLAIN + "\n1,1,2,oops,4,5,6\n", ", line 10: 'oops' is not a number"),
        ("1,1,2,oops,4,5,6\n" + PLAIN, ", line 1: 'oops' is not a number"),
        ("1,1,2,3,4,5,oops\n" + PLAIN, ", line 1: 'oops' is not a number"),
        (HEADED + HEADED, ", line 10: 't0' is not a number"),
        (PLAIN + "1,1,2,-inf,4,5,6\n", ", line 9: value 3 of the series is infinity"),
        (PLAIN + "1,1,2,1e999,4,5,6\n", ", line 9: .* infinity"),
        (PLAIN + "1,1,2,1e35,4,5,6\n", ", line 9: .* limit"),
        (PLAIN + "1,,,,,,\n", ", line 9: the series has no values"),
        ("1,NaN,NaN,NaN,NaN,NaN,NaN\n" + PLAIN, ", line 1: the series has no values"),
        ("walk,,,,,,\n" + text(rows(before=[WORDS])), ", line 1: the series has no values"),
        (PLAIN + ",1,2,3,4,5,6\n", ", line 9: the series has no label"),
        (HEADED + "1,1,2,3,4,5,6,7\n", ", line 10: the row has 8 cells"),
        (HEADED.replace(".", ","), ", line 2: .* decimal comma"),
        (PLAIN.replace(",", ";") + "1;1,5;2;3;4;5;6\n", ", line 9: '1,5' .*data.decimal"),
        (HEADED + "Total,1,2,3,4,5,6\n", ", line 10: this is a row of totals"),
        ("0.5\n0.25\n0.75\n", ", line 1: .*one value"),
        (bytes(range(9)) * 50, ": this is not a text file"),
    ],
    ids=lambda value: value if value[:1] in (":", ",") else "",
)
def test_the_message_has_the_file_the_line_and_the_cause(write, content, message):
    with pytest.raises(InputError, match=f"series.csv{message}"):
        read_series(write(content))


def test_wrong_paths(tmp_path, write):
    for path, message in (
        (tmp_path / "absent.csv", "no such file"),
        (tmp_path, "no file of series here, only 'a.json'"),
        (tmp_path / "*.csv", "no file matches"),
        (write("{}", "a.json"), "not a supported format"),
    ):
        with pytest.raises(InputError, match=message):
            read_series(path)


@pytest.mark.parametrize(
    "options",
    [
        {"label_column": "outcome"},
        {"label_column": 7},
        {"label_column": 0, "id_column": 0},
        {"value_columns": ["t9"]},
        {"header": "yes"},
        {"delimiter": "commas"},
        {"decimal": "dot"},
        {"encoding": "latin-99"},
        {"encoding": "hex"},
        {"date_format": 5},
    ],
    ids=str,
)
def test_wrong_options_are_named(write, options):
    with pytest.raises(InputError, match=rf"data\.{next(iter(options))}"):
        read_series(write(HEADED), **options)


def npy_header(shape):
    file = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    return file.getvalue()


def test_a_huge_array_is_refused_by_its_header(tmp_path, write):
    with pytest.raises(InputError, match="limit of 250,000,000"):
        read_series(write(npy_header((10**6, 10**6)), "huge.npy"))
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("X.npy", npy_header((10**6, 10**6)))
    with pytest.raises(InputError, match="limit of 250,000,000"):
        read_series(tmp_path / "huge.npz")


@pytest.mark.parametrize(
    ("suffix", "limit"),
    [(".npz", "MAX_FILE_BYTES"), (".xlsx", "MAX_WORKBOOK_BYTES"), (".parquet", "MAX_VALUES")],
)
def test_limits_apply_to_the_unpacked_size(tmp_path, monkeypatch, suffix, limit):
    path = tmp_path / f"packed{suffix}"
    if suffix == ".parquet":
        pytest.importorskip("pyarrow")
        pd.DataFrame({"t0": np.zeros(200_000)}).to_parquet(path)
    else:
        pytest.importorskip("openpyxl")
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("X.npy", bytes(200_000))
    assert path.stat().st_size < 100_000
    monkeypatch.setattr(_limits, limit, 100_000)
    with pytest.raises(InputError, match="exceed the limit"):
        read_series(path)


@pytest.mark.parametrize(
    "limit", ["MAX_LENGTH", "MAX_VALUES", "MAX_LINE_CHARACTERS", "MAX_FILE_BYTES"]
)
def test_limits_of_text(write, monkeypatch, limit):
    monkeypatch.setattr(_limits, limit, 5)
    with pytest.raises(InputError, match=r"series\.csv.* the limit of"):
        read_series(write(PLAIN))


def test_padding_counts_towards_the_limit(write, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_VALUES", 1000)
    with pytest.raises(InputError, match="padding included"):
        read_series(write("a," + "0.5," * 200 + "1\n" + "b,0.5,1\n" * 9))


WHOLE = {
    "a.csv": HEADED,
    "b.csv": text([["id", "time", "value", "label"], *long_rows()[:14]]),
    "c.tsv": text(rows(after=[WORDS], values=X[:4, :3]), "\t"),
    "d.ts": "@timeStamps true\n@classLabel true a b\n@data\n(0,1),(1,2):a\n(0,3):b\n",
    "e.arff": "@attribute a real\n@attribute b real\n@attribute c {x,y}\n@data\n1,2,'x'\n{0 1}\n",
}


@settings(max_examples=300)
@given(
    name=st.sampled_from(sorted(WHOLE)),
    edits=st.lists(
        st.tuples(
            st.floats(0, 1), st.integers(0, 60), st.text("01,;\t\n \"':?.-e@{}(x\0é", max_size=4)
        ),
        min_size=1,
        max_size=3,
    ),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, name, edits):
    content = WHOLE[name]
    for position, removed, inserted in edits:
        at = int(position * len(content))
        content = content[:at] + inserted + content[at + removed :]
    path = tmp_path_factory.getbasetemp() / name
    path.write_text(content, encoding="utf-8")
    with suppress(InputError):
        X, y = read_series(path)
        assert np.isfinite(X).any(axis=2).all()
        assert y is None or len(y) == len(X)
