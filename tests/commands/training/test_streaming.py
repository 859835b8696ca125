"""Training from disk, and on several processes."""

from pathlib import Path

import numpy as np
import pytest

import otwnet as package
from otwnet.commands.training import _results, _sections
from otwnet.data import _room
from otwnet.data.sets import _spool
from otwnet.models.heads import _ridge
from otwnet.models.heads.large import _sums
from tests.commands.support import metrics, rows, same_weights

FILES = ("data=files", "data.train=parts", "data.test=test.npz", "logger=none")
SLIDING = ("model=sliding_otwnet", "model.hidden_sizes=[32]", "trainer.accelerator=cpu")


def write(count, *, numeric=False):
    """Three files of noisy waves, sorted by class, and a test file. Returns the test series."""
    random = np.random.default_rng(0)

    def arrays(size):
        speed = np.linspace(0, 2.999, size)
        X = np.sin(random.uniform(0, 6, (size, 1)) + (0.3 + 0.2 * speed[:, None]) * np.arange(24))
        X = X + random.normal(0, 0.3, X.shape)
        return {"X": X, "y": speed if numeric else speed.astype(int), "who": np.arange(size) % 12}

    Path("parts").mkdir()
    train = arrays(count)
    for number, part in enumerate(np.array_split(np.arange(count), 3)):
        np.savez(f"parts/{number}.npz", **{name: array[part] for name, array in train.items()})
    np.savez("test.npz", **(test := arrays(600)))
    return test["X"]


@pytest.fixture
def run(otwnet):
    def run(folder, *settings):
        common = (*FILES, "data.files_are=series", f"output_dir={folder}")
        return otwnet("train", *common, *settings)

    return run


@pytest.fixture
def small(monkeypatch):
    monkeypatch.setattr(_ridge, "TUNED_SERIES", 150)
    monkeypatch.setattr(_sums, "BLOCK", 32)
    monkeypatch.setattr(_sums, "SKETCH", 64)
    monkeypatch.setattr(_results, "_plot", lambda *_: None)


def answers(folder, X):
    return package.load(f"{folder}/model.ckpt").predict_proba(X)


@pytest.mark.slow
def test_the_streamed_sums_give_the_model_of_those_in_memory(run, small):
    X = write(600)
    settings = (*SLIDING, "class_weight={0:3}", "data.group_column=who", "data.val_fraction=0.2")
    assert "streamed" in run("disk", *settings, "data.stream=true").succeeded().out
    assert "streamed" not in run("memory", *settings).succeeded().out
    np.testing.assert_allclose(answers("disk", X), answers("memory", X), atol=0.01)
    assert metrics("disk")["val_series"] == metrics("memory")["val_series"]
    assert {p.name for p in Path("disk").iterdir()} == {p.name for p in Path("memory").iterdir()}


@pytest.mark.slow
def test_gradient_training_sees_the_same_batches(run, small):
    write(200)
    settings = ("model=mlp", "model.hidden_sizes=[8]", "trainer.max_epochs=2", "track_test=true")
    for mode in ("true", "false"):
        run(mode, *settings, "trainer.accelerator=cpu", f"data.stream={mode}").succeeded()
    assert same_weights("true/model.ckpt", "false/model.ckpt")
    assert metrics("true")["test_accuracy"] == metrics("false")["test_accuracy"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("score", "settings"),
    [("accuracy", ["class_weight={1:0}"]), ("r2", ["task=regression", "cv=2"])],
)
def test_a_sample_of_sorted_files_is_enough_for_the_tuning(
    run, small, monkeypatch, score, settings
):
    monkeypatch.setattr(_spool, "SAMPLE_SERIES", 250)
    write(900, numeric=score == "r2")
    for mode in ("true", "false"):
        run(mode, *SLIDING, *settings, f"data.stream={mode}").succeeded()
    for split in ("test", "loo"):
        found, expected = (metrics(mode)[f"{split}_{score}"] for mode in ("true", "false"))
        assert expected > 0.5 and found == pytest.approx(expected, abs=0.07)
    if score == "r2":
        assert len(rows("true/cv_predictions.csv")) == 900


@pytest.mark.slow
def test_the_ensemble_says_that_it_takes_a_sample_and_fine_tuning_streams(run, small, monkeypatch):
    monkeypatch.setattr(_spool, "SAMPLE_SERIES", 200)
    write(600)
    settings = ("model=otw_ensemble", "model.hidden_sizes=[32]", "model.trees=5")
    assert "from a sample of 20" in run("first", *settings, "data.stream=true").succeeded().out
    run("second", *settings, "data.stream=true", "init_from=first/model.ckpt").succeeded()
    assert min(metrics(folder)["test_accuracy"] for folder in ("first", "second")) > 0.75


def test_what_cannot_fit_is_refused_with_the_key_that_helps(run, monkeypatch):
    write(60)
    run("run", *SLIDING, "data.stream=maybe").refused("data.stream must be auto")
    monkeypatch.setattr(_sections, "free_memory", lambda: 1e4)
    run("run", *SLIDING, "data.stream=false").refused("Set data.stream=auto")
    monkeypatch.setattr(_room, "SPARE_DISK", 10**18)
    run("run", *SLIDING).refused("nearly full", "output_dir")
    assert not Path("run").exists()


@pytest.mark.slow
def test_two_processes_fit_the_model_of_one(run):
    X = write(2700)
    settings = (*SLIDING, "data.stream=true", "data.group_column=who", "checkpoint_seconds=0")
    settings += ("cv=2",)
    run("one", *settings).succeeded()
    run("two", *settings, "trainer.devices=2").succeeded()
    assert metrics("two")["devices"] == 2 and not list(Path("two").glob("sums*"))
    assert metrics("two")["cv_accuracy"] == pytest.approx(metrics("one")["cv_accuracy"], abs=0.003)
    one, two = answers("one", X), answers("two", X)
    np.testing.assert_allclose(two, one, atol=5e-3)
