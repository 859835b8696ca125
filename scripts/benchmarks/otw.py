"""OTW against a linear layer, and against other ways to the same numbers."""

import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import torch
from scipy.spatial.distance import cdist
from sklearn.metrics import pairwise_distances
from torch import Tensor, nn

from benchmarks.timing import Ratio, peak_memory, side_by_side
from otwnet import pairwise_otw
from otwnet.nn import OTWLayer

BATCH, PROTOTYPES, WINDOW = 64, 500, 0.05


class SumsThenCdist(OTWLayer):
    """The same layer from torch's own parts."""

    def forward(self, x: Tensor) -> Tensor:
        def sums(series: Tensor) -> Tensor:
            running, window = series.cumsum(-1), self.windows[0]
            return running - nn.functional.pad(running, (window, 0))[..., :-window]

        return torch.cdist(sums(x), sums(self.prototypes[:, 0]), p=1)


def step(layer: nn.Module, batch: int, length: int) -> Callable[[], None]:
    """A forward and a backward pass, as for the first layer of a network."""
    x = torch.randn(batch, length)
    grad = torch.randn_like(layer(x))

    def call() -> None:
        layer.zero_grad()
        layer(x).backward(grad)

    return call


def otw_step(
    batch: int = BATCH, prototypes: int = PROTOTYPES, length: int = 512, **options: float
) -> Callable[[], None]:
    return step(OTWLayer(length, prototypes, window=WINDOW, **options), batch, length)


def with_threads(count: int, call: Callable[[], object]) -> Callable[[], None]:
    def limited() -> None:
        before = torch.get_num_threads()
        torch.set_num_threads(count)
        call()
        torch.set_num_threads(before)

    return limited


def layer() -> Iterator[Ratio]:
    for length in (84, 512, 4096):
        work = f"OTWLayer forward and backward, length {length:,}"
        ours, smooth, linear, parts = side_by_side(
            otw_step(length=length),
            otw_step(length=length, beta=1.0),
            step(nn.Linear(length, PROTOTYPES), BATCH, length),
            step(SumsThenCdist(length, PROTOTYPES, window=WINDOW), BATCH, length),
            rounds=11,
        )
        yield Ratio(work, "nn.Linear", ours, linear, at_most=1.5)
        yield Ratio(f"{work}, beta=1", "nn.Linear", smooth, linear)
        yield Ratio(work, "windowed sums and torch.cdist", ours, parts, at_least=4)


def growth() -> Iterator[Ratio]:
    for name, size in {"length": 512, "batch": BATCH, "prototypes": PROTOTYPES}.items():
        large, small = side_by_side(otw_step(**{name: 10 * size}), otw_step(), rounds=11)
        yield Ratio(f"OTWLayer at ten times the {name}", "itself", large, small, at_most=12)


def threads() -> Iterator[Ratio]:
    large, small = torch.randn(1000, 512), torch.randn(8, 84)
    for work, call, gain in (
        ("OTWLayer, length 4,096", otw_step(length=4096), 1.7),
        ("pairwise_otw, 1,000 × 1,000 × 512", partial(pairwise_otw, large, window=WINDOW), 1.7),
        ("OTWLayer, length 84", otw_step(length=84), 1),
        # Too small to be shared out, so this is the same code twice; 0.95 allows for noise.
        ("pairwise_otw, 8 × 8 × 84", partial(pairwise_otw, small, window=WINDOW), 0.95),
    ):
        two, one = side_by_side(with_threads(2, call), with_threads(1, call), rounds=11)
        yield Ratio(f"{work}, two threads", "one thread", two, one, at_least=gain)


def matrix() -> Iterator[Ratio]:
    for dtype in (np.float32, np.float64):
        x, y = np.random.default_rng(0).normal(size=(2, 1000, 512)).astype(dtype)
        ours, scipy, sklearn = side_by_side(
            partial(pairwise_otw, x, y, window=WINDOW),
            partial(cdist, x, y, "cityblock"),
            partial(pairwise_distances, x, y, "manhattan", n_jobs=torch.get_num_threads()),
        )
        work = f"pairwise_otw, 1,000 × 1,000 × 512, {dtype.__name__}"
        peer = "SciPy" if scipy < sklearn else "scikit-learn"
        yield Ratio(work, f"L1 matrix of {peer}", ours, min(scipy, sklearn), at_least=10)


def memory() -> Iterator[Ratio]:
    if sys.platform == "win32":
        return
    batch, length = 10 * BATCH, 5120
    for backend in ("numba", "torch"):
        program = (
            "import torch, otwnet.nn\n"
            f"layer = otwnet.nn.OTWLayer({length}, {PROTOTYPES}, backend={backend!r})\n"
            f"layer(torch.randn({batch}, {length}, requires_grad=True)).sum().backward()"
        )
        yield Ratio(
            f"peak memory of a process with OTWLayer, batch {batch}, length {length:,}, {backend}",
            "one N × K × T tensor",
            peak_memory([sys.executable, "-c", program]),
            4 * batch * PROTOTYPES * length / 1e9,
            at_most=0.2,
            unit="GB",
        )


def measure() -> Iterator[Ratio]:
    for group in (layer, growth, threads, matrix, memory):
        yield from group()
