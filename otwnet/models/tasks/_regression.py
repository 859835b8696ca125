"""Regression: `y` and the answers are in the user's units, and outputs are standardised."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
from torch import Tensor

from otwnet._errors import InputError
from otwnet.data._labels import as_targets
from otwnet.models.tasks._task import Task, shown

MOST_RESIDUALS = 1999  # that are stored; they resolve a coverage of up to 0.999
COVERAGE, LEAST_RESIDUALS = 0.9, 19  # of the interval that is scored, and what that takes


@dataclass(frozen=True)
class Regression(Task):
    mean: float
    std: float
    residuals: list[float] | None = None  # truth less prediction on held-out series, sorted

    name = "regression"
    answer = "prediction"
    headline = cost = "rmse"
    miss = "absolute error"
    size = 1

    def __str__(self) -> str:
        return "regression"

    @classmethod
    def from_data(cls, y: np.ndarray, classes: Sequence[Any]) -> Self:
        return cls(float(y.mean()), float(y.std()) if np.ptp(y) else 1.0)

    def encode(self, labels: Sequence[Any]) -> np.ndarray:
        return as_targets(labels)

    def targets(self, y: Tensor) -> Tensor:
        return ((y - self.mean) / self.std).float()[:, None]

    def losses(self, outputs: Tensor, y: Tensor, smoothing: float = 0.0) -> Tensor:
        return (outputs - self.targets(y).to(outputs.device))[:, 0].square()

    def answers(self, outputs: Tensor) -> Tensor:
        wide = outputs.double()  # targets may lie on an offset that float32 cannot resolve
        return wide * wide.new_tensor([self.std]) + wide.new_tensor([self.mean])

    def decode(self, answers: np.ndarray) -> np.ndarray:
        return answers[:, 0]

    def scores(self, y: np.ndarray, answers: np.ndarray) -> dict[str, float]:
        errors = y - answers[:, 0]
        square = float(np.square(errors).mean())
        scores = {"rmse": math.sqrt(square), "mae": float(np.abs(errors).mean())}
        return scores | ({"r2": 1 - square / float(y.var())} if np.ptp(y) else {})

    def context(self, y: np.ndarray, answers: np.ndarray) -> dict[str, Any]:
        baseline = self.scores(y, np.full((len(y), 1), self.mean))
        context = {f"baseline_{name}": score for name, score in baseline.items()}
        if len(self.residuals or ()) >= LEAST_RESIDUALS:
            lower, upper = self.interval(answers, COVERAGE).T
            context["coverage_90"] = float(((lower <= y) & (y <= upper)).mean())
        return context

    def summary(self, title: str, scores: dict[str, Any]) -> list[str]:
        def listed(prefix: str) -> str:
            names = [name for name in ("rmse", "mae", "r2") if name in scores]
            return ", ".join(f"{name} {shown(scores, prefix + name, '.4g')}" for name in names)

        basis = "mean and deviation over the folds" if "rmse_std" in scores else "{series} series"
        lines = [
            f"{title} {listed('')} ({basis.format_map(scores)})",
            f"  predicting the training mean: {listed('baseline_')}",
        ]
        if "coverage_90" in scores:
            lines.append(f"  the 90% interval holds {scores['coverage_90']:.1%} of the targets")
        return lines

    def misses(self, y: np.ndarray, answers: np.ndarray) -> np.ndarray:
        return np.abs(y - answers[:, 0])

    def direction(self, answer: np.ndarray) -> np.ndarray:
        return np.where(answer < self.mean, -1.0, 1.0)

    def leads(self, answers: np.ndarray, answer: np.ndarray) -> np.ndarray:
        return (answers - self.mean) @ self.direction(answer)

    def statement(self, answer: np.ndarray) -> str:
        digits = 4 + math.ceil(math.log10(max(1, abs(self.mean) / self.std)))
        return f"{answer[0]:.{digits}g}, where the training mean is {self.mean:.{digits}g}"

    def kinds(self, answers: np.ndarray) -> dict[str, np.ndarray]:
        thirds = np.array_split(answers[:, 0].argsort(kind="stable"), 3)
        named = zip(("lowest", "middle", "highest"), thirds, strict=True)
        return {f"the {name} third": np.sort(rows) for name, rows in named if len(rows)}

    def columns(self, answers: np.ndarray) -> dict[str, list[str]]:
        return {"prediction": list(map(repr, answers[:, 0].tolist()))}

    def calibrated(self, y: np.ndarray, answers: np.ndarray) -> Self:
        residuals = np.sort(y - answers[:, 0])
        kept = min(len(y), MOST_RESIDUALS)
        ranks = np.arange(1, kept + 1) * (len(y) + 1) // (kept + 1) - 1
        return replace(self, residuals=residuals[ranks].tolist())

    def interval(self, answers: np.ndarray, coverage: float) -> np.ndarray:
        """Conformal bounds `(N, 2)`, each of which is passed with chance `(1 - coverage) / 2`."""
        if isinstance(coverage, bool) or not isinstance(coverage, float) or not 0 < coverage < 1:
            raise InputError(f"An interval's coverage is a share, such as 0.9; got {coverage!r}.")
        if not self.residuals:
            raise InputError(
                "This model has no errors on held-out series to make an interval from. "
                "Use sliding_otwnet or otw_ensemble, or train with cv=5 or data.val_fraction=0.2."
            )
        count = len(self.residuals)
        rank = math.floor(round((count + 1) * (1 - coverage) / 2, 9))
        if rank < 1:
            raise InputError(
                f"{count} held-out errors support a coverage of at most "
                f"{math.floor(1000 * (count - 1) / (count + 1)) / 1000}, not {coverage}."
            )
        return answers + np.array([self.residuals[rank - 1], self.residuals[-rank]])

    def state(self) -> dict[str, Any]:
        return asdict(self)
