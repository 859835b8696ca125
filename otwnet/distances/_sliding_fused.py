"""Sliding prototypes on the compiled kernels, joined to autograd."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from otwnet.distances import _sliding_plain
from otwnet.distances._operator import array, operator
from otwnet.distances._sliding_plan import Group


def _features_like(running: Tensor, table: Tensor, prototypes: Tensor, *_: Any) -> Tensor:
    return prototypes.new_empty(running.shape[0], 4, prototypes.shape[0] * prototypes.shape[2])


@operator(_features_like)
def _sliding_forward(
    running: Tensor, table: Tensor, prototypes: Tensor, thresholds: Tensor, margins: Tensor
) -> Tensor:
    from otwnet.kernels import sliding_cpu

    inputs = map(array, (running, table, prototypes, thresholds, margins))
    return torch.from_numpy(sliding_cpu.forward(*inputs))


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
    of_series: bool,
) -> Tensor:
    from otwnet.kernels import sliding_cpu

    inputs: Any = map(array, (running, table, prototypes, thresholds, margins, features, grad))
    return torch.from_numpy(sliding_cpu.backward(*inputs, of_series=of_series))


class _SlidingFeatures(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, running: Tensor, prototypes: Tensor, plan: Any, table: Tensor, *limits: Tensor
    ) -> Tensor:
        out = _sliding_forward(running, table, prototypes.mT, *limits)
        ctx.save_for_backward(running, prototypes, table, out, *limits)
        ctx.plan = plan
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
            result = _sliding_backward(running, table, prototypes.mT, *limits, out, grad, of_series)
            return result if of_series else result.mT

        grad_running = gradient(True) if ctx.needs_input_grad[0] else None
        grad_prototypes = gradient(False) if ctx.needs_input_grad[1] else None
        return grad_running, grad_prototypes, None, None, None, None


def features(
    running: Tensor,
    plan: Sequence[Group],
    table: Tensor,
    prototypes: Tensor,
    thresholds: Tensor,
    margins: Tensor,
) -> Tensor:
    """As `_sliding_plain.features`; `table` holds the rows of `plan`."""
    return _SlidingFeatures.apply(running, prototypes, plan, table, thresholds, margins)
