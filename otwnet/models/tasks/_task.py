"""What every task provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from torch import Tensor


class Task(ABC):
    """Owns the encoding of targets, the loss, the scores and the columns of a prediction.

    `y`, `(N,)`, holds encoded labels. A network gives `outputs`, `(N, size)`, and the task turns
    those into `answers` of the same shape, which are what a user is told.
    """

    name: ClassVar[str]
    answer: ClassVar[str]  # the word for its answers
    headline: ClassVar[str]  # the score that is followed from epoch to epoch
    cost: ClassVar[str]  # the same, or its complement, such that less is better
    miss: ClassVar[str]  # what `misses` measures

    @classmethod
    @abstractmethod
    def from_data(cls, y: np.ndarray, classes: Sequence[Any]) -> Self:
        """The task of a training set with these encoded labels and, if it has any, classes."""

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
    def context(self, y: np.ndarray, answers: np.ndarray) -> dict[str, Any]:
        """Figures that put the scores in context, such as those of a model that knows nothing."""

    @abstractmethod
    def summary(self, title: str, scores: dict[str, Any]) -> list[str]:
        """Lines for the terminal, from the scores, their context and the count of `series`."""

    @abstractmethod
    def misses(self, y: np.ndarray, answers: np.ndarray) -> np.ndarray:
        """How far each answer is from the truth, `(N,)`."""

    @abstractmethod
    def direction(self, answer: np.ndarray) -> np.ndarray:
        """The way in which outputs move, `(size,)`, as a model grows surer of one `answer`."""

    @abstractmethod
    def leads(self, answers: np.ndarray, answer: np.ndarray) -> np.ndarray:
        """How far each of `answers` has gone in the direction of one `answer`, `(N,)`."""

    @abstractmethod
    def statement(self, answer: np.ndarray) -> str:
        """One answer in words."""

    @abstractmethod
    def kinds(self, answers: np.ndarray) -> dict[str, np.ndarray]:
        """The rows of `answers` sorted into named kinds, none of them empty."""

    def calibrated(self, y: np.ndarray, answers: np.ndarray) -> Self:
        """The task with what it keeps of the `answers` for series that training did not see."""
        return self

    @abstractmethod
    def columns(self, answers: np.ndarray) -> dict[str, list[str]]:
        """The columns of a CSV file of predictions, by name."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """The constructor's arguments as plain values, for a checkpoint."""


def shown(scores: dict[str, Any], name: str, form: str) -> str:
    """A score, with its deviation over the folds if it has one."""
    spread = f" ± {scores[f'{name}_std']:{form}}" if f"{name}_std" in scores else ""
    return f"{scores[name]:{form}}{spread}"
