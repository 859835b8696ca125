"""Regression: `y` and the answers are in the user's units, and outputs are standardised."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from torch import Tensor

from otwnet._errors import InputError
from otwnet.data._labels import as_targets
from otwnet.models.calibration._calibration import Calibration
from otwnet.models.calibration._intervals import Intervals
from otwnet.models.heads._link import Link
from otwnet.models.tasks import _margins
from otwnet.models.tasks._task import Scored, Task, basis, rounded
from otwnet.reporting._score_plots import plot_predicted

COVERAGE = 0.9  # of the interval that is scored


@dataclass(frozen=True)
class Regression(Task):
    mean: float
    std: float

    name = "regression"
    answer = "prediction"
    headline = cost = "rmse"
    miss = "absolute error"
    offers = ("predict_interval", "interval", "init_from")
    link, extrapolates = Link, True
    size, classes = 1, ()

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

    def calibration(self, scored: Scored, weights: np.ndarray | None) -> Calibration:
        return Calibration(intervals=Intervals.of(scored.y - scored.answers[:, 0]))

    def continues(self, new: Task) -> bool:
        """Targets of quite another level or spread are another quantity."""
        if not isinstance(new, Regression):
            return False
        return abs(new.mean - self.mean) <= 2 * self.std and 0.25 <= new.std / self.std <= 4

    def answers(self, outputs: Tensor) -> Tensor:
        wide = outputs.double()  # targets may lie on an offset that float32 cannot resolve
        return wide * wide.new_tensor([self.std]) + wide.new_tensor([self.mean])

    def outputs(self, answers: np.ndarray) -> np.ndarray:
        return (answers - self.mean) / self.std

    def choose(self, answers: np.ndarray, calibration: Calibration) -> np.ndarray:
        return answers[:, 0]

    def decode(self, chosen: np.ndarray) -> np.ndarray:
        return chosen

    def columns(self, answers: np.ndarray, chosen: np.ndarray) -> dict[str, list[str]]:
        return {"prediction": list(map(repr, chosen.tolist()))}

    def scores(self, scored: Scored) -> dict[str, float]:
        y, errors = scored.y, self.misses(scored)
        square = float(np.square(errors).mean())
        scores = {"rmse": math.sqrt(square), "mae": float(errors.mean())}
        return scores | ({"r2": 1 - square / float(y.var())} if np.ptp(y) else {})

    def context(self, scored: Scored) -> dict[str, Any]:
        (y, answers, groups, calibration), errors = scored, self.misses(scored)
        baseline = self.scores(Scored(y, np.full((len(y), 1), self.mean)))
        context: dict[str, Any] = {f"baseline_{name}": score for name, score in baseline.items()}
        if len(y) > 1:
            context["rmse_ci95"] = list(map(math.sqrt, _margins.of_mean_loss(errors**2, groups)))
            context["mae_ci95"] = _margins.of_mean_loss(errors, groups)
        if calibration.intervals.supports(COVERAGE):
            lower, upper = calibration.intervals.around(answers[:, 0], COVERAGE).T
            context["coverage_90"] = float(((lower <= y) & (y <= upper)).mean())
        return context

    def summary(self, title: str, scores: dict[str, Any]) -> list[str]:
        interval = scores.get("rmse_ci95", [0, scores["rmse"]])
        digits = _margins.decimals([interval[0], min(interval[1], interval[0] + scores["rmse"])])

        def listed(prefix: str, after_rmse: str = "") -> str:
            rmse, mae = (rounded(scores[prefix + name], digits) for name in ("rmse", "mae"))
            r2 = scores.get(f"{prefix}r2")
            places = 2 if r2 is None or r2 < 0.99 else 4
            return (
                f"rmse {rmse}{after_rmse}, mae {mae}"
                + (r2 is not None) * f", r2 {rounded(r2 or 0, places)}"
            )

        ends = " to ".join(rounded(end, digits) for end in interval)
        lines = [
            f"{title} {listed('', f' (95%: {ends})' * ('rmse_ci95' in scores))} "
            f"({basis(scores, 'rmse', digits, str(scores['series']) + ' series')})",
            f"  predicting the training mean: {listed('baseline_')}",
        ]
        if "coverage_90" in scores:
            lines.append(f"  the 90% interval holds {scores['coverage_90']:.0%} of the targets")
        return lines

    def misses(self, scored: Scored) -> np.ndarray:
        return np.abs(scored.y - scored.answers[:, 0])

    def mistakes(self, scored: Scored) -> np.ndarray:
        return np.argsort(-self.misses(scored), kind="stable")

    def draw(self, folder: Path, scored: Scored, title: str, *, in_detail: bool = False) -> None:
        plot_predicted(folder / "predicted.png", scored.y, scored.answers[:, 0], title=title)

    def direction(self, answer: np.ndarray) -> np.ndarray:
        return np.where(answer < self.mean, -1.0, 1.0)

    def leads(self, answers: np.ndarray, answer: np.ndarray) -> np.ndarray:
        return (answers - self.mean) @ self.direction(answer)

    def statement(self, answer: np.ndarray, chosen: Any) -> str:
        digits = 4 + math.ceil(math.log10(max(1, abs(self.mean) / self.std)))
        return f"{answer[0]:.{digits}g}, where the training mean is {self.mean:.{digits}g}"

    def kinds(self, answers: np.ndarray) -> dict[str, np.ndarray]:
        thirds = np.array_split(answers[:, 0].argsort(kind="stable"), 3)
        named = zip(("lowest", "middle", "highest"), thirds, strict=True)
        return {f"the {name} third": np.sort(rows) for name, rows in named if len(rows)}


@dataclass(frozen=True)
class RawOutputs(Regression):
    """Outputs of any `shape`, such as forecasts or embeddings, that the user's own loss trains."""

    mean: float = 0.0
    std: float = 1.0
    shape: list[int] = field(default_factory=list)

    name = "outputs"
    offers: ClassVar[tuple[str, ...]] = ()  # type: ignore[assignment]

    def __str__(self) -> str:
        return f"outputs of shape {tuple(self.shape)}"

    @property
    def size(self) -> int:  # type: ignore[override]
        return math.prod(self.shape)

    def encode(self, labels: Sequence[Any]) -> np.ndarray:
        return np.zeros(len(labels))

    def losses(self, outputs: Tensor, y: Tensor, smoothing: float = 0.0) -> Tensor:
        raise InputError("This model was trained by a loss of its user's. Pass it again as loss=.")

    def choose(self, answers: np.ndarray, calibration: Calibration) -> np.ndarray:
        return answers.reshape(len(answers), *self.shape)

    def columns(self, answers: np.ndarray, chosen: np.ndarray) -> dict[str, list[str]]:
        return {f"output_{k}": list(map(repr, cells)) for k, cells in enumerate(answers.T.tolist())}

    def scores(self, scored: Scored) -> dict[str, float]:
        raise InputError("Only the loss that trained this model knows how to score its outputs.")
