"""Several targets through the commands."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from otwnet import load
from otwnet.commands import main
from tests.commands import interrupted
from tests.commands.support import metrics, rows, same_weights
from tests.commands.test_recordings import send

SLIDING = ("model=sliding_otwnet", "model.hidden_sizes=[64]")
STEPPED = ("model=otwnet", "model.hidden_sizes=[32,32]", "model.steps=120")
FILES = ("data=files", "data.train=train.csv", "logger=none")
STEPS = [f"t{step}" for step in range(24)]
NUMBERS = ("data.label_column=[level,swing]", "task=regression")
LABELS = "data.label_column=[pace,high]"
SHOWN = "data.value_columns=[t*]"


def fruit(count, seed):
    """`level` and `swing` are in very different units, and each target has gaps of its own."""
    random = np.random.default_rng(seed)
    level, swing = random.uniform(1, 3, (2, count))
    is_fast = random.random(count) < 0.5
    phases = np.arange(24) * (0.5 + is_fast[:, None]) + random.uniform(0, 6, (count, 1))
    values = level[:, None] + swing[:, None] * np.sin(phases) + random.normal(0, 0.05, (count, 24))
    about = pd.DataFrame({"level": level, "swing": 1000 * swing, "high": 1.0 * (swing > 2)})
    about["pace"] = np.where(is_fast, "fast", "slow")
    about.loc[1::5, ["level", "pace"]] = None
    about.loc[2::10, ["swing", "high"]] = None
    return pd.concat([about, pd.DataFrame(values, columns=STEPS)], axis=1).round(4)


@pytest.fixture(autouse=True)
def _files(_empty_folder):
    fruit(100, 0).to_csv("train.csv", index=False)
    fruit(60, 1).to_csv("test.csv", index=False)


@pytest.fixture(scope="module")
def numbers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("targets")
    fruit(100, 0).to_csv(folder / "train.csv", index=False)
    keys = "data=files", f"data.train={folder}/train.csv", "logger=none", f"output_dir={folder}/run"
    assert main(["train", *SLIDING, *keys, *NUMBERS, SHOWN, "cv=3"]) == 0
    return folder / "run"


def test_each_number_has_its_own_scores_plot_and_columns(numbers):
    found, table = metrics(numbers), pd.read_csv(numbers / "cv_predictions.csv")
    assert found["targets"] == ["level", "swing"]
    assert (found["cv_level_series"], found["cv_swing_series"]) == (80, 90)
    for name in found["targets"]:
        np.testing.assert_allclose(table[f"{name}_truth"], fruit(100, 0)[name])
        misses = (table[f"{name}_prediction"] - table[f"{name}_truth"]) ** 2
        by_fold = misses.groupby(table.fold).mean() ** 0.5
        assert found[f"cv_{name}_rmse"] == pytest.approx(by_fold.mean())
        assert found[f"cv_{name}_r2"] > 0.8 and (numbers / f"predicted_{name}.png").exists()


def test_predict_and_evaluate_agree_with_python(otwnet, numbers):
    new, checkpoint = fruit(60, 1), f"checkpoint={numbers}/model.ckpt"
    model = load(numbers / "model.ckpt")
    new[STEPS].to_csv("bare.csv", index=False)
    otwnet("predict", checkpoint, "input=bare.csv", "interval=0.9", "output=out.csv").succeeded()
    table, X = pd.read_csv("out.csv"), new[STEPS].to_numpy()
    np.testing.assert_allclose(table[["level_prediction", "swing_prediction"]], model.predict(X))
    np.testing.assert_allclose(
        table[["swing_lower", "swing_upper"]], model.predict_interval(X)[:, 1]
    )
    new.drop(columns="level").to_csv("half.csv", index=False)
    outcome = otwnet("evaluate", checkpoint, "input=half.csv", "output_dir=scores").succeeded()
    rmse = ((table.swing_prediction - new.swing) ** 2).mean() ** 0.5
    assert metrics("scores")["test_swing_rmse"] == pytest.approx(rmse)
    worst = pd.read_csv("scores/mistakes.csv")  # which must count the series without a target
    np.testing.assert_allclose(worst.swing_truth, new.swing[worst.series])
    np.testing.assert_allclose(worst.swing_prediction, table.swing_prediction[worst.series])
    assert "test_level_rmse" not in metrics("scores") and "lacks 'level'" in outcome.err
    otwnet("evaluate", checkpoint, "input=bare.csv").refused("'level', 'swing'")


def test_explain_takes_each_target_or_the_one_named(otwnet, numbers):
    keys = "explain", f"checkpoint={numbers}/model.ckpt", "input=test.csv", "series=0"
    printed = otwnet(*keys, "target=swing", "output_dir=why").succeeded().out
    assert [path.name for path in Path("why").glob("*.png")] == ["series_0_swing.png"]
    assert f"its label is {fruit(60, 1).swing[0]}" in printed
    otwnet(*keys, "target=size").refused("'level', 'swing'")


def test_a_search_and_its_report_go_by_the_mean_and_show_each(otwnet, no_plots):
    pytest.importorskip("optuna")
    search = "-m", "hydra/sweeper=optuna", "hydra.sweeper.n_trials=2", "data.scale=none,standard"
    outcome = otwnet("train", *SLIDING, *FILES, *NUMBERS, SHOWN, *search, "output_dir=all")
    assert "loo_relative_rmse" in outcome.succeeded().out and "loo_swing_rmse" in outcome.out
    assert float(rows("all/summary.csv")[0]["loo_level_rmse_mean"]) < 0.3


@pytest.mark.parametrize(
    "more",
    [
        (*SLIDING, "data.stream=true", "class_weight=balanced"),
        (*STEPPED, "data.val_fraction=0.2", "track_test=true"),
    ],
    ids=["streamed", "steps"],
)
def test_labels_that_occur_together(otwnet, no_plots, more):
    otwnet(
        "train", *FILES, LABELS, SHOWN, "data.test=test.csv", "output_dir=run", *more
    ).succeeded()
    found, new = metrics("run"), fruit(60, 1)
    assert min(found["test_pace_accuracy"], found["test_high_accuracy"]) > 0.75
    new.assign(pace=new.pace.replace("slow", "idle")).to_csv("new.csv", index=False)
    keys = "checkpoint=run/model.ckpt", "input=new.csv", "min_confidence=0.9", "output=out.csv"
    assert "of 'pace' not seen in training ('idle')" in otwnet("predict", *keys).succeeded().err
    table = pd.read_csv("out.csv")
    assert list(table) == [
        *("pace_label", "pace_p_fast", "pace_p_slow", "high_label", "high_p_0", "high_p_1")
    ]
    assert table.high_label.isna().tolist() == table.high_p_1.between(0.1, 0.9).tolist()


def test_fine_tuning_finds_them_again(otwnet, no_plots, numbers):
    keys = f"init_from={numbers}/model.ckpt", "task=regression", "data.test=test.csv"
    otwnet("train", *FILES, *keys, "output_dir=run").succeeded()
    assert metrics("run")["targets"] == ["level", "swing"] and metrics("run")["test_swing_r2"] > 0.8


@pytest.mark.slow
def test_a_run_with_static_values_too_resumes_exactly_unless_they_changed(otwnet, no_plots):
    keys = *STEPPED[:2], *FILES, *NUMBERS, SHOWN, "data.static_columns=pace", "checkpoint_seconds=0"
    keys += "trainer.max_epochs=4", "cv=2"
    otwnet("train", *keys, "output_dir=whole").succeeded()
    assert interrupted.run([*keys, "output_dir=run"], moment=("step", 13))[0] != 0
    fruit(100, 0).assign(pace="slow").to_csv("train.csv", index=False)
    otwnet("train", *keys, "output_dir=run", "resume=true").refused("data have changed")
    fruit(100, 0).to_csv("train.csv", index=False)
    assert "Resuming" in otwnet("train", *keys, "output_dir=run", "resume=true").succeeded().out
    assert same_weights("run/model.ckpt", "whole/model.ckpt")
    assert rows("run/cv_predictions.csv") == rows("whole/cv_predictions.csv")


def test_a_recording_has_bouts_of_each_target(otwnet, no_plots, monkeypatch):
    time = np.arange(1920)
    is_fast, is_up = time // 240 % 2, time // 480 % 2
    x = (1 + 3 * is_up) * np.sin(time * (0.5 + is_fast))
    x += np.random.default_rng(0).normal(0, 0.1, 1920)
    pace = np.where(is_fast, "fast", "slow")
    pd.DataFrame({"x": x.round(3), "pace": pace, "high": is_up}).to_csv("train.csv", index=False)
    otwnet(
        "train", *SLIDING, *FILES, LABELS, "data.segment_length=24", "output_dir=run"
    ).succeeded()
    model = "checkpoint=run/model.ckpt"
    otwnet("predict", model, "input=train.csv", "output=out.csv", "bouts=bouts.csv").succeeded()
    starts = pd.read_csv("bouts.csv").groupby("target").start.apply(list)
    assert (starts.pace, starts.high) == (list(time[::240]), list(time[::480]))
    assert Path("out_timeline_pace.png").exists() and Path("out_timeline_high.png").exists()
    monkeypatch.setattr(
        "otwnet.commands.predicting._assessment.Assessment.plot", lambda *_, **__: 0
    )
    otwnet("evaluate", model, "input=train.csv", "output_dir=scores").succeeded()
    assert [metrics("scores")[f"test_{x}_true_bouts"] for x in ("pace", "high")] == [8, 4]
    send(monkeypatch, Path("train.csv").read_text(), 5000)
    otwnet("predict", model, "input=-", "output=live.csv").succeeded()
    pd.testing.assert_frame_equal(pd.read_csv("live.csv"), pd.read_csv("out.csv"))


def test_inspect_lists_them_and_its_command_trains(otwnet, no_plots):
    printed = otwnet("inspect", "input=train.csv", NUMBERS[0], SHOWN).succeeded().out
    assert "swing: numbers from 1" in printed and "10 missing" in printed
    [command] = [line for line in printed.splitlines() if "otwnet train" in line]
    otwnet(
        "train", *SLIDING, *shlex.split(command)[3:], "logger=none", "output_dir=run"
    ).succeeded()
    assert "loo_swing_rmse" in metrics("run")


def test_what_takes_one_target_says_so(otwnet, train):
    for command in ("knn", "cluster"):
        otwnet(command, *FILES, "data.test=test.csv", LABELS, SHOWN).refused("2 targets")
    otwnet("train", *SLIDING, *FILES, LABELS, SHOWN, "task=anomaly").refused("anomaly")
    keys = "data.label_column=level", "task=regression", SHOWN, "output_dir=run"
    fruit(40, 0).dropna().to_csv("train.csv", index=False)
    otwnet("train", *SLIDING, *FILES, *keys).succeeded()
    keys = "checkpoint=run/model.ckpt", "input=test.csv", NUMBERS[0]
    otwnet("evaluate", *keys).refused("the model has one target")
