"""No split separates a group or lets segments overlap across it, and each is stratified."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from otwnet.data.sets import _splits
from otwnet.data.sets._dataset import Dataset

seeds = st.integers(0, 10**6)


@given(seeds, st.integers(2, 7))
def test_folds_share_out_each_class_evenly(seed, count):
    y = np.random.default_rng(seed).choice(4, 40, p=[0.6, 0.3, 0.05, 0.05])
    table = np.zeros((count, 4), int)
    np.add.at(table, (_splits.folds(y, None, count, seed), y), 1)
    assert np.ptp(table, axis=0).max() <= 1
    assert np.ptp(table.sum(1)) <= 1


@given(seeds, st.integers(2, 6), st.sampled_from([0.1, 0.3, 0.7]))
def test_groups_stay_whole(seed, count, fraction):
    groups = np.r_[:12, np.random.default_rng(seed).integers(0, 12, 60)]
    y = groups % 2
    fold_of, held = (
        _splits.folds(y, groups, count, seed),
        _splits.hold_out(y, groups, fraction, seed),
    )
    for sides in (fold_of, held):
        assert len(set(zip(groups, sides, strict=True))) == 12
    assert len(set(zip(fold_of, y, strict=True))) == 2 * count  # every class is in every fold
    assert set(y[~held]) == {0, 1}
    assert 0 < held.mean() == pytest.approx(fraction, abs=0.17)


def test_numeric_targets_are_spread_over_the_folds():
    y = np.random.default_rng(0).lognormal(size=100)
    fold_of = _splits.folds(_splits.strata_of(y), None, 5, 0)
    assert np.bincount(fold_of[y > np.quantile(y, 0.8)]).tolist() == [4] * 5


def test_a_fold_takes_its_preprocessing_weights_and_validation_from_the_other_rows():
    x, y = np.arange(30.0)[:, None] ** 2 * np.ones(4), np.arange(30) % 5 == 0
    data = Dataset.of_arrays(x, y * 1, scale="standard", val_fraction=0.2, class_weight="balanced")
    seen = []
    for fold in data.folds(3):
        parts, rows = [part.series.values[:, 0, 0] for part in fold.parts.values()], fold.test.rows
        assert sorted(np.concatenate(parts)) == x[:, 0].tolist()
        assert parts[2].tolist() == x[rows, 0].tolist()
        assert fold.preprocessor().mean == pytest.approx([parts[0].mean()])
        assert np.ptp(np.bincount(fold.train.y, fold.train.weights)) < 1e-4
        seen += rows.tolist()
    assert sorted(seen) == list(range(30))
    assert data.test is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"class_weight": "even"}, "class_weight must be balanced"),
        ({"class_weight": {"c": 2}}, "names 'c', which is no class"),
        ({"class_weight": {0: -1}}, "must be 0 or above"),
        ({"class_weight": {0: 0, 1: 0}}, "every class the weight 0"),
        ({"class_weight": "balanced", "task": "regression"}, "is for classification"),
        ({"task": "ranking"}, "task must be one of"),
        ({"groups": [0, 1] * 3, "val_fraction": 0.3}, "one group of series in each class"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Dataset.of_arrays(np.eye(6), [0, 1] * 3, **options)
