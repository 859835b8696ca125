"""Each kernel against the processor's peak, on one thread in float32, and its time to compile."""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial

import numba
import numpy as np
import torch

import otwnet
from benchmarks.timing import Ratio, process, side_by_side
from otwnet.kernels import otw_cpu
from otwnet.kernels.simd import REGISTER_BYTES, fma, load, store
from otwnet.nn import SlidingOTWLayer

FIRST_USE = """
import sys, torch, otwnet.nn
getattr(otwnet.nn, sys.argv[1])(64, 32)(torch.randn(8, 64)).sum().backward()
"""


@numba.njit
def _multiply_add(values: np.ndarray, rounds: int) -> None:
    """Twelve registers are in flight, which hides the latency of the instruction."""
    a, b, c = load(values, (0, 0), 4), load(values, (1, 0), 4), load(values, (2, 0), 4)
    for _ in range(rounds):
        a, b, c = fma(a, 0.5, 0.5), fma(b, 0.5, 0.5), fma(c, 0.5, 0.5)
    store(values, (0, 0), a + b + c)


def _against_peak(work: str, call: partial, steps: int) -> Ratio:
    values = np.zeros((3, REGISTER_BYTES), np.float32)  # four registers to a row
    seconds = side_by_side(call, partial(_multiply_add, values, steps // values.size), rounds=7)
    return Ratio(work, "one multiply-add for each, at the peak rate", *seconds)


def kernels() -> Iterator[Ratio]:
    torch.set_num_threads(1)
    x, y = torch.randn(2, 1000, 1, 512)
    gaps = len(x) * y.numel()
    yield _against_peak("OTW's gaps, forward", partial(otwnet.pairwise_otw, x, y), gaps)
    arrays = x.numpy(), y.numpy(), np.ones((len(x), len(y)), np.float32)
    backward = partial(otw_cpu.backward, *arrays, (512, 1.0, 0.0), np.empty_like(y.numpy()))
    yield _against_peak("OTW's gaps, backward", backward, gaps)

    cells = 16 * 32 * 512**2
    yield _against_peak("DTW's cells", partial(otwnet.pairwise_dtw, x[:16], y[:32]), cells)
    soft = partial(otwnet.pairwise_soft_dtw, x[:16], y[:32])
    yield _against_peak("Soft-DTW's cells", soft, cells)

    layer = SlidingOTWLayer(512, 2304).requires_grad_(False)
    layer.initialize(x)
    taps = 64 * 32 * sum(group.positions * group.taps for group in layer._plan)
    yield _against_peak("SlidingOTWLayer's taps", partial(layer, x[:64]), taps)


def compiling() -> Iterator[Ratio]:
    for layer in ("OTWLayer", "DTWLayer", "SlidingOTWLayer"):
        with tempfile.TemporaryDirectory() as cache:
            use = process(
                [sys.executable, "-c", FIRST_USE, layer],
                env={**os.environ, "NUMBA_CACHE_DIR": cache},
            )
            seconds = []
            for _ in range(2):
                start = time.perf_counter()
                use()
                seconds.append(time.perf_counter() - start)
        work = f"a process that compiles {layer}, forward and backward"
        yield Ratio(work, "the next, from the cache", *seconds)


def measure() -> Iterator[Ratio]:
    threads = torch.get_num_threads()
    yield from kernels()
    torch.set_num_threads(threads)
    yield from compiling()
