"""Log power at several resolutions, by Welch's method: steady tones and the colour of noise."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from otwnet.models._arrays import Either, joined, library
from otwnet.models._training_set import TrainingSet
from otwnet.models.features._features import Features
from otwnet.models.features._fourier import power_of_two, spectrogram

WINDOWS = (32, 256, 2048)
MOST_FEATURES = 2048  # of one resolution; beyond that, neighbouring frequencies are averaged
FLOOR = 1e-4  # of a frequency's usual power, below which the logarithm flattens out
BAND_WIDTHS = (4, 16, 64)  # in frequencies
SAMPLE = 64


class Spectrum(Features):
    """For each channel and, where there are several, for their sum."""

    least_length, axis, takes_arrays = 32, "frequency", True
    floor: Tensor

    def __init__(self, channels: int, length: int) -> None:
        super().__init__(channels, length, floor=torch.float32)
        self.windows = sorted({min(length, window) for window in WINDOWS})

    def fit(self, train: TrainingSet, generator: torch.Generator) -> None:
        parts = self._powers(train.sample(SAMPLE, generator).x)
        self.floor = (FLOOR * torch.cat(parts, 1).median(0).values + 1e-12).float()
        self.shares = torch.cat([torch.full(part.shape[1:], 1 / part.shape[1]) for part in parts])

    def forward(self, x: Either) -> Either:
        return library(x).log(joined(self._powers(x), 1) + self.floor)

    def frequencies(self) -> np.ndarray:
        rows, parts = self.channels + (self.channels > 1), []
        blank = torch.zeros(1, self.channels, self.length, dtype=torch.float64)
        for window, power in zip(self.windows, self._powers(blank), strict=True):
            size = power_of_two(window)
            bins = np.arange(1, size // 2 + 1).reshape(power.shape[1] // rows, -1)
            parts.append(np.tile(bins.mean(1) / size, rows))
        return np.concatenate(parts)

    def _powers(self, x: Either) -> list[Either]:
        parts = []
        for window in self.windows:
            power = spectrogram(x, window, -(-2 * self.length // window) - 1).mean(2)
            if self.channels > 1:
                power = joined([power, power.mean(1)[:, None]], 1)
            size = power.shape[1] * power.shape[2]
            merged = min(power_of_two(-(-size // MOST_FEATURES)), power.shape[2])
            parts.append(power.reshape(-1, size // merged, merged).sum(2) / merged)
        return parts


class Bands(Features):
    """OTW's windowed sums along the frequency axis, of each channel's power as a distribution.

    They forgive a peak that has moved, as with the speed of a motor, and ignore loudness.
    """

    least_length, axis = 256, "frequency"

    def forward(self, x: Tensor) -> Tensor:
        window = min(self.length, WINDOWS[-1])
        power = spectrogram(x, window, -(-2 * self.length // window) - 1).mean(2)
        if self.channels * power.shape[2] > 4 * MOST_FEATURES:
            power = power.mean(1, keepdim=True)
        running = functional.pad(power / (power.sum(2, keepdim=True) + 1e-20), (1, 0)).cumsum(2)
        sums = [(running[..., w:] - running[..., :-w])[..., :: w // 4] for w in BAND_WIDTHS]
        return (torch.cat(sums, 2) + 1e-6).log().flatten(1)

    def frequencies(self) -> np.ndarray:
        size = power_of_two(min(self.length, WINDOWS[-1]))
        middles = [np.arange(0, size // 2 + 1 - w, w // 4) + (w + 1) / 2 for w in BAND_WIDTHS]
        rows = 1 if self.channels * size // 2 > 4 * MOST_FEATURES else self.channels
        return np.tile(np.concatenate(middles) / size, rows)
