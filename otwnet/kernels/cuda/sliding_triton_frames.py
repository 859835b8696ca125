"""The frames of a series on CUDA: their distances from a group of prototypes, and the way back.

A frame is a few windowed means, a dilation apart. `source` is three pointers: to the float64
running sums of one series, to a group's row of the plan, and to its prototypes, `(rows, 32)`. `p`
is a block of positions; those past the last give values that the caller must ignore. TAPS is `taps`
rounded up to a power of two, and the spare taps are zero in frames and prototypes alike.
"""

import triton
import triton.language as tl

from otwnet.kernels import sliding_constants as constants

# Triton lets a kernel read only those globals that are marked as constants.
GROUP, FLAT = tl.constexpr(constants.GROUP), tl.constexpr(constants.FLAT)
WINDOW, STRIDE, STEP, MEANS, PADDING, POSITIONS, CENTRE, SCALE, STARTS = map(
    tl.constexpr, range(constants.WINDOW, constants.STARTS + 1)
)


@triton.jit
def _frames(
    source: tl.tuple, p: tl.tensor, channel: int, taps: int, TAPS: tl.constexpr
) -> tl.tuple:
    """One channel's frames (P, TAPS), where their windows begin, and what each was scaled by."""
    running, row, prototypes = source
    tap, window = tl.arange(0, TAPS)[None, :], tl.load(row + WINDOW)
    index = p[:, None] + tap * tl.load(row + STEP) - tl.load(row + PADDING)
    index = tl.minimum(tl.maximum(index, 0), tl.load(row + MEANS) - 1)
    begin = tl.load(row + STARTS + channel) + index * tl.load(row + STRIDE)
    sums = tl.load(running + begin + window) - tl.load(running + begin)
    values = tl.where(tap < taps, sums.to(prototypes.dtype.element_ty) / window, 0)
    if tl.load(row + CENTRE):
        values = tl.where(tap < taps, values - tl.sum(values, 1, keep_dims=True) / taps, 0)
    factor = tl.full((p.shape[0], 1), 1, values.dtype)
    if tl.load(row + SCALE):
        factor /= tl.sqrt(tl.sum(values * values, 1, keep_dims=True) / taps + FLAT * FLAT)
    return values * factor, begin, factor


@triton.jit
def _taps(channel: int, taps: int, TAPS: tl.constexpr) -> tl.tuple:
    """Where one channel is in a group's prototypes, (TAPS, GROUP), and which taps exist."""
    tap, member = tl.broadcast(tl.arange(0, TAPS)[:, None], tl.arange(0, GROUP)[None, :])
    return (channel * taps + tap) * GROUP + member, tap < taps


@triton.jit
def distances(
    source: tl.tuple, p: tl.tensor, channels: int, taps: int, TAPS: tl.constexpr
) -> tl.tensor:
    """The distance (P, GROUP) of each prototype at each position."""
    total = tl.zeros((p.shape[0], GROUP), source[2].dtype.element_ty)
    for channel in range(channels):
        frames = _frames(source, p, channel, taps, TAPS)[0]
        places, real = _taps(channel, taps, TAPS)
        prototypes = tl.load(source[2] + places, mask=real, other=0.0)
        total += tl.sum(tl.abs(frames[:, :, None] - prototypes[None, :, :]), 1)
    return total


@triton.jit
def add_gradients(
    source: tl.tuple,
    p: tl.tensor,
    weight: tl.tensor,
    out: tl.tensor,
    channels: int,
    taps: int,
    TAPS: tl.constexpr,
    OF_SERIES: tl.constexpr,
) -> None:
    """Add to `out` the gradient of the running sums, or else of the prototypes.

    `weight`, (P, GROUP), is that of the distances.
    """
    row = source[1]
    for channel in range(channels):
        frames, begin, factor = _frames(source, p, channel, taps, TAPS)
        places, real = _taps(channel, taps, TAPS)
        prototypes = tl.load(source[2] + places, mask=real, other=0.0)
        gap, weights = frames[:, :, None] - prototypes[None, :, :], weight[:, None, :]
        pull = tl.where(gap > 0, weights, tl.where(gap < 0, -weights, 0))
        if OF_SERIES:
            slopes, window = tl.sum(pull, 2), tl.load(row + WINDOW)
            if tl.load(row + SCALE):
                slopes -= frames * tl.sum(slopes * frames, 1, keep_dims=True) / taps
            if tl.load(row + CENTRE):
                slopes -= tl.sum(slopes, 1, keep_dims=True) / taps
            slopes = (slopes * factor / window).to(out.dtype.element_ty)
            felt = (tl.arange(0, TAPS)[None, :] < taps) & (slopes != 0)
            tl.atomic_add(out + begin + window, slopes, mask=felt, sem="relaxed")
            tl.atomic_add(out + begin, -slopes, mask=felt, sem="relaxed")
        else:
            # No other program adds here, but a load and a store might fall to different threads.
            tl.atomic_add(out + places, -tl.sum(pull, 0), mask=real, sem="relaxed")
