import numpy as np
import pytest
from scipy.ndimage import median_filter
from scipy.stats import binom

from otwnet.data._preprocessing import Preprocessor
from otwnet.data._spikes import _at_least, _medians, despiked, without_wild_samples
from otwnet.data._tame import doubted_rows


def smooth(count=40, channels=2, length=60):
    phases = np.random.default_rng(0).uniform(0, 6, (count, channels, 1))
    return np.sin(np.arange(length) / 5 + phases) * 1000.0 ** np.arange(channels)[:, None]


def fitted(x, **options):
    return Preprocessor.fit(x, strata=np.arange(len(x)) % 2, **options)


@pytest.mark.parametrize("length", [4, 7, 200])
def test_the_running_median_is_scipys(length):
    x = np.random.default_rng(0).normal(size=(50, length))
    assert np.array_equal(_medians(x, np)[0], median_filter(x, (1, 7), mode="mirror"))


@pytest.mark.parametrize("at", [0, 30, 59, slice(10, 13)])
def test_only_the_wild_samples_change_and_each_channel_has_its_limit(at):
    x = smooth()
    dirty = x.copy()
    dirty[5, 0, at] += 20  # far less than the other channel's usual deviations
    given = dirty.copy()
    cleaned = fitted(x).transform(dirty)
    assert np.array_equal(dirty, given)
    assert np.array_equal(cleaned[dirty == x], x[dirty == x].astype(np.float32))
    assert abs(cleaned - x).max() < 0.6


def test_a_spike_beside_a_gap_is_not_spread_by_resampling():
    x = smooth()
    x[::2, :, 25:] = np.nan
    x[0, 0, 10:14] = np.nan
    dirty = x.copy()
    dirty[0, 0, 9] = 1e5
    preprocessor = fitted(dirty)
    assert abs(preprocessor.transform(dirty) - preprocessor.transform(x)).max() < 1
    assert np.array_equal(
        preprocessor.transform(dirty[:1, :, :25]), preprocessor.transform(dirty)[:1]
    )


def test_with_scale_series_a_gain_changes_nothing():
    x = smooth()
    preprocessor = fitted(x, scale="series")
    x[3, :, 20] *= 100
    for gain in (1e-3, 1e3):
        np.testing.assert_allclose(
            preprocessor.transform(gain * x), preprocessor.transform(x), atol=1e-5
        )


def test_series_in_other_units_are_not_flattened():
    x = np.random.default_rng(0).normal(size=(40, 1, 60))
    assert np.isclose(fitted(x).transform(1000 * x), 1000 * x).mean() > 0.98


def test_without_strata_nothing_is_replaced():
    x = smooth()
    x[0, 0, 0] = 1e6
    assert Preprocessor.fit(x).transform(x).max() == 1e6


def test_the_largest_peak_is_kept_only_if_its_target_is_extreme():
    x, heights = smooth(channels=1), np.r_[np.linspace(1, 2, 39), 100]
    x[:, 0, 30] += heights
    for targets, kept in ((heights, True), (np.arange(40.0) % 7, False)):
        assert (fitted(x, targets=targets).transform(x).max() > 90) == kept


def test_series_with_gaps_may_be_widened_to_keep_their_digits():
    x = smooth(channels=1)
    x[0, 0, 5] = np.nan
    plain, raised = (Preprocessor.fit(z).transform(z, may_widen=True) for z in (x, x + 1e9))
    assert plain.dtype == np.float32
    np.testing.assert_allclose(raised - 1e9, plain, atol=1e-6)


@pytest.mark.parametrize("scale", ["none", "standard", "series"])
@pytest.mark.parametrize(("code", "run"), [(-9999, 10), (1e20, 40), (32767, 60)])
def test_a_code_for_missing_values_goes_however_long_its_run(code, run, scale):
    x = smooth(channels=1)
    x[0, 0, -run:] = code
    prepared, changes = fitted(x, scale=scale).apply(x)
    assert changes.wild_samples >= run and abs(prepared).max() < 8
    assert prepared[1:].std() > 0.5


def test_a_spike_is_found_in_a_quiet_series_among_loud_ones():
    x = (
        np.random.default_rng(0).normal(size=(40, 1, 200))
        * np.geomspace(0.01, 100, 40)[:, None, None]
    )
    dirty = x.copy()
    dirty[0, 0, 50] = 30
    assert abs(fitted(x).transform(dirty)[0]).max() < 0.1


def test_a_spike_is_found_in_a_short_and_rough_series():
    x = np.random.default_rng(0).uniform(0, 100, (300, 1, 8))
    dirty = x.copy()
    dirty[:, 0, 3] += 300
    assert fitted(x).transform(dirty).max() <= 100
    assert fitted(x).apply(x)[1].wild_samples == 0


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize("limit_count", [2, 5])
@pytest.mark.parametrize("length", [4, 9, 60])
def test_the_quick_bounds_pass_no_series_that_would_be_changed(length, limit_count, relative):
    random = np.random.default_rng(length)
    x = random.normal(size=(4000, length)).cumsum(1)
    x += (random.random(x.shape) < 1 / length) * random.normal(0, 10, x.shape)
    limits = np.exp(random.normal(2.5, 1, (limit_count, len(x), 1)))
    is_changed = (despiked(x, limits, relative) != x).any(1)
    is_tame = ~np.isin(np.arange(len(x)), doubted_rows(x[None], limits[..., 0], relative))
    assert is_tame.mean() > 0.02
    assert is_changed.any() or length == 4
    assert not (is_tame & is_changed).any()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_series_with_gaps_is_cleaned_as_its_known_samples_are(dtype):
    random = np.random.default_rng(0)
    x = random.normal(size=(200, 2, 12)).cumsum(2).astype(dtype)
    x += (random.random(x.shape) < 0.05) * random.normal(0, 40, x.shape)
    x[..., 1:][random.random((200, 2, 11)) < random.random((200, 2, 1))] = np.nan
    limits = np.array([[6.0, 3.0], [30.0, 20.0], [9.0, 9.0], [25.0, 30.0], [0.0, 1.0]])
    expected = x.copy()
    for series, channel in np.ndindex(x.shape[:2]):
        known = ~np.isnan(x[series, channel])
        own = x[series, channel, known][None]
        expected[series, channel, known] = despiked(own, limits[:, None, channel, None], False)
    cleaned, count = without_wild_samples(x, limits, False)
    np.testing.assert_array_equal(cleaned, expected)
    assert count == ((expected != x) & ~np.isnan(x)).sum() > 20


@pytest.mark.parametrize("chance", [1e-4, 0.03, 0.5, 1.0])
def test_the_tails_of_binomials_are_scipys(chance):
    trials = np.array([1, 1, 7, 7, 40, 3000, 3000, 3000])
    hits = np.array([0, 1, 2, 7, 5, 0, 100, 1600])
    expected = binom.sf(hits - 1, trials, chance)
    np.testing.assert_allclose(_at_least(hits, trials, chance), expected, rtol=1e-8, atol=1e-200)
