"""`task=anomaly` and its estimator."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.linear_model import Ridge
from sklearn.metrics import roc_auc_score

import otwnet as package
from otwnet.estimators import OTWAnomalyDetector
from otwnet.models.calibration._alarm import Alarm
from otwnet.models.heads._strangeness import RIDGE, Residual
from tests.commands.support import metrics, rows

KEYS = "task=anomaly", "data=files", "model.hidden_sizes=[64]", "logger=none", "output_dir=run"


def usual(count, seed, length=128):
    random = np.random.default_rng(seed)
    phases = random.uniform(0, 7, (count, 1))
    return np.sin(0.2 * np.arange(length) + phases) + random.normal(0, 0.2, (count, length))


def write(path, X, labels=None):
    frame = pd.DataFrame(X).add_prefix("t")
    (frame if labels is None else frame.assign(label=labels)).to_csv(path, index=False)


@pytest.fixture(scope="module")
def detector():
    return OTWAnomalyDetector(false_alarm_rate=0.1, n_prototypes=64, random_state=0).fit(
        usual(300, 0)
    )


def test_the_residual_is_the_cost_of_a_ridge():
    known, new = torch.randn(2, 20, 50, generator=torch.Generator().manual_seed(0))
    head = Residual()
    head.fit(known, torch.ones(50), 0.0)
    F, g = (
        ((x - known.mean(0)) / known.std(0, correction=0)).numpy() / 50**0.5
        for x in (known, new[0] / 2)
    )
    ridge = Ridge(RIDGE, fit_intercept=False).fit(F.T, g)
    cost = ((g - ridge.predict(F.T)) ** 2).sum() + RIDGE * (ridge.coef_**2).sum()
    assert head(new[:1] / 2).exp().item() == pytest.approx(cost, rel=1e-4)


def test_an_alarm_keeps_its_rate_on_average():
    draws = np.random.default_rng(0).random((2000, 19))
    assert np.mean([1 - Alarm.of(one, 0.1).score for one in draws]) == pytest.approx(0.1, abs=0.005)
    assert Alarm.of(draws[0], None) == Alarm(draws[0].max(), 0.05)
    with pytest.raises(ValueError, match="needs 99 held-out"):
        Alarm.of(draws[0], 0.01)


def test_usual_series_are_flagged_at_the_rate_and_tones_and_knocks_always(detector):
    new = usual(500, 1)
    assert 0.04 < (detector.predict(new) == -1).mean() < 0.15
    assert (detector.predict(new[:50] + 0.3 * np.sin(2 * np.arange(128))) == -1).all()
    new[:, 60] += 4
    assert (detector.predict(new[:50]) == -1).all()
    assert abs(package.attribute(detector, new[:1]).argmax() - 60) <= 1


def test_it_is_stored_and_answers_alike_in_any_batch(detector):
    new = usual(9, 2)
    scores = detector.score_samples(new)
    detector.save("model.ckpt")
    assert np.array_equal(pickle.loads(pickle.dumps(detector)).score_samples(new), scores)
    model = package.load("model.ckpt")
    assert np.allclose([model.anomaly_score(one)[0] for one in new], -scores, atol=1e-9)
    assert np.allclose([one.score for one in model.live().push(new.ravel())], -scores, atol=1e-9)
    with pytest.raises(ValueError, match="bouts is for classification"):
        model.bouts(new.ravel())


@pytest.mark.parametrize("labels", [None, "fine", ["fine"] * 25 + ["bad"] * 5])
def test_labels_only_score(otwnet, no_plots, labels):
    new = usual(20, 4)
    new[12:] += np.random.default_rng(0).normal(0, 0.1, (8, 128))
    write("train.csv", usual(30, 3), labels)
    write("test.csv", new, ["fine"] * 12 + ["bad"] * 8)
    more = ["cv=2"] if labels == "fine" else ["usual=fine"]
    otwnet("train", *KEYS, "data.train=train.csv", "data.test=test.csv", *more).succeeded()
    otwnet("predict", "checkpoint=run/model.ckpt", "input=test.csv", "output=out.csv").succeeded()
    found, scores = pd.read_csv("out.csv"), metrics("run")
    assert list(found) == ["score", "anomaly"]
    assert scores["loo_series"] == (25 if isinstance(labels, list) else 30)
    assert scores["test_auroc"] == pytest.approx(roc_auc_score(np.arange(20) >= 12, found["score"]))
    assert scores["test_false_alarm_rate"] == found["anomaly"][:12].mean()
    assert found["anomaly"].tolist() == (found["score"] > scores["threshold"]).tolist()
    assert "score" in rows("run/suspects.csv")[0]


def test_what_cannot_work_is_refused(otwnet, no_plots, detector):
    write("train.csv", usual(12, 5))
    write("mixed.csv", usual(12, 5), ["a", "b"] * 6)
    detector.save("old.ckpt")
    for index, (keys, phrase) in enumerate(
        [
            ("data.train=mixed.csv", "usual=a"),
            ("data.train=mixed.csv usual=c", "no label"),
            ("data.train=train.csv model=mlp", "needs model=sliding_otwnet"),
            ("data.train=train.csv false_alarm_rate=2", "between 0 and 1"),
            ("data.train=train.csv false_alarm_rate=0.01", "needs 99"),
            ("data.train=train.csv init_from=old.ckpt", "init_from is for"),
            ("data.train=train.csv trainer.max_epochs=1", "no optimiser steps"),
            ("data.train=train.csv positive=0 sensitivity=0.9", "positive is for"),
        ]
    ):
        otwnet("train", *KEYS[:-1], f"output_dir={index}", *keys.split()).refused(phrase)
        assert not Path(f"{index}/model.ckpt").exists()
    with pytest.raises(ValueError, match="needs 5"):
        OTWAnomalyDetector().fit(usual(3, 0))
