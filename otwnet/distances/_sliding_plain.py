"""Sliding prototypes in plain PyTorch: the definition, for any device and for tracing.

Shapes: `running` `(N, S)`, `prototypes` `(G, 32, rows)`, `thresholds` `(G, 32)`, `margins`
`(G,)`.
"""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from otwnet.distances._backend import is_exporting
from otwnet.distances._sliding_plan import Group
from otwnet.kernels.sliding_constants import FLAT, GROUP, PLACE_PRIOR, RAMP, RIVALS, WINS_FLOOR

KINDS = ("nearest", "matches", "wins", "place")
CHUNK = 4096  # positions, over all groups, that are worked on at once


def column(groups: Sequence[Group], field: str, like: Tensor) -> Tensor:
    """One field of each group, as a tensor on the device of `like`."""
    return torch.tensor([getattr(group, field) for group in groups], device=like.device)


def window_starts(groups: Sequence[Group], positions: Tensor) -> Tensor:
    """Where in its view each tap's window begins, `(G, P, taps)`, for `positions` `(G, P)`."""
    stride, step, means, padding = (
        column(groups, field, positions)[:, None, None]
        for field in ("stride", "step", "means", "padding")
    )
    taps = torch.arange(groups[0].taps, device=positions.device)
    return (positions[:, :, None] + taps * step - padding).clamp(min=0).minimum(means - 1) * stride


def frames(
    running: Tensor,
    groups: Sequence[Group],
    positions: Tensor,
    dtype: torch.dtype,
    series: Tensor | None = None,
) -> Tensor:
    """The frames `(N, G, P, rows)` at `positions` `(G, P)`.

    With `series`, `(G, P)`, each frame comes from that one series, and the first axis is gone.
    """
    starts = column(groups, "starts", running)[:, None, :, None]
    starts = starts + window_starts(groups, positions)[:, :, None]
    window, centre, scale = (
        column(groups, field, running)[:, None, None, None]
        for field in ("window", "centre", "scale")
    )
    rows = slice(None) if series is None else series[:, :, None, None]
    means = ((running[rows, starts + window] - running[rows, starts]) / window).to(dtype)
    means = means - means.mean(-1, keepdim=True) * centre.to(dtype)
    spread = ((means * means).mean(-1, keepdim=True) + FLAT**2).sqrt()
    return (means / torch.where(scale, spread, 1.0)).flatten(-2)


def profiles(running: Tensor, groups: Sequence[Group], prototypes: Tensor) -> Tensor:
    """The distance `(N, G, P, 32)` at each position, up to the most that any group has."""
    positions = torch.arange(max(group.positions for group in groups), device=running.device)
    values = frames(running, groups, positions.expand(len(groups), -1), prototypes.dtype)
    total = (values[..., :1] - prototypes[:, None, :, 0]).abs()
    for row in range(1, prototypes.shape[2]):
        total = total + (values[..., row : row + 1] - prototypes[:, None, :, row]).abs()
    return total


def features(
    running: Tensor, plan: Sequence[Group], prototypes: Tensor, thresholds: Tensor, margins: Tensor
) -> Tensor:
    """The pooled profiles, `(N, 4, 32 G)`, in the order of `KINDS`."""
    # Groups with about as many positions go together, so that few operations do all the work.
    order = sorted(range(len(plan)), key=lambda index: -plan[index].positions)
    training = torch.is_grad_enabled() and (running.requires_grad or prototypes.requires_grad)
    parts, done = [], 0
    while done < len(plan):
        chunk = order[done : done + max(1, CHUNK // plan[order[done]].positions)]
        groups = [plan[index] for index in chunk]
        args = (running, groups, prototypes[chunk], thresholds[chunk], margins[chunk])
        if training and not is_exporting():  # keeping every profile would take gigabytes
            parts.append(checkpoint(_pool, *args, use_reentrant=False))
        else:
            parts.append(_pool(*args))
        done += len(chunk)
    return torch.cat(parts, 2)[:, :, sorted(range(len(plan)), key=order.__getitem__)].flatten(2)


def _pool(
    running: Tensor,
    groups: Sequence[Group],
    prototypes: Tensor,
    thresholds: Tensor,
    margins: Tensor,
) -> Tensor:
    distance = profiles(running, groups, prototypes)
    count = column(groups, "positions", running)[:, None].to(distance.dtype)
    position = torch.arange(distance.shape[2], device=running.device).to(distance.dtype)
    inside, offset = (position < count)[..., None], ((position + 0.5) / count - 0.5)[..., None]

    nearest = torch.where(inside, distance, torch.inf).min(2).values
    match = (0.5 + (1 - distance / thresholds[:, None]) / RAMP).clamp(0, 1) * inside
    rivals = distance.unflatten(3, (RIVALS, GROUP // RIVALS))
    behind = (rivals - rivals.amin(3, keepdim=True)).flatten(3)
    win = (1 - behind / margins[:, None, None]).relu() * inside
    matches = match.sum(2)
    place = (match * offset).sum(2) / (matches + PLACE_PRIOR)
    return torch.stack(
        [nearest, matches / count, (win.sum(2) / count + WINS_FLOOR).sqrt(), place], 1
    )
