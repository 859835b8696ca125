"""Classification: `y` holds class indices, outputs are logits and answers are probabilities."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
from torch import Tensor
from torch.nn import functional

from otwnet.data._labels import UNSEEN, Label, encode, identity, label_text, spreadsheet_text
from otwnet.models.tasks._class_scores import class_scores, probability_of_truth
from otwnet.models.tasks._task import Task, shown
from otwnet.reporting._figures import shorten

MOST_RECALLS = 8  # in the terminal


@dataclass(frozen=True)
class Classification(Task):
    classes: list[Label]

    name = "classification"
    answer = "probabilities"
    headline = "accuracy"
    cost = "error"
    miss = "1 − probability of the true class"

    def __str__(self) -> str:
        return f"{self.size} classes"

    @classmethod
    def from_data(cls, y: np.ndarray, classes: Sequence[Any]) -> Self:
        return cls(list(classes))

    @property
    def size(self) -> int:
        return len(self.classes)

    def encode(self, labels: Sequence[Any]) -> np.ndarray:
        """Class indices. Each label that training did not have gets a negative one of its own."""
        y, unseen = encode(labels, self.classes), dict[Label, int]()
        for row in np.flatnonzero(y == UNSEEN):
            y[row] -= unseen.setdefault(identity(labels[row]), len(unseen))
        return y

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
        return class_scores(y, answers)

    def headline_score(self, y: np.ndarray, answers: np.ndarray) -> float:
        return float((answers.argmax(1) == y).mean())

    def context(self, y: np.ndarray, answers: np.ndarray) -> dict[str, Any]:
        counts = self.confusion(y, answers.argmax(1))
        recalls = zip(
            self.classes, counts.diagonal().tolist(), counts.sum(1).tolist(), strict=False
        )
        return {
            "error": (len(y) - int(counts.trace())) / len(y),
            "majority_share": int(np.bincount(y - y.min()).max()) / len(y),
            "recall": {label_text(label): hits / size for label, hits, size in recalls if size},
        }

    def summary(self, title: str, scores: dict[str, Any]) -> list[str]:
        count, recall = scores["series"], scores["recall"]
        wrong = f"{round(scores['error'] * count)} of {count} series"
        basis = "mean and deviation over the folds" if "error_std" in scores else wrong
        others = [n for n in ("balanced_accuracy", "macro_f1", "auroc", "log_loss") if n in scores]
        lowest = sorted(recall, key=recall.get)[:MOST_RECALLS]
        return [
            f"{title} error: {shown(scores, 'error', '.4f')} ({basis})",
            f"  accuracy {scores['accuracy']:.4f}; the majority class has a share of "
            f"{scores['majority_share']:.4f}",
            "  " + ", ".join(f"{name} {shown(scores, name, '.3f')}" for name in others),
            f"  recall by class{', the lowest' * (len(lowest) < len(recall))}: "
            + ", ".join(
                f"{recall[label]:.2f} ({shorten(label, 20)})" for label in recall if label in lowest
            ),
        ]

    def misses(self, y: np.ndarray, answers: np.ndarray) -> np.ndarray:
        return 1 - probability_of_truth(y, answers)

    def direction(self, answer: np.ndarray) -> np.ndarray:
        return (np.arange(self.size) == answer.argmax()) - 1 / self.size

    def leads(self, answers: np.ndarray, answer: np.ndarray) -> np.ndarray:
        return np.log(answers.clip(min=np.finfo(np.float64).tiny)) @ self.direction(answer)

    def statement(self, answer: np.ndarray) -> str:
        label = label_text(self.classes[answer.argmax()])
        return f"class {label}, with probability {answer.max():.2f}"

    def kinds(self, answers: np.ndarray) -> dict[str, np.ndarray]:
        predicted = answers.argmax(1)
        return {
            f"class {label_text(self.classes[index])}": np.flatnonzero(predicted == index)
            for index in np.unique(predicted)
        }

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
