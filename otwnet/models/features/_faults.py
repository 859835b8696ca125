"""Copies of training series with the faults of ordinary sensors, for a model to learn from."""

import math

import torch
from torch import Tensor
from torch.nn import functional

FEWEST_COPIES, MOST_COPIES = 96, 2048
# The most of each fault. Sizes are in standard deviations of the channel.
GAIN = 0.25  # as a logarithm
DRIFT = 0.5
NOISE = 0.1
STUCK = 0.1  # share of the length
ROUNDING = 0.2


def rows_to_copy(count: int, random: torch.Generator, *, among: int) -> Tensor:
    """Half of `count` series, or each several times if they are few, from `among` at hand."""
    copies = min(max(count // 2, FEWEST_COPIES), MOST_COPIES)
    return torch.randperm(among, generator=random)[torch.arange(copies) % among]


def spoil(x: Tensor, random: torch.Generator, *, keep_level: bool = False) -> Tensor:
    """Each series of `(N, C, T)` with some faults, of random sizes.

    With `keep_level` there is no gain or drift, which would change most numeric targets.
    """
    std, mean = torch.std_mean(x, (0, 2), correction=0, keepdim=True)
    steps = torch.arange(x.shape[2], dtype=x.dtype)

    def uniform(low: float, high: float, channels: int = x.shape[1]) -> Tensor:
        return x.new_empty(len(x), channels, 1).uniform_(low, high, generator=random)

    def chosen(chance: float) -> Tensor:
        return uniform(0, 1, channels=1) < chance

    if not keep_level:
        x = x + chosen(0.5) * (x - mean) * uniform(-GAIN, GAIN).expm1()
        wave = (uniform(0, math.tau) + uniform(0, math.tau) * steps / len(steps)).cos()
        x = x + chosen(0.5) * std * DRIFT * (0.7 * uniform(-1, 1) + 0.7 * uniform(-1, 1) * wave)
    blurred = functional.avg_pool1d(functional.pad(x, (1, 1), "replicate"), 3, 1)
    x = x + chosen(0.25) * uniform(0, 1) * (blurred - x)
    noise = torch.empty_like(x).normal_(generator=random)
    x = x + chosen(0.5) * std * uniform(0, NOISE) * noise
    start = uniform(0, len(steps) - 1).round()
    stuck = (steps >= start) & (steps < start + chosen(0.5) * uniform(0, STUCK * len(steps)))
    x = torch.where(stuck, x.gather(2, start.long()), x)
    step = std * uniform(0.1, 1) * ROUNDING
    rounded = mean + ((x - mean) / step).round() * step
    return torch.where(chosen(0.25) & (step > 0), rounded, x)
