"""DTW and Soft-DTW on the CPU against other libraries, and the memory that training takes."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
import torch
from torch import Tensor

import otwnet
from benchmarks.timing import Ratio, process, side_by_side

# The peak is read from /proc, because getrusage would count the parent's memory too.
TRAINING_STEP = """
import sys, torch, otwnet.nn
torch.set_num_threads(int(sys.argv[3]))
layer = getattr(otwnet.nn, sys.argv[1])(1000, 500)
model = torch.nn.Sequential(layer, torch.nn.LayerNorm(500), torch.nn.Linear(500, 2))
x = torch.randn(int(sys.argv[2]), 1000)
torch.nn.functional.cross_entropy(model(x), torch.arange(len(x)) % 2).backward()
torch.optim.Adam(model.parameters()).step()
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def measure() -> Iterator[Ratio]:
    threads = torch.get_num_threads()
    numba.set_num_threads(min(threads, numba.config.NUMBA_NUM_THREADS))
    torch.set_num_threads(threads)  # starting numba's threads resets torch's
    with warnings.catch_warnings(action="ignore"):  # tslearn's, about optional packages
        import tslearn.metrics  # noqa: F401
    yield from _distance_matrix(threads)
    yield from _soft_dtw()
    if Path("/proc/self/status").exists():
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


def _distance_matrix(threads: int) -> Iterator[Ratio]:
    from aeon.distances import dtw_pairwise_distance
    from dtaidistance.dtw import distance_matrix_fast
    from tslearn.metrics import cdist_dtw

    def dtaidistance(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        block = (0, len(x)), (len(x), len(x) + len(y))
        roots = distance_matrix_fast(np.vstack([x, y]), block, compact=True, parallel=threads > 1)
        return np.reshape(roots, (len(x), len(y))) ** 2

    peers = {
        "aeon": partial(dtw_pairwise_distance, n_jobs=threads),
        "dtaidistance": dtaidistance,
        "tslearn": lambda x, y: cdist_dtw(x, y, n_jobs=threads) ** 2,
    }
    x, y = _walks(100, 512, 0), _walks(100, 512, 1)
    name = _fastest(peers, x[:20], y[:20], expected=otwnet.pairwise_dtw(x[:20], y[:20]))
    theirs, *ours = side_by_side(
        partial(peers[name], x, y),
        partial(otwnet.pairwise_dtw, x, y),
        partial(otwnet.pairwise_dtw, x.astype("float32"), y.astype("float32")),
        rounds=3,
    )
    against = f"{name}, the fastest of aeon, dtaidistance and tslearn (float64)"
    for dtype, seconds in zip(("float64", "float32"), ours, strict=True):
        work = f"pairwise_dtw, 100 × 100, length 512, {dtype}"
        yield Ratio(work, against, seconds, theirs, at_least=5)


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
    yield Ratio(work, f"{name}, the faster of pysdtw and tslearn", *seconds, at_least=10)


def _memory(threads: int) -> Iterator[Ratio]:
    # Both batches are past the size from which work goes in chunks and memory stops growing.
    for layer, batch in ("DTWLayer", 64), ("SoftDTWLayer", 10):
        step = process([sys.executable, "-c", TRAINING_STEP, layer, str(batch), str(threads)])
        peak = int(step().stdout) * 1024 / 1e9
        work = f"peak memory of a process that trains {layer}, batch {batch}, 500 × 1,000"
        yield Ratio(work, "a budget of 2 GB", peak, 2.0, at_most=1, unit="GB")
