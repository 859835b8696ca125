"""What every task provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from torch import Tensor


class Task(ABC):
    """Owns the encoding of targets, the loss, the scores and the columns of a prediction.

    `y`, `(N,)`, holds encoded labels. A network gives `outputs`, `(N, size)`, and the task turns
    those into `answers` of the same shape, which are what a user is told.
    """

    name: ClassVar[str]
    headline: ClassVar[str]  # the score that is followed from epoch to epoch

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of outputs."""

    @abstractmethod
    def encode(self, labels: Sequence[Any]) -> np.ndarray:
        """Labels as they were read, to `y`."""

    @abstractmethod
    def targets(self, y: Tensor) -> Tensor:
        """What a least-squares head should output, `(N, size)`, in float32."""

    @abstractmethod
    def losses(self, outputs: Tensor, y: Tensor, smoothing: float = 0.0) -> Tensor:
        """The loss of each series, `(N,)`."""

    @abstractmethod
    def answers(self, outputs: Tensor) -> Tensor:
        """The answers for `outputs`, in operations that ONNX has."""

    @abstractmethod
    def decode(self, answers: np.ndarray) -> np.ndarray:
        """The predicted label of each series, `(N,)`."""

    @abstractmethod
    def scores(self, y: np.ndarray, answers: np.ndarray) -> dict[str, float]:
        """Each score by name. One that these series do not define is left out."""

    def headline_score(self, y: np.ndarray, answers: np.ndarray) -> float:
        """`scores(y, answers)[headline]`; a task may have a quicker way."""
        return self.scores(y, answers)[self.headline]

    @abstractmethod
    def columns(self, answers: np.ndarray) -> dict[str, list[str]]:
        """The columns of a CSV file of predictions, by name."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """The constructor's arguments as plain values, for a checkpoint."""
