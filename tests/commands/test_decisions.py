"""Thresholds, abstaining, suspects, calibration, and fine-tuning that does no harm unseen."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from otwnet import load
from otwnet.estimators import OTWNetClassifier
from otwnet.models.calibration._threshold import Wanted
from tests.commands.support import metrics, snapshot

SLIDING = ("model=sliding_otwnet", "model.hidden_sizes=[64]")
FILES = (
    "data=files",
    "data.train=train.npz",
    "data.test=test.npz",
    "logger=none",
    "output_dir=run",
)
CHECKPOINT = "checkpoint=run/model.ckpt"


def waves(count, seed, *, classes=2, noise=1.0, speed=1.0):
    random, y = np.random.default_rng(seed), np.arange(count) % classes
    phases = np.arange(32) * speed * (0.5 + 0.25 * y[:, None]) + random.uniform(0, 6, (count, 1))
    return np.sin(phases) + noise * random.normal(size=(count, 32)), y


def save(name, X, y):
    np.savez(f"{name}.npz", X=X, y=y)
    return X, y


@pytest.mark.parametrize("rate", ["sensitivity", "specificity"])
@pytest.mark.parametrize("held_out", [40, 2000])
def test_a_threshold_gives_its_rate_on_new_series(rate, held_out):
    random, found = np.random.default_rng(0), []

    def draw(count):
        y = np.arange(count) % 3
        odds = np.exp(np.eye(3)[y] + random.normal(size=(count, 3)))
        return y, odds / odds.sum(1, keepdims=True)

    for _ in range(200):
        threshold, (y, p) = Wanted("b", **{rate: 0.9}).threshold("abc", *draw(held_out)), draw(600)
        named = threshold.choose(p) == 1
        found.append(named[y == 1].mean() if rate == "sensitivity" else 1 - named[y != 1].mean())
    assert 0.895 < np.mean(found) < 0.94


def test_the_stored_threshold_decides_everywhere(otwnet):
    (X, y), (new, truth) = save("train", *waves(200, 0)), save("test", *waves(300, 1))
    outcome = otwnet("train", *SLIDING, *FILES, "positive=0", "sensitivity=0.95").succeeded()
    model, found = load("run/model.ckpt"), metrics("run")
    predicted = model.predict(new)
    assert predicted.tolist() == (model.predict_proba(new)[:, 0] < found["threshold"]).tolist()
    assert found["threshold"] < 0.5 and found["test_accuracy"] == (predicted == truth).mean()
    assert found["test_sensitivity"] == (predicted[truth == 0] == 0).mean() > 0.9
    assert "sensitivity" in outcome.out and Path("run/roc.png").exists()

    otwnet("predict", CHECKPOINT, "input=test.npz", "output=out.csv").succeeded()
    assert pd.read_csv("out.csv").label.tolist() == predicted.tolist()
    overruled, *_ = np.flatnonzero(predicted != model.predict_proba(new).argmax(1))
    told = otwnet("explain", CHECKPOINT, "input=test.npz", f"series={overruled}").succeeded().out
    assert "class 1, with" in told and "but the threshold names 0" in told
    options = {"hidden_sizes": [64], "positive": "ill", "sensitivity": 0.95, "random_state": 0}
    names = np.array(["ill", "well"])
    estimator = OTWNetClassifier("sliding_otwnet", **options).fit(X, names[y])
    assert estimator.predict(new).tolist() == names[predicted].tolist()


@pytest.mark.slow
def test_onnx_names_the_class_by_the_threshold(otwnet, no_plots):
    runtime = pytest.importorskip("onnxruntime")
    save("train", *waves(90, 0, classes=3))
    new, _ = save("test", *waves(60, 1, classes=3))
    keys = ("model=mlp", "model.steps=30", "data.val_fraction=0.4", "positive=2", "specificity=0.6")
    otwnet("train", *FILES, *keys).succeeded()
    otwnet("export", CHECKPOINT, "output=model.onnx").succeeded()
    p, label = runtime.InferenceSession("model.onnx").run(
        None, {"series": new[:, None].astype("f4")}
    )
    assert label.tolist() == load("run/model.ckpt").predict(new).tolist() != p.argmax(1).tolist()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["sensitivity=0.9"], "needs positive=<class>"),
        (["positive=1", "sensitivity=0.9", "specificity=0.9"], "either sensitivity or specificity"),
        (["positive=9", "sensitivity=0.9"], "positive=9 is no class"),
        (["positive=1", "sensitivity=95"], "a share between 0 and 1"),
        (["positive=1", "sensitivity=0.9"], "cv=5"),
        (
            ["positive=1", "sensitivity=0.9", "cv=2"],
            "needs 9 held-out series of the positive class",
        ),
        (["model.hidden_sizes=[100000000,100000]"], "GB of memory"),
        (["model=sliding_otwnet", "model.hidden_sizes=[10000000000]"], "GB of memory"),
    ],
)
def test_what_cannot_be_had_is_refused(train, no_plots, keys, message):
    train(*keys).refused(message)


def test_min_confidence_leaves_unsure_series_without_a_label(otwnet, no_plots):
    save("train", *waves(100, 0))
    save("test", *waves(100, 1))
    otwnet("train", *SLIDING, *FILES).succeeded()
    keys = ("predict", CHECKPOINT, "input=test.npz", "output=out.csv")
    printed, table = otwnet(*keys, "min_confidence=0.8").succeeded().out, pd.read_csv("out.csv")
    is_unsure = table[["p_0", "p_1"]].max(axis=1) < 0.8
    assert table.label.isna().tolist() == is_unsure.tolist() and 5 < is_unsure.sum() < 95
    assert f"{is_unsure.sum()} series are below min_confidence" in printed
    otwnet(*keys, "min_confidence=80").refused("such as 0.8")


def test_suspects_are_the_series_with_wrong_labels(otwnet, no_plots):
    (X, y), wrong = waves(120, 0, classes=3, noise=0.3), [7, 30, 64, 101]
    y[wrong] = (y[wrong] + 1) % 3
    save("train", np.r_[X, X[:3]], np.r_[y, y[:3]])  # copies change the order of training
    otwnet("train", *SLIDING, *FILES[:2], *FILES[3:]).succeeded()
    suspects = pd.read_csv("run/suspects.csv")
    assert sorted(suspects.series[:4]) == wrong
    assert suspects.truth.tolist() == y[suspects.series].tolist()


def test_a_network_is_calibrated_where_it_has_held_out_answers_and_says_where_not(otwnet, no_plots):
    save("train", *waves(150, 0, noise=2.0))
    new, truth = save("test", *waves(600, 1, noise=2.0))
    keys = ("train", "model=mlp", "model.hidden_sizes=[64]", "model.steps=300", *FILES[:-1])
    keys += ("model.label_smoothing=0",)  # which by itself takes a third off the overconfidence
    gaps = {}
    for name, more in {"plain": (), "val": ("data.val_fraction=0.4",), "cv": ("cv=3",)}.items():
        outcome = otwnet(*keys, *more, f"output_dir={name}").succeeded()
        assert ("not calibrated" in outcome.out) == (name == "plain")
        p = load(f"{name}/model.ckpt").predict_proba(new)
        gaps[name] = abs(p.max(1).mean() - (p.argmax(1) == truth).mean())
    assert max(gaps["val"], gaps["cv"]) < 0.08 < 0.15 < gaps["plain"]


@pytest.mark.parametrize(
    "model",
    [
        SLIDING,
        ("model=otw_ensemble", "model.hidden_sizes=[64]", "model.trees=5"),
        ("model=otwnet", "model.hidden_sizes=[32,32]", "model.steps=150"),
    ],
    ids=["sliding", "ensemble", "otwnet"],
)
def test_fine_tuning_on_some_classes_keeps_the_others(otwnet, no_plots, model):
    save("train", *waves(160, 0, classes=4, noise=0.2))
    save("test", *waves(200, 1, classes=4, noise=0.2))
    otwnet("train", *model, *FILES[:-1], "output_dir=first").succeeded()
    save("train", *waves(20, 2, classes=2, noise=0.2))
    outcome = otwnet("train", *model, *FILES, "init_from=first/model.ckpt").succeeded()
    assert load("run/model.ckpt").classes_.tolist() == [0, 1, 2, 3]
    assert metrics("run")["start_test_accuracy"] == metrics("first")["test_accuracy"]
    assert metrics("run")["test_accuracy"] > 0.9
    assert "the model that it started from" in outcome.out
    assert "not seen in training" not in outcome.err


def test_fine_tuning_helps_on_shifted_data_and_warns_when_it_harms(otwnet, no_plots):
    save("train", *waves(120, 0, classes=4, noise=0.3))
    save("test", *waves(200, 1, classes=4, noise=0.3, speed=1.15))
    otwnet("train", *SLIDING, *FILES[:-1], "output_dir=first").succeeded()
    X, y = save("train", *waves(24, 2, classes=4, noise=0.3, speed=1.15))
    keys = ("train", *FILES[:-1], "init_from=first/model.ckpt")
    assert "worse" not in otwnet(*keys, "output_dir=run").succeeded().err
    assert metrics("run")["test_accuracy"] > metrics("run")["start_test_accuracy"] + 0.1
    save("train", X, 3 - y)
    assert "made the model worse" in otwnet(*keys, "output_dir=harmed").succeeded().err
    save("train", X, y + 2)
    assert "cannot name '0', '1'" in otwnet(*keys, "output_dir=other").succeeded().err


def test_fine_tuning_reads_files_as_the_first_run_did(otwnet, no_plots):
    for name, rate in (("first", 50), ("second", 100)):
        time = np.arange(20 * rate) / rate
        state = (time // 5 % 2).astype(int)
        signal = np.sin(time * (6 + 9 * state)) + 0.1 * np.random.default_rng(0).normal(
            size=len(time)
        )
        pd.DataFrame({"time_s": time, "x": signal, "mode": state}).to_csv(
            f"{name}.csv", index=False
        )
    keys = ("train", "data=files", "logger=none")
    reading = ("data.label_column=mode", "data.segment_length=1s")
    otwnet(*keys, *SLIDING, *reading, "data.train=first.csv", "output_dir=first").succeeded()
    otwnet(
        *keys, "init_from=first/model.ckpt", "data.train=second.csv", "output_dir=run"
    ).succeeded()
    assert (metrics("run")["loo_series"], metrics("run")["start_loo_accuracy"]) == (20, 1)
    assert load("run/model.ckpt").preprocessor.rate == pytest.approx(50)


def test_no_command_replaces_an_input_or_a_file_of_a_run(otwnet, no_plots):
    save("train", *waves(20, 0))
    X, y = save("test", *waves(20, 1))
    otwnet("train", *SLIDING, *FILES).succeeded()
    Path("scores").mkdir()
    np.savetxt("scores/mistakes.csv", np.c_[y, X], delimiter=",")
    Path("run/summary.csv").write_text("dataset,other\ntrain,0.5\n")
    before = snapshot(".")
    otwnet("evaluate", CHECKPOINT, "input=scores/mistakes.csv", "output_dir=scores").refused(
        "holds"
    )
    for name in ("history.csv", "metrics.json", "suspects.csv", "config.yaml"):
        otwnet("predict", CHECKPOINT, "input=test.npz", f"output=run/{name}").refused("run's own")
    otwnet("report", "runs=run", "published=run/summary.csv", "logger=none").refused("overwrite")
    assert snapshot(".") == before
