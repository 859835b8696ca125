"""All that a model keeps of its held-out answers, and of the order of its labels."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from otwnet.models.calibration._alarm import Alarm
from otwnet.models.calibration._intervals import Intervals
from otwnet.models.calibration._succession import Succession
from otwnet.models.calibration._threshold import Threshold


@dataclass(frozen=True)
class Calibration:
    sharpness: float = (
        1.0  # the factor on logits that makes probabilities as sure as they are right
    )
    threshold: Threshold | None = None
    intervals: Intervals = field(default_factory=Intervals)
    alarm: Alarm | None = None
    succession: Succession | None = None
    each: tuple["Calibration", ...] = ()  # of several targets, which then have all the above

    def of_each(self, targets: int) -> tuple["Calibration", ...]:
        """`each`, also before there has been anything to calibrate on."""
        return self.each or (Calibration(),) * targets

    def only_sharpness(self) -> "Calibration":
        """What fine-tuning starts from."""
        return Calibration(self.sharpness, each=tuple(one.only_sharpness() for one in self.each))

    def state(self) -> dict[str, Any]:
        """Plain values, for a checkpoint."""
        return asdict(self)

    @classmethod
    def from_state(
        cls,
        sharpness: float = 1.0,
        threshold: dict[str, Any] | None = None,
        intervals: dict[str, Any] | None = None,
        alarm: dict[str, Any] | None = None,
        succession: dict[str, Any] | None = None,
        each: Sequence[dict[str, Any]] = (),
    ) -> Self:
        return cls(
            sharpness,
            Threshold(**threshold) if threshold else None,
            Intervals(**intervals or {}),
            Alarm(**alarm) if alarm else None,
            Succession(**succession) if succession else None,
            tuple(cls.from_state(**one) for one in each),
        )
