"""Anomalies: `y` is 0 for a usual series and 1 for any other, and the answer is a score."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from torch import Tensor

from otwnet._errors import InputError
from otwnet.data._labels import UNSEEN, Label, encode, name_some
from otwnet.models._config import Config
from otwnet.models.calibration._calibration import Calibration
from otwnet.models.heads._link import Link
from otwnet.models.tasks import _margins
from otwnet.models.tasks._class_scores import area_under_roc
from otwnet.models.tasks._task import Scored, Task, basis
from otwnet.reporting._score_plots import plot_roc

UNDECIDED = -1  # what is chosen for held-out series, whose scores set the threshold


@dataclass(frozen=True)
class Anomaly(Task):
    classes: list[Label]  # the labels that usual series have

    name = "anomaly"
    answer = "score"
    headline, cost = "auroc", "usual_score"
    miss = "score (negated for anomalies)"
    offers = ("anomaly_score", "false_alarm_rate")
    link, extrapolates = Link, False
    size = 1

    def __str__(self) -> str:
        return "anomalies"

    @classmethod
    def from_data(cls, y: np.ndarray, classes: Sequence[Any]) -> Self:
        return cls(list(classes))

    @property
    def names(self) -> list[str]:
        return ["usual", "anomaly"]

    def settings(self, config: Config) -> Config:
        if config.get("layer") not in ("SlidingOTWLayer", "Anomaly"):
            raise InputError(f"task=anomaly needs model=sliding_otwnet, not {config['name']}.")
        # A robust model would replace the very samples that are sought.
        steps = 0 if config["steps"] == "auto" else config["steps"]
        return config | {"layer": "Anomaly", "robust": False, "steps": steps}

    def encode(self, labels: Sequence[Any]) -> np.ndarray:
        return (encode(labels, self.classes) == UNSEEN).astype(np.int64)

    def targets(self, y: Tensor) -> Tensor:
        return y.float()[:, None]

    def losses(self, outputs: Tensor, y: Tensor, smoothing: float = 0.0) -> Tensor:
        return outputs[:, 0] * (1 - 2 * y.to(outputs.device))

    def calibration(self, scored: Scored, weights: np.ndarray | None) -> Calibration:
        return Calibration()

    def continues(self, new: Task) -> bool:
        return False

    def answers(self, outputs: Tensor) -> Tensor:
        return outputs

    def outputs(self, answers: np.ndarray) -> np.ndarray:
        return answers

    def choose(self, answers: np.ndarray, calibration: Calibration) -> np.ndarray:
        if calibration.alarm is None:
            return np.full(len(answers), UNDECIDED)
        return (answers[:, 0] > calibration.alarm.score).astype(np.int64)

    def decode(self, chosen: np.ndarray) -> np.ndarray:
        return chosen

    def fields(self, answers: np.ndarray, chosen: np.ndarray) -> dict[str, np.ndarray]:
        return {"score": answers[:, 0]} | ({} if UNDECIDED in chosen else {"anomaly": chosen})

    def columns(self, answers: np.ndarray, chosen: np.ndarray) -> dict[str, list[str]]:
        fields = self.fields(answers, chosen).items()
        return {name: [f"{value:.8g}" for value in column.tolist()] for name, column in fields}

    def scores(self, scored: Scored) -> dict[str, float]:
        is_usual, found = scored.y == 0, scored.answers[:, 0]
        scores = {"usual_score": float(found[is_usual].mean())} if is_usual.any() else {}
        if 0 < is_usual.sum() < len(found):
            scores["auroc"] = area_under_roc(~is_usual, found)
        return scores

    def headline_score(self, scored: Scored) -> float:
        return self.scores(scored).get(self.headline, math.nan)

    def context(self, scored: Scored) -> dict[str, Any]:
        (y, answers, groups, calibration), context = scored, dict[str, Any]()
        for name, rows in (("false_alarm_rate", y == 0), ("sensitivity", y == 1)):
            if calibration.alarm and rows.any():
                flagged = self.choose(answers[rows], calibration)
                interval = _margins.of_hits(flagged, None if groups is None else groups[rows])
                context |= {name: float(flagged.mean()), f"{name}_ci95": interval}
        return context | {"anomalies": int(y.sum())}

    def summary(self, title: str, scores: dict[str, Any]) -> list[str]:
        first = "auroc" if "auroc" in scores else "usual_score"
        counts = basis(
            scores, first, 2, f"{scores['anomalies']} anomalies in {scores['series']} series"
        )
        lines = [f"{title}{f' {first}: {scores[first]:.3f}' if first in scores else ''} ({counts})"]
        for name in ("false_alarm_rate", "sensitivity"):
            if name in scores:
                low, high = scores[f"{name}_ci95"]
                lines.append(f"  {name} {scores[name]:.3f} (95%: {low:.3f} to {high:.3f})")
        if scores["anomalies"]:
            lines.append(f"  every label but {name_some(self.classes)} counts as an anomaly")
        return lines

    def misses(self, scored: Scored) -> np.ndarray:
        return scored.answers[:, 0] * (1 - 2 * scored.y)

    def mistakes(self, scored: Scored) -> np.ndarray:
        worst = np.argsort(-self.misses(scored), kind="stable")
        return worst[(self.choose(scored.answers, scored.calibration) != scored.y)[worst]]

    def draw(self, folder: Path, scored: Scored, title: str, *, in_detail: bool = False) -> None:
        if np.ptp(scored.y):
            flagged = self.choose(scored.answers, scored.calibration) == 1
            found = scored.y == 1, scored.answers[:, 0], flagged
            plot_roc(folder / "roc.png", *found, "anomaly", title=title)

    def direction(self, answer: np.ndarray) -> np.ndarray:
        return np.ones(1)

    def leads(self, answers: np.ndarray, answer: np.ndarray) -> np.ndarray:
        return answers[:, 0]

    def statement(self, answer: np.ndarray, chosen: Any) -> str:
        return f"a score of {answer[0]:.1f}, where usual series have about 0"

    def kinds(self, answers: np.ndarray) -> dict[str, np.ndarray]:
        order = answers[:, 0].argsort(kind="stable")
        named = {"the most unusual": order[::-1][:5], "the most usual": order[:-5][:5]}
        return {name: rows for name, rows in named.items() if len(rows)}
