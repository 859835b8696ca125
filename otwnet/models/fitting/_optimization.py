"""The user's loss; the optimiser and the schedule of its rate: ours, or the user's."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import torch
from lightning import Trainer
from torch import Tensor, nn
from torch.optim import Optimizer, lr_scheduler

from otwnet._errors import InputError
from otwnet.models._config import TIMING_KEYS, Config
from otwnet.models.networks._network import Network

WARM_UP = 0.05  # share of the steps

Factory = Callable[..., Any]


def users_loss(loss: Factory, predictions: Tensor, y: Tensor, weights: Tensor | None) -> Tensor:
    """The weighted mean of `loss`. Targets `(N,)` are not left to broadcast against `(N, 1)`."""
    if y.is_floating_point() and y.numel() == predictions.numel():
        y = y.reshape(predictions.shape).to(torch.promote_types(predictions.dtype, torch.float32))
    losses = loss(predictions, y)
    if weights is None:
        return losses.mean()
    if not losses.ndim:
        raise InputError("With weights for the series, the loss needs reduction='none'.")
    return (losses.reshape(len(y), -1).mean(1) * weights).mean()


def make_optimizer(
    module: nn.Module, network: Network, factory: Factory | None, trainer: Trainer | None
) -> Optimizer:
    """For all parameters of `module`. Those of its `network` come in the groups that it has."""
    groups, inside = network.parameter_groups(), set(network.parameters())
    if added := [weights for weights in module.parameters() if weights not in inside]:
        groups.append({"params": added})
    settings = {key: network.config[key] for key in ("lr", "weight_decay")}
    if factory is not None:
        # The config began with the rate of a `partial`, and a Tuner may have found a better one.
        rate = {"lr": settings["lr"]} if "lr" in getattr(factory, "keywords", {}) else {}
        return factory(groups, **_wanted(factory, settings), **rate)
    # Unfused, AdamW would take longer than the network. But Lightning refuses to clip the
    # gradients of a fused optimiser under mixed precision.
    fused = not (trainer and trainer.gradient_clip_val and "mixed" in trainer.precision)
    return torch.optim.AdamW(groups, **settings, fused=fused)


def make_schedule(
    optimizer: Optimizer, trainer: Trainer, own: Factory | None, timing: Config
) -> Any:
    """Lightning's `lr_scheduler` entry. A schedule that needs a length gets the training's."""
    steps = trainer.estimated_stepping_batches
    if own is None:
        schedule = lr_scheduler.LambdaLR(optimizer, lambda step: _rate(step, steps))
        return {"scheduler": schedule, "interval": "step"}
    kind = getattr(own, "func", own)
    by_step = kind in (lr_scheduler.OneCycleLR, lr_scheduler.CyclicLR)
    entry: Config = {"interval": "step" if by_step else "epoch"}
    if kind is lr_scheduler.ReduceLROnPlateau and timing["monitor"].startswith("val_"):
        entry["frequency"] = trainer.check_val_every_n_epoch or 1
    entry |= {key: timing[key] for key in TIMING_KEYS if key in timing}
    length = steps if entry["interval"] == "step" else trainer.max_epochs
    lengths = dict.fromkeys(["total_steps", "T_max"], length) if length and length > 0 else {}
    return entry | {"scheduler": own(optimizer, **_wanted(own, lengths))}


def _wanted(factory: Factory, offered: Config) -> Config:
    """What `factory` takes and, if it is a `partial`, has not been given."""
    named = inspect.signature(getattr(factory, "func", factory)).parameters.keys()
    given = getattr(factory, "keywords", {})
    return {key: value for key, value in offered.items() if key in named and key not in given}


def _rate(step: int, steps: float) -> float:
    """The share of the learning rate at `step`: a short linear rise, then half a cosine."""
    if not 0 < steps < math.inf:
        return 1.0
    rise = min(1.0, (step + 1) / (WARM_UP * steps))
    return rise * (1 + math.cos(math.pi * step / steps)) / 2
