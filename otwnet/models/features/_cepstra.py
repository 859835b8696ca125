"""Sliding prototypes along a spectrogram: sounds that change, such as words and calls."""

import numpy as np
import torch
from torch import Tensor

from otwnet.models._seeding import DrawingFrom
from otwnet.models._training_set import TrainingSet
from otwnet.models.features._features import Features
from otwnet.models.features._fourier import spectrogram
from otwnet.models.features._sliding import SlidingFeatures

WINDOWS = 24  # about so many fit into a series, and four times as many frames
BANDS, KEPT = 16, 6
KNEE = 6  # bands are evenly wide below the highest frequency over this, and widen above it
FLOOR = 1e-3  # of the series' own mean power
SPREAD = 1.5  # frames, over which each one of the new time axis is averaged
PROTOTYPES = 1152


class SlidingCepstra(Features):
    """The channels' power is added up, and each series is brought to one loudness.

    A frame's log power in bands is reduced to its first cosine coefficients: its cepstrum. Time
    is then stretched so that loudness is spread evenly over it, which is optimal transport to the
    uniform distribution. So silence, and when a sound begins, count for nothing.
    """

    least_length = 1024

    def __init__(self, channels: int, length: int) -> None:
        super().__init__(channels, length)
        self.window = 1 << int(np.log2(length / WINDOWS))
        self.frames = 4 * length // self.window - 3
        edges = np.expm1(np.linspace(0, np.log(KNEE + 1), BANDS + 2)) / KNEE
        places = np.linspace(0, 1, self.window // 2 + 1)[1:]
        self.bands = np.array(
            [np.interp(places, edges[i : i + 3], [0, 1, 0]) for i in range(BANDS)]
        )
        self.cosines = np.cos(np.pi / BANDS * np.outer(np.arange(KEPT), np.arange(BANDS) + 0.5))
        with DrawingFrom(torch.Generator()):
            self.sliding = SlidingFeatures(KEPT, self.frames, PROTOTYPES).requires_grad_(False)
        self.shares = self.sliding.shares

    def fit(self, train: TrainingSet, generator: torch.Generator) -> None:
        some = train.sample(256, generator)
        self.sliding.layer.initialize(self._cepstra(some.x), generator=generator)

    def forward(self, x: Tensor) -> Tensor:
        return self.sliding.raw(self._cepstra(x))

    def _cepstra(self, x: Tensor) -> Tensor:
        power = spectrogram(x, self.window, self.frames).mean(1)
        power = power / (power.mean((1, 2), keepdim=True) + 1e-20)
        logs = (power @ x.new_tensor(self.bands.T) + FLOOR).log()
        cepstra = (logs @ x.new_tensor(self.cosines.T)).transpose(1, 2)
        mass = cepstra[:, 0] - cepstra[:, 0].amin(1, keepdim=True) + 1e-3
        places = self.frames * (mass.cumsum(1) - mass / 2) / mass.sum(1, keepdim=True)
        apart = (places[..., None] - x.new_tensor(np.arange(self.frames) + 0.5)) / SPREAD
        weights = mass[..., None] * (-0.5 * apart * apart).exp() + 1e-12
        return (cepstra @ (weights / weights.sum(1, keepdim=True))).float()
