"""The optimiser and the schedule of its rate: ours, or the user's."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import torch
from lightning import Trainer
from torch.optim import Optimizer, lr_scheduler

from otwnet.models._config import TIMING_KEYS, Config
from otwnet.models.networks._network import Network

WARM_UP = 0.05  # share of the steps

Factory = Callable[..., Any]


def make_optimizer(
    network: Network, own: Factory | None = None, *, fused: bool = True
) -> Optimizer:
    """By default AdamW as one fused kernel; unfused, it would take longer than the network."""
    settings = {key: network.config[key] for key in ("lr", "weight_decay")}
    if own is None:
        return torch.optim.AdamW(network.parameter_groups(), **settings, fused=fused)
    return own(network.parameter_groups(), **_wanted(own, settings))


def can_fuse(trainer: Trainer) -> bool:
    """Lightning refuses to clip the gradients of a fused optimiser under mixed precision."""
    return not (trainer.gradient_clip_val and "mixed" in trainer.precision)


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
