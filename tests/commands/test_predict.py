import csv
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import otwnet
from otwnet._errors import InputError
from otwnet.commands import main
from otwnet.commands.predicting import _answering
from otwnet.data import FileDataModule
from otwnet.data.reading import _records
from otwnet.data.reading.formats import _delimited, _text
from otwnet.data.reading.tables import _rows
from otwnet.data.sets._dataset import Dataset
from otwnet.models._config import model_config
from tests.data.reading.samples import IDS, NAMES, NUMBERS, WORDS, X, long_rows, rows, text
from tests.models.toy import fit

ARFF_HEADER = "".join(f"@attribute {name} real\n" for name in [*NAMES, "class"]) + "@data\n"


def trained(path, data):
    fit(model_config("mlp", hidden_sizes=[32], lr=0.02), data, max_epochs=60).save(path)
    return path


@pytest.fixture(scope="module")
def checkpoint(tmp_path_factory):
    return trained(tmp_path_factory.mktemp("fixed") / "model.ckpt", Dataset.of_arrays(X, NUMBERS))


@pytest.fixture(scope="module")
def any_length(tmp_path_factory):
    data = Dataset.of_arrays(X, NUMBERS, unequal="resample", scale="standard")
    return trained(tmp_path_factory.mktemp("any") / "model.ckpt", data)


def predict(checkpoint, path, *settings):
    """The header and the rows of the output."""
    output = path.parent / "out" / "labels.csv"
    arguments = [f"checkpoint={checkpoint}", f"input={path}", f"output={output}", *settings]
    if main(["predict", *arguments]) != 0:
        assert not list(output.parent.glob("*"))
        return None
    with output.open(encoding="utf-8", newline="") as file:
        header, *table = csv.reader(file)
    return header, table


FORMS = {
    "values": (rows(), False, None),
    "label first": (rows(before=[NUMBERS]), True, None),
    "label last": (rows(after=[NUMBERS]), True, None),
    "text ids": (rows(before=[IDS]), False, IDS),
    "row numbers": (rows(before=[range(8)]), False, list("01234567")),
    "ids and labels": (rows(before=[IDS], after=[NUMBERS]), True, IDS),
    "empty labels": ([["id", "label", *NAMES], *rows(before=[IDS, [""] * 8])], False, IDS),
    "long": ([["id", "time", "value", "label"], *long_rows(labels=NUMBERS)], True, IDS),
}


@pytest.mark.parametrize("model", ["checkpoint", "any_length"])
@pytest.mark.parametrize("form", FORMS)
def test_files_with_and_without_labels_and_ids(request, write, capsys, form, model):
    table, labelled, ids = FORMS[form]
    checkpoint = request.getfixturevalue(model)
    header, output = predict(checkpoint, write(text(table)))
    assert header == ["id"] * bool(ids) + ["label", "p_1", "p_2"]
    assert [row[:-2] for row in output] == [
        [*(ids[i : i + 1] if ids else []), str(label)] for i, label in enumerate(NUMBERS)
    ]
    probabilities = np.array([row[-2:] for row in output], dtype=float)
    np.testing.assert_allclose(probabilities, otwnet.load(checkpoint).predict_proba(X), rtol=1e-7)
    printed = capsys.readouterr().out
    assert "8 series, 1 channel, length 6" in printed
    assert ("Test error: 0.00 (0 of 8 series" in printed) == labelled
    assert ("no labels" in printed) != labelled


def test_the_models_length_tells_values_from_labels(checkpoint, write, capsys):
    for line, labelled in (("1,2,1,2,1,2\n", False), ("1,5,6,7,8,9,10\n", True)):
        assert len(predict(checkpoint, write(line, "one.tsv"))[1]) == 1
        assert ("accuracy" in capsys.readouterr().out) == labelled


def test_an_ambiguous_file_is_settled_by_its_key(any_length, write, capsys):
    path = write("1,5,6,7,8,9,10\n")
    assert predict(any_length, path) is None
    assert "data.label_column" in capsys.readouterr().err
    assert predict(any_length, path, "data.label_column=none")
    assert "length 7, no labels" in capsys.readouterr().out


def test_unseen_labels_are_errors_and_missing_ones_are_not_scored(checkpoint, write, capsys):
    predict(checkpoint, write(text(rows(before=[["9", "", *NUMBERS[2:]]]))))
    printed = capsys.readouterr()
    assert "(1 of 7 series)" in printed.out
    assert "not seen in training ('9')" in printed.err


def test_labels_and_ids_stay_text(tmp_path, write):
    labels = ["=1+1", "$x$", "${a}", "-1", "a,b", "NA", "é", "@x"]
    path = write(
        text(
            [["id", "label", *NAMES], *rows(before=[["=A1", *IDS[1:]], [f'"{y}"' for y in labels]])]
        )
    )
    checkpoint = trained(tmp_path / "model.ckpt", FileDataModule(path))
    header, output = predict(checkpoint, path)
    assert otwnet.load(checkpoint).predict(X).tolist() == labels
    assert sorted(header[2:]) == sorted(f"p_{label}" for label in labels)
    assert [row[1] for row in output] == ["'=1+1", *labels[1:-1], "'@x"]
    assert output[0][0] == "'=A1"


def test_named_channels_are_matched_by_name(tmp_path, write, capsys):
    table = [
        ["id", "time", "label", "u", "v"],
        *([i, t, y, x, x * x] for i, t, x, y in long_rows()),
    ]
    checkpoint = trained(tmp_path / "model.ckpt", FileDataModule(write(text(table))))
    expected = predict(checkpoint, write(text(table)))
    assert [row[1] for row in expected[1]] == WORDS
    assert predict(checkpoint, write(text(row[::-1] for row in table))) == expected
    (tmp_path / "out" / "labels.csv").unlink()
    assert predict(checkpoint, write(text(row[:-1] for row in table))) is None
    assert "the channels are 'u', but the model takes 'u', 'v'" in capsys.readouterr().err


def test_a_lone_channel_is_found_by_its_name_among_others(tmp_path, write):
    table = [["id", "time", "u", "label", "value"], *([*row, 0.5] for row in long_rows())]
    data = FileDataModule(write(text(table)), value_columns="u")
    checkpoint = trained(tmp_path / "model.ckpt", data)
    expected = predict(checkpoint, write(text(table)))
    assert [row[1] for row in expected[1]] == WORDS
    renamed = [["id", "time", "other", "label"], *long_rows()]
    assert predict(checkpoint, write(text(renamed))) == expected


def test_a_short_series_is_refused_in_a_list_as_it_is_alone(checkpoint):
    model = otwnet.load(checkpoint)
    for series, where in ((X[1, :3], 0), ([X[0], X[1, :3]], 1)):
        with pytest.raises(InputError, match=rf"X\[{where}\]: the series has length 3"):
            model.predict(series)
    with pytest.raises(InputError, match="read_series"):
        model.predict("series.csv")


def test_padding_is_reported_once(checkpoint, write, capsys, monkeypatch):
    monkeypatch.setattr(_answering, "BLOCK_SERIES", 1)
    padded, held = X.copy(), X.copy()
    padded[2:5, 4:], held[2:5, 4:] = np.nan, X[2:5, 3:4]
    output = predict(checkpoint, write(text(rows(values=padded))))
    assert capsys.readouterr().err.splitlines() == [
        "Padded 3 series with missing values at the end to the model's length, 6."
    ]
    assert output == predict(checkpoint, write(text(rows(values=held))))


def test_an_overflow_names_its_line(tmp_path, write, capsys, monkeypatch):
    monkeypatch.setattr(_answering, "BLOCK_SERIES", 3)
    data = Dataset.of_arrays(X * 1e-20, NUMBERS, scale="standard")
    checkpoint = trained(tmp_path / "model.ckpt", data)
    path = write(text([NAMES, *rows(values=np.r_[X, X[:1] * 1e29])]))
    assert predict(checkpoint, path) is None
    assert "series.csv, line 10: the series is so far outside" in capsys.readouterr().err


def test_the_answer_does_not_depend_on_blocks(any_length, write, monkeypatch):
    series = [row[: 2 + i % 5] for i, row in enumerate(np.tile(X, (4, 1)).tolist())]
    path = write(text(series))
    whole = predict(any_length, path)
    monkeypatch.setattr(_delimited, "BLOCK_CHARACTERS", 1)
    monkeypatch.setattr(_answering, "BLOCK_SERIES", 1)
    assert predict(any_length, path) == whole
    assert predict(any_length, write(text(series[8:9])))[1] == whole[1][8:9]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (rows(values=X[:, :4]), "line 1: the series has length 4"),
        (rows(values=np.c_[X, X[:, :1]]), "line 1: the series has length 7"),
        (rows(before=[NUMBERS], values=X[:, :5]), "line 1: the series has length 5"),
        ([*rows(), [0.5, 0.5], *rows()], "line 9: the series has length 2"),
        ([*rows() * 5, [0.5, "x", 1, 2, 3, 4]], "line 41: 'x' is not a number"),
    ],
)
def test_bad_input_writes_nothing(checkpoint, write, capsys, monkeypatch, table, message):
    monkeypatch.setattr(_delimited, "BLOCK_CHARACTERS", 1000)
    assert predict(checkpoint, write(text(table))) is None
    assert f"series.csv, {message}" in capsys.readouterr().err


def test_nothing_is_overwritten_wrongly(checkpoint, tmp_path, write, capsys):
    path, earlier = write(text(rows())), write("earlier", "earlier.csv")
    (tmp_path / "link.csv").symlink_to(path)
    before = checkpoint.read_bytes()
    for source, output, message in (
        (path, path, "overwrite the input"),
        (path, tmp_path / "link.csv", "overwrite the input"),
        (path, tmp_path / "new" / ".." / path.name, "overwrite the input"),
        (path, checkpoint, "overwrite the checkpoint"),
        (path, tmp_path, "is a folder"),
        (path, tmp_path / "last.ckpt", "Let it end in .csv"),
        (path, "null", "output must be the path of one file"),
        ("[]", earlier, "input must be a file, a folder, a glob or a list"),
        (tmp_path, earlier, "overwrite the input"),
        (tmp_path / "e*.csv", earlier, "overwrite the input"),
        (write("1,x\n", "bad.csv"), earlier, "bad.csv"),
    ):
        assert main(["predict", f"checkpoint={checkpoint}", f"input={source}", f"output={output}"])
        assert message in capsys.readouterr().err
    assert (path.read_text(), earlier.read_text()) == (text(rows()), "earlier")
    assert checkpoint.read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "start", "line"),
    [
        ("series.csv", "", "{label},{values}\n"),
        ("series.ts", "@classLabel true 1 2\n@data\n", "{values}:{label}\n"),
        ("series.arff", ARFF_HEADER, "{values},{label}\n"),
    ],
    ids=["csv", "ts", "arff"],
)
def test_memory_does_not_grow_with_the_file(
    checkpoint, tmp_path, write, monkeypatch, name, start, line
):
    monkeypatch.setattr(_delimited, "BLOCK_CHARACTERS", 25_000)
    monkeypatch.setattr("otwnet.commands._predict.MOST_SCORED", 3000)
    monkeypatch.setattr(_text, "_CHUNK", 10_000)
    monkeypatch.setattr(_records, "BLOCK_VALUES", 2000)
    monkeypatch.setattr(_rows, "BLOCK_CELLS", 2000)
    lines = "".join(
        line.format(label=label, values=",".join(map(str, row)))
        for label, row in zip(NUMBERS, X, strict=True)
    )
    peaks = []
    for copies in (1, 400, 4000):  # the first run fills caches
        path = write(start + lines * copies, name)
        tracemalloc.start()
        status = main(
            ["predict", f"checkpoint={checkpoint}", f"input={path}", f"output={tmp_path}/o"]
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert status == 0
    assert peaks[2] - peaks[1] < 3600 * X.nbytes / 2  # half of what the further values would take


@pytest.mark.slow
def test_predicting_imports_nothing_heavy(checkpoint, tmp_path, write):
    arguments = [f"checkpoint={checkpoint}", f"input={write(text(rows()))}", f"output={tmp_path}/o"]
    program = (
        "import sys; from otwnet.commands import main; assert main(sys.argv[1:]) == 0; "
        "heavy = {'lightning', 'aeon', 'sklearn', 'pandas', 'matplotlib'} & set(sys.modules); "
        "assert not heavy, heavy"
    )
    subprocess.run([sys.executable, "-c", program, "predict", *arguments], check=True)
