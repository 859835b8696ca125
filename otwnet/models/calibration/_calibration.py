"""All that a model keeps of its held-out answers."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

from otwnet.models.calibration._intervals import Intervals
from otwnet.models.calibration._threshold import Threshold


@dataclass(frozen=True)
class Calibration:
    sharpness: float = (
        1.0  # the factor on logits that makes probabilities as sure as they are right
    )
    threshold: Threshold | None = None
    intervals: Intervals = field(default_factory=Intervals)

    def state(self) -> dict[str, Any]:
        """Plain values, for a checkpoint."""
        return asdict(self)

    @classmethod
    def from_state(
        cls,
        sharpness: float = 1.0,
        threshold: dict[str, Any] | None = None,
        intervals: dict[str, Any] | None = None,
    ) -> Self:
        return cls(
            sharpness, Threshold(**threshold) if threshold else None, Intervals(**intervals or {})
        )
