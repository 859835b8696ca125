import sys

import numpy as np
import pandas as pd
import pytest

from otwnet._errors import InputError
from otwnet.data import read_series
from otwnet.data.datasets._names import find_on_disk
from otwnet.data.reading._pipeline import read_whole
from otwnet.data.reading._source import Source
from tests.data.reading.samples import (
    IDS,
    NAMES,
    NUMBERS,
    WORDS,
    X,
    assert_read,
    long_rows,
    rows,
    text,
)

NAN = np.nan
ARFF = (
    "@relation r\n@attribute a numeric\n@ATTRIBUTE 'b c' REAL\n@attribute kind {x,'y, z'}\n@data\n"
)


@pytest.mark.parametrize("name", ["Chinatown", "ECG200"])
@pytest.mark.parametrize("split", ["TRAIN", "TEST"])
def test_the_archives_formats_agree(shared, name, split):
    stem = shared / "formats" / name / f"{name}_{split}"
    table = np.loadtxt(stem.with_suffix(".txt"))
    paths = [stem.with_suffix(suffix) for suffix in (".txt", ".ts", ".arff")]
    paths += [shared / "ucr" / name / f"{name}_{split}.tsv"] * (name == "ECG200")
    for path in paths:
        assert_read(read_series(path), table[:, 1:], table[:, 0].tolist())


@pytest.mark.parametrize("name", ["BasicMotions", "JapaneseVowels", "PickupGestureWiimoteZ"])
def test_ts_against_aeon(name):
    from aeon.datasets import load_from_ts_file

    path = find_on_disk(name)[0]
    X, y = read_series(path)
    expected, labels = load_from_ts_file(str(path))
    assert [str(label).lower() for label in y] == list(labels)
    for ours, theirs in zip(X, expected, strict=True):
        np.testing.assert_array_equal(ours[:, : theirs.shape[1]], theirs)
        assert np.isnan(ours[:, theirs.shape[1] :]).all()


def test_relational_arff_equals_ts():
    path = find_on_disk("BasicMotions")[0]
    X, y = read_series(path)
    assert_read(read_series(path.with_suffix(".arff")), X, y.tolist())


@pytest.mark.parametrize(
    ("content", "values", "labels"),
    [
        (
            "# é\n@classLabel true A a\n@DATA\n1,?,3:A\n\n4,5:a\n\n",
            [[1, NAN, 3], [4, 5, NAN]],
            ["A", "a"],
        ),
        ("@classLabel false\n@data\n1,2:3,4\n", [[[1, 2], [3, 4]]], None),
        ("@classLabel true 1\n@data\n1,2:?\n", [[1, 2]], None),
        ("@timeStamps true\n@classLabel true x\n@data\n(10,5),(2,7):x\n", [[7, 5]], ["x"]),
        (
            "@timeStamps true\n@classLabel true x\n@data\n"
            "(2007-01-01 00:01:00,2),(2007-01-01 00:00:00,1):(0,3),(1,4):x\n",
            [[[1, 2], [3, 4]]],
            ["x"],
        ),
    ],
)
def test_ts(write, content, values, labels):
    assert_read(read_series(write(content, "series.ts", "cp1252")), values, labels)


@pytest.mark.parametrize(
    ("data", "values", "labels"),
    [
        ("1,2,x\n% note\n?, 4, 'y, z'\n", [[1, 2], [NAN, 4]], ["x", "y, z"]),
        ("{1 5}\n{0 3, 2 'y, z'}\n", [[0, 5], [3, 0]], ["x", "y, z"]),
        ("1,2,?\n", [[1, 2]], None),
    ],
)
def test_arff(write, data, values, labels):
    assert_read(read_series(write(ARFF + data, "series.arff")), values, labels)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.ts", "@classLabel true a\n@data\n1,2:a\n1,", "line 4: .* no label"),
        ("a.ts", "@classLabel true up\n@data\n1,2:up\n1,2:u", "line 4: .* cut off"),
        ("a.ts", "@classLabel true a\n@data\n1:2:a\n1:a\n", "line 4: .* 1 channel, but .* 2"),
        (
            "a.ts",
            "@seriesLength 3\n@classLabel false\n@data\n1,2\n",
            "line 4: .* @seriesLength is 3",
        ),
        ("a.ts", "@classLabel true a\n@data\n1,x:a\n", "line 3: 'x' is not a number"),
        ("a.ts", "@classLabel true a\n@data\n?,?:a\n", "line 3: the series has no values"),
        ("a.ts", "@problemName p\n@missing fa", "line 2: there is no @data"),
        ("a.ts", "@classLabel true a\n@data\n", "holds no series"),
        ("a.ts", "@targetLabel true\n@data\n1,2:0.5\n3,4:high\n", "line 4: the target 'high'"),
        ("a.arff", ARFF + "1,2,x\n1\n", "line 7: the row has 1 cell, but 3"),
        ("a.arff", ARFF + "1,Infinity,x\n", "line 6: .* infinity"),
        ("a.arff", ARFF + "{7 1}\n", "line 6: .* index"),
        ("a.arff", ARFF, "holds no series"),
    ],
)
def test_bad_ts_and_arff(write, name, content, message):
    with pytest.raises(InputError, match=message):
        read_series(write(content, name))


@pytest.mark.parametrize(
    ("array", "values", "labels"),
    [
        (X, X, None),
        (X[0], X[:1], None),
        (X.reshape(8, 2, 3), X.reshape(8, 2, 3), None),
        (np.c_[NUMBERS, X], X, NUMBERS),
        (np.asfortranarray(np.c_[X, NUMBERS].astype(">f4")), X.astype("f4"), NUMBERS),
        (np.eye(8, dtype=np.uint8), np.eye(8), None),
    ],
)
def test_npy(tmp_path, array, values, labels):
    np.save(tmp_path / "series.npy", array)
    assert_read(read_series(tmp_path / "series.npy"), values, labels)


def test_npz(tmp_path):
    path = tmp_path / "series.npz"
    np.savez(path, X=X, y=np.array(NUMBERS, dtype=float), ids=IDS)
    assert_read(read_series(path))
    assert read_whole(Source(path)).ids == IDS
    np.savez_compressed(path, X, np.array(WORDS, dtype="S"))
    assert_read(read_series(path), labels=WORDS)
    np.savez(path, X_train=X, y_train=NUMBERS, X_test=-X, y_test=WORDS)
    with pytest.raises(InputError, match=r"'X_train'.*data\.value_columns"):
        read_series(path)
    assert_read(read_series(path, value_columns=["X_test"], label_column="y_test"), -X, WORDS)
    np.savez(path, X=X, y=NUMBERS[:3])
    with pytest.raises(InputError, match="there are 8 series"):
        read_series(path)
    np.savez(path, X=X, y=np.array(WORDS, dtype=object))
    with pytest.raises(InputError, match="Python objects"):
        read_series(path)


def save(frame, path, **options):
    pytest.importorskip("pyarrow" if path.suffix == ".parquet" else "openpyxl")
    (frame.to_parquet if path.suffix == ".parquet" else frame.to_excel)(path, **options)
    return path


@pytest.mark.parametrize("suffix", [".parquet", ".xlsx"])
@pytest.mark.parametrize("labels", [NUMBERS, ["NA", "None", "=1+1", "a"] * 2])
def test_wide_and_long_frames(tmp_path, suffix, labels):
    values = X.copy()
    values[2, 1] = NAN
    wide = pd.DataFrame(values, columns=NAMES, index=pd.Index(IDS, name="id")).assign(label=labels)
    path = save(wide, tmp_path / f"wide{suffix}")
    assert_read(read_series(path), values, labels)
    assert read_whole(Source(path)).ids == IDS

    times = pd.date_range("2024-01-31", periods=6, freq="12h")
    long = pd.DataFrame(long_rows(times, labels), columns=["id", "time", "value", "label"])
    path = save(long[::-1], tmp_path / f"long{suffix}")
    assert_read(read_series(path), X[::-1], labels[::-1])


def test_parquet_with_a_list_in_each_cell(tmp_path):
    frame = pd.DataFrame({"id": ["p", "q"], "values": [[1.0, 2.0], [3.0]], "label": ["a", "b"]})
    path = save(frame, tmp_path / "lists.parquet")
    assert_read(read_series(path), [[1, 2], [3, NAN]], ["a", "b"])
    assert read_whole(Source(path)).ids == ["p", "q"]


def test_workbook_with_a_title_a_margin_and_sheets(tmp_path, caplog):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()  # its first sheet stays empty
    for title, values in (("first", X), ("second", -X)):
        sheet = book.create_sheet(title)
        for row in [["Gait study"], [], *rows(before=[NUMBERS], values=values)]:
            sheet.append([None, *row])
    book.save(path := tmp_path / "book.xlsx")
    assert_read(read_series(path))
    assert "data.sheet" in caplog.text
    assert_read(read_series(path, sheet="second"), -X)
    with pytest.raises(InputError, match="not among the sheets"):
        read_series(path, sheet="third")


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".parquet", ".xlsx"])
def test_cut_off_and_misnamed_binary_files(tmp_path, write, suffix):
    path = tmp_path / f"whole{suffix}"
    if suffix in (".npy", ".npz"):
        (np.save if suffix == ".npy" else np.savez)(path, X)
    else:
        save(pd.DataFrame(X, columns=NAMES), path)
    content = path.read_bytes()
    for wrong in (content[:3], content[:40], content[:-30], text(rows()).encode()):
        with pytest.raises(InputError, match=f"cut{suffix}: .*cut off"):
            read_series(write(wrong, f"cut{suffix}"))
    with pytest.raises(InputError, match="not text"):
        read_series(write(content, "misnamed.csv"))


def test_a_missing_extra_is_named(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"pip install 'otwnet\["):
        read_series(write("x", "a.xlsx"))
