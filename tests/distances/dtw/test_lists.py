"""Lists of series of unequal length."""

import numpy as np
import pytest
import torch

import otwnet
from otwnet._errors import InputError


def unequal(*channels):
    random = np.random.default_rng(0)
    return [random.normal(size=(*channels, length)) for length in (20, 14, 17)]


@pytest.mark.parametrize("channels", [(), (2,)])
@pytest.mark.parametrize(("name", "more"), [("dtw", {}), ("soft_dtw", {"divergence": True})])
def test_each_pair_gets_what_it_would_alone(name, more, channels):
    paired, pairwise = getattr(otwnet, name), getattr(otwnet, f"pairwise_{name}")
    series, options = unequal(*channels), {"band": 0.2, **more}
    alone = np.array([[paired(a[None], b[None], **options)[0] for b in series] for a in series])
    np.testing.assert_allclose(pairwise(series, **options), alone, atol=1e-12)
    np.testing.assert_allclose(pairwise(series[:2], series, **options), alone[:2], atol=1e-12)
    np.testing.assert_allclose(paired(series, series[::-1], **options), alone[::-1].diagonal())
    np.testing.assert_allclose(paired(series[1][None], series, **options), alone[1], atol=1e-12)


def test_nested_lists_and_arrays_of_objects_are_lists_too():
    expected = otwnet.pairwise_dtw(series := unequal())
    for form in ([one.tolist() for one in series], np.array(series, object)):
        np.testing.assert_array_equal(otwnet.pairwise_dtw(form), expected)


def test_gradients_reach_the_tensors_of_a_list():
    series = [torch.tensor(one, requires_grad=True) for one in unequal()]
    together = torch.autograd.grad(otwnet.pairwise_dtw(series)[0, 1], series[:2])
    torch.testing.assert_close(together, torch.autograd.grad(otwnet.dtw(*series[:2]), series[:2]))


def test_what_a_list_cannot_be_is_refused():
    with pytest.raises(InputError, match="for OTW, resample or pad"):
        otwnet.pairwise_otw(unequal())
    with pytest.raises(InputError, match="Remove x_lengths"):
        otwnet.pairwise_dtw(unequal(), x_lengths=[9, 9, 9])
    with pytest.raises(InputError, match=r"x\[1\] \(3, 14\)"):
        otwnet.pairwise_dtw([unequal(2)[0], unequal(3)[1]])
    with pytest.raises(InputError, match=r"x\[1\] must have"):
        otwnet.pairwise_dtw([[1.0, 2.0], []])
