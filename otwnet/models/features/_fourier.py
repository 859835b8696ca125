"""Spectra in operations that every runtime has: real tensors, and sizes that are powers of two."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from otwnet.models._arrays import Either


def power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()


def waves(x: Tensor, size: int, *, taper: float = 0.0) -> Tensor:
    """The transform of `(..., T)`, less its mean and padded to `size`: `(..., size / 2 + 1, 2)`.

    A share `taper` of the length fades in and out; with 1 that is Hann's window.
    """
    x, length = x - x.mean(-1, keepdim=True), x.shape[-1]
    if taper:
        x = x * x.new_tensor(_fading(length, taper))
    return torch.view_as_real(torch.fft.rfft(functional.pad(x, (0, size - length))))


@lru_cache(maxsize=16)
def _fading(length: int, taper: float) -> np.ndarray:
    places = (np.arange(length) + 0.5) / length
    return np.sin(np.pi / 2 * (2 * np.minimum(places, 1 - places) / taper).clip(max=1)) ** 2


def squared(pairs: Tensor) -> Tensor:
    """The squared magnitude of complex numbers `(..., 2)`."""
    real, imaginary = pairs.unbind(-1)
    return real * real + imaginary * imaginary


def spectrogram(x: Either, window: int, frames: int) -> Either:
    """The power of `(N, C, T)` in `frames` evenly spread windows, `(N, C, frames, bins)`."""
    step = max(1, (x.shape[2] - window) // max(1, frames - 1))
    size = power_of_two(window)
    if isinstance(x, Tensor):
        cut = x.unfold(2, window, step)[:, :, :frames]
        return squared(waves(cut, size, taper=1.0))[..., 1:] / window
    starts = np.arange(0, x.shape[2] - window + 1, step)[:frames]
    cut = x.take(starts[:, None] + np.arange(window), 2)
    cut -= cut.sum(3, keepdims=True) / window
    found = np.fft.rfft(cut * _fading(window, 1.0), size)[..., 1:]
    return (found.real**2 + found.imag**2) / window


def octaves(size: int, least: int) -> list[tuple[int, int]]:
    """The first bin and the end of each octave of a transform, down to `least` bins wide."""
    widths = (size >> level for level in range(2, size.bit_length()))
    return [(width + 1, 2 * width + 1) for width in widths if width >= least]
