import bz2
import gzip
import shutil
import tempfile
import zipfile

import numpy as np
import pytest

from otwnet._errors import InputError
from otwnet.data import FileDataModule, _limits, read_series
from otwnet.data.reading import _pipeline
from otwnet.data.reading._options import ReadOptions
from otwnet.data.reading._pipeline import read_whole
from otwnet.data.reading._source import Source
from tests.data.reading.samples import assert_read, instants, moves, rows, text, warnings_in, waves

X, Y = waves(12), moves(12)
SORTED = [*range(1, 12, 2), *range(0, 12, 2)]  # jog comes before sit, and 2 before 10


@pytest.fixture
def folder(tmp_path):
    def make(files, name="set"):
        for path, content in files.items():
            (tmp_path / name / path).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name / path).write_text(content)
        return tmp_path / name

    return make


def take(i, header=("u", "v", "w")):
    return text([header] * bool(header) + instants(X[i : i + 1]))


@pytest.mark.parametrize("header", [("u", "v", "w"), None])
@pytest.mark.parametrize("form", ["folder", "glob", "list", "zip"])
def test_a_folder_for_each_class(folder, caplog, header, form):
    files = {f"{Y[i]}/take{i}.csv": take(i, header) for i in range(12)}
    clutter = {
        "README.txt": "About 12 takes",
        "jog/.DS_Store": "x",
        ".git/a.csv": "1,2",
        "sit/._take0.csv": "x",
    }
    root = folder(files | clutter)
    given = {
        "folder": root,
        "glob": root / "*" / "take*.csv",
        "list": [root / "jog", root / "sit"],
        "zip": shutil.make_archive(root, "zip", root.parent, "set"),
    }
    assert_read(read_series(given[form]), X[SORTED], sorted(Y))
    assert warnings_in(caplog) == []


def test_channels_are_matched_by_name_and_a_fault_names_its_file(folder):
    files = {f"{Y[i]}_{i}.csv": take(i) for i in range(4)}
    files["jog_3.csv"] = text([["w", "v", "u"], *instants(X[3:4, ::-1])])
    assert_read(read_series(folder(files), label_pattern=r"(\w+)_"), X[[1, 3, 0, 2]], sorted(Y[:4]))
    for name, content, message in (
        (
            "sit_2.csv",
            take(2, "uvz"),
            "sit_2.csv: the channels are 'u', 'v', 'z', but .*jog_1.csv has",
        ),
        ("sit_2.csv", take(2) + "1,x,2\n", "sit_2.csv, line 26: 'x' is not a number"),
        ("zero.csv", take(2), "zero.csv: data.label_pattern=.* finds no label"),
    ):
        with pytest.raises(InputError, match=message):
            read_series(folder(files | {name: content}), label_pattern=r"(\w+)_")


def test_a_file_for_each_class(folder, caplog):
    values = {name: X[k:12:2, 0] for k, name in enumerate(["sit", "jog"])}
    root = folder({f"{name}.csv": text(rows(values=x)) for name, x in values.items()})
    assert_read(read_series(root), X[SORTED, 0], sorted(Y))
    assert "data.label_pattern" in caplog.text
    marked = {
        f"{name}.csv": text(rows(after=[[float(k)] * 6], values=x))
        for k, (name, x) in enumerate(values.items())
    }
    root = folder(marked)
    assert_read(
        read_series([root / "sit.csv", root / "jog.csv"]),
        np.r_[X[::2, 0], X[1::2, 0]],
        [0] * 6 + [1] * 6,
    )


def test_a_file_for_each_channel(folder):
    def split(name):
        files = {
            f"acc_{axis}_{name}.txt": text(rows(values=X[:, c]), " ")
            for c, axis in enumerate("xyz")
        }
        return folder(files | {"y.txt": "\n".join(Y)}, name)

    train, test = split("train"), split("test")
    assert_read(read_series(train, files_are="channels", labels=train / "y.txt"), X, Y)
    data = FileDataModule(
        train, test, files_are="channels", train_labels=train / "y.txt", test_labels=test / "y.txt"
    )
    data.setup()
    assert (data.name, data.preprocessor.channel_names) == ("train", ["x", "y", "z"])
    np.testing.assert_allclose(data.test.x, X, atol=1e-6)
    with pytest.raises(InputError, match=r"12 labels, but .* 36 series.*files_are=channels"):
        read_series(train, labels=train / "y.txt")
    (train / "acc_z_train.txt").write_text(text(rows(values=X[:11, 2])))
    with pytest.raises(InputError, match=r"acc_z_train\.txt: it has 11 series"):
        read_series(train, files_are="channels", labels=train / "y.txt")


@pytest.mark.parametrize(
    "table",
    [
        [[y] for y in Y],
        [["floor"], *([y] for y in Y)],
        [Y],
        [["", "0"], *enumerate(Y)],
        [["subject", "label"], *([i // 4, y] for i, y in enumerate(Y))],
        [["#nr", " class_label"], *list(enumerate(Y, 1))[::-1]],
    ],
)
def test_labels_for_an_array(tmp_path, write, caplog, table):
    np.save(tmp_path / "X.npy", X)
    assert_read(read_series(tmp_path / "X.npy", labels=write(text(table))), X, Y)
    assert warnings_in(caplog) == []


def test_labels_with_spaces_and_in_arrays(tmp_path, write):
    np.save(tmp_path / "X.npy", X)
    labels = ["class 1", "class 2"] * 6
    np.save(tmp_path / "y.npy", np.array(labels)[:, None])
    for path in (tmp_path / "y.npy", write("\n".join(labels))):
        assert_read(read_series(tmp_path / "X.npy", labels=path), X, labels)


@pytest.mark.parametrize("header", [[], [["which", "what"]], [["id", "label"]]])
@pytest.mark.parametrize("delimiter", [",", ";", " "])
def test_labels_by_id(write, header, delimiter):
    data = write(text([["id", "time", *"uvw"], *instants(X, lambda i, t: f"s{i}", lambda i, t: t)]))
    table = [[f"s{i}", y] for i, y in enumerate(Y)][::-1]

    def read(table):
        return read_series(data, labels=write(text(header + table, delimiter), "y.csv"))

    assert_read(read(table), X, Y)
    for wrong, message in (
        (table[1:], "it has no row for 's11'"),
        ([*table, ["s12", "sit"]], r"line \d+: .* has no series 's12'"),
        ([*table, ["s3", "sit"]], "'s3' has another label"),
    ):
        with pytest.raises(InputError, match=message):
            read(wrong)


@pytest.mark.parametrize("name", ["{}", "rec_{:02}", "rec_{:02}.csv"])
def test_labels_and_groups_by_the_name_of_a_file(folder, write, name):
    table = [["nr", "outcome"], *([name.format(i), y] for i, y in enumerate(Y))]
    root = folder({f"rec_{i:02}.csv": take(i) for i in range(12)} | {"all.csv": text(table)})
    people = write(text([["nr", "person"], *([name.format(i), i // 4] for i in range(11, -1, -1))]))
    source = Source.of(root, ReadOptions(group_column="person"), labels=[root / "all.csv", people])
    series = read_whole(source)
    assert_read((series.values, series.labels), X, Y)
    assert series.groups.tolist() == [0] * 4 + [1] * 4 + [2] * 4
    with pytest.raises(InputError, match="give it as labels"):
        read_series(root)


def test_training_and_test_files_together_get_a_warning(folder, caplog):
    table = text(rows(before=[Y], values=X[:, 0]))
    read_series(folder({"a_TRAIN.tsv": table, "a_TEST.tsv": table}))
    assert "data.test" in caplog.text


TABLE = text(rows(before=[Y], values=X[:, 0])).encode()


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_packed_files_leave_nothing_behind(tmp_path, write, monkeypatch):
    (scratch := tmp_path / "deep" / "scratch").mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    paths = [
        write(gzip.compress(TABLE), "a.csv.gz"),
        write(bz2.compress(TABLE), "a.csv.bz2"),
        zipped(tmp_path / "a.zip", {"../../out.csv": TABLE, "__MACOSX/out.csv": "x"}),
        zipped(tmp_path / "b.zip", {"inner/a.csv.gz": gzip.compress(TABLE)}),
    ]
    before = set(tmp_path.rglob("*"))
    for path in paths:
        assert_read(read_series(path), X[:, 0], Y)
    with pytest.raises(InputError, match=r"c\.zip.in\.csv, line 13: 'x'"):
        read_series(
            zipped(
                paths[2].rename(tmp_path / "c.zip"),
                {"in.csv": TABLE + b"sit,x" + b",1" * 23 + b"\n"},
            )
        )
    assert set(tmp_path.rglob("*")) - before == {tmp_path / "c.zip"}


@pytest.mark.parametrize("name", ["a.csv.gz", "a.zip"])
def test_damaged_and_huge_archives(tmp_path, write, monkeypatch, name):
    packed = (
        gzip.compress(TABLE * 50)
        if name.endswith("gz")
        else zipped(tmp_path / name, {"a.csv": TABLE * 50}).read_bytes()
    )
    for wrong in (packed[:-40], TABLE):
        with pytest.raises(InputError, match=f"{name}: the file is cut off"):
            read_series(write(wrong, name))
    monkeypatch.setattr(_limits, "MAX_FILE_BYTES", 2 * len(packed))
    with pytest.raises(InputError, match="exceed the limit"):
        read_series(write(packed, name))


def test_a_long_read_shows_progress_but_only_in_a_terminal(folder, capsys, monkeypatch):
    root = folder({f"{Y[i]}/{i}.csv": take(i) for i in range(4)})
    for seconds, is_terminal in ((np.inf, True), (-1, True), (-1, False)):
        monkeypatch.setattr(_pipeline, "PROGRESS_AFTER", seconds)
        monkeypatch.setattr("sys.stderr.isatty", lambda answer=is_terminal: answer)
        read_series(root)
        assert ("Reading:  25%" in capsys.readouterr().err) == (is_terminal and seconds < 0)
