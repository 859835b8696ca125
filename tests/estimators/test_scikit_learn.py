import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.base import clone
from sklearn.cluster import AgglomerativeClustering
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, LeaveOneOut, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from otwnet._errors import InputError
from otwnet.data._series import SeriesSet
from otwnet.data.sets._part import Part
from otwnet.estimators import (
    KNeighborsOTWClassifier,
    OTWAnomalyDetector,
    OTWClustering,
    OTWNetClassifier,
    OTWNetRegressor,
)
from otwnet.estimators._measures import OTW
from otwnet.estimators._selection import otw_candidates, validation_error
from otwnet.models._config import model_names

L1 = {"window": 1, "waste_cost": 1, "beta": 0, "split_sign": False}
SMALL = {"hidden_sizes": [16, 16], "model_params": {"steps": 20, "lr": 0.03}, "random_state": 0}
CLASSIFIERS = [KNeighborsOTWClassifier(), OTWNetClassifier(**SMALL)]


def bumps(count=40, seed=0):
    """A spike somewhere in the first or in the last third, which L1 cannot tell apart."""
    random = np.random.default_rng(seed)
    y = np.arange(count) % 2
    x = random.normal(0, 0.01, (count, 90))
    x[np.arange(count), 50 * y + random.integers(0, 30, count)] += 3
    return x, np.array(["early", "late"])[y]


def noise(count, seed):
    random = np.random.default_rng(seed)
    return random.normal(size=(count, 20)), random.integers(0, 3, count)


@parametrize_with_checks([KNeighborsOTWClassifier(), OTWClustering()])
def test_estimator_checks(estimator, check):
    check(estimator)


@parametrize_with_checks(
    [OTWAnomalyDetector(false_alarm_rate=0.2, n_prototypes=32, random_state=0)]
)
def test_estimator_checks_of_the_detector(estimator, check):
    check(estimator)


@pytest.mark.slow
@parametrize_with_checks(
    [OTWNetClassifier(**SMALL), OTWNetRegressor(hidden_sizes=[256], random_state=0)]
)
def test_estimator_checks_of_the_network(estimator, check):
    check(estimator)


@pytest.mark.parametrize("neighbours", [1, 4])
def test_window_one_is_scikit_learns_manhattan_classifier(neighbours):
    (x, y), (queries, _) = noise(60, 0), noise(30, 1)
    ours = KNeighborsOTWClassifier(neighbours, **L1).fit(x, y)
    theirs = KNeighborsClassifier(neighbours, p=1).fit(x, y)
    np.testing.assert_allclose(ours.kneighbors(queries), theirs.kneighbors(queries))
    np.testing.assert_allclose(ours.kneighbors(), theirs.kneighbors())
    np.testing.assert_array_equal(ours.predict_proba(queries), theirs.predict_proba(queries))
    np.testing.assert_array_equal(ours.predict(queries), theirs.predict(queries))
    error = validation_error(
        OTW(1), Part.of(SeriesSet(x[:, None]), y), selection="loo", seed=0, neighbours=neighbours
    )
    assert error == pytest.approx(1 - cross_val_score(theirs, x, y, cv=LeaveOneOut()).mean())


@pytest.mark.parametrize("selection", ["loo", "holdout"])
def test_auto_finds_the_window_that_a_shift_needs(selection):
    model = KNeighborsOTWClassifier(selection=selection, random_state=0).fit(*bumps(60))
    assert model.window_ > 1
    assert model.score(*bumps(seed=1)) > 0.9
    assert KNeighborsOTWClassifier(**L1).fit(*bumps(60)).score(*bumps(seed=1)) < 0.9


def test_given_settings_are_kept_and_the_grid_follows_the_scale_of_the_data():
    x, y = bumps()
    model = KNeighborsOTWClassifier(window=0.1, split_sign=True).fit(x, y)
    assert (model.window_, model.split_sign_) == (9, True)
    small, large = ([one.beta for one in otw_candidates(k * x[:, None])] for k in (1, 1000))
    assert len(small) == 52
    np.testing.assert_allclose(large, 1000 * np.array(small))


@pytest.mark.parametrize("linkage", ["complete", "average", "single"])
def test_window_one_is_scikit_learns_manhattan_clustering(linkage):
    x, _ = noise(40, 0)
    ours = OTWClustering(5, linkage=linkage, window=1).fit(x)
    theirs = AgglomerativeClustering(5, metric="l1", linkage=linkage, compute_distances=True).fit(x)
    assert adjusted_rand_score(ours.labels_, theirs.labels_) == 1
    np.testing.assert_allclose(ours.linkage_matrix_[:, 2], theirs.distances_)


@pytest.mark.parametrize("count", [1, 3, 6])
def test_equal_series_still_give_the_clusters_asked_for(count):
    assert set(OTWClustering(count).fit_predict(np.ones((6, 10)))) == set(range(count))


def test_clustering_sees_through_shifts():
    x, y = bumps()
    assert adjusted_rand_score(y, OTWClustering(window=None).fit_predict(x)) == 1


@pytest.mark.parametrize("classifier", CLASSIFIERS, ids=repr)
def test_pipeline_search_and_pickle(classifier):
    x, y = bumps()
    pipeline = make_pipeline(StandardScaler(with_std=False), classifier)
    key = f"{type(classifier).__name__.lower()}__scale"
    search = GridSearchCV(pipeline, {key: ["none", "series"]}, cv=2, error_score="raise").fit(x, y)
    assert search.best_score_ > 0.85
    restored = pickle.loads(pickle.dumps(search))
    np.testing.assert_array_equal(restored.predict_proba(x), search.predict_proba(x))


@pytest.mark.parametrize("classifier", CLASSIFIERS, ids=repr)
def test_every_form_of_the_same_series_gives_the_same_answer(classifier):
    x, y = bumps()
    model = clone(classifier).fit(x[:, None], y)
    nested = pd.Series(list(x))
    for form in (
        x,
        list(x),
        list(x[:, None]),
        x.tolist(),
        torch.tensor(x),
        pd.DataFrame(x),
        nested,
    ):
        np.testing.assert_array_equal(model.predict_proba(form), model.predict_proba(x[:, None]))
    with pytest.raises(InputError, match="2 channels"):
        model.predict(np.stack([x, x], 1))
    with pytest.raises(ValueError, match="expecting 90 features"):
        model.predict(x[:, None, :50])


@pytest.mark.parametrize("classifier", CLASSIFIERS, ids=repr)
def test_channels_gaps_and_unequal_lengths(classifier):
    x, y = bumps()
    x[::3, 85] = np.nan
    series = [np.stack([np.ones(90), row])[:, : 90 - index % 4] for index, row in enumerate(x)]
    assert cross_val_score(classifier, series, y, cv=2, error_score="raise").mean() > 0.85


@pytest.mark.slow
@pytest.mark.parametrize("name", model_names())
def test_every_network_trains_quietly_and_writes_nothing(name, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    x, y = bumps()
    model = OTWNetClassifier(name, hidden_sizes=[32], max_epochs=2, random_state=0)
    probabilities = model.fit(x, y).predict_proba(x)
    assert model.network_.config["name"] == name
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict_proba(x), probabilities)
    np.testing.assert_array_equal(clone(model).fit(x, y).predict_proba(x), probabilities)
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (KNeighborsOTWClassifier(0), "n_neighbors must"),
        (KNeighborsOTWClassifier(41), "n_neighbors=41 exceeds"),
        (KNeighborsOTWClassifier(window=1.5), "window must"),
        (KNeighborsOTWClassifier(beta=-1), "beta must"),
        (KNeighborsOTWClassifier(split_sign="no"), "split_sign must"),
        (KNeighborsOTWClassifier(selection="cv"), "selection must"),
        (KNeighborsOTWClassifier(scale="z"), "scale must"),
        (OTWClustering(41), "n_clusters=41"),
        (OTWClustering(linkage="median"), "linkage must"),
        (OTWClustering(window="auto"), "window must"),
        (OTWNetClassifier("resnet"), "model must"),
        (OTWNetClassifier(model_params={"windw": 3}), "Did you mean 'window'"),
        (OTWNetClassifier(model_params="window=3"), "model_params must"),
    ],
)
def test_bad_options_are_named(estimator, message):
    with pytest.raises(InputError, match=message):
        estimator.fit(*bumps())


def test_a_short_series_is_refused_in_a_list_as_it_is_alone():
    x = np.random.default_rng(0).normal(size=(4, 12))
    model = KNeighborsOTWClassifier().fit(x, [0, 1, 0, 1])
    with pytest.raises(ValueError, match=r"X\[1\]"):
        model.predict([x[0], x[1, :7]])
