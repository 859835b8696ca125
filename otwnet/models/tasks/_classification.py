"""Classification: `y` holds class indices, outputs are logits and answers are probabilities."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from torch import Tensor
from torch.nn import functional

from otwnet.data._labels import Label, encode, label_text, spreadsheet_text
from otwnet.models.tasks._task import Task


@dataclass(frozen=True)
class Classification(Task):
    classes: list[Label]

    name = "classification"
    headline = "accuracy"

    def __str__(self) -> str:
        return f"{self.size} classes"

    @property
    def size(self) -> int:
        return len(self.classes)

    def encode(self, labels: Sequence[Any]) -> np.ndarray:
        return encode(labels, self.classes)

    def targets(self, y: Tensor) -> Tensor:
        return functional.one_hot(y, self.size).float()

    def losses(self, outputs: Tensor, y: Tensor, smoothing: float = 0.0) -> Tensor:
        y = y.to(outputs.device)
        return functional.cross_entropy(outputs, y, reduction="none", label_smoothing=smoothing)

    def answers(self, outputs: Tensor) -> Tensor:
        return outputs.softmax(1)

    def decode(self, answers: np.ndarray) -> np.ndarray:
        return np.array(self.classes)[answers.argmax(1)]

    def scores(self, y: np.ndarray, answers: np.ndarray) -> dict[str, float]:
        return {"accuracy": float((answers.argmax(1) == y).mean())}

    def confusion(self, y: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """Counts by true and predicted class. A last row is for labels unseen in training."""
        counts = np.zeros((self.size + 1, self.size), int)
        np.add.at(counts, (y.clip(min=-1), predicted), 1)
        return counts

    def columns(self, answers: np.ndarray) -> dict[str, list[str]]:
        names = [spreadsheet_text(label) for label in self.classes]
        columns = {"label": [names[index] for index in answers.argmax(1).tolist()]}
        for label, column in zip(self.classes, answers.T.tolist(), strict=True):
            columns[f"p_{label_text(label)}"] = [f"{p:.8g}" for p in column]
        return columns

    def state(self) -> dict[str, Any]:
        return asdict(self)
