"""Features of whole series. They carry level and scale linearly, which pooled distances do not."""

import torch
from torch import Tensor

QUANTILES = (0.0, 0.1, 0.25, 0.5, 0.75, 0.9, 1.0)
INTERVALS = 16


def spread(x: Tensor) -> Tensor:
    """For each channel of `(N, C, T)`: quantiles, the mean, the deviation and the mean step."""
    ranks = [round(share * (x.shape[2] - 1)) for share in QUANTILES]
    mean = x.mean(2, keepdim=True)
    std = (x - mean).square().mean(2, keepdim=True).sqrt()
    step = (x[..., 1:] - x[..., :-1]).abs().sum(2, keepdim=True) / x.shape[2]
    return torch.cat([x.sort(2).values[..., ranks], mean, std, step], 2)


def course(x: Tensor) -> Tensor:
    """For each channel of `(N, C, T)`: the means of up to `INTERVALS` consecutive stretches."""
    length = x.shape[2]
    count = min(INTERVALS, length)
    edges = [index * length // count for index in range(count + 1)]
    return torch.stack([x[..., edges[i] : edges[i + 1]].mean(2) for i in range(count)], 2)
