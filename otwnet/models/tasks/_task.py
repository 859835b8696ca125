"""What every task provides."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from torch import Tensor

from otwnet._errors import InputError
from otwnet.data._labels import Label, label_text
from otwnet.models._config import Config
from otwnet.models.calibration._calibration import Calibration
from otwnet.models.heads._link import Link


class Scored(NamedTuple):
    """Encoded labels `y`, `(N,)`, beside a model's `answers` for their series."""

    y: np.ndarray
    answers: np.ndarray
    groups: np.ndarray | None = None  # of series that may err together
    calibration: Calibration = Calibration()


class OtherTaskError(InputError, AttributeError):
    """The user's mistake, and also what `hasattr(model, "classes_")` has to meet."""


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
    offers: ClassVar[tuple[str, ...]]  # the methods and keys that not every task has
    link: ClassVar[type[Link]]  # from least-squares scores to outputs
    extrapolates: ClassVar[bool]  # whether answers follow a series' level beyond that in training
    classes: Sequence[Label]  # none where targets are numbers
    each: Mapping[str, "Task"] = {}  # the tasks of several targets, by name

    @classmethod
    @abstractmethod
    def from_data(cls, y: np.ndarray, classes: Sequence[Any]) -> Self:
        """The task of a training set with these encoded labels and, if it has any, classes."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of outputs."""

    @property
    def names(self) -> list[str]:
        """Of what can be chosen, by its index; none where that is a number."""
        return list(map(label_text, self.classes))

    def require(self, wanted: str) -> None:
        if wanted not in self.offers:
            other = " or ".join(sorted(x.name for x in Task.__subclasses__() if wanted in x.offers))
            raise OtherTaskError(f"{wanted} is for {other}; this model does {self.name}.")

    def state(self) -> dict[str, Any]:
        """The constructor's arguments as plain values, for a checkpoint."""
        return asdict(self)  # type: ignore[call-overload]

    # Fitting.

    def settings(self, config: Config) -> Config:
        """A model's `config`, as it serves this task."""
        return config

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
    def calibration(self, scored: Scored, weights: np.ndarray | None) -> Calibration:
        """What to keep of the answers for series that training did not see."""

    @abstractmethod
    def continues(self, new: "Task") -> bool:
        """Whether a head for this task is still of use for data that has the `new` one."""

    def shares(self, y: Tensor) -> Tensor:
        """Of several targets: how much each series counts for each, `(N, targets)`."""
        raise NotImplementedError

    def columns_of(self, y: Tensor) -> Iterator[tuple["Task", Tensor, Tensor]]:
        """Of several targets: each one's task, the rows that have it, and its `y` for those."""
        raise NotImplementedError

    def places(self) -> Iterator[tuple[str, "Task", slice]]:
        """Of several targets: each one's name and task, and where its outputs are."""
        first = 0
        for name, task in self.each.items():
            yield name, task, slice(first, first := first + task.size)

    def split(self, scored: Scored) -> dict[str, tuple[np.ndarray, Scored]]:
        """Of several targets: for each that any row has, with an answer, those rows."""
        return {}

    # Answering.

    def sharpened(self, outputs: Tensor, calibration: Calibration) -> Tensor:
        """A network's `outputs`, as sure as they deserve to be."""
        return calibration.sharpness * outputs

    @abstractmethod
    def answers(self, outputs: Tensor) -> Tensor:
        """The answers for `outputs`, in operations that ONNX has."""

    @abstractmethod
    def outputs(self, answers: np.ndarray) -> np.ndarray:
        """Outputs that give these `answers`."""

    @abstractmethod
    def choose(self, answers: np.ndarray, calibration: Calibration) -> np.ndarray:
        """The prediction for each series, encoded as `y` is."""

    @abstractmethod
    def decode(self, chosen: np.ndarray) -> np.ndarray:
        """The label that each of `chosen` stands for."""

    @abstractmethod
    def columns(self, answers: np.ndarray, chosen: np.ndarray) -> dict[str, list[str]]:
        """The columns of a CSV file of predictions, by name."""

    def fields(self, answers: np.ndarray, chosen: np.ndarray) -> dict[str, np.ndarray]:
        """The same columns as values, for a DataFrame."""
        return {self.answer: answers[:, 0]}

    def evidence(self, answers: np.ndarray, calibration: Calibration) -> np.ndarray:
        """Where it offers bouts: log-odds `(N, size)`, of which the largest is the one chosen."""
        raise NotImplementedError

    # Scoring.

    @abstractmethod
    def scores(self, scored: Scored) -> dict[str, float]:
        """Each score by name. One that these series do not define is left out."""

    def headline_score(self, scored: Scored) -> float:
        """`scores(scored)[headline]`; a task may have a quicker way."""
        return self.scores(scored)[self.headline]

    @abstractmethod
    def context(self, scored: Scored) -> dict[str, Any]:
        """What it takes to read the scores: their intervals, and those of knowing nothing."""

    @abstractmethod
    def summary(self, title: str, scores: dict[str, Any]) -> list[str]:
        """Lines for the terminal, from the scores, their context and the count of `series`."""

    @abstractmethod
    def misses(self, scored: Scored) -> np.ndarray:
        """How far each answer is from the truth, `(N,)`."""

    @abstractmethod
    def mistakes(self, scored: Scored) -> np.ndarray:
        """The rows of the answers that are wrong, the worst first."""

    @abstractmethod
    def draw(self, folder: Path, scored: Scored, title: str, *, in_detail: bool = False) -> None:
        """Pictures of the answers beside the truth."""

    # Explaining.

    @abstractmethod
    def direction(self, answer: np.ndarray) -> np.ndarray:
        """The way in which outputs move, `(size,)`, as a model grows surer of one `answer`."""

    @abstractmethod
    def leads(self, answers: np.ndarray, answer: np.ndarray) -> np.ndarray:
        """How far each of `answers` has gone in the direction of one `answer`, `(N,)`."""

    @abstractmethod
    def statement(self, answer: np.ndarray, chosen: Any) -> str:
        """One answer, and what was chosen from it, in words."""

    @abstractmethod
    def kinds(self, answers: np.ndarray) -> dict[str, np.ndarray]:
        """The rows of `answers` sorted into named kinds, none of them empty."""


@contextmanager
def about_target(name: str) -> Iterator[None]:
    """Names the one of several targets that a mistake in this block concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"The target {name!r}: {error}") from None


def rounded(value: float, decimals: int) -> str:
    return f"{round(value, decimals) + 0.0:.{max(0, decimals)}f}"


def basis(scores: dict[str, Any], name: str, decimals: int, otherwise: str) -> str:
    """What the score `name` rests on, for the brackets after it."""
    if (spread := scores.get(f"{name}_std")) is not None:
        otherwise = f"the mean of the folds, whose deviation is {rounded(spread, decimals)}"
    return otherwise + (f"; over {scores['groups']} groups" if "groups" in scores else "")
