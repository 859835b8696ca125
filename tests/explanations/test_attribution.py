"""Attribution must point at the cause, where the cause is known."""

import numpy as np
import pytest

import otwnet
from otwnet.estimators import OTWNetClassifier, OTWNetRegressor
from otwnet.explanations._attribution import attribution


def planted(count, seed, *, moving=True):
    """Noise in three channels. The middle one has a hump or a wave over a sixth of its length."""
    random = np.random.default_rng(seed)
    x, y = 0.3 * random.normal(size=(count, 3, 72)), np.arange(count) % 2
    where = np.zeros(x.shape, bool)
    for row, start in enumerate(random.integers(0, 60, count) if moving else [20] * count):
        x[row, 1, start : start + 12] += 2 * np.sin(np.linspace(0, np.pi * (1 + 3 * y[row]), 12))
        where[row, 1, start : start + 12] = True
    return x, y, where


@pytest.fixture(scope="module")
def sliding():
    return OTWNetClassifier("sliding_otwnet", hidden_sizes=[512], random_state=0).fit(
        *planted(60, 0)[:2]
    )


def share_on(where, values):
    return values.clip(min=0)[where].sum() / values.clip(min=0).sum()


def test_the_support_lies_on_the_planted_pattern(sliding):
    x, _, where = planted(6, 1)
    assert share_on(where, otwnet.attribute(sliding, x)) > 0.7


def test_any_loaded_model_can_be_explained(tmp_path):
    x, y, where = planted(300, 0, moving=False)
    OTWNetClassifier("mlp", hidden_sizes=[16], max_epochs=20, random_state=0).fit(x, y).save(
        tmp_path / "m"
    )
    assert share_on(where[:4], otwnet.attribute(otwnet.load(tmp_path / "m"), x[:4])) > 0.7


def test_values_line_up_with_the_input_and_gaps_get_none():
    x, y, where = planted(40, 0)
    model = OTWNetClassifier(
        "sliding_otwnet", hidden_sizes=[256], unequal="resample", random_state=0
    )
    long = x[0].repeat(2, axis=1)
    long[0, 5:9] = np.nan
    values = otwnet.attribute(model.fit(x, y), [long, x[2]])
    assert values.shape == (2, 3, 144)
    assert not values[0, 0, 5:9].any() and not values[1, :, 72:].any()
    assert share_on(where[0].repeat(2, axis=1), values[0]) > 0.7


def test_a_level_has_no_place_in_time(sliding):
    y = np.arange(40) % 2
    x = np.random.default_rng(0).normal(size=(40, 1, 30)) * 0.1 + y[:, None, None]
    by_level = OTWNetClassifier("mlp", hidden_sizes=[8], max_epochs=30, random_state=0).fit(x, y)
    assert attribution(by_level._predictor, x[0]).placeless > 0.8
    assert attribution(sliding._predictor, planted(2, 1)[0][1]).placeless < 0.3


def test_a_regression_is_explained_in_the_targets_units():
    random = np.random.default_rng(0)
    height, x = random.uniform(-1, 1, 80), 0.02 * random.normal(size=(80, 50))
    x[:, 30:33] += height[:, None] * [1, -2, 1]
    options = {"hidden_sizes": [32], "model_params": {"lr": 0.01, "steps": 200}, "random_state": 0}
    model = OTWNetRegressor("mlp", **options).fit(x, 500 + 100 * height)
    extremes = [height.argmin(), height.argmax()]
    values = otwnet.attribute(model, x[extremes])[:, 0, 30:33].sum(1)
    assert values == pytest.approx(100 * np.abs(height[extremes] - height.mean()), rel=0.25)


def test_what_is_no_model_is_refused():
    with pytest.raises(ValueError, match="fitted OTWNetClassifier"):
        otwnet.attribute(OTWNetClassifier(), np.ones((1, 9)))
