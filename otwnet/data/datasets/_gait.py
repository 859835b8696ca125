"""Synthetic recordings of people walking, for `otwnet example`."""

from typing import NamedTuple

import numpy as np

GAITS = ("steady", "limp", "stumble")
CHANNELS = ("forward", "sideways", "vertical")
SECONDS = np.arange(150) / 50
NOISE = 0.15


class Walker(NamedTuple):
    """What all recordings of one person share, so that splits by person matter."""

    pace: float  # steps in a second
    vigour: np.ndarray  # of each channel
    heel: np.ndarray  # the phase of each channel's overtone

    @classmethod
    def drawn(cls, random: np.random.RandomState) -> "Walker":
        vigour = np.array([0.7, 0.4, 1.0]) * random.uniform(0.8, 1.2, 3)
        return cls(random.uniform(1.7, 2.1), vigour, random.uniform(0, 1.5, 3))

    def record(self, gait: str, random: np.random.RandomState) -> np.ndarray:
        """One recording, `(channels, samples)`.

        A limp weakens every other step in the vertical channel. A stumble is one short jolt in the
        forward channel.
        """
        steps = self.pace * random.uniform(0.95, 1.05) * SECONDS + random.uniform(0, 2)
        angle = 2 * np.pi * np.stack([steps + 0.25, steps / 2, steps])
        values = self.vigour[:, None] * (
            np.sin(angle) + 0.3 * np.sin(2 * angle + self.heel[:, None])
        )
        if gait == "limp":
            values[2] *= np.where(steps % 2 < 1, random.uniform(0.2, 0.5), 1)
        if gait == "stumble":
            since = SECONDS - random.uniform(0.5, 2.5)
            values[0] += (
                random.uniform(1.5, 2.5) * np.exp(-((since / 0.14) ** 2)) * np.cos(40 * since)
            )
        return values + random.normal(0, NOISE, values.shape)
