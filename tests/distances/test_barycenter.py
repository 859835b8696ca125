"""Barycenters against a linear program, a general optimiser and tslearn."""

import numpy as np
import pytest
import torch
from scipy.optimize import linprog, minimize

import otwnet
from otwnet._errors import InputError


def bumps(count=7, length=24, channels=2, seed=0):
    random = np.random.default_rng(seed)
    places = random.uniform(0.3, 0.7, (count, channels, 1))
    shapes = np.exp(-(((np.linspace(0, 1, length) - places) * 8) ** 2))
    return shapes - 0.2 + 0.05 * random.normal(size=shapes.shape)


@pytest.mark.parametrize("seed", range(8))
def test_the_otw_barycenter_solves_the_linear_program(seed):
    count, length, window = 3 + seed, 11, [1, 2, 4, 11][seed % 4]
    x = bumps(count, length, 1, seed)[:, 0]
    summing = np.tri(length) - np.tri(length, k=-window)
    stacked, sums = np.tile(summing, (count, 1)), (x @ summing.T).ravel()
    slack = -np.eye(len(sums))
    least = linprog(
        np.r_[np.zeros(length), np.ones(len(sums))],
        np.block([[stacked, slack], [-stacked, slack]]),
        np.r_[sums, -sums],
        bounds=(None, None),
    ).fun
    centre = otwnet.barycenter(x, window=window)
    assert otwnet.otw(centre, x, window=window).sum() == pytest.approx(least)


def test_the_smooth_otw_barycenter_is_the_optimisers():
    x, options = bumps(channels=1)[:, 0], {"window": 5, "beta": 0.3}
    best = minimize(lambda centre: otwnet.otw(centre, x, **options).sum(), x.mean(0))
    centre = otwnet.barycenter(x, **options)
    assert otwnet.otw(centre, x, **options).sum() <= best.fun + 1e-9


def test_with_split_signs_the_search_beats_its_starts_and_every_member():
    x, options = bumps(), {"window": 5, "split_sign": True}
    others = np.stack([x.mean(0), otwnet.barycenter(x, window=5), *x])
    cost = otwnet.otw(otwnet.barycenter(x, **options)[None], x, **options).sum()
    assert cost < otwnet.pairwise_otw(others, x, **options).sum(1).min()


@pytest.mark.slow
@pytest.mark.parametrize("band", [None, 3])
def test_the_dtw_barycenter_is_tslearns(band):
    from tslearn.barycenters import dtw_barycenter_averaging

    x = bumps()
    limit = band and {"global_constraint": "sakoe_chiba", "sakoe_chiba_radius": band}
    theirs = dtw_barycenter_averaging(
        x.swapaxes(1, 2), max_iter=100, tol=1e-12, metric_params=limit
    )
    np.testing.assert_allclose(otwnet.barycenter(x, distance="dtw", band=band), theirs.T, atol=1e-9)


@pytest.mark.slow
def test_the_soft_dtw_barycenter_is_tslearns():
    from tslearn.barycenters import softdtw_barycenter

    x = bumps()
    theirs = softdtw_barycenter(x.swapaxes(1, 2), gamma=1.0, tol=1e-12, max_iter=500).T
    np.testing.assert_allclose(otwnet.barycenter(x, distance="soft_dtw"), theirs, atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_step_on_unequal_series_averages_what_the_paths_align(seed):
    series = [one[:, : 24 - 2 * index] for index, one in enumerate(bumps(seed=seed))]
    start, aligned = series[3] + 0.01, [[] for _ in range(18)]
    for one in series:
        for i, j in otwnet.dtw_path(start, one, band=2)[0]:
            aligned[i].append(one[:, j])
    step = otwnet.barycenter(series, distance="dtw", band=2, init=start, max_iter=1)
    np.testing.assert_allclose(step.T, [np.mean(samples, 0) for samples in aligned])
    assert otwnet.barycenter(series, distance="dtw").shape == (2, 18)


@pytest.mark.parametrize(
    "options", [{}, {"split_sign": True}, {"distance": "dtw"}, {"distance": "soft_dtw"}]
)
def test_the_result_has_the_form_of_the_series_in_any_mode_of_autograd(options):
    x = torch.tensor(bumps(), dtype=torch.float32)
    kept, options = x.clone(), options | {"max_iter": 3}
    with torch.inference_mode():
        centre = otwnet.barycenter(x.clone(), **options)
    assert centre.shape == (2, 24) and centre.dtype == torch.float32
    np.testing.assert_array_equal(otwnet.barycenter(list(x.numpy()), **options), centre)
    assert otwnet.barycenter(x[:, 0], **options).shape == (24,)
    assert torch.equal(x, kept)


@pytest.mark.parametrize("options", [{"window": 5}, {"split_sign": True}, {"distance": "dtw"}])
@pytest.mark.parametrize("series", [bumps()[0] * 1e-9, bumps()[0] + 1e6, np.zeros((1, 5))])
def test_copies_of_a_series_average_to_it(series, options):
    np.testing.assert_allclose(otwnet.barycenter([series] * 3, **options), series, rtol=1e-12)


@pytest.mark.parametrize(
    ("x", "options", "words"),
    [
        ([[1, 2, 3], [1, 2]], {}, "one length"),
        ([[1, 2], [1, np.nan]], {}, r"X\[1\] has NaN"),
        ([1, 2, 3], {}, r"\(N, T\)"),
        (np.zeros((0, 4)), {}, "at least one"),
        (bumps(), {"distance": "l2"}, "otw, dtw or soft_dtw"),
        (bumps(), {"distance": "soft_dtw", "gamma": 0}, "gamma"),
        (bumps(), {"distance": "dtw", "init": np.zeros(24)}, "init must"),
        (bumps() * 1e200, {"distance": "dtw"}, "overflow"),
    ],
)
def test_bad_input_is_refused_with_its_cause(x, options, words):
    with pytest.raises(InputError, match=words):
        otwnet.barycenter(x, **options)
