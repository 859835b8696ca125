"""Who belongs with whom."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from otwnet.data._fingerprints import Fingerprints, keys_of
from otwnet.data._series import SeriesSet
from otwnet.data.sets import _likeness
from otwnet.data.sets._dataset import Dataset
from otwnet.data.sets._options import Options

seeds = st.integers(0, 10**6)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def same_partition(first, second):
    return len(set(zip(first, second, strict=True))) == len(set(first)) == len(set(second))


def segments(recordings, each, y, length=10, step=4):
    starts = np.tile(np.arange(each) * step, recordings)
    series = SeriesSet(
        noise(len(starts), 1, length),
        recordings=np.repeat(np.arange(recordings), each),
        spans=np.c_[starts, starts + length],
    )
    return Dataset.of_arrays(series, y(series.recordings))


def test_segments_are_grouped_by_recording_or_in_stretches():
    many = segments(6, 20, lambda recordings: recordings % 2)
    assert many.train.groups.tolist() == many.train.series.recordings.tolist()
    assert many.relations.caveat is None
    one = segments(1, 100, lambda _: np.arange(100) % 2)
    assert one.train.groups.tolist() == np.repeat(np.arange(10), 10).tolist()
    assert "only 1 recording" in one.relations.caveat


def test_only_the_recording_that_a_class_depends_on_is_cut():
    data = segments(7, 20, lambda recordings: np.where(recordings == 6, 9, recordings % 2))
    assert data.train.groups.tolist() == [*np.repeat(np.arange(6), 20), *[6] * 10, *[7] * 10]
    assert "'9' has only one recording" in data.relations.caveat


@given(seeds)
def test_exactly_the_segments_that_overlap_are_kept_apart(seed):
    data = segments(3, 15, lambda _: np.arange(45) % 2)
    series, groups = data.train.series, data.train.groups
    held = np.random.default_rng(seed).random(45) < 0.15
    samples = [
        {(r, t) for t in range(*s)} for r, s in zip(series.recordings, series.spans, strict=True)
    ]

    def untouched_by(mask):
        taken = set().union(*(samples[row] for row in np.flatnonzero(mask)))
        return [not one & taken for one in samples]

    assert data.relations.apart_from(held).tolist() == untouched_by(held)
    inside = [untouched_by(groups != group)[row] for row, group in enumerate(groups)]
    assert data.relations.inside().tolist() == inside


@pytest.mark.parametrize("error", [0, 1e-3, 0.03])
@pytest.mark.parametrize("block", [32, 1024])
def test_copies_and_near_copies_are_one_group(error, block, monkeypatch):
    monkeypatch.setattr(_likeness, "BLOCK", block)
    original = np.random.default_rng(0).integers(0, 80, 200)
    X = noise(80, 2, 40)[original] * [[1], [1e6]] + error * noise(200, 2, 40, seed=1)
    assert same_partition(Dataset.of_arrays(X, original % 2).train.groups, original)


@pytest.mark.parametrize("spread", [1.0, 1e-3])
def test_the_series_of_a_class_are_not_copies_however_close_they_lie(spread):
    y = np.arange(24) % 4
    assert (
        Dataset.of_arrays(noise(4, 50)[y] + spread * noise(24, 50, seed=1), y).train.groups is None
    )


def test_stated_groups_are_joined_only_if_they_are_mostly_the_same():
    X, groups = noise(60, 20), np.arange(60) // 10
    X[::10] = 0  # everybody rests
    X[50:] = X[:10]  # one person under two names
    found = Dataset.of_arrays(X, np.arange(60) % 2, groups=groups).train.groups
    assert same_partition(found, groups % 5)


def test_overlapping_windows_are_traced_to_their_recordings():
    windows = np.lib.stride_tricks.sliding_window_view(noise(6, 2, 200), 40, 2)[:, :, ::10]
    X, recording = windows.swapaxes(1, 2).reshape(-1, 2, 40), np.arange(6).repeat(17)
    order = np.random.default_rng(0).permutation(len(X))
    data = Dataset.of_arrays(X[order], recording[order] % 2)
    assert same_partition(data.train.groups, recording[order])
    assert np.ptp(data.relations.spans[order.argsort()][:17, 0] - 10 * np.arange(17)) == 0


@given(seeds)
def test_components_are_those_of_scipy(seed):
    pairs = np.random.default_rng(seed).integers(0, 40, (2, 30))
    expected = connected_components(coo_array((np.ones(30), pairs), (40, 40)), directed=False)[1]
    assert same_partition(_likeness.components(40, *pairs), expected)


def test_a_key_follows_every_value_and_no_padding():
    X = noise(1, 2, 9).astype(np.float32)
    padded = np.pad(X.astype(float), ((0, 0), (0, 0), (0, 4)), constant_values=np.nan)
    others = [-X, X[:, ::-1], X[..., ::-1], np.nan_to_num(padded), X + 1e9 * np.float64(1)]
    assert keys_of(padded) == keys_of(X)
    assert len({int(keys_of(one)[0]) for one in [X, *others]}) == 1 + len(others)


def test_fingerprints_know_rounded_copies_and_no_strangers():
    X = 50 + noise(300, 3, 30)
    known = Fingerprints.of(keys_of(X), X)
    assert known.match(X).all() and known.match(X.round(3).astype(np.float32)).all()
    assert not known.match(50 + noise(300, 3, 30, seed=1)).any()


@pytest.mark.parametrize(
    ("tested", "left"), [(slice(20), 40), (slice(58, 80), 60), (slice(60), 60)]
)
def test_a_test_file_among_the_training_files_is_left_out_if_training_can_spare_it(tested, left):
    series = SeriesSet(noise(80, 1, 12), np.arange(80) % 2)
    data = Dataset.of("d", series.take(slice(60)), series.take(tested), Options())
    assert len(data.train) == left


@pytest.mark.slow
def test_the_archives_neighbours_are_not_taken_for_copies(shared):
    from otwnet.data import UCRDataModule

    for name in ("Coffee", "GunPoint", "OliveOil", "Wine", "Plane", "Trace", "SwedishLeaf"):
        train = UCRDataModule(name, root=shared / "ucr").dataset.train.distinct
        assert train.groups is None or train.groups.max() >= 0.9 * len(train), name
