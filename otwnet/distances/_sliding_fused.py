"""Sliding prototypes on the compiled kernels, joined to autograd."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from otwnet._errors import InputError
from otwnet.distances import _sliding_plain
from otwnet.distances._backend import choose, is_recording
from otwnet.distances._operator import array, operator
from otwnet.distances._sliding_plan import GROUP, Group, make_plan, table_of
from otwnet.distances._sliding_views import running_sums, view_lengths, views


def _kernel(backend: str, name: str, *inputs: Tensor, **options: bool) -> Tensor:
    """Call `forward` or `backward` of a backend."""
    if backend == "triton":
        from otwnet.kernels.cuda import sliding_triton

        return getattr(sliding_triton, name)(*inputs, **options)
    from otwnet.kernels import sliding_cpu

    return torch.from_numpy(getattr(sliding_cpu, name)(*map(array, inputs), **options))


def _features_like(running: Tensor, table: Tensor, prototypes: Tensor, *_: Any) -> Tensor:
    return prototypes.new_empty(running.shape[0], 4, prototypes.shape[0] * prototypes.shape[2])


@operator(_features_like)
def _sliding_forward(
    running: Tensor,
    table: Tensor,
    prototypes: Tensor,
    thresholds: Tensor,
    margins: Tensor,
    backend: str,
) -> Tensor:
    return _kernel(backend, "forward", running, table, prototypes, thresholds, margins)


def _gradient_like(running: Tensor, table: Tensor, prototypes: Tensor, *rest: Any) -> Tensor:
    source = running if rest[-1] else prototypes
    return source.new_empty(source.shape)


@operator(_gradient_like)
def _sliding_backward(
    running: Tensor,
    table: Tensor,
    prototypes: Tensor,
    thresholds: Tensor,
    margins: Tensor,
    features: Tensor,
    grad: Tensor,
    backend: str,
    of_series: bool,
) -> Tensor:
    inputs = running, table, prototypes, thresholds, margins, features, grad
    return _kernel(backend, "backward", *inputs, of_series=of_series)


class _SlidingFeatures(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        running: Tensor,
        prototypes: Tensor,
        plan: Any,
        backend: str,
        table: Tensor,
        thresholds: Tensor,
        margins: Tensor,
    ) -> Tensor:
        out = _sliding_forward(running, table, prototypes.mT, thresholds, margins, backend)
        ctx.save_for_backward(running, prototypes, table, out, thresholds, margins)
        ctx.plan, ctx.backend = plan, backend
        return out

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        running, prototypes, table, out, thresholds, margins = ctx.saved_tensors
        limits = thresholds, margins

        def gradient(of_series: bool) -> Tensor:
            if torch.is_grad_enabled():  # to be differentiated in turn, it must come from torch
                plain = _sliding_plain.features(running, ctx.plan, prototypes, *limits)
                source = running if of_series else prototypes
                return torch.autograd.grad(plain, source, grad, create_graph=True)[0]
            inputs = running, table, prototypes.mT, *limits, out, grad
            result = _sliding_backward(*inputs, ctx.backend, of_series)
            return result if of_series else result.mT

        grad_running = gradient(True) if ctx.needs_input_grad[0] else None
        grad_prototypes = gradient(False) if ctx.needs_input_grad[1] else None
        return grad_running, grad_prototypes, None, None, None, None, None


def features(
    running: Tensor,
    plan: Sequence[Group],
    table: Tensor,
    prototypes: Tensor,
    thresholds: Tensor,
    margins: Tensor,
    *,
    backend: str = "auto",
) -> Tensor:
    """`_sliding_plain.features` on the backend that suits; `table` holds the rows of `plan`."""
    limits = thresholds, margins
    if is_recording():
        return torch.ops.otwnet.sliding_forward(running, table, prototypes.mT, *limits, backend)
    return _features(running, plan, table, prototypes, *limits, choose(backend, prototypes, _probe))


class CompiledFeatures:
    """`features` from arrays to arrays, on the CPU and with no gradient.

    It holds the layer as it is now. `standard` is as the kernel's `Pooling` takes it.
    """

    def __init__(
        self, length: int, layer: Sequence[Tensor], standard: np.ndarray | None = None
    ) -> None:
        """`layer` is the views' means and deviations, then the last four that `features` takes."""
        from otwnet.kernels import sliding_cpu, sliding_sums

        mean, std, table, prototypes, thresholds, margins = map(array, layer)
        self._shape, bins = (mean.shape[1], length), view_lengths(length)["spectrum"]
        self._running_sums = partial(sliding_sums.running_sums, bins=bins, mean=mean, std=std)
        self._pooling = sliding_cpu.Pooling(
            table, prototypes.swapaxes(1, 2), thresholds, margins, standard
        )

    def fill(self, x: np.ndarray, out: np.ndarray) -> None:
        """Write the features of series `(N, C, T)` to the first columns of `out`."""
        if x.shape[1:] != self._shape:  # the kernels check no index
            channels, length = self._shape
            raise InputError(f"x must have shape (N, {channels}, {length}), not {x.shape}.")
        self._pooling.fill(self._running_sums(x), out)


def _features(
    running: Tensor,
    plan: Sequence[Group],
    table: Tensor,
    prototypes: Tensor,
    thresholds: Tensor,
    margins: Tensor,
    backend: str,
) -> Tensor:
    if backend == "torch":
        return _sliding_plain.features(running, plan, prototypes, thresholds, margins)
    return _SlidingFeatures.apply(running, prototypes, plan, backend, table, thresholds, margins)


def _probe(x: Tensor, y: Tensor, backend: str) -> Tensor:
    """Raw, centred and scaled frames of `x`, against prototypes that are made from `y`."""
    _, channels, length = x.shape
    plan = make_plan(length, channels, 3, 5, length)
    # Sines of unrelated angles leave no ties, at which rounding would decide a slope.
    angles = torch.arange(len(plan) * GROUP * channels * 5, device=x.device).double() ** 1.5
    series = (x + angles[: x.numel()].view_as(x)).cos()
    prototypes = (y.flatten().repeat(len(angles) // y.numel() + 1)[: len(angles)] + angles).sin()
    running = running_sums(views(series), series.new_zeros(4), series.new_ones(4))
    table = torch.tensor(table_of(plan), device=x.device)
    limits = x.new_full((len(plan), GROUP), 7.0), x.new_full((len(plan),), 1.0)
    prototypes = prototypes.to(x.dtype).view(len(plan), GROUP, -1)
    return _features(running, plan, table, prototypes, *limits, backend)
