"""The Triton kernels against the PyTorch path on the same CUDA device."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec

import torch
from torch import Tensor

import otwnet
from benchmarks.timing import Ratio, side_by_side

PROBLEMS = [  # function, series, prototypes, length
    (otwnet.pairwise_otw, 64, 500, 512),
    (otwnet.pairwise_otw, 64, 500, 4096),
    (otwnet.pairwise_dtw, 64, 100, 84),
    (otwnet.pairwise_soft_dtw, 64, 100, 84),
    (otwnet.pairwise_soft_dtw, 2, 4, 2048),
]


def measure() -> Iterator[Ratio]:
    if not (torch.cuda.is_available() and find_spec("triton")):
        print("Skipping the GPU benchmarks: they need a CUDA device and Triton.", file=sys.stderr)
        return
    for function, count, prototypes, length in PROBLEMS:
        x, y = (torch.randn(rows, length, device="cuda") for rows in (count, prototypes))
        steps = (partial(_step, function, x, y, backend) for backend in ("triton", "torch"))
        yield Ratio(
            f"{function.__name__}, forward and backward, {count} × {prototypes}, length {length}",
            f"the PyTorch path on {torch.cuda.get_device_name()}",
            *side_by_side(*steps, rounds=3),
        )


def _step(function: Callable[..., Tensor], x: Tensor, y: Tensor, backend: str) -> None:
    inputs = x.requires_grad_(), y.requires_grad_()
    torch.autograd.grad(function(*inputs, backend=backend).sum(), inputs)
    torch.cuda.synchronize()
