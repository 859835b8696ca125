"""No split separates a group or lets segments overlap across it, and each is stratified."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from otwnet.data._series import SeriesSet
from otwnet.data.modules import _splits
from otwnet.data.modules._sources import ArrayDataModule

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


def segments(recordings, each, length=10, step=4):
    starts = np.tile(np.arange(each) * step, recordings)
    return SeriesSet(
        np.zeros((len(starts), 1, length)),
        recordings=np.repeat(np.arange(recordings), each),
        spans=np.c_[starts, starts + length],
    )


def test_segments_are_grouped_by_recording_or_in_stretches():
    many = segments(6, 20)
    groups, kind = _splits.groups_of(many, many.recordings % 2)
    assert (kind, groups.tolist()) == ("recordings", many.recordings.tolist())
    # Without its only recording, a class could not be learned.
    assert _splits.groups_of(many, many.recordings)[1] == "stretches of time"
    groups, _ = _splits.groups_of(segments(1, 100), np.arange(100) % 2)
    assert groups.tolist() == np.repeat(np.arange(10), 10).tolist()


@given(seeds)
def test_exactly_the_segments_that_overlap_a_held_one_are_dropped(seed):
    series = segments(3, 15)
    held = np.random.default_rng(seed).random(45) < 0.15
    samples = [
        {(r, t) for t in range(*s)} for r, s in zip(series.recordings, series.spans, strict=True)
    ]
    taken = set().union(*(samples[row] for row in np.flatnonzero(held)))
    assert _splits.apart_from(series, held).tolist() == [not one & taken for one in samples]


def test_a_fold_takes_its_preprocessing_weights_and_validation_from_the_other_rows():
    x, y = np.arange(30.0)[:, None] ** 2 * np.ones(4), np.arange(30) % 5 == 0
    data = ArrayDataModule(x, y * 1, scale="standard", val_fraction=0.2, class_weight="balanced")
    seen = []
    for rows, fold in data._folds(3):
        parts = [fold.series[name].values[:, 0, 0] for name in ("train", "val", "test")]
        assert sorted(np.concatenate(parts)) == x[:, 0].tolist()
        assert parts[2].tolist() == x[rows, 0].tolist()
        assert fold.preprocessor.mean == pytest.approx([parts[0].mean()])
        assert np.ptp(np.bincount(fold.train.y, fold.weights["train"])) < 1e-4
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
        ArrayDataModule(np.eye(6), [0, 1] * 3, **options).setup()
