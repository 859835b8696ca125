import io
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

from otwnet import load
from otwnet.commands.training._callbacks import RecordEpochs
from tests.commands.support import CHECKOUT, metrics, rows, same_weights, snapshot

FILES = {
    "model.ckpt",
    "last.ckpt",
    "metrics.json",
    "history.csv",
    "curves.png",
    "confusion.png",
    "config.yaml",
}


def visible(folder):
    return {path.name for path in Path(folder).glob("[!.]*")}


def test_a_run_writes_its_files_and_reports_what_its_model_scores(train, archive):
    outcome = train("seed=4").succeeded()
    assert visible("run") == FILES
    assert outcome.err == ""

    table = np.loadtxt(archive / "Tiny" / "Tiny_TEST.tsv")
    error = np.mean(load("run/model.ckpt").predict(table[:, 1:]) != table[:, 0])
    result = metrics("run")
    assert (
        result["test_error"] == pytest.approx(error) == pytest.approx(1 - result["test_accuracy"])
    )
    assert (result["dataset"], result["seed"], result["test_series"]) == ("Tiny", 4, 11)
    assert f"Test error: {error:.2f} (" in outcome.out
    assert str(Path("run/model.ckpt")) in outcome.out
    assert same_weights("run/model.ckpt", "run/last.ckpt")

    history = rows("run/history.csv")
    assert [row["epoch"] for row in history] == ["1", "2", "3"]
    seconds = [float(row["seconds"]) for row in history]
    assert 0 < seconds[0] < seconds[1] < seconds[2] <= result["fit_seconds"]
    assert yaml.safe_load(Path("run/config.yaml").read_text())["data"]["seed"] == 4


def test_the_seed_decides_the_result(train, no_plots):
    for folder, seed in (("a", 0), ("b", 0), ("c", 1)):
        train(f"output_dir={folder}", f"seed={seed}", "data.batch_size=5").succeeded()
    assert same_weights("a/model.ckpt", "b/model.ckpt")
    assert not same_weights("a/model.ckpt", "c/model.ckpt")


def test_a_run_can_be_repeated_from_its_config_file(train, otwnet, no_plots):
    train("seed=3").succeeded()
    otwnet("train", "--config-dir=run", "--config-name=config", "output_dir=again").succeeded()
    assert same_weights("run/model.ckpt", "again/model.ckpt")


def test_without_max_epochs_the_models_steps_decide(train, no_plots):
    train("trainer.max_epochs=null", "model.steps=8", "data.batch_size=9").succeeded()
    assert (metrics("run")["epochs"], metrics("run")["steps"]) == (4, 8)


def test_zero_epochs_still_test_save_and_plot(train):
    train("trainer.max_epochs=0", "data.val_fraction=0.3", "track_test=true").succeeded()
    assert visible("run") == {*FILES, "suspects.csv"}
    assert metrics("run").keys() >= {"test_error", "val_accuracy"}
    assert same_weights("run/model.ckpt", "run/last.ckpt")


def test_without_a_test_set_there_is_no_test_error(train, archive, no_plots):
    data = ("data=files", f"data.train={archive / 'Tiny' / 'Tiny_TRAIN.tsv'}")
    train(*data, "track_test=true").refused("needs a test set")
    assert "no test set" in train(*data).succeeded().out
    assert "test_error" not in metrics("run")


def test_early_stopping_keeps_the_weights_of_the_best_epoch(train, no_plots):
    train("early_stopping.patience=3").refused("data.val_fraction")
    stopping = ("early_stopping.patience=3", "data.val_fraction=0.3")
    train(*stopping, "trainer.max_epochs=200", "model.lr=0.5").succeeded()
    losses = [float(row["val_loss"]) for row in rows("run/history.csv")]
    best = int(np.argmin(losses)) + 1
    assert len(losses) == best + 3 < 200
    assert metrics("run")["best_epoch"] == best
    assert metrics("run")["val_loss"] == pytest.approx(min(losses))


def test_tracking_the_test_error_changes_neither_the_model_nor_the_clock(
    train, no_plots, monkeypatch
):
    train("output_dir=plain").succeeded()
    hours, clock, measure = [], time.perf_counter, RecordEpochs._test_cost
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 3600 * len(hours))
    monkeypatch.setattr(RecordEpochs, "_test_cost", lambda *a: hours.append(1) or measure(*a))
    train("track_test=true", "track_test_every=2").succeeded()

    history = rows("run/history.csv")
    assert [bool(row["test_error"]) for row in history] == [False, True, True]
    assert float(history[-1]["test_error"]) == pytest.approx(metrics("run")["test_error"])
    assert max(metrics("run")["fit_seconds"], float(history[-1]["seconds"])) < 3600
    assert same_weights("run/model.ckpt", "plain/model.ckpt")


def test_a_terminal_gets_one_progress_bar(train, no_plots, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    train().succeeded()
    assert sys.stderr.getvalue().count("  0%|") == 1
    assert "\n" not in sys.stderr.getvalue()


@pytest.mark.parametrize(
    ("override", "phrase"),
    [
        ("model.lr=1e30", "training stopped"),
        ("model.lr=fast", "lr"),
        ("data.batch_size=0", "data.batch_size"),
        ("+data.colour=red", "data.colour"),
        ("+trainer.max_step=3", "Did you mean max_steps"),
        ("+trainer.max_time=soon", "Lightning refuses"),
        ("trainer.devices=[0,1]", "names GPUs"),
        ("trainer.num_nodes=2", "MASTER_ADDR"),
    ],
)
def test_a_bad_setting_is_explained_and_the_folder_can_be_used_again(
    train, no_plots, override, phrase
):
    Path("run").mkdir()
    train(override).refused(phrase)
    assert phrase in Path("run/failure.txt").read_text()
    assert not Path("run/metrics.json").exists()
    if not Path("run/last.ckpt").exists():
        train().succeeded()
        assert not Path("run/failure.txt").exists()


def test_no_key_keeps_test_series_in_the_training_of_a_closed_form_model(otwnet):
    X, y = np.random.default_rng(0).normal(size=(40, 24)), np.arange(40) % 2
    np.savez("a.npz", X=X, y=y)
    np.savez("b.npz", X=X[:10], y=y[:10])
    keys = ("model=sliding_otwnet", "data=files", "data.train=a.npz", "data.test=b.npz")
    otwnet("train", *keys, "logger=none", "+data.is_published=true").refused("data.is_published")


@pytest.mark.parametrize("output_dir", ["run", "null"])
def test_a_bad_file_leaves_no_folder(otwnet, output_dir):
    Path("bad.csv").write_text("a,1,2,3\nb,1,inf,3\n")
    otwnet("train", "data=files", "data.train=bad.csv", f"output_dir={output_dir}").refused(
        "line 2"
    )
    assert not Path("run").exists()
    assert not list(Path().glob("outputs/*"))


@pytest.mark.skipif(torch.cuda.is_available() or torch.mps.is_available(), reason="has a GPU")
@pytest.mark.parametrize("devices", [1, 2])
def test_asking_for_a_gpu_where_there_is_none(train, devices):
    outcome = train("trainer.accelerator=gpu", f"trainer.devices={devices}", "output_dir=null")
    outcome.refused("asks for a GPU", "trainer.accelerator=cpu")
    assert not list(Path().glob("outputs/*"))


def test_results_are_never_overwritten(train, no_plots):
    train().succeeded()
    before = snapshot("run")
    train().refused("already holds results", "resume=true")
    train("resume=true", "seed=1").refused("config has changed", "seed was 0 and is now 1")
    train("-m", "seed=0,1", "resume=true").refused("a single run")
    assert "already finished" in train("resume=true", "logger=csv").succeeded().out
    assert snapshot("run") == before


def test_someone_elses_files_are_never_overwritten(train):
    Path("config.yaml").write_text("mine: true")
    train("output_dir=.").refused("already holds")
    train("output_dir=.", "resume=true").refused("nothing to resume")
    train("output_dir=config.yaml").refused("is a file")
    assert Path("config.yaml").read_text() == "mine: true"


def test_without_output_dir_each_run_gets_a_folder_that_resume_finds(train, no_plots):
    for seed in (0, 0, 1):
        train("output_dir=null", f"seed={seed}").succeeded()
    assert "already finished" in train("seed=1", "resume=true", "output_dir=null").succeeded().out
    assert len(list(Path("outputs").iterdir())) == 3


def test_the_csv_logger(train, no_plots):
    train("logger=csv").succeeded()
    *epochs, final = rows("run/csv/version_0/metrics.csv")
    assert [row["train_loss"] for row in epochs] == [
        r["train_loss"] for r in rows("run/history.csv")
    ]
    assert float(final["test_error"]) == metrics("run")["test_error"]


@pytest.mark.slow
def test_train_py_with_the_defaults_a_read_only_home_and_an_awkward_path(tmp_path):
    home = tmp_path / "home"
    home.mkdir(0o555)
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "WANDB_MODE", "MPL"))}
    done = subprocess.run(
        [sys.executable, CHECKOUT / "train.py", "output_dir=mes résultats (1)"],
        env={**kept, "HOME": str(home), "PYTHONPATH": str(CHECKOUT), "PYTHONUTF8": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("wandb sync") == 1
    assert visible("mes résultats (1)") == FILES | {"wandb", "roc.png"}
    assert metrics("mes résultats (1)")["test_error"] < 0.2
