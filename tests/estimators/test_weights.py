"""Weights of classes, series and votes; groups; and fits that leave the process alone."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from sklearn.neighbors import KNeighborsClassifier

from otwnet.data._series import SeriesSet
from otwnet.data.sets._part import Part
from otwnet.estimators import KNeighborsOTWClassifier, OTWNetClassifier
from otwnet.estimators._measures import OTW
from otwnet.estimators._selection import validation_error

L1 = {"window": 1, "waste_cost": 1, "beta": 0, "split_sign": False}


def overlapping(y, seed):
    return np.random.default_rng(seed).normal(size=(len(y), 8)) + 0.7 * y[:, None]


def test_votes_by_distance_are_scikit_learns():
    y = np.arange(60) % 3
    x = overlapping(y, 0)
    queries = np.r_[overlapping(y, 1), x[:3]]
    ours = KNeighborsOTWClassifier(5, weights="distance", **L1).fit(x, y)
    theirs = KNeighborsClassifier(5, weights="distance", p=1).fit(x, y)
    np.testing.assert_allclose(ours.predict_proba(queries), theirs.predict_proba(queries))


def test_a_neighbour_of_weight_three_is_three_neighbours():
    y, weights = np.arange(40) % 2, np.arange(40) % 7 // 2
    x, queries = overlapping(y, 0), overlapping(y, 1)
    ours = KNeighborsOTWClassifier(4, **L1).fit(x, y, sample_weight=weights)
    theirs = KNeighborsClassifier(4, p=1).fit(x.repeat(weights, 0), y.repeat(weights))
    np.testing.assert_allclose(ours.predict_proba(queries), theirs.predict_proba(queries))


@pytest.mark.parametrize(
    "model",
    [
        KNeighborsOTWClassifier(**L1),
        OTWNetClassifier("sliding_otwnet", hidden_sizes=[256], random_state=0),
        OTWNetClassifier(
            "mlp", hidden_sizes=[8], model_params={"lr": 0.02, "steps": 40}, random_state=0
        ),
    ],
    ids=["neighbours", "sliding", "mlp"],
)
def test_balancing_finds_a_rare_class(model):
    y, rare = (np.arange(400) < 20) * 1, overlapping(np.ones(200), 1)
    x = overlapping(y, 0)
    plain = model.set_params(class_weight=None).fit(x, y).predict(rare).mean()
    balanced = model.set_params(class_weight="balanced").fit(x, y).predict(rare).mean()
    assert balanced > plain + 0.15


@pytest.mark.parametrize("selection", ["loo", "holdout"])
def test_a_group_cannot_vouch_for_itself_when_settings_are_chosen(selection):
    random, groups = np.random.default_rng(0), np.arange(600) % 150
    x = random.normal(size=(150, 1, 12))[groups] + 0.01 * random.normal(size=(600, 1, 12))
    options = {"selection": selection, "seed": 0}
    for together, errors in ((None, (0, 0.05)), (groups, (0.3, 1)), (groups // 10, (0.3, 1))):
        part = Part.of(SeriesSet(x), groups % 2, groups=together)
        assert errors[0] <= validation_error(OTW(1), part, **options) < errors[1]


@pytest.mark.parametrize("name", ["otwnet", "sliding_otwnet"])
def test_seeded_fits_in_threads_agree_and_leave_torchs_generator_alone(name):
    y = np.arange(30) % 2
    x = overlapping(y, 0)

    def probabilities(_=None):
        epochs = 3 if name == "otwnet" else None
        model = OTWNetClassifier(name, hidden_sizes=[32], max_epochs=epochs, random_state=0)
        return model.fit(x, y).predict_proba(x + 0.5)

    state, alone = torch.get_rng_state(), probabilities()
    with ThreadPoolExecutor(4) as pool:
        for together in pool.map(probabilities, range(8)):
            np.testing.assert_allclose(together, alone, atol=1e-6)
    assert torch.equal(state, torch.get_rng_state())
