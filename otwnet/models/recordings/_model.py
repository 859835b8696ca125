"""What this package needs of a `Predictor`, whose methods call into it."""

from typing import Any, Protocol

from otwnet.data._preprocessing import Preprocessor
from otwnet.models.calibration._calibration import Calibration
from otwnet.models.tasks._task import Task


class Model(Protocol):
    preprocessor: Preprocessor
    task: Task
    calibration: Calibration

    def answer(self, X: Any, *, novelty: bool = ..., watch: bool = ..., tell: bool = ...) -> Any:
        """The `Answers` for these series."""
