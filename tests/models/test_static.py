"""Static values serve every model, on every way to an answer."""

import json
import logging
import pickle

import numpy as np
import pytest
import torch
from lightning import Trainer

import otwnet
from otwnet import training
from otwnet._errors import InputError
from otwnet.data._series import SeriesSet
from otwnet.data._static import Static, static_column
from otwnet.data._static_coding import StaticCoding
from otwnet.data.reading._static_objects import with_static
from otwnet.data.sets import _spool
from otwnet.data.sets._dataset import Dataset
from otwnet.datamodules import datamodule_for
from otwnet.explanations._attribution import static_support
from otwnet.explanations._panels import panels_of
from otwnet.models._config import model_config
from otwnet.models._onnx import export_onnx
from otwnet.models.heads import _ridge
from tests.models.toy import SMALL, bumps, fit, spooled


def patients(count, seed):
    """Four classes: the series tells early from late, and only the age old from young."""
    (x, when), random = bumps(count, seed=seed), np.random.default_rng(seed)
    is_old = random.random(count) < 0.5
    static = {
        "age": 30 + 40 * is_old + random.normal(0, 5, count),
        "ward": random.choice(np.array(["a", "b", None]), count),
        "noise": np.where(random.random(count) < 0.2, np.nan, random.normal(size=count)),
    }
    return x, np.char.add(when, np.where(is_old, " old", " young")), static


def trained(name, x, y, static, task="auto", **options):
    data = Dataset.of_arrays(x, y, static=static, task=task)
    return fit(model_config(name, **SMALL[name]), data, **options)


@pytest.fixture(scope="module", params=SMALL)
def model(request):
    return trained(request.param, *patients(80, 0))


@pytest.fixture(scope="module")
def sliding():
    return trained("sliding_otwnet", *patients(80, 0))


def test_every_model_joins_them_with_the_series(model):
    x, y, static = patients(100, 1)
    assert (model.predict(x, static=static) == y).mean() > 0.9
    copy, together = pickle.loads(pickle.dumps(model)), model.predict_proba(x, static=static)
    np.testing.assert_array_equal(copy.predict_proba(x, static=static), together)
    alone = model.predict_proba(x[7], static=[column[7] for column in static.values()])
    np.testing.assert_allclose(alone[0], together[7], atol=1e-6)


def test_explanations_name_the_value_that_counts(model):
    x, _, static = patients(1, 1)
    one = with_static(SeriesSet(x[:, None]), static)
    support = static_support(model, one)
    assert support["age"] > 3 * max(abs(support["ward"]), abs(support["noise"]))
    assert len(panels_of(model, one, 2, ["x"])) >= 2 * (model.network.config["name"] != "mlp")
    assert otwnet.attribute(model, x, static=static).shape == (1, 1, 24)


def test_onnx_takes_them_as_a_matrix(model, tmp_path):
    runtime = pytest.importorskip("onnxruntime")
    if model.network.config["name"] == "dtwnet":
        pytest.skip("DTW cannot be exported")
    export_onnx(model, tmp_path / "model.onnx")
    session = runtime.InferenceSession(tmp_path / "model.onnx")
    about = json.loads(session.get_modelmeta().custom_metadata_map["static"])
    assert about == {"age": None, "ward": ["a", "b"], "noise": None}
    x, _, static = patients(45, 1)
    wards = [{"a": 0, "b": 1, None: np.nan}[ward] for ward in static["ward"]]
    inputs = {"series": x[:, None], "static": np.c_[static["age"], wards, static["noise"]]}
    (answers,) = session.run(None, {name: one.astype("f") for name, one in inputs.items()})
    np.testing.assert_allclose(answers, model.predict_proba(x, static=static), atol=1e-3)


def test_what_is_lacking_or_strange_is_named(sliding, caplog):
    x, y, static = patients(4, 1)
    with pytest.raises(InputError, match="'age', 'ward', 'noise'"):
        sliding.predict(x)
    with pytest.raises(InputError, match="lack 'ward'"):
        sliding.predict(x, static={"noise": static["noise"], "age": static["age"]})
    with pytest.raises(InputError, match="without static values"):
        trained("sliding_otwnet", x, y, None).predict(x, static=static)
    with caplog.at_level(logging.WARNING):
        backwards = sliding.predict_proba(x, static=dict(reversed(static.items())))
        np.testing.assert_array_equal(backwards, sliding.predict_proba(x, static=static))
        assert not caplog.text
        sliding.predict(x, static=static | {"ward": ["c"] * 4, "age": 365 * static["age"]})
    assert "'ward' has a category that training did not have ('c')" in caplog.text
    assert "'age' is far outside" in caplog.text


@pytest.mark.parametrize(
    "values",
    [
        [1.0] * 6,
        [np.nan] * 6,
        [0, 1, 0, 1, 1, np.nan],
        list("abcdef"),
        [None] * 5 + ["a"],
        [1e9, 1e9 + 60] * 3,
    ],
)
def test_any_column_gets_finite_features_of_at_most_unit_variance(values):
    static = Static({"a": static_column(values, "a")})
    coding = StaticCoding.fit(static, None)
    features = coding.features(coding.numbers(static, 6)[0], None)
    assert round(features.var(0).sum(), 6) in (0, 1)
    np.testing.assert_allclose(features.mean(0), 0, atol=1e-6)


def test_a_number_is_followed_beyond_its_range():
    (x, when), load = bumps(60), np.random.default_rng(0).uniform(0, 1, 60)
    model = trained("sliding_otwnet", x, (when == "late") + 3 * load, load, "regression")
    low, high = model.predict(x[[0, 0]], static=[1.0, 2.0])
    assert 1 < high - low < 4
    assert abs(low - 3) < 0.3


@pytest.mark.parametrize("name", ["otw_ensemble", "otwnet"])
def test_a_value_may_tell_only_together_with_the_series(name):
    def crossed(seed):
        x, y, static = patients(120, seed)
        return x, np.isin(y, ["early old", "late young"]), static

    x, y, static = crossed(1)
    assert (trained(name, *crossed(0)).predict(x, static=static) == y).mean() > 0.9


def test_two_numbers_that_tell_are_also_compared(tmp_path):
    def beats(seed):
        random = np.random.default_rng(seed)
        static = random.normal(size=(200, 4)) * [1, 100, 1, 1]
        return random.normal(size=(200, 16)), static[:, 0] > static[:, 1] / 100, static

    model, (x, y, static) = trained("otw_ensemble", *beats(0)), beats(1)
    assert [one.mix[:2] for one in model.preprocessor.static.columns if one.mix] == [[0, 1]] * 2
    assert (model.predict(x, static=static) == y).mean() > 0.95
    support = static_support(model, with_static(SeriesSet(x[:1, None]), [[2, 0, 1, 1]]))
    assert support["static_0"] > 3 * max(abs(support[f"static_{k}"]) for k in (1, 2, 3))
    runtime = pytest.importorskip("onnxruntime")
    export_onnx(model, tmp_path / "model.onnx")
    inputs = {"series": x[:, None].astype("f"), "static": static.astype("f")}
    (answers,) = runtime.InferenceSession(tmp_path / "model.onnx").run(None, inputs)
    np.testing.assert_allclose(answers, model.predict_proba(x, static=static), atol=1e-3)


def test_copies_of_a_series_with_other_values_stay_apart():
    x, y = bumps(8)
    given = np.r_[x, x], np.r_[y, y]
    same, other = (Dataset.of_arrays(*given, static=np.arange(16) % n).train for n in (8, 16))
    assert (len(same.distinct), len(other.distinct)) == (8, 16)
    assert same.digest() != other.digest()


@pytest.mark.parametrize("name", ["sliding_otwnet", "otw_ensemble"])
def test_labels_that_mean_nothing_score_at_chance(name):
    """Each patient has one label, and the same static values in all series."""
    scores = []
    for seed in range(4):
        random, groups = np.random.default_rng(seed), np.arange(160) // 4
        y, static = (groups % 2), random.normal(size=(40, 20))[groups]
        data = Dataset.of_arrays(random.normal(size=(160, 16)), y, groups=groups, static=static)
        part, answers = training.fit(model_config(name, **SMALL[name]), data).held_out["loo"]
        scores.append((answers.argmax(1) == part.y).mean())
    assert 0.38 < np.mean(scores) < 0.6


@pytest.mark.parametrize("name", ["sliding_otwnet", "otw_ensemble", "mlp"])
def test_streamed_series_keep_their_values(name, monkeypatch):
    monkeypatch.setattr(_ridge, "TUNED_SERIES", 64)
    monkeypatch.setattr(_spool, "SAMPLE_SERIES", 100)
    x, y, static = patients(300, 0)
    model = trained(name, spooled(x), y, static)
    x, y, static = patients(100, 1)
    assert (model.predict(x, static=static) == y).mean() > 0.9


def test_fine_tuning_needs_the_same_values(sliding):
    x, y, static = patients(40, 2)
    for labels in (y, np.char.upper(y)):
        tuned = trained("sliding_otwnet", x, labels, static, init_from=sliding)
        assert tuned.preprocessor.static == sliding.preprocessor.static
        assert (tuned.predict(x, static=static) == labels).mean() > 0.9
    with pytest.raises(InputError, match="its static values are 'age'"):
        trained("sliding_otwnet", x, y, None, init_from=sliding)


def test_a_recording_has_one_row_of_them(sliding):
    x, static = bumps(4)[0].ravel(), {"age": 70, "ward": "a", "noise": None}
    expected = ["early old", "late old"] * 2
    assert sliding.predict_recording(x, static=static)["label"].tolist() == expected
    assert sliding.bouts(x, static=static, cost=0)["label"].tolist() == expected
    assert [one.label for one in sliding.live(static=static).push(x)] == expected
    with pytest.raises(InputError, match="'age'"):
        sliding.live()


def test_a_usual_series_under_the_wrong_load_is_an_anomaly():
    (x, when), (new, now) = bumps(120), bumps(40, seed=1)
    model = trained("sliding_otwnet", x, np.zeros(120), 1.0 * (when == "late"), "anomaly")
    assert model.predict(new, static=1.0 * (now == "late")).mean() < 0.1
    assert model.predict(new, static=1.0 * (now == "early")).mean() > 0.9


@pytest.mark.parametrize("is_whole", [False, True])
def test_a_users_network_and_trainer(is_whole):
    def flat(length, outputs=8):
        return torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(length, outputs))

    x, y, static = patients(80, 0)
    data = datamodule_for(Dataset.of_arrays(x, y, static=static, class_weight="balanced"))
    own = {"_target_": "flat"} if is_whole else {"layer": {"_target_": "flat"}}
    module = otwnet.OTWNetModule(model_config("mlp", **SMALL["mlp"]) | own, data, custom=flat)
    Trainer(max_epochs=40, barebones=True, accelerator="cpu").fit(module, data)
    series, labels, _, features = next(iter(data.train_dataloader()))
    assert (module(series, features).argmax(1) == labels).float().mean() > 0.9
    with pytest.raises(InputError, match="'age'"):
        module(series)
    x, y, static = patients(100, 1)
    assert (module.predictor().predict(x, static=static) == y).mean() > 0.9
