"""The views of a series along which prototypes slide."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from otwnet.kernels.sliding_constants import TINY

VIEWS = ("series", "difference", "roughness", "spectrum")


def view_lengths(length: int) -> dict[str, int]:
    """The number of samples in each view of a series of `length`."""
    bins = 1 << (3 * length // 4).bit_length()  # a power of two, which every runtime does well
    return dict(zip(VIEWS, (length, length - 1, length - 1, bins), strict=True))


def views(x: Tensor) -> list[Tensor]:
    """Each view of `(N, C, T)`, as `(N, C, its length)`, in float64 where the device has it."""
    x = x.float() if x.device.type == "mps" else x.double()
    difference = x[..., 1:] - x[..., :-1]
    return [x, difference, difference.abs(), spectrum(x)]


def spectrum(x: Any) -> Any:
    """The last of the views, of a tensor or an array."""
    size, centred = 2 * view_lengths(x.shape[2])["spectrum"], x - x.sum(2)[..., None] / x.shape[2]
    if isinstance(x, np.ndarray):
        waves = np.fft.rfft(centred, size)[..., 1:]
        return np.sqrt(np.sqrt(waves.real**2 + waves.imag**2 + TINY))
    padded = functional.pad(centred, (0, size - x.shape[2]))
    real, imaginary = torch.view_as_real(torch.fft.rfft(padded))[:, :, 1:].unbind(3)
    return (real * real + imaginary * imaginary + TINY).sqrt().sqrt()


def running_sums(parts: list[Tensor], mean: Tensor, std: Tensor) -> Tensor:
    """Running sums `(N, S)`, from 0, of all views end to end, one channel after another.

    Each view is first standardised by its row of `mean` and `std`, `(views, C, 1)`. Any windowed
    sum is then the difference of two entries.
    """
    standard = torch.cat([(part - mean[i]) / std[i] for i, part in enumerate(parts)], 2)
    return functional.pad(standard.flatten(1), (1, 0)).cumsum(1)
