"""What `train` and `evaluate` report: scores, cross-validation, groups, weights and regression."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as reference

from otwnet import load
from otwnet.commands import _train
from otwnet.data import read_series
from tests.commands.support import metrics, rows, same_weights

SLIDING = ("model=sliding_otwnet", "model.hidden_sizes=[64]", "trainer.max_epochs=null")
FILES = ("data=files", "data.train=train.csv")


def write_table(path, x, **columns):
    frame = pd.DataFrame(x, columns=[f"t{step}" for step in range(x.shape[1])]).round(4)
    pd.concat([pd.DataFrame(columns), frame], axis=1).to_csv(path, index=False)


def test_a_run_and_evaluate_give_scikit_learns_scores(train, otwnet, archive, no_plots):
    assert "majority class has a share of 0.36\n" in train().succeeded().out
    test_file = archive / "Tiny" / "Tiny_TEST.tsv"
    otwnet(
        "evaluate", "checkpoint=run/model.ckpt", f"input={test_file}", "output_dir=scores"
    ).succeeded()
    model, (X, y) = load("run/model.ckpt"), read_series(test_file)
    p, predicted = model.predict_proba(X), model.predict(X)
    expected = {
        "test_accuracy": reference.accuracy_score(y, predicted),
        "test_balanced_accuracy": reference.balanced_accuracy_score(y, predicted),
        "test_macro_f1": reference.f1_score(y, predicted, average="macro"),
        "test_auroc": reference.roc_auc_score(y, p, multi_class="ovr"),
        "test_log_loss": reference.log_loss(y, p),
    }
    for found in map(metrics, ("run", "scores")):
        assert {key: found[key] for key in expected} == pytest.approx(expected)
        recall = reference.recall_score(y, predicted, average=None)
        assert list(found["test_recall"].values()) == recall.tolist()

    mistakes = rows("scores/mistakes.csv")
    assert {int(row["series"]) for row in mistakes} == set(np.flatnonzero(predicted != y))
    of_truth = [float(row[f"p_{row['truth']}"]) for row in mistakes]
    assert len(of_truth) > 1 and of_truth == sorted(of_truth)
    assert {path.name for path in Path("scores").glob("*.png")} == {
        "confusion.png",
        "reliability.png",
        "abstaining.png",
    }

    np.save("bare.npy", X)
    otwnet("evaluate", "checkpoint=run/model.ckpt", "input=bare.npy").refused("label")
    again = otwnet("evaluate", "checkpoint=run/model.ckpt", f"input={test_file}", "output_dir=run")
    again.refused("already holds results")


def test_cross_validation_reports_its_folds_and_then_fits_on_everything(train, no_plots):
    train("cv=3").succeeded()
    train("output_dir=plain").succeeded()
    table, found = pd.read_csv("run/cv_predictions.csv"), metrics("run")
    assert table.series.tolist() == list(range(18))
    assert table.groupby(["fold", "truth"]).size().tolist() == [2] * 9
    by_fold = (table.label == table.truth).groupby(table.fold).mean()
    assert (found["cv_accuracy"], found["cv_accuracy_std"]) == pytest.approx(
        (by_fold.mean(), by_fold.std())
    )
    assert same_weights("run/model.ckpt", "plain/model.ckpt")
    assert not Path("run/folds").exists()


def test_cross_validation_resumes_after_its_finished_folds(train, no_plots, monkeypatch):
    train("cv=3", "output_dir=whole").succeeded()
    fit, fitted = _train.fit, []

    def fit_until_stopped(*arguments):
        fitted.append(arguments[-1].folder.name)
        if fitted == ["1", "2", "3"]:
            raise KeyboardInterrupt
        return fit(*arguments)

    monkeypatch.setattr(_train, "fit", fit_until_stopped)
    assert train("cv=3").code != 0
    train("cv=3").refused("already holds results")
    train("cv=3", "resume=true", "model.lr=0.5").refused("model.lr was")
    train("cv=3", "resume=true").succeeded()
    assert fitted == ["1", "2", "3", "3", "run"]
    assert rows("run/cv_predictions.csv") == rows("whole/cv_predictions.csv")


def test_a_sweep_ranks_by_cross_validation(train, no_plots):
    assert "cv_accuracy" in train("-m", "cv=2", "model.lr=0.1,0.001").succeeded().out
    assert next(key for key in rows("run/summary.csv")[0] if "mean" in key) == "cv_accuracy_mean"


@pytest.mark.parametrize(
    ("argument", "message"),
    [("cv=1", "at least 2"), ("cv=true", "at least 2"), ("cv=19", "fewer folds")],
)
def test_a_wrong_count_of_folds(train, argument, message):
    train(argument).refused(message)
    assert not Path("run").exists()


@pytest.mark.parametrize(
    "model", [SLIDING, pytest.param(("model=otw_ensemble", *SLIDING[1:]), marks=pytest.mark.slow)]
)
def test_with_groups_every_score_of_arbitrary_labels_is_near_chance(train, no_plots, model):
    random, person = np.random.default_rng(0), np.arange(300) % 60
    x = random.normal(size=(60, 24)).cumsum(1)[person] + 0.05 * random.normal(size=(300, 24))
    x += random.normal(0, 20, (300, 1))  # so they are no near copies
    write_table("train.csv", x, person=[f"p{one}" for one in person], label=person % 2)
    write_table("leaky.csv", x, label=person % 2)
    splits = (*model, "cv=3", "data.val_fraction=0.4")
    train(*splits, *FILES, "data.group_column=person").succeeded()
    train(*splits, "data=files", "data.train=leaky.csv", "output_dir=leaky").succeeded()
    for key in ("cv_accuracy", "val_accuracy", "loo_accuracy"):
        assert metrics("run")[key] < 0.72 and metrics("leaky")[key] > 0.85
    assert pd.read_csv("run/cv_predictions.csv").groupby("group").fold.nunique().max() == 1
    shared = train(
        *model, *FILES, "data.test=train.csv", "data.group_column=person", "output_dir=both"
    )
    assert "share groups" in shared.err


def test_overlapping_segments_cannot_vouch_for_each_other(train, no_plots):
    random = np.random.default_rng(0)
    frame = {"value": random.normal(size=9000), "label": random.integers(0, 2, 225).repeat(40)}
    pd.DataFrame(frame).to_csv("train.csv", index=False)
    cut = ("data.layout=recording", "data.segment_length=20", "data.segment_step=2")
    assert "stretches of time" in train(*SLIDING, *FILES, *cut, "cv=3").succeeded().out
    assert max(metrics("run")["cv_accuracy"], metrics("run")["loo_accuracy"]) < 0.62


def test_one_file_gets_a_score_or_the_way_to_one(train, no_plots):
    y = (np.arange(90) < 9) * 1
    write_table(
        "train.csv", np.random.default_rng(0).normal(size=(90, 16)) + 0.5 * y[:, None], label=y
    )
    assert "add cv=5" in train(*FILES, "output_dir=mlp").succeeded().out
    plain = train(*SLIDING, *FILES).succeeded().out
    assert "Leave-one-out error" in plain and "class_weight=balanced" in plain
    for number, weights in enumerate(("balanced", "{1: 9}")):
        weighted = train(*SLIDING, *FILES, f"class_weight={weights}", f"output_dir=w{number}")
        assert "class_weight" not in weighted.succeeded().out
    assert metrics("w0")["loo_recall"] == metrics("w1")["loo_recall"]
    assert metrics("w0")["loo_recall"]["1"] > metrics("run")["loo_recall"]["1"]


def test_regression_from_files_to_pictures(train, otwnet):
    random = np.random.default_rng(0)
    for name, count in (("train.csv", 80), ("test.csv", 40)):
        level = random.lognormal(0, 0.5, count)
        write_table(
            name, level[:, None] + 0.1 * random.normal(size=(count, 16)), target=1e6 + level
        )
    train(*SLIDING, *FILES).refused("task=regression")
    arguments = (*SLIDING, *FILES, "data.test=test.csv", "task=regression", "cv=3")
    assert "predicting the training mean" in train(*arguments).succeeded().out
    found, files = metrics("run"), ("checkpoint=run/model.ckpt", "input=test.csv")
    assert min(found["test_r2"], found["cv_r2"], found["loo_r2"]) > 0.9
    assert found["test_rmse"] < found["test_baseline_rmse"] / 3

    otwnet("predict", *files, "output=answers.csv", "interval=0.9").succeeded()
    answers, truth = pd.read_csv("answers.csv"), pd.read_csv("test.csv").target
    assert reference.mean_absolute_error(truth, answers.prediction) == pytest.approx(
        found["test_mae"], 1e-4
    )
    assert truth.between(answers.lower, answers.upper).mean() == found["test_coverage_90"]

    otwnet("evaluate", *files, "output_dir=scores", "mistakes=3").succeeded()
    assert metrics("scores")["test_rmse"] == pytest.approx(found["test_rmse"], 1e-4)
    worst = (answers.prediction - truth).abs().nlargest(3).index.tolist()
    assert [int(row["series"]) for row in rows("scores/mistakes.csv")] == worst
    otwnet("explain", *files, "output_dir=why", "series=0", "prototypes=1").succeeded()
    assert all(
        map(
            Path.exists,
            map(Path, ("run/predicted.png", "scores/predicted.png", "why/series_0.png")),
        )
    )
