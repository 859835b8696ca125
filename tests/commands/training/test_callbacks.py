"""Lightning's callbacks and loggers, and the user's own, by `_target_`."""

import json
import sys
from pathlib import Path

import pytest

from otwnet import load
from tests.commands.support import metrics, rows

pytestmark = pytest.mark.usefixtures("no_plots")

COUNTER = "+callbacks.count._target_=tests.commands.extensions.Counter"


def lightnings(name, **options):
    section = f"+callbacks.{name}"
    target = f"{section}._target_=lightning.pytorch.callbacks.{name}"
    return [target, *(f"{section}.{key}={value}" for key, value in options.items())]


def test_a_callback_with_state_resumes(train):
    settings = (COUNTER, "+callbacks.count.interrupt_at=2", "checkpoint_seconds=0")
    assert train(*settings).code == 130
    assert "Resuming" in train(*settings, "resume=true").succeeded().out
    assert Path("counted").read_text() == "3"


def test_state_that_could_not_be_loaded_is_named_at_once(train):
    outcome = train(COUNTER, "+callbacks.count.numpy=true").succeeded()
    assert outcome.err.count("cannot be resumed from, as it holds numpy") == 1


def test_lightnings_callbacks_save_stop_and_log(train):
    train(
        *lightnings("ModelCheckpoint", monitor="val_loss", filename="best"),
        *lightnings("EarlyStopping", monitor="val_loss", patience=1, min_delta=9),
        *lightnings("LearningRateMonitor", logging_interval="epoch"),
        *lightnings("TQDMProgressBar"),
        *("data.val_fraction=0.3", "logger=csv"),
    ).succeeded()
    assert metrics("run")["epochs"] == 2
    assert load("run/checkpoints/best.ckpt").classes_.tolist() == [1, 2, 3]
    assert "lr-AdamW" in "".join(rows("run/csv/version_0/metrics.csv")[0])


def test_output_dir_stands_for_the_folder_of_each_job(train):
    saver = lightnings("ModelCheckpoint", dirpath="${output_dir}/kept")
    train("-m", "seed=0,1", "trainer.max_epochs=1", *saver).succeeded()
    assert sorted(path.parts[1] for path in Path("run").glob("*/kept/*.ckpt")) == [
        "seed-0",
        "seed-1",
    ]


def test_a_checkpoint_can_go_to_a_url(train):
    train(*lightnings("ModelCheckpoint", dirpath="memory://runs/a", filename="best")).succeeded()
    assert load("memory://runs/a/best.ckpt").classes_.tolist() == [1, 2, 3]
    assert [path.name for path in Path().iterdir()] == ["run"]


def test_a_module_in_the_working_folder_is_found(train, monkeypatch):
    monkeypatch.setattr(sys, "path", [path for path in sys.path if path not in ("", ".")])
    Path("beside.py").write_text("from tests.commands.extensions import Counter")
    train("+callbacks.count._target_=beside.Counter", "trainer.max_epochs=1").succeeded()
    assert Path("counted").read_text() == "1"


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        (["+callbacks.a._target_=nowhere.Thing"], "No module named 'nowhere'"),
        (["+callbacks.a.patience=3"], "+callbacks.a._target_="),
        (["+callbacks._target_=a.B"], "needs a name"),
        (["+callbacks.a._target_=torch.nn.ReLU"], "must be a lightning"),
        ([COUNTER, "+callbacks.count.typo=1"], "typo"),
        (lightnings("ModelCheckpoint", monitor="val_loss"), "data.val_fraction"),
        (["+logger._target_=torch.nn.ReLU"], "must be a lightning"),
    ],
)
def test_a_wrong_target_is_refused(train, settings, phrase):
    train(*settings).refused(phrase)
    assert not Path("run").exists()


def test_only_epochs_that_validated_have_values_or_use_up_patience(train):
    # So small a rate changes no weight, so the first validation is the best.
    settings = ("data.val_fraction=0.3", "model.lr=1e-30", "trainer.max_epochs=20")
    train(*settings, "+trainer.check_val_every_n_epoch=3", "early_stopping.patience=2").succeeded()
    assert [row["epoch"] for row in rows("run/history.csv") if row["val_loss"]] == ["3", "6", "9"]
    assert (metrics("run")["epochs"], metrics("run")["best_epoch"]) == (9, 3)


def test_the_users_logger_can_be_added_to_the_default_one(train):
    own = ("+logger._target_=tests.commands.extensions.Notebook", "+logger.file=notes.json")
    assert not train("logger=wandb", *own).succeeded().err
    config, *epochs, final, status = json.loads(Path("run/notes.json").read_text())
    assert (config["seed"], [row["epoch"] for row in epochs], status) == (0, [1, 2, 3], "success")
    assert final["test_error"] == metrics("run")["test_error"]


@pytest.mark.slow
def test_tensorboard_reads_back_the_curves_and_the_final_scores(train):
    reader = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    train("logger=tensorboard").succeeded()
    events = reader.EventAccumulator("run/tensorboard/version_0").Reload()
    history = [(int(row["step"]), float(row["train_loss"])) for row in rows("run/history.csv")]
    assert [(event.step, event.value) for event in events.Scalars("train_loss")][:3] == history
    assert events.Scalars("test_error")[0].value == pytest.approx(metrics("run")["test_error"])


def test_regression_is_followed_by_its_own_scores(train):
    settings = ("task=regression", "data.val_fraction=0.3", "early_stopping.patience=9")
    train(*settings, "early_stopping.monitor=val_r2", "track_test=true").succeeded()
    history, result = rows("run/history.csv"), metrics("run")
    best = min(history, key=lambda row: float(row["val_rmse"]))
    assert result["best_epoch"] == int(best["epoch"])
    assert result["test_rmse"] == pytest.approx(float(best["test_rmse"]))
    assert {"train_rmse", "lowest_test_rmse"} <= result.keys()
    wrong = ("early_stopping.monitor=val_accuracy", "output_dir=other")
    train(*settings, *wrong).refused("not a score of this run", "val_rmse")
