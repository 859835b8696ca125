"""Bounds around a predicted number, from the errors on held-out series: conformal prediction."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from otwnet._errors import InputError

MOST_RESIDUALS = 1999  # that are stored; they resolve a coverage of up to 0.999


@dataclass(frozen=True)
class Intervals:
    residuals: list[float] = field(default_factory=list)  # truth less prediction, sorted

    @classmethod
    def of(cls, residuals: np.ndarray) -> Self:
        count, kept = len(residuals), min(len(residuals), MOST_RESIDUALS)
        ranks = np.arange(1, kept + 1) * (count + 1) // (kept + 1) - 1
        return cls(np.sort(residuals)[ranks].tolist())

    def supports(self, coverage: float) -> bool:
        return self._rank(coverage) >= 1

    def around(self, predicted: np.ndarray, coverage: float) -> np.ndarray:
        """Bounds `(N, 2)`, each of which is passed with chance `(1 - coverage) / 2`."""
        if isinstance(coverage, bool) or not isinstance(coverage, float) or not 0 < coverage < 1:
            raise InputError(f"An interval's coverage is a share, such as 0.9; got {coverage!r}.")
        if not (count := len(self.residuals)):
            raise InputError(
                "This model has no errors on held-out series to make an interval from. "
                "Use sliding_otwnet or otw_ensemble, or train with cv=5 or data.val_fraction=0.2."
            )
        if (rank := self._rank(coverage)) < 1:
            raise InputError(
                f"{count} held-out errors support a coverage of at most "
                f"{math.floor(1000 * (count - 1) / (count + 1)) / 1000}, not {coverage}."
            )
        return predicted[:, None] + np.array([self.residuals[rank - 1], self.residuals[-rank]])

    def _rank(self, coverage: float) -> int:
        return math.floor(round((len(self.residuals) + 1) * (1 - coverage) / 2, 9))
