"""The spectrum of each octave's envelope, which shows knocks that repeat, whatever they ring at."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from otwnet.models._arrays import at
from otwnet.models.features._features import Features
from otwnet.models.features._fourier import octaves, power_of_two, squared, waves

LEAST_BINS = 32  # of an octave
RATES = 128  # at most, of each envelope, spread evenly on a logarithmic scale
MOST_CHANNELS = 4  # beyond this many, their envelopes are added up


class Envelopes(Features):
    """Each is relative to its mean, so loudness does not count."""

    least_length, axis = 512, "how often the envelope repeats"

    def forward(self, x: Tensor) -> Tensor:
        size = power_of_two(self.length)
        transform, parts = waves(x, size), []
        for first, end in octaves(size, LEAST_BINS):
            band = functional.pad(transform[:, :, first:end], (0, 0, 0, end - first))
            power = squared(torch.view_as_real(torch.fft.ifft(torch.view_as_complex(band))))
            power = power[..., : power.shape[2] * self.length // size]
            if self.channels > MOST_CHANNELS:
                power = power.mean(1, keepdim=True)
            envelope = (power + 1e-20).sqrt()
            rates = waves(envelope / envelope.mean(2, keepdim=True), 2 * (end - first))
            heights = (squared(rates[:, :, 1 : (end - first) // 2]) + 1e-12).sqrt()
            usual = heights.log().mean(2, keepdim=True).exp()
            parts.append((1 + _peaks(heights) / usual).log().flatten(1))
        return torch.cat(parts, 1)

    def frequencies(self) -> np.ndarray:
        size, rows = (
            power_of_two(self.length),
            self.channels if self.channels <= MOST_CHANNELS else 1,
        )
        each = (_edges((end - first) // 2 - 1) for first, end in octaves(size, LEAST_BINS))
        return np.concatenate([np.tile(one[:-1] + one[1:] + 1, rows) for one in each]) / (2 * size)


def _edges(rates: int) -> np.ndarray:
    return np.unique(np.geomspace(1, rates + 1, RATES).round().astype(int)) - 1


def _peaks(heights: Tensor) -> Tensor:
    """The highest in each of ever wider stretches, which forgives a rate that is slightly off."""
    edges = _edges(heights.shape[2])
    places = np.minimum(edges[:-1, None] + np.arange(np.diff(edges).max()), edges[1:, None] - 1)
    return at(heights, places.ravel()).unflatten(2, places.shape).amax(3)
