"""Static values by scikit-learn's rules."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from otwnet._errors import InputError
from otwnet.estimators import (
    KNeighborsOTWClassifier,
    OTWAnomalyDetector,
    OTWNetClassifier,
    OTWNetRegressor,
)

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(90, 16))
STATIC = pd.DataFrame({"load": RANDOM.normal(size=90), "site": RANDOM.choice(["a", "b"], 90)})
TARGET = (STATIC.load + 4 * (STATIC.site == "a")).to_numpy()
LABEL = np.where(STATIC.site == "a", "high", "low")
OPTIONS = {"model": "sliding_otwnet", "hidden_sizes": [32], "random_state": 0}
BOTH = pytest.mark.parametrize(
    ("model", "y"), [(OTWNetClassifier(**OPTIONS), LABEL), (OTWNetRegressor(**OPTIONS), TARGET)]
)


@BOTH
def test_routing_brings_them_to_fit_and_score_unasked(model, y):
    with config_context(enable_metadata_routing=True):
        assert cross_val_score(model, X, y, cv=2, params={"static": STATIC}).min() > 0.8
        pipeline = make_pipeline(StandardScaler(), model)
        key = f"{type(model).__name__.lower()}__scale"
        search = GridSearchCV(pipeline, {key: ["none"]}, cv=2).fit(X, y, static=STATIC)
        assert search.best_score_ > 0.8
        assert search.best_estimator_.predict(X, static=STATIC).shape == (90,)
    assert cross_val_score(model, X, y, cv=2).max() < 0.7


@BOTH
@pytest.mark.parametrize("names", [str, "t{}".format])
def test_columns_of_x_need_no_routing(model, y, names):
    table = pd.concat([STATIC, pd.DataFrame(X).rename(columns=names)], axis=1)
    inside = clone(model).set_params(static_columns=["load", "site"])
    apart = clone(model).fit(X[45:], y[45:], static=STATIC[45:]).predict(X[:45], static=STATIC[:45])
    halves = [(np.arange(45, 90), np.arange(45)), (np.arange(45), np.arange(45, 90))]
    np.testing.assert_array_equal(cross_val_predict(inside, table, y, cv=halves)[:45], apart)
    inside.fit(table[45:], y[45:])
    np.testing.assert_array_equal(inside.predict(X[:45], static=STATIC[:45]), apart)
    with pytest.raises(InputError, match="needs X to be a table"):
        inside.fit(X, y)


def test_they_go_by_id_and_by_name_and_survive_a_pickle():
    ids = pd.Index([f"s{row}" for row in range(90)], name="id")
    table, static = pd.DataFrame(X, ids).add_prefix("t"), STATIC.set_index(ids)
    model = OTWNetRegressor(**OPTIONS).fit(table, TARGET, static=static[::-1])
    expected = OTWNetRegressor(**OPTIONS).fit(X, TARGET, static=STATIC).predict(X, static=STATIC)
    model = pickle.loads(pickle.dumps(model))
    shuffled = static[["site", "load"]].sample(frac=1, random_state=0).reset_index()
    np.testing.assert_array_equal(model.predict(table, static=shuffled), expected)
    low, high = model.predict_interval(table, static=static).T
    assert ((low < expected) & (expected < high)).all()
    with pytest.raises(InputError, match="'load', 'site'"):
        model.predict(table)


def test_those_that_cannot_use_them_refuse():
    with pytest.raises(InputError, match="without static values"):
        OTWNetClassifier(**OPTIONS).fit(X, LABEL).predict(X, static=STATIC)
    with pytest.raises(TypeError, match="static"):
        KNeighborsOTWClassifier().fit(X, LABEL, static=STATIC)


def test_the_detector_flags_a_series_that_does_not_suit_its_values():
    speed = np.repeat([0.4, 1.4], 60)
    series = np.sin(speed[:, None] * np.arange(48) + RANDOM.uniform(0, 6, (120, 1)))
    series += RANDOM.normal(0, 0.05, series.shape)
    detector = OTWAnomalyDetector(false_alarm_rate=0.05, n_prototypes=64, random_state=0)
    detector.fit(series[::2], static={"speed": speed[::2]})
    assert detector.predict(series[1::2], static={"speed": speed[1::2]}).mean() > 0.6
    assert detector.predict(series[1::2], static={"speed": speed[::-2]}).mean() < -0.6
