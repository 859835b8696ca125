"""The score above which a series is an anomaly, from the scores of held-out usual series."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from otwnet._errors import InputError

USUAL_RATE = 0.01


@dataclass(frozen=True)
class Alarm:
    score: float
    rate: float  # the most chance that a new usual series passes it

    @classmethod
    def of(cls, scores: np.ndarray, rate: float | None) -> Self:
        """Without a `rate`: `USUAL_RATE`, or the lowest that so few scores can show."""
        count = len(scores)
        if rate is None:
            rate = max(USUAL_RATE, 1 / (count + 1))
        if (rank := math.floor(round((count + 1) * rate, 9))) < 1:
            raise InputError(
                f"false_alarm_rate={rate} needs {math.ceil(round(1 / rate, 9)) - 1} held-out usual "
                f"series, and there are {count}. Allow more false alarms, or give more series."
            )
        return cls(float(np.sort(scores)[-min(rank, count)]), float(rate))
