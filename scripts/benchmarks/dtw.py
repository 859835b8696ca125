"""DTW, Soft-DTW and OTW against the DTW of other libraries, and DTW's memory in training."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor

import otwnet
from benchmarks.timing import Ratio, peak_memory, side_by_side

TRAINING_STEP = """
import sys, torch, otwnet.nn
torch.set_num_threads(int(sys.argv[3]))
layer = getattr(otwnet.nn, sys.argv[1])(1000, 500)
model = torch.nn.Sequential(layer, torch.nn.LayerNorm(500), torch.nn.Linear(500, 2))
x = torch.randn(int(sys.argv[2]), 1000)
torch.nn.functional.cross_entropy(model(x), torch.arange(len(x)) % 2).backward()
torch.optim.Adam(model.parameters()).step()
"""


def measure() -> Iterator[Ratio]:
    threads = torch.get_num_threads()
    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
    torch.set_num_threads(threads)  # starting numba's threads resets torch's
    with warnings.catch_warnings(action="ignore"):  # tslearn's, about optional packages
        import tslearn.metrics  # noqa: F401
    yield from _distance_matrix()
    yield from _soft_dtw()
    if sys.platform != "win32":
        yield from _memory(threads)


def _walks(count: int, length: int, seed: int) -> np.ndarray:
    walks = np.random.default_rng(seed).normal(size=(count, length)).cumsum(1)
    return (walks - walks.mean(1, keepdims=True)) / walks.std(1, keepdims=True)


def _fastest(peers: dict[str, Callable[..., Any]], *small: Any, expected: Any) -> str:
    """The name of the quickest peer on a small problem, which each must also get right."""
    seconds = {}
    for name, peer in peers.items():
        np.testing.assert_allclose(peer(*small), expected, rtol=1e-3, atol=1e-2, err_msg=name)
        start = time.perf_counter()
        peer(*small)
        seconds[name] = time.perf_counter() - start
    return min(seconds, key=seconds.__getitem__)


def _fastest_dtw(x: np.ndarray, y: np.ndarray, band: float | None) -> tuple[str, Callable[[], Any]]:
    """A description of the quickest peer's DTW, and its call on `x` and `y`."""
    from aeon.distances import dtw_pairwise_distance
    from dtaidistance.dtw import distance_matrix_fast
    from tslearn.metrics import cdist_dtw

    threads, radius = torch.get_num_threads(), band and round(band * x.shape[1])

    def dtaidistance(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        block = (0, len(x)), (len(x), len(x) + len(y))
        options = {"compact": True, "parallel": threads > 1, "window": radius and radius + 1}
        roots = distance_matrix_fast(np.vstack([x, y]), block, **options)
        return np.reshape(roots, (len(x), len(y))) ** 2

    peers = {
        "aeon": partial(dtw_pairwise_distance, window=band, n_jobs=threads),
        "dtaidistance": dtaidistance,
        "tslearn": lambda x, y: cdist_dtw(x, y, sakoe_chiba_radius=radius, n_jobs=threads) ** 2,
    }
    name = _fastest(peers, x[:20], y[:20], expected=otwnet.pairwise_dtw(x[:20], y[:20], band=band))
    kind = f"DTW in a {band:.0%} band" if band else "DTW"
    description = f"{name}'s {kind} (float64), the fastest of aeon, dtaidistance and tslearn"
    return description, partial(peers[name], x, y)


def _distance_matrix() -> Iterator[Ratio]:
    x, y = _walks(100, 512, 0), _walks(100, 512, 1)
    (full, full_call), (banded, banded_call) = (_fastest_dtw(x, y, band) for band in (None, 0.1))
    calls = {"full": full_call, "banded": banded_call}
    for dtype in ("float64", "float32"):
        series = x.astype(dtype), y.astype(dtype)
        calls[f"dtw {dtype}"] = partial(otwnet.pairwise_dtw, *series)
        calls[f"otw {dtype}"] = partial(otwnet.pairwise_otw, *series, window=0.05)
    seconds = dict(zip(calls, side_by_side(*calls.values(), rounds=3), strict=True))
    for dtype in ("float64", "float32"):
        dtw, otw = seconds[f"dtw {dtype}"], seconds[f"otw {dtype}"]
        size = f"100 × 100, length 512, {dtype}"
        yield Ratio(f"pairwise_dtw, {size}", full, dtw, seconds["full"], at_least=15)
        yield Ratio(f"pairwise_otw, {size}", full, otw, seconds["full"], at_least=5000)
        yield Ratio(f"pairwise_otw, {size}", banded, otw, seconds["banded"])
        yield Ratio(f"pairwise_otw, {size}", "our own pairwise_dtw", otw, dtw)


def _soft_dtw() -> Iterator[Ratio]:
    from pysdtw import SoftDTW
    from tslearn.metrics import SoftDTWLossPyTorch

    def gradient(distances: Callable[[Tensor, Tensor], Tensor], x: Tensor, y: Tensor) -> Tensor:
        return torch.autograd.grad(distances(x.requires_grad_(), y.requires_grad_()).sum(), (x, y))[
            1
        ]

    def each_with_each(rowwise: Callable[..., Tensor], x: Tensor, y: Tensor) -> Tensor:
        return rowwise(x.repeat_interleave(len(y), 0)[..., None], y.repeat(len(x), 1)[..., None])

    losses = {
        "pysdtw": SoftDTW(gamma=1.0, use_cuda=False),
        "tslearn": SoftDTWLossPyTorch(gamma=1.0),
    }
    peers = {
        name: partial(gradient, partial(each_with_each, loss)) for name, loss in losses.items()
    }
    ours = partial(gradient, otwnet.pairwise_soft_dtw)
    x, y = (torch.tensor(_walks(count, 84, count)).float() for count in (20, 100))
    name = _fastest(peers, x[:5], y, expected=ours(x[:5].clone(), y))
    seconds = side_by_side(partial(ours, x, y), partial(peers[name], x, y), rounds=5)
    work = "pairwise_soft_dtw, forward and backward, 20 × 100, length 84, float32"
    yield Ratio(work, f"{name}, the faster of pysdtw and tslearn", *seconds, at_least=36)


def _memory(threads: int) -> Iterator[Ratio]:
    # Both batches are past the size from which work goes in chunks and memory stops growing.
    for layer, batch in ("DTWLayer", 64), ("SoftDTWLayer", 10):
        peak = peak_memory([sys.executable, "-c", TRAINING_STEP, layer, str(batch), str(threads)])
        work = f"peak memory of a process that trains {layer}, batch {batch}, 500 × 1,000"
        yield Ratio(work, "a budget of 2 GB", peak, 2.0, at_most=1, unit="GB")
