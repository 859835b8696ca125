"""Several targets: one fit, in which each does as well as alone."""

import json
import pickle

import numpy as np
import pytest
import torch
from lightning import Trainer

import otwnet
from otwnet import training
from otwnet._errors import InputError
from otwnet.data._series import SeriesSet
from otwnet.data.sets import _spool
from otwnet.data.sets._dataset import Dataset
from otwnet.datamodules import datamodule_for
from otwnet.explanations._panels import panels_of
from otwnet.models._config import model_config
from otwnet.models._onnx import export_onnx
from otwnet.models.calibration._threshold import Wanted
from otwnet.models.features._sliding import SlidingFeatures
from otwnet.models.heads import _ridge, _together
from otwnet.models.heads._problem import Problem
from tests.models.toy import SMALL, fit, spooled

NAMES = ["left", "middle", "right"]


def peaks(count, seed, task, gaps=0.0):
    """Three peaks, and their heights in quite different units, or what those are called."""
    random = np.random.default_rng(seed)
    heights, time = random.random((count, 3)), np.linspace(0, 1, 30)
    if task == "classification":
        heights = (heights > 0.5) + random.normal(0, 0.05, heights.shape)
    shapes = np.exp(-(((time - np.array([[0.15], [0.5], [0.85]])) / [[0.04], [0.1], [0.07]]) ** 2))
    x = heights @ (shapes * [[1], [-1], [1]]) + random.normal(0, 0.02, (count, 30))
    y = (heights * [1, 1000, 0.01] + [0, 1e6, 0]).astype(object)
    if task == "classification":
        y = np.where(
            heights > 0.5, np.array([1, "dip", 7], object), np.array([0, "flat", 3], object)
        )
    y[random.random(y.shape) < gaps] = None
    return x, y


def dataset(x, y, task, **more):
    return Dataset.of_arrays(x, y, task=task, target_names=NAMES, **more)


def config(name="sliding_otwnet"):
    return model_config(name, **SMALL[name])


def worst_error(model, task):
    x, y = peaks(100, 1, task)
    if task == "classification":
        return (model.predict(x) != y).mean(0).max()
    y = y.astype(float)
    return (np.square(model.predict(x) - y).mean(0) / y.var(0)).max()


@pytest.fixture(scope="module", params=["classification", "regression"])
def task(request):
    return request.param


@pytest.fixture(scope="module", params=SMALL)
def model(request, task):
    return fit(config(request.param), dataset(*peaks(120, 0, task, gaps=0.25), task))


def test_every_model_learns_each_target_in_spite_of_gaps(model, task):
    assert worst_error(model, task) < (0.25 if model.network.config["name"] == "dtwnet" else 0.1)
    x, copy = peaks(5, 1, task)[0], pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(copy.answer(x).values, model.answer(x).values)
    for name, answers in model.split(model.answer(x)).items():
        one = model.targets[name]
        np.testing.assert_allclose(one.answer(x).values, answers.values)
        assert one.predict(x).tolist() == model.predict(x)[:, NAMES.index(name)].tolist()
        panels_of(one, SeriesSet(x[:1, None]), 2, ["x"])


def test_onnx_has_the_targets_side_by_side(model, task, tmp_path):
    runtime = pytest.importorskip("onnxruntime")
    if model.network.config["name"] == "dtwnet":
        pytest.skip("DTW cannot be exported")
    export_onnx(model, tmp_path / "model.onnx")
    session = runtime.InferenceSession(tmp_path / "model.onnx")
    assert list(json.loads(session.get_modelmeta().custom_metadata_map["targets"])) == NAMES
    x = peaks(9, 1, task)[0][:, None].astype("f")
    (answers,), expected = session.run(None, {"series": x}), model.answer(x).values
    assert (abs(answers - expected) <= 0.01 * expected.std(0)).all()


@pytest.mark.parametrize("gaps", [0.0, 0.3])
def test_each_target_gets_the_ridge_that_it_would_alone(gaps, monkeypatch):
    random = torch.Generator().manual_seed(0)
    x, noise = torch.randn(60, 20, generator=random), torch.randn(60, 3, generator=random)
    targets = x[:, [0, 1, 15]] + noise * torch.tensor([0.0, 5.0, 0.3])
    shares = (torch.rand(60, 3, generator=random) >= gaps).float()
    groups, kinds = torch.arange(60) // 2, [(15, 0.9), (5, 0.1)]
    problem = Problem.of(targets, None, groups)._replace(shares=shares, sizes=(1, 1, 1))
    together = _together.tune_ridge(x, problem, torch.arange(60), kinds)
    assert len(together.penalty.unique()) > 1
    for index, rows in enumerate(shares.T > 0):
        own = Problem.of(targets[rows, index, None], None, groups[rows])
        alone = _ridge.tune_ridge(x[rows], own, torch.arange(len(own.targets)), kinds)
        np.testing.assert_allclose(together.weight[index], alone.weight[0], atol=1e-3)
        np.testing.assert_allclose(together.held_out[rows, index], alone.held_out[:, 0], atol=1e-3)


@pytest.mark.parametrize("tuned", [2048, 64])
def test_features_are_computed_once(tuned, monkeypatch):
    def counting(self, x, *more, raw=SlidingFeatures.raw):
        counts[-1] += len(x)
        return raw(self, x, *more)

    monkeypatch.setattr(SlidingFeatures, "raw", counting)
    monkeypatch.setattr(_ridge, "TUNED_SERIES", tuned)
    (x, y), counts = peaks(200, 0, "regression"), []
    y[:50, 1] = y[100:, 2] = None
    for labels in (y, y[:, 0].astype(float)):
        counts.append(0)
        fit(config(), dataset(x, labels, "regression")).predict(x)
    assert counts[0] == counts[1]


@pytest.mark.parametrize("name", ["sliding_otwnet", "otw_ensemble"])
def test_large_and_streamed_sets_with_a_rare_target(name, task, monkeypatch):
    monkeypatch.setattr(_ridge, "TUNED_SERIES", 120)
    monkeypatch.setattr(_spool, "SAMPLE_SERIES", 300)
    x, y = peaks(600, 0, task, gaps=0.1)
    y[100:, 2] = None
    assert worst_error(fit(config(name), dataset(spooled(x), y, task)), task) < 0.1


def test_each_target_has_its_interval_scores_and_picture(tmp_path):
    x, y = peaks(200, 0, "regression", gaps=0.2)
    model, held_out = training.fit(config(), dataset(x, y, "regression"))
    new, truth = peaks(400, 1, "regression")
    low, high = np.moveaxis(model.predict_interval(new, coverage=0.8), 2, 0)
    assert (abs(((low <= truth) & (truth <= high)).mean(0) - 0.8) < 0.12).all()
    task, scored = model.task, held_out["loo"].scored(model.task)
    scores = task.scores(scored) | task.context(scored)
    assert [scores[f"{name}_series"] for name in NAMES] == np.not_equal(y, None).sum(0).tolist()
    assert scores["middle_rmse"] > 100 * scores["left_rmse"] > scores["relative_rmse"]
    assert "right: test rmse" in "\n".join(task.summary("Test", scores))
    task.draw(tmp_path, scored, "")
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"predicted_{x}.png" for x in NAMES]


def test_each_target_has_its_class_weights_and_threshold(tmp_path):
    def findings(count, seed):
        random = np.random.default_rng(seed)
        y = 1 * (random.random((count, 3)) < [0.1, 0.5, 0.15])
        return y.repeat(8, 1) + random.normal(0, 2, (count, 24)), y

    def recall(model):
        return (model.predict(new) * truth).sum(0) / truth.sum(0)

    (x, y), (new, truth) = findings(400, 0), findings(1000, 1)
    plain = fit(config(), dataset(x, y, "classification"))
    assert [one.shape for one in plain.predict_proba(new)] == [(1000, 2)] * 3
    one = fit(config(), dataset(x, y, "classification", class_weight={"left": "balanced"}))
    assert (recall(one) - recall(plain)).round(1).tolist()[1:] == [0, 0]
    assert recall(one)[0] > recall(plain)[0] + 0.2
    keen = fit(config(), dataset(x, y, "classification"), wanted=Wanted(1, 0.9))
    assert (recall(keen) > 0.8).all()
    runtime = pytest.importorskip("onnxruntime")
    export_onnx(keen, tmp_path / "model.onnx")
    session = runtime.InferenceSession(tmp_path / "model.onnx")
    _, labels = session.run(None, {"series": new[:, None].astype("f")})
    assert (labels == keen.predict(new)).mean() > 0.99


@pytest.mark.parametrize("name", ["sliding_otwnet", "otw_ensemble"])
def test_labels_that_mean_nothing_score_at_chance(name):
    random = np.random.default_rng(0)
    y = np.where(random.random((200, 6)) < 0.2, np.nan, np.arange(200)[:, None] % 2)
    data = Dataset.of_arrays(random.normal(size=(200, 16)), random.permuted(y, axis=0))
    model, held_out = training.fit(config(name), data)
    assert 0.43 < model.task.headline_score(held_out["loo"].scored(model.task)) < 0.56


def test_series_without_any_target_are_left_out_and_the_rest_keep_their_places():
    x, y = peaks(10, 0, "regression")
    y[[1, 4]] = None
    assert dataset(x, y, "regression").places.tolist() == [0, 2, 3, 5, 6, 7, 8, 9]


def test_folds_spread_a_rare_label_of_any_target():
    x, y = peaks(60, 0, "classification")
    y[:, 2] = [7] * 5 + [3] * 55
    folds = dataset(x, y, "classification").folds(5)
    assert [int(fold.test.y[:, 2].sum()) for fold in folds] == [1] * 5


def test_fine_tuning_goes_on_or_takes_other_targets(task):
    source = fit(config(), dataset(*peaks(60, 0, task), task))
    x, y = peaks(60, 2, task, gaps=0.2)
    tuned = fit(config(), dataset(x, y, task), init_from=source)
    assert tuned.task == source.task
    assert tuned.network.head.mending.any()
    assert worst_error(tuned, task) < 0.1
    two = fit(config(), Dataset.of_arrays(x, y[:, :2], task=task), init_from=source)
    assert two.predict(x).shape == (60, 2)


def test_a_users_trainer_and_a_recording():
    x, y = peaks(80, 0, "classification", gaps=0.2)
    data = datamodule_for(dataset(x, y, "classification", val_fraction=0.2))
    module = otwnet.OTWNetModule(config("mlp"), data)
    trainer = Trainer(
        max_epochs=50, logger=False, enable_checkpointing=False, enable_progress_bar=False
    )
    trainer.fit(module, data)
    assert trainer.callback_metrics["val_middle_accuracy"] > 0.9
    model, recording = module.predictor(), x[:4].ravel()
    expected = model.predict(x[:4])
    assert model.predict_recording(recording)["middle_label"].tolist() == expected[:, 1].tolist()
    assert [one.label for one in model.live().push(recording)] == expected.tolist()
    with pytest.raises(InputError, match="bouts is for one target"):
        model.bouts(recording)
    with pytest.raises(InputError, match="'left', 'middle', 'right'"):
        otwnet.attribute(model, x[:1])
    support = abs(otwnet.attribute(model, x[:8], target="right")).sum((0, 1))
    assert support.argmax() > 20


@pytest.mark.parametrize(
    ("column", "task", "message"),
    [
        ([None] * 10, "regression", "no training series has the target 'right'"),
        ([1] * 10, "classification", "'right' has only one class"),
        (["a"] * 10, "regression", "'right': the target 'a' is not a finite number"),
    ],
)
def test_a_target_that_cannot_be_learnt_is_named(column, task, message):
    x, y = peaks(10, 0, task)
    y[:, 2] = column
    with pytest.raises(InputError, match=message):
        dataset(x, y, task)
