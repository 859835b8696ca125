"""Several targets as one task: `y` is `(N, K)` float64 with NaN for a gap.

Outputs and answers are those of the targets, side by side. Each has an ordinary task of its own.
"""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import torch
from torch import Tensor

from otwnet._errors import InputError
from otwnet.data._labels import name_some
from otwnet.data._weights import ClassWeight, class_weights
from otwnet.data.sets._targets import columns_of, encoded_table
from otwnet.models.calibration._calibration import Calibration
from otwnet.models.heads._links import Links, LogitLinks
from otwnet.models.tasks._classification import Classification
from otwnet.models.tasks._regression import Regression
from otwnet.models.tasks._task import OtherTaskError, Scored, Task
from otwnet.reporting._figures import file_words


@dataclass(frozen=True)
class Several(Task):
    each: dict[str, Task] = field(default_factory=dict)
    weights: dict[str, list[float]] = field(default_factory=dict)  # of each target's classes

    kind: ClassVar[type[Task]]
    offers: ClassVar[tuple[str, ...]] = ()
    classes = ()

    def __str__(self) -> str:
        return f"{self.name} of {name_some(self.each)}"

    @classmethod
    def from_data(cls, y: np.ndarray, classes: Any) -> Self:
        """`classes` has those of each target, by its name."""
        named = zip(classes, columns_of(y, are_classes=cls.kind is Classification), strict=True)
        return cls({name: cls.kind.from_data(own, classes[name]) for name, (_, own) in named})

    @classmethod
    def from_state(cls, each: Mapping[str, Any], weights: dict[str, list[float]]) -> Self:
        return cls({name: cls.kind(**state) for name, state in each.items()}, weights)

    @property
    def size(self) -> int:
        return sum(task.size for task in self.each.values())

    def require(self, wanted: str) -> None:
        if wanted in self.kind.offers and wanted not in self.offers:
            raise OtherTaskError(self._for_one(wanted))
        super().require(wanted)

    def _for_one(self, what: str) -> str:
        return (
            f"{what} is for one target, and this model has {name_some(self.each)}. In Python, take "
            f"one as model.targets[{next(iter(self.each))!r}]."
        )

    def split(self, scored: Scored) -> dict[str, tuple[np.ndarray, Scored]]:
        (y, answers, groups, calibration), found = scored, {}
        for (name, task, at), column, own in zip(
            self.places(), y.T, self._calibrations(calibration), strict=True
        ):
            rows = np.flatnonzero(~np.isnan(column) & ~np.isnan(answers[:, at]).any(1))
            truth = column[rows].astype(np.int64) if task.classes else column[rows]
            theirs = None if groups is None else groups[rows]
            if len(rows):
                found[name] = rows, Scored(truth, answers[rows, at], theirs, own)
        return found

    def _calibrations(self, calibration: Calibration) -> Sequence[Calibration]:
        return calibration.of_each(len(self.each))

    # Fitting.

    def weighted(self, class_weight: ClassWeight, y: np.ndarray, given: np.ndarray | None) -> Self:
        """With `class_weight`, which is for all targets, or maps the name of each to its own."""
        weights: dict[str, list[float]] = {}
        by_name = isinstance(class_weight, Mapping) and any(
            isinstance(one, Mapping | str) for one in class_weight.values()
        )
        asked: Any = class_weight if by_name else dict.fromkeys(self.each, class_weight)
        if unknown := asked.keys() - self.each.keys():
            raise InputError(
                f"class_weight names {name_some(unknown)}, which is no target. There are "
                f"{name_some(self.each)}."
            )
        for name, (rows, own) in zip(self.each, columns_of(y, are_classes=True), strict=True):
            if asked.get(name) is not None:
                theirs = np.ones(len(own)) if given is None else given[rows]
                found = class_weights(asked[name], self.each[name].classes, own, theirs)
                weights[name] = (found / np.average(found[own], weights=theirs)).tolist()
        return replace(self, weights=weights)

    def encode(self, labels: Sequence[Any]) -> np.ndarray:
        return encoded_table(labels, [task.encode for task in self.each.values()])

    def columns_of(self, y: Tensor) -> Iterator[tuple[Task, Tensor, Tensor]]:
        for task, column in zip(self.each.values(), y.T, strict=True):
            rows = (~column.isnan()).nonzero()[:, 0]
            yield task, rows, column[rows].long() if task.classes else column[rows]

    def shares(self, y: Tensor) -> Tensor:
        shares = (~y.isnan()).float()
        for index, name in enumerate(self.each):
            if name in self.weights:
                classes = y[:, index].nan_to_num().long().clamp(min=0)
                shares[:, index] *= shares.new_tensor(self.weights[name])[classes]
        return shares

    def targets(self, y: Tensor) -> Tensor:
        """A gap gets the target's mean, which speaks for nothing."""
        parts = []
        for task, rows, own in self.columns_of(y):
            known = task.targets(own) if len(rows) else torch.zeros(1, task.size).float()
            parts.append(known.mean(0).repeat(len(y), 1))
            parts[-1][rows] = known
        return torch.cat(parts, 1)

    def losses(self, outputs: Tensor, y: Tensor, smoothing: float = 0.0) -> Tensor:
        y = y.cpu()
        parts = []
        for (_, task, at), column in zip(self.places(), y.T, strict=True):
            blank = 0.0 if task.classes else task.answers(torch.zeros(1, 1)).item()
            column = column.nan_to_num(blank)  # which then has no share
            own = column.long() if task.classes else column
            parts.append(task.losses(outputs[:, at], own, smoothing))
        return (torch.stack(parts, 1) * self.shares(y).to(outputs.device)).mean(1)

    def calibration(self, scored: Scored, weights: np.ndarray | None) -> Calibration:
        shares = self.shares(torch.from_numpy(scored.y)).double().numpy()
        shares, found = shares if weights is None else shares * weights[:, None], self.split(scored)
        each = [
            task.calibration(found[name][1], own[found[name][0]])
            if name in found
            else Calibration()
            for (name, task), own in zip(self.each.items(), shares.T, strict=True)
        ]
        return Calibration(each=tuple(each))

    def continues(self, new: Task) -> bool:
        return list(new.each) == list(self.each) and all(
            task.continues(new.each[name]) for name, task in self.each.items()
        )

    # Answering.

    def sharpened(self, outputs: Tensor, calibration: Calibration) -> Tensor:
        pairs = zip(self.each.values(), self._calibrations(calibration), strict=True)
        factors = [own.sharpness for task, own in pairs for _ in range(task.size)]
        return outputs * outputs.new_tensor(factors)

    def answers(self, outputs: Tensor) -> Tensor:
        return torch.cat([task.answers(outputs[:, at]) for _, task, at in self.places()], 1)

    def outputs(self, answers: np.ndarray) -> np.ndarray:
        return np.hstack([task.outputs(answers[:, at]) for _, task, at in self.places()])

    def choose(self, answers: np.ndarray, calibration: Calibration) -> np.ndarray:
        pairs = zip(self.places(), self._calibrations(calibration), strict=True)
        return np.stack([task.choose(answers[:, at], own) for (_, task, at), own in pairs], 1)

    def decode(self, chosen: np.ndarray) -> np.ndarray:
        labels = [task.decode(own) for task, own in zip(self.each.values(), chosen.T, strict=True)]
        are_alike = len({own.dtype.kind for own in labels}) == 1
        return np.stack(labels if are_alike else [own.astype(object) for own in labels], 1)

    def columns(self, answers: np.ndarray, chosen: np.ndarray) -> dict[str, list[str]]:
        pairs = zip(self.places(), chosen.T, strict=True)
        return _flat({name: task.columns(answers[:, at], own) for (name, task, at), own in pairs})

    def fields(self, answers: np.ndarray, chosen: np.ndarray) -> dict[str, np.ndarray]:
        pairs = zip(self.places(), chosen.T, strict=True)
        return _flat({name: task.fields(answers[:, at], own) for (name, task, at), own in pairs})

    # Scoring.

    def scores(self, scored: Scored) -> dict[str, float]:
        found = {name: self.each[name].scores(own) for name, (_, own) in self.split(scored).items()}
        return {self.headline: self.headline_score(scored)} | _flat(found)

    def headline_score(self, scored: Scored) -> float:
        """The mean over the targets."""
        found = [self._headline(name, own) for name, (_, own) in self.split(scored).items()]
        return fmean(found or [np.nan])

    def _headline(self, name: str, scored: Scored) -> float:
        return self.each[name].headline_score(scored)

    def context(self, scored: Scored) -> dict[str, Any]:
        found = {
            name: self.each[name].context(own) | {"series": len(rows)}
            for name, (rows, own) in self.split(scored).items()
        }
        is_complement = self.cost != self.headline
        return ({self.cost: 1 - self.headline_score(scored)} if is_complement else {}) | _flat(
            found
        )

    def summary(self, title: str, scores: dict[str, Any]) -> list[str]:
        lines = []
        for name, task in self.each.items():
            prefix = f"{name}_"
            own = {k.removeprefix(prefix): v for k, v in scores.items() if k.startswith(prefix)}
            if "series" in own:
                lines += task.summary(f"{name}: {title[0].lower()}{title[1:]}", own)
        mean = f"{self.headline} {scores[self.headline]:.3f}"
        groups = f", over {scores['groups']} groups" if "groups" in scores else ""
        return [*lines, f"{title}, the mean of the targets: {mean}{groups}"]

    def misses(self, scored: Scored) -> np.ndarray:
        """Those of each series' worst target."""
        worst = np.zeros(len(scored.y))
        for name, (rows, own) in self.split(scored).items():
            worst[rows] = np.maximum(worst[rows], self.each[name].misses(own) / self._unit(name))
        return worst

    def _unit(self, name: str) -> float:
        return 1.0

    def mistakes(self, scored: Scored) -> np.ndarray:
        is_wrong = np.zeros(len(scored.y), dtype=bool)
        for name, (rows, own) in self.split(scored).items():
            is_wrong[rows[self.each[name].mistakes(own)]] = True
        worst = np.argsort(-self.misses(scored), kind="stable")
        return worst[is_wrong[worst]]

    def draw(self, folder: Path, scored: Scored, title: str, *, in_detail: bool = False) -> None:
        """Each target's pictures, with its name after theirs."""
        words = dict(zip(self.each, file_words(list(self.each)), strict=True))
        folder.mkdir(parents=True, exist_ok=True)
        for name, (_, own) in self.split(scored).items():
            with tempfile.TemporaryDirectory(dir=folder, prefix=".partial-") as place:
                self.each[name].draw(Path(place), own, f"{name}: {title}", in_detail=in_detail)
                for path in Path(place).iterdir():
                    path.replace(folder / f"{path.stem}_{words[name]}{path.suffix}")

    # Explaining.

    def direction(self, *_: Any) -> NoReturn:
        raise InputError(self._for_one("An explanation"))

    leads = statement = kinds = direction  # type: ignore[assignment]


class SeveralLabels(Several):
    kind, link, extrapolates = Classification, LogitLinks, False
    name, answer = Classification.name, Classification.answer
    headline, cost = "accuracy", "error"
    miss = f"{Classification.miss}, of the worst target"
    offers = ("classes_", "predict_proba", "init_from", "positive")


class SeveralNumbers(Several):
    """Targets have their own units, so errors are compared in those of their training deviation."""

    kind, link, extrapolates = Regression, Links, True
    name, answer, offers = Regression.name, Regression.answer, Regression.offers
    headline = cost = "relative_rmse"
    miss = "absolute error of the worst target, in its deviations"

    def _headline(self, name: str, scored: Scored) -> float:
        return super()._headline(name, scored) / self._unit(name)

    def _unit(self, name: str) -> float:
        return self.each[name].state()["std"]


def _flat(by_target: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    return {f"{name}_{key}": value for name, own in by_target.items() for key, value in own.items()}
