"""The probability from which one class is named, for a wanted sensitivity or specificity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from otwnet._errors import InputError
from otwnet.data._labels import UNSEEN, encode, name_some


@dataclass(frozen=True)
class Threshold:
    positive: int  # the index of the class
    probability: float

    def choose(self, probabilities: Any, xp: Any = np) -> Any:
        """The index of each series' class. `xp` is numpy or, for an exported graph, torch."""
        is_positive = xp.arange(probabilities.shape[1]) == self.positive
        passes = probabilities[:, self.positive, None] >= self.probability
        return xp.where(is_positive, 4 * passes - 2, probabilities).argmax(1)


@dataclass(frozen=True)
class Wanted:
    """What the user asks of the answers for the class `positive`. By default, nothing."""

    positive: Any = None
    sensitivity: float | None = None
    specificity: float | None = None
    false_alarm_rate: float | None = None  # of a model of anomalies, which has no such class

    def __bool__(self) -> bool:
        return any(one is not None for one in (self.positive, self.sensitivity, self.specificity))

    def check(self, classes: Sequence[Any]) -> None:
        rates = {k: v for k, v in vars(self).items() if k != "positive" and v is not None}
        if self and (self.positive is None or len(rates) != 1):
            raise InputError(
                "A threshold needs positive=<class>, and either sensitivity or specificity, as in "
                "sensitivity=0.95."
            )
        for name, rate in rates.items():
            if not isinstance(rate, Real) or not 0 < float(rate) < 1:
                raise InputError(f"{name} must be a share between 0 and 1, not {rate!r}.")
            if self and encode([self.positive], classes)[0] == UNSEEN:
                known = f"There are {name_some(classes)}" if classes else "The targets are numbers"
                raise InputError(f"positive={self.positive} is no class. {known}.")

    def threshold(
        self, classes: Sequence[Any], y: np.ndarray, probabilities: np.ndarray
    ) -> Threshold:
        """From held-out answers. A new series is misjudged with at most the chance allowed."""
        positive = int(encode([self.positive], classes)[0])
        scores, sign = probabilities[:, positive], 1 if self.specificity is None else -1
        name, rate = (
            ("sensitivity", self.sensitivity) if sign > 0 else ("specificity", self.specificity)
        )
        assert rate is not None
        # For sensitivity the positives, from the least sure; for specificity the others, likewise.
        ordered = np.sort(sign * scores[(y == positive) == (sign > 0)])
        if (rank := math.floor(round((len(ordered) + 1) * (1 - rate), 9))) < 1:
            whose = "of" if sign > 0 else "outside"
            raise InputError(
                f"{name}={rate} needs {math.ceil(round(rate / (1 - rate), 9))} held-out series "
                f"{whose} the positive class, and there are {len(ordered)}. Ask for less, or give "
                "more series."
            )
        edge = sign * float(ordered[rank - 1])
        return Threshold(positive, edge if sign > 0 else math.nextafter(edge, math.inf))
