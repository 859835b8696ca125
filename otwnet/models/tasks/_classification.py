"""Classification: `y` holds class indices, outputs are logits and answers are probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from otwnet.data._labels import UNSEEN, Label, encode, identity, label_text, spreadsheet_text
from otwnet.models.calibration._calibration import Calibration
from otwnet.models.heads._calibration import sharpness
from otwnet.models.heads._link import LogitLink
from otwnet.models.tasks import _margins
from otwnet.models.tasks._class_scores import class_scores, probability_of_truth
from otwnet.models.tasks._task import Scored, Task, basis, rounded
from otwnet.reporting import _score_plots as plots
from otwnet.reporting._figures import shorten

MOST_RECALLS = 8  # in the terminal
LEAST_LOGIT = -30.0


@dataclass(frozen=True)
class Classification(Task):
    classes: list[Label]

    name = "classification"
    answer = "probabilities"
    headline = "accuracy"
    cost = "error"
    miss = "1 − probability of the true class"
    offers = ("classes_", "predict_proba", "min_confidence", "bouts", "init_from", "positive")
    link, extrapolates = LogitLink, False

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
        for row in np.flatnonzero(y == UNSEEN).tolist():
            y[row] -= unseen.setdefault(identity(labels[row]), len(unseen))
        return y

    def targets(self, y: Tensor) -> Tensor:
        return functional.one_hot(y, self.size).float()

    def losses(self, outputs: Tensor, y: Tensor, smoothing: float = 0.0) -> Tensor:
        y = y.to(outputs.device)
        return functional.cross_entropy(outputs, y, reduction="none", label_smoothing=smoothing)

    def calibration(self, scored: Scored, weights: np.ndarray | None) -> Calibration:
        # A class that some fit never saw has a logit far below the rest, which says nothing.
        logits = torch.from_numpy(self.outputs(scored.answers).clip(min=LEAST_LOGIT))
        shares = None if weights is None else torch.from_numpy(weights)
        return Calibration(sharpness(logits, torch.from_numpy(scored.y), shares))

    def continues(self, new: Task) -> bool:
        return bool(new.classes) and UNSEEN not in encode(new.classes, self.classes)

    def answers(self, outputs: Tensor) -> Tensor:
        return outputs.softmax(1)

    def outputs(self, answers: np.ndarray) -> np.ndarray:
        return np.log(answers.clip(min=np.finfo(np.float64).tiny))

    def choose(self, answers: np.ndarray, calibration: Calibration) -> np.ndarray:
        return calibration.threshold.choose(answers) if calibration.threshold else answers.argmax(1)

    def decode(self, chosen: np.ndarray) -> np.ndarray:
        return np.array(self.classes)[chosen]

    def columns(self, answers: np.ndarray, chosen: np.ndarray) -> dict[str, list[str]]:
        names = [spreadsheet_text(label) for label in self.classes]
        columns = {"label": [names[index] for index in chosen.tolist()]}
        for label, column in zip(self.classes, answers.T.tolist(), strict=True):
            columns[f"p_{label_text(label)}"] = [f"{p:.8g}" for p in column]
        return columns

    def fields(self, answers: np.ndarray, chosen: np.ndarray) -> dict[str, np.ndarray]:
        names = (f"p_{label_text(label)}" for label in self.classes)
        return {"label": self.decode(chosen), **dict(zip(names, answers.T, strict=True))}

    def evidence(self, answers: np.ndarray, calibration: Calibration) -> np.ndarray:
        logits = self.outputs(answers)
        if (threshold := calibration.threshold) is not None:
            # The positive class leads the others by as much as its odds pass the threshold's.
            own, edge = answers[:, threshold.positive], np.array(threshold.probability)
            odds, least = (self.outputs(p) - self.outputs(1 - p) for p in (own, edge))
            others = np.delete(logits, threshold.positive, 1).max(1)
            logits[:, threshold.positive] = others + odds - least
        return logits

    def _chosen(self, scored: Scored) -> np.ndarray:
        return self.choose(scored.answers, scored.calibration)

    def scores(self, scored: Scored) -> dict[str, float]:
        return class_scores(scored.y, scored.answers, self._chosen(scored))

    def headline_score(self, scored: Scored) -> float:
        return float((self._chosen(scored) == scored.y).mean())

    def context(self, scored: Scored) -> dict[str, Any]:
        y, chosen, groups = scored.y, self._chosen(scored), scored.groups
        kinds, kind, sizes = np.unique(y, return_inverse=True, return_counts=True)
        right = chosen == y
        recalls, weights = np.bincount(kind, right) / sizes, 1 / (len(sizes) * sizes[kind])
        balanced = float(recalls.mean()), weights * (right - recalls[kind])
        context = {
            "error": float((~right).mean()),
            "accuracy_ci95": _margins.of_hits(right, groups),
            "balanced_accuracy_ci95": _margins.of_share(
                *balanced, groups, 1 / float(weights @ weights)
            ),
            "majority_share": int(sizes.max()) / len(y),
            "recall": {
                label_text(self.classes[index]): recall
                for index, recall in zip(kinds, recalls.tolist(), strict=True)
                if index >= 0
            },
        }
        if (threshold := scored.calibration.threshold) is not None:
            is_positive = y == threshold.positive
            for name, rows in (("sensitivity", is_positive), ("specificity", ~is_positive)):
                if len(hits := ((chosen == threshold.positive) == is_positive)[rows]):
                    interval = _margins.of_hits(hits, None if groups is None else groups[rows])
                    context |= {name: float(hits.mean()), f"{name}_ci95": interval}
        return context

    def summary(self, title: str, scores: dict[str, Any]) -> list[str]:
        count, recall = scores["series"], scores["recall"]
        digits = max(2, _margins.decimals(scores["accuracy_ci95"]))

        def shown(name: str) -> str:
            ends = " to ".join(rounded(end, digits) for end in scores.get(f"{name}_ci95", ()))
            return f"{name} {rounded(scores[name], digits)}" + (f" (95%: {ends})" if ends else "")

        def line(*names: str) -> list[str]:
            found = [shown(name) for name in names if name in scores]
            return [f"  {', '.join(found)}"] if found else []

        wrong = basis(
            scores, "error", digits, f"{round(scores['error'] * count)} of {count} series"
        )
        lowest = sorted(recall, key=recall.get)[:MOST_RECALLS]
        is_cut = len(lowest) < len(recall)
        return [
            f"{title} error: {rounded(scores['error'], digits)} ({wrong})",
            f"  {shown('accuracy')}; the majority class has a share of "
            f"{rounded(scores['majority_share'], digits)}",
            *line("sensitivity", "specificity"),
            *line("balanced_accuracy", "macro_f1", "auroc", "log_loss"),
            f"  recall by class{', the lowest first' * is_cut}: "
            + ", ".join(
                f"{recall[label]:.2f} ({shorten(label, 20)})"
                for label in (lowest if is_cut else recall)
            ),
        ]

    def misses(self, scored: Scored) -> np.ndarray:
        return 1 - probability_of_truth(scored.y, scored.answers)

    def mistakes(self, scored: Scored) -> np.ndarray:
        worst = np.argsort(-self.misses(scored), kind="stable")
        return worst[(self._chosen(scored) != scored.y)[worst]]

    def draw(self, folder: Path, scored: Scored, title: str, *, in_detail: bool = False) -> None:
        (y, answers, _, calibration), chosen = scored, self._chosen(scored)
        names = list(map(label_text, self.classes))
        plots.plot_confusion(
            folder / "confusion.png", self.confusion(y, chosen), names, title=title
        )
        positive = calibration.threshold.positive if calibration.threshold else 1
        if (calibration.threshold or self.size == 2) and 0 < (y == positive).sum() < len(y):
            found = y == positive, answers[:, positive], chosen == positive
            plots.plot_roc(folder / "roc.png", *found, names[positive], title=title)
        if in_detail:
            found_right = answers[np.arange(len(y)), chosen], chosen == y
            plots.plot_reliability(folder / "reliability.png", *found_right, title=title)
            plots.plot_abstaining(folder / "abstaining.png", *found_right, title=title)

    def direction(self, answer: np.ndarray) -> np.ndarray:
        return (np.arange(self.size) == answer.argmax()) - 1 / self.size

    def leads(self, answers: np.ndarray, answer: np.ndarray) -> np.ndarray:
        return self.outputs(answers) @ self.direction(answer)

    def statement(self, answer: np.ndarray, chosen: Any) -> str:
        likeliest, named = (label_text(self.classes[i]) for i in (answer.argmax(), chosen))
        overruled = "" if named == likeliest else f", but the threshold names {named}"
        return f"class {likeliest}, with probability {answer.max():.2f}{overruled}"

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
