"""Sliding prototypes on CUDA: distance profiles are pooled as they arise, never stored.

A program slides one group of 32 prototypes along a series, BLOCK positions at a time. The
functions and shapes are those of `sliding_cpu.py`, and `distances/_sliding_plain.py` has the same
mathematics in plain form. TAPS is the number of taps, rounded up to a power of two.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from otwnet.kernels import sliding_constants as constants
from otwnet.kernels.cuda.sliding_triton_frames import (
    GROUP,
    POSITIONS,
    STARTS,
    add_gradients,
    distances,
)

RIVALS, RAMP = tl.constexpr(constants.RIVALS), tl.constexpr(constants.RAMP)
WINS_FLOOR, PLACE_PRIOR = tl.constexpr(constants.WINS_FLOOR), tl.constexpr(constants.PLACE_PRIOR)
BLOCK = GROUP  # so that a block can also hold the nearest position of each prototype
SHARES = 64  # of the series; each has its own sum of the prototypes' gradient


@triton.jit
def _by_rival(values: tl.tensor) -> tl.tensor:
    """(BLOCK, GROUP) with the prototypes that compete along a middle axis."""
    return tl.reshape(values, (BLOCK, RIVALS, GROUP // RIVALS))


@triton.jit
def _behind(distance: tl.tensor) -> tl.tensor:
    """How far each prototype is behind the best of its rivals, (BLOCK, GROUP)."""
    rivals = _by_rival(distance)
    return tl.reshape(rivals - tl.min(rivals, 1, keep_dims=True), (BLOCK, GROUP))


@triton.jit
def forward_kernel(
    running: tl.tensor,
    plan: tl.tensor,
    prototypes: tl.tensor,
    thresholds: tl.tensor,
    margins: tl.tensor,
    out: tl.tensor,
    size: int,
    groups: int,
    channels: int,
    taps: int,
    TAPS: tl.constexpr,
) -> None:
    """The features of one series, which has `size` running sums, for one group."""
    program = tl.program_id(0).to(tl.int64)
    series, group = program // groups, program % groups
    row, members = plan + group * (STARTS + channels), group * GROUP + tl.arange(0, GROUP)
    source = (running + series * size, row, prototypes + group * channels * taps * GROUP)
    positions, margin = tl.load(row + POSITIONS), tl.load(margins + group)
    count, threshold = positions.to(margin.dtype), tl.load(thresholds + members)[None, :]

    matches = tl.zeros((BLOCK, GROUP), margin.dtype)
    nearest, wins, moment = matches + float("inf"), matches, matches
    for start in range(0, positions, BLOCK):
        p = start + tl.arange(0, BLOCK)
        distance = distances(source, p, channels, taps, TAPS)
        inside = (p < positions)[:, None]
        nearest = tl.where(inside & (distance < nearest), distance, nearest)
        # Written with `where`, these let NaN through.
        match = 0.5 + (1 - distance / threshold) / RAMP
        match = tl.where(~inside | (match < 0), 0, tl.where(match > 1, 1, match))
        win = 1 - _behind(distance) / margin
        wins += tl.where(~inside | (win < 0), 0, win)
        matches += match
        moment += match * ((p.to(count.dtype) + 0.5) / count - 0.5)[:, None]

    matched, kind = tl.sum(matches, 0), groups * GROUP
    out += series * 4 * kind + members
    tl.store(out, tl.min(nearest, 0) + 0 * matched)  # a minimum alone would step around NaN
    tl.store(out + kind, matched / count)
    tl.store(out + 2 * kind, tl.sqrt(tl.sum(wins, 0) / count + WINS_FLOOR))
    tl.store(out + 3 * kind, tl.sum(moment, 0) / (matched + PLACE_PRIOR))


@triton.jit
def backward_kernel(
    running: tl.tensor,
    plan: tl.tensor,
    prototypes: tl.tensor,
    thresholds: tl.tensor,
    margins: tl.tensor,
    features: tl.tensor,
    grad: tl.tensor,
    out: tl.tensor,
    all_series: int,
    shares: int,
    size: int,
    groups: int,
    channels: int,
    taps: int,
    TAPS: tl.constexpr,
    OF_SERIES: tl.constexpr,
) -> None:
    """What one group adds to the gradient, over a share of the series. Profiles are made anew."""
    program = tl.program_id(0).to(tl.int64)
    share, group = program // groups, program % groups
    row, members = plan + group * (STARTS + channels), group * GROUP + tl.arange(0, GROUP)
    positions, margin = tl.load(row + POSITIONS), tl.load(margins + group)
    count, ramp = positions.to(margin.dtype), tl.load(thresholds + members) * RAMP
    edge, kind, values = ramp * (1 / RAMP + 0.5), groups * GROUP, channels * taps * GROUP

    for series in range(share, all_series, shares):
        source = (running + series * size, row, prototypes + group * values)
        target = out + (series * size if OF_SERIES else program * values)
        # What a unit of distance is worth through each feature, where that feature feels it.
        at = series * 4 * kind + members
        matched = tl.load(features + at + kind) * count + PLACE_PRIOR
        by_offset = -tl.load(grad + at + 3 * kind) / (matched * ramp)
        by_match = -tl.load(grad + at + kind) / (count * ramp)
        by_match -= by_offset * tl.load(features + at + 3 * kind)
        by_win = -0.5 * tl.load(grad + at + 2 * kind) / tl.load(features + at + 2 * kind)
        by_win /= margin * count

        # The nearest positions are found again, as the other kernel may have rounded otherwise.
        nearest, best = tl.full((GROUP,), float("inf"), ramp.dtype), tl.zeros((GROUP,), tl.int64)
        for start in range(0, positions, BLOCK):
            p = start + tl.arange(0, BLOCK)
            inside = (p < positions)[:, None]
            distance = tl.where(inside, distances(source, p, channels, taps, TAPS), float("inf"))
            least, where = tl.min(distance, 0, return_indices=True)
            best = tl.where(least < nearest, start + where, best)
            nearest = tl.minimum(least, nearest)

            behind = _behind(distance)
            wins = _by_rival(tl.where(behind < margin, by_win[None, :], 0))
            winner = _by_rival((behind == 0).to(wins.dtype))
            wins -= winner * tl.sum(wins, 1, keep_dims=True) / tl.sum(winner, 1, keep_dims=True)
            offset = (p.to(count.dtype) + 0.5) / count - 0.5
            fading = (distance < edge[None, :]) & (distance > (edge - ramp)[None, :])
            weight = tl.where(fading, by_match[None, :] + by_offset[None, :] * offset[:, None], 0)
            weight = tl.where(inside, weight + tl.reshape(wins, (BLOCK, GROUP)), 0)
            add_gradients(source, p, weight, target, channels, taps, TAPS, OF_SERIES)

        own = tl.arange(0, BLOCK)[:, None] == tl.arange(0, GROUP)[None, :]
        weight = tl.where(own, tl.load(grad + at)[None, :], 0)
        add_gradients(source, best, weight, target, channels, taps, TAPS, OF_SERIES)


def forward(
    running: Tensor, plan: Tensor, prototypes: Tensor, thresholds: Tensor, margins: Tensor
) -> Tensor:
    """The features of each series."""
    out = prototypes.new_empty(len(running), 4, thresholds.numel())
    _launch(forward_kernel, len(running), (running, plan, prototypes, thresholds, margins, out))
    return out


def backward(
    running: Tensor,
    plan: Tensor,
    prototypes: Tensor,
    thresholds: Tensor,
    margins: Tensor,
    features: Tensor,
    grad: Tensor,
    *,
    of_series: bool,
) -> Tensor:
    """The gradient of `running` if `of_series`, else of `prototypes`, given that of `features`."""
    if of_series:
        shares, out = len(running), running.new_zeros(running.shape)
    else:
        shares = min(len(running), SHARES)
        out = prototypes.new_zeros(shares, *prototypes.shape)
    tensors = (running, plan, prototypes, thresholds, margins, features, grad, out)
    _launch(backward_kernel, shares, tensors, len(running), shares, OF_SERIES=of_series)
    return out if of_series else out.sum(0)


def _launch(
    kernel: triton.JITFunction,
    shares: int,
    tensors: tuple[Tensor, ...],
    *counts: int,
    **options: bool,
) -> None:
    running, plan, prototypes = tensors[:3]
    groups, channels = len(plan), plan.shape[1] - constants.STARTS
    taps = prototypes.shape[1] // channels
    with torch.cuda.device_of(running):
        kernel[(shares * groups,)](
            *(tensor.contiguous() for tensor in tensors),
            *(*counts, running.shape[1], groups, channels, taps),
            TAPS=triton.next_power_of_2(taps),
            **options,
            num_warps=8,  # with fewer, a thread's part of the frames spills out of its registers
        )
