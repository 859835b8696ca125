"""From `inspect` through `train` to `predict`, which reads as training did."""

import csv
import shlex
import subprocess
import sys

import numpy as np
import pytest
import soundfile

import otwnet
from otwnet.commands import main
from otwnet.data import FileDataModule
from otwnet.models._config import model_config
from tests.data.reading.samples import instants, moves, rows, sine, text, waves
from tests.models.toy import fit

X, Y = waves(8, 2, 12), moves(8)
X[::2] += 3
STREAM = [["state", "u", "v"], *instants(X, lambda i, t: Y[i])]


def trained(path, **keys):
    data = FileDataModule(path, **keys)
    fit(model_config("mlp", hidden_sizes=[16], lr=0.02), data, max_epochs=30).save(
        saved := path.parent / "model.ckpt"
    )
    return saved


def predict(checkpoint, path, *settings):
    output = checkpoint.parent / "out" / "p.csv"
    assert (
        main(
            ["predict", f"checkpoint={checkpoint}", f"input={path}", f"output={output}", *settings]
        )
        == 0
    )
    with output.open() as file:
        table = list(csv.DictReader(file))
    return {name: [row[name] for row in table] for name in table[0]}


def inspect(path, capsys, *settings):
    assert main(["inspect", f"input={path}", f"output_dir={path.parent}/seen", *settings]) == 0
    assert (path.parent / "seen" / "series.png").read_bytes().startswith(b"\x89PNG")
    return capsys.readouterr().out


def test_inspect_tells_what_it_found_and_why(write, capsys):
    table = [
        ["id", "time", "label", "note", "u", "v"],
        *instants(X, lambda i, t: i, lambda i, t: t, lambda i, t: Y[i], lambda i, t: f"n{t}"),
    ]
    table[3][4] = ""
    said = " ".join(inspect(write(text(table[:-2])), capsys).split())
    for fact in (
        "long form, with a row for each id and instant, because 'id' names the series",
        "ignored 'note'",
        "lengths 10 to 12",
        "gaps 1 missing value in 1 series",
        "classes jog: 4 (50%) sit: 4 (50%)",
    ):
        assert fact in said


def test_an_unclear_layout_is_shown_in_each_reading(write, capsys):
    table = [["time", "sit_1", "sit_2", "jog_1"], *instants(waves(1), lambda i, t: t / 2)]
    said = inspect(write(text(table)), capsys)
    for keys, shape in (("columns", (3, 1, 24)), ("recording", (1, 3, 24)), ("rows", (24, 1, 3))):
        assert f"shape {shape}" in said.partition(f"data.layout={keys}\n")[2].split("\n")[1]


@pytest.mark.slow
def test_the_command_that_inspect_prints_trains(write, capsys, tmp_path):
    table = [
        ["Run nr", "t", "label", "u", "v"],
        *instants(X, lambda i, t: f"{Y[i]}_{i}", lambda i, t: t, lambda i, t: 1),
    ]
    path = write(text(table), "my data, é.csv")
    said = inspect(path, capsys, "data.id_column=Run nr", r"data.label_pattern=(\w+)_\d{1,2}")
    command = shlex.split(next(line for line in said.splitlines() if "otwnet train" in line))
    assert (
        main(
            [
                *command[1:],
                "model=mlp",
                "trainer.max_epochs=1",
                "logger=none",
                f"output_dir={tmp_path}/run",
            ]
        )
        == 0
    )
    assert otwnet.load(tmp_path / "run" / "model.ckpt").classes_.tolist() == ["jog", "sit"]


@pytest.mark.slow
def test_inspect_imports_neither_torch_nor_lightning(write, tmp_path):
    program = (
        "import sys; from otwnet.commands import main; assert main(sys.argv[1:]) == 0; "
        "assert not {'lightning', 'torch'} & set(sys.modules)"
    )
    arguments = ["inspect", f"input={write(text(STREAM))}", f"output_dir={tmp_path}"]
    subprocess.run([sys.executable, "-c", program, *arguments], check=True)


def test_a_recording_is_cut_as_in_training(write, tmp_path):
    checkpoint = trained(write(text(STREAM)), segment_length=12, label_column="state")
    unlabelled = write(text([row[:0:-1] for row in STREAM], ";"), "new.csv")
    found = predict(checkpoint, unlabelled)
    assert list(found)[:3] == ["start", "end", "label"]
    assert (found["label"], found["start"][:2], found["end"][-1]) == (Y, ["0", "12"], "96")
    assert (tmp_path / "out" / "p_timeline.png").exists()
    assert predict(checkpoint, unlabelled, "data.segment_step=6")["start"][:3] == ["0", "6", "12"]
    np.save(tmp_path / "plain.npy", X)
    assert predict(checkpoint, tmp_path / "plain.npy") == {x: found[x] for x in list(found)[2:]}


@pytest.mark.parametrize("header", [[["site", "lap", "k", "what", "u", "v"]], []])
def test_keys_apply_to_files_like_the_training_file(write, capsys, header):
    table = header + instants(
        X, lambda i, t: i // 2, lambda i, t: i % 2, lambda i, t: -t, lambda i, t: Y[i]
    )
    path = write("Export 1 2 3 4 5 6\n" + text(table, ":"))
    keys = {
        "id_column": [0, 1],
        "time_column": 2,
        "label_column": 3,
        "delimiter": ":",
        "skip_rows": 1,
    }
    checkpoint = trained(path, **keys)
    found = predict(checkpoint, path)
    assert (found["label"], list(found.values())[1]) == (Y, ["0", "1"] * 4)
    assert "(0 of 8 series" in capsys.readouterr().out
    assert (
        predict(
            checkpoint, write("Export\n" + text([r[:3] + r[4:] for r in table], ":"), "new.csv")
        )
        == found
    )
    tidy = [["id", "time", "u", "v"], *instants(X, lambda i, t: i, lambda i, t: -t)]
    assert predict(checkpoint, write(text(tidy), "tidy.csv"))["p_sit"] == found["p_sit"]
    assert capsys.readouterr().err == ""


def test_no_remembered_key_costs_another_file_a_row_or_a_sample(write, capsys):
    values = X[:, 0]
    path = write(text([[*range(12), 0], *rows(after=[[1, 2] * 4], values=values)]))
    checkpoint = trained(path, header=True, label_column="last", unequal="resample")
    expected = otwnet.load(checkpoint).predict_proba(values)[:, 0]
    found = predict(checkpoint, write(text(rows(values=values)), "bare.csv"))
    np.testing.assert_allclose(np.array(found["p_1"], float), expected, rtol=1e-6)


def test_a_folder_with_its_labels_inside(tmp_path, capsys):
    (root := tmp_path / "set").mkdir()
    for i in range(8):
        (root / f"r{i}.csv").write_text(text(instants(X[i : i + 1])))
    (root / "labels.csv").write_text(
        text([["id", "who", "what"], *([i, "x", y] for i, y in enumerate(Y))])
    )
    checkpoint = trained(
        root, train_labels=root / "labels.csv", label_column="what", layout="recording"
    )
    assert "data.train_labels=" in inspect(
        root, capsys, "data.label_column=what", "data.layout=recording"
    )
    found = predict(checkpoint, root)
    assert (found["file"], found["label"]) == ([f"r{i}.csv" for i in range(8)], Y)
    assert predict(checkpoint, root / "r3.csv")["label"] == Y[3:4]
    assert predict(checkpoint, root, f"labels={root}/labels.csv") == found
    assert "(0 of 8 series" in capsys.readouterr().out


def test_series_in_columns_with_other_names(write):
    def table(header):
        return text([["shift", *header], *([t / 2, *X[:, 0, t]] for t in range(12))])

    checkpoint = trained(write(table(Y)))
    found = predict(checkpoint, write(table("abcdefgh"), "new.csv"))
    assert (found["id"], found["label"]) == (list("abcdefgh"), Y)


def test_targets_are_scored_where_they_are_given(write, capsys):
    targets = X[:, 0].mean(axis=1).round(3).tolist()
    path = write(text(rows(after=[targets], values=X[:, 0])))
    checkpoint = trained(path, task="regression", label_column="last")
    found = predict(checkpoint, path)
    error = np.sqrt(np.mean((np.array(found["prediction"], float) - targets) ** 2))
    printed = capsys.readouterr().out.partition("Test rmse ")[2].split()[0]
    assert float(printed) == round(error, len(printed.partition(".")[2])) > 0
    assert predict(checkpoint, write(text(rows(values=X[:, 0])), "new.csv")) == found


@pytest.mark.slow
def test_novelty_and_intervals_are_further_columns(write):
    values = waves(40, 1, 12)[:, 0]
    path = write(text(rows(before=[values[:, 3].tolist()], values=values), "\t"), "a.tsv")
    model = fit(model_config("sliding_otwnet"), FileDataModule(path, task="regression"))
    model.save(checkpoint := path.parent / "model.ckpt")
    new = np.r_[values[:2], values[:1] + 50]
    found = predict(checkpoint, write(text(rows(values=new))), "novelty=true", "interval=0.8")
    assert list(found) == ["prediction", "lower", "upper", "novelty"]
    expected = np.c_[model.predict_interval(new, coverage=0.8), model.novelty(new)]
    np.testing.assert_allclose(np.array(list(found.values())[1:], float).T, expected, rtol=1e-6)


def test_the_column_of_groups_in_a_file_of_labels_is_remembered(write, tmp_path, capsys):
    np.save(path := tmp_path / "X.npy", X)
    labels = write(text([["gait", "person"], *([y, f"p{i // 2}"] for i, y in enumerate(Y))]))
    predict(trained(path, train_labels=labels, group_column="person"), path, f"labels={labels}")
    assert "(0 of 8 series" in capsys.readouterr().out


def test_a_remembered_pattern_finds_no_label_by_accident(write, tmp_path, capsys):
    for i, label in enumerate(Y):
        write(text([["u", "v"], *instants(X[i : i + 1])]), f"{label}_{i}.txt")
    checkpoint = trained(tmp_path / "*.txt", label_pattern="([a-z]+)_")
    renamed = (tmp_path / "sit_0.txt").rename(tmp_path / "new_take.txt")
    assert predict(checkpoint, renamed)["label"] == ["sit"]
    assert "no labels" in capsys.readouterr().out


def test_names_on_the_command_line_need_no_quotes(write, capsys):
    table = [["time", "温度", "Acc x (m/s^2)", "Acc [g]"], *instants(waves(1), lambda i, t: t)]
    said = inspect(write(text(table)), capsys, "data.value_columns=[温度,Acc [g], 2]")
    assert "'温度', 'Acc [g]', 'Acc x (m/s^2)'" in said


def test_recordings_go_from_inspect_to_predict_at_another_rate(tmp_path, capsys):
    def record(path, rate):
        soundfile.write(
            path, np.r_[sine(20, rate, 2), sine(40, rate, 2), sine(5, rate, 1)] / 2, rate
        )

    record(path := tmp_path / "${a}_p1.wav", 400)
    (events := tmp_path / "e.csv").write_text("onset,duration,label\n0,2,~\n2,2,é\n4,1,x\n")
    keys = ["data.segment_length=250ms", r"data.group_pattern=_p(\d{1,2})"]
    keys.append("data.label_map={~:low,é:high,*:null}")
    said = inspect(path.with_name(r"\${a}_p1.wav"), capsys, f"events={events}", *keys)
    command = shlex.split(next(line for line in said.splitlines() if "otwnet train" in line))
    assert command[2] == "model=otw_ensemble" and "400 Hz" in said
    quick = ["model=mlp", "trainer.max_epochs=30", "logger=none", f"output_dir={tmp_path}/run"]
    assert main(["train", *command[3:], *quick]) == 0
    record(tmp_path / "new.wav", 800)
    found = predict(tmp_path / "run" / "model.ckpt", tmp_path / "new.wav", f"events={events}")
    assert found["label"] == ["low"] * 8 + ["high"] * 8
    assert "from 800 Hz to 400 Hz" in capsys.readouterr().err


def test_anomalies_need_no_labels_and_the_command_that_is_shown_works(otwnet, no_plots):
    X = np.random.default_rng(0).normal(size=(30, 20))
    for more in ({}, {"y": ["worn"] * 5 + ["as new"] * 25}):
        np.savez("x.npz", X=X, **more)
        printed = otwnet("inspect", "input=x.npz", "task=anomaly").succeeded().out
        [command] = [line for line in printed.splitlines() if "otwnet train" in line]
        keys = "model.hidden_sizes=[32]", "logger=none", f"output_dir=run{len(more)}"
        outcome = otwnet(*shlex.split(command)[1:], *keys).succeeded()
        assert ("25 usual series" in outcome.out) == bool(more)
