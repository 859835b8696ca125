"""Spectra in operations that every runtime has: real tensors, and sizes that are powers of two."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional


def power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def waves(x: Tensor, size: int, *, taper: float = 0.0) -> Tensor:
    """The transform of `(..., T)`, less its mean and padded to `size`: `(..., size / 2 + 1, 2)`.

    A share `taper` of the length fades in and out; with 1 that is Hann's window.
    """
    x, length = x - x.mean(-1, keepdim=True), x.shape[-1]
    if taper:
        places = (np.arange(length) + 0.5) / length
        rise = (2 * np.minimum(places, 1 - places) / taper).clip(max=1)
        x = x * x.new_tensor(np.sin(np.pi / 2 * rise) ** 2)
    return torch.view_as_real(torch.fft.rfft(functional.pad(x, (0, size - length))))


def squared(pairs: Tensor) -> Tensor:
    """The squared magnitude of complex numbers `(..., 2)`."""
    real, imaginary = pairs.unbind(-1)
    return real * real + imaginary * imaginary


def spectrogram(x: Tensor, window: int, frames: int) -> Tensor:
    """The power of `(N, C, T)` in `frames` evenly spread windows, `(N, C, frames, bins)`."""
    step = max(1, (x.shape[2] - window) // max(1, frames - 1))
    cut = x.unfold(2, window, step)[:, :, :frames]
    return squared(waves(cut, power_of_two(window), taper=1.0))[..., 1:] / window


def octaves(size: int, least: int) -> list[tuple[int, int]]:
    """The first bin and the end of each octave of a transform, down to `least` bins wide."""
    widths = (size >> level for level in range(2, size.bit_length()))
    return [(width + 1, 2 * width + 1) for width in widths if width >= least]
