"""The regressor, the transformer, clustering by features, and checkpoints from estimators."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import RidgeClassifierCV
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_checks

import otwnet
from otwnet.estimators import (
    OTWClustering,
    OTWNetClassifier,
    OTWNetRegressor,
    SlidingOTWTransformer,
    _embedding,
    _transformer,
)


def shapes(count, seed, length=60):
    """A peak or a dip at any place, which distances between whole series do not see."""
    random = np.random.default_rng(seed)
    y, place = np.arange(count) % 2, random.uniform(10, length - 10, (count, 1))
    bump = np.exp(-(((np.arange(length) - place) / 2) ** 2))
    wave = bump * np.where(y[:, None], 1, np.sign(np.arange(length) - place))
    return wave + 0.05 * random.normal(size=(count, length)), y


@estimator_checks.parametrize_with_checks([SlidingOTWTransformer(32, random_state=0)])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@estimator_checks.parametrize_with_checks([OTWClustering(distance="sliding", random_state=0)])
def test_estimator_checks_of_clustering(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "name",
    [
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform_pandas",
        "check_get_feature_names_out_error",
    ],
)
def test_names_and_output_follow_scikit_learn(name):
    getattr(estimator_checks, name)("transformer", SlidingOTWTransformer(32, random_state=0))


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e-6, 0), (1, 1e8)])
def test_features_serve_a_linear_model_as_they_come(unit, offset):
    (x, y), (new, truth) = shapes(30, 0), shapes(60, 1)
    model = make_pipeline(SlidingOTWTransformer(256, random_state=0), RidgeClassifierCV())
    assert model.fit(x * unit + offset, y).score(new * unit + offset, truth) > 0.95


def test_features_of_unequal_series_with_channels_have_distinct_names():
    x, _ = shapes(12, 0)
    series = [np.stack([row, -row, row**2])[:, : 60 - index] for index, row in enumerate(x)]
    transformer = SlidingOTWTransformer(40, random_state=0).set_output(transform="pandas")
    frame = transformer.fit_transform(series)
    assert frame.shape == (12, 256) and frame.columns.is_unique
    assert frame.columns[0].startswith("nearest_0_series_span") and "_ch" in frame.columns[0]
    alone = pickle.loads(pickle.dumps(transformer)).transform(series[5:6])
    pd.testing.assert_frame_equal(alone, frame[5:6].reset_index(drop=True))


def test_the_sliding_features_cluster_shapes_wherever_they_are():
    x, y = shapes(60, 0)
    found = OTWClustering(distance="sliding", random_state=0).fit(x)
    assert adjusted_rand_score(y, found.labels_) == 1
    assert adjusted_rand_score(y, OTWClustering().fit_predict(x)) < 0.5


@pytest.mark.slow
def test_they_are_clustered_without_holding_all_features(monkeypatch):
    for module in (_embedding, _transformer):
        monkeypatch.setattr(module, "SAMPLE", 100)
    x, y = shapes(6000, 0, length=24)
    clustering = OTWClustering(distance="sliding", random_state=0).fit(x[:10])
    tracemalloc.start()
    clustering.fit(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * 6000 * 9216 * 4
    assert adjusted_rand_score(y, clustering.labels_) > 0.9


@pytest.mark.parametrize("labels", [["b", "a"], [7, -1], [True, False], [2.0, 1.0]])
def test_a_saved_classifier_loads_with_its_labels(labels, tmp_path):
    x, y = shapes(20, 0)
    model = OTWNetClassifier("sliding_otwnet", hidden_sizes=[32], scale="standard", random_state=0)
    model.fit(x, np.array(labels)[y]).save(tmp_path / "model.ckpt")
    loaded = otwnet.load(tmp_path / "model.ckpt")
    assert loaded.classes_.tolist() == model.classes_.tolist() == sorted(labels)
    np.testing.assert_array_equal(loaded.predict_proba(x), model.predict_proba(x))


def test_the_regressor_gives_intervals_that_hold_and_saves_them(tmp_path):
    random = np.random.default_rng(0)
    level = random.uniform(0, 10, 900)
    x, y = level[:, None] + random.normal(size=(900, 16)), level + random.normal(size=900)
    model = OTWNetRegressor(hidden_sizes=[128], random_state=0).fit(x[:400], y[:400])
    assert model.score(x[400:], y[400:]) > 0.8
    lower, upper = model.predict_interval(x[400:], coverage=0.8).T
    assert ((lower < y[400:]) & (y[400:] < upper)).mean() == pytest.approx(0.8, abs=0.07)
    model.save(tmp_path / "model.ckpt")
    loaded = otwnet.load(tmp_path / "model.ckpt")
    np.testing.assert_array_equal(loaded.predict(x), model.predict(x))
    np.testing.assert_array_equal(loaded.predict_interval(x), model.predict_interval(x))
