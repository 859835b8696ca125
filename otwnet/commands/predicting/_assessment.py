"""A model's answers for labelled series, as scores, as text, as a table and as a picture."""

import logging
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from otwnet.commands.predicting._each_target import labelled_by
from otwnet.data._labels import from_spreadsheet, label_text
from otwnet.data._series import SeriesSet
from otwnet.models.fitting._scores import OwnScores
from otwnet.models.tasks._task import Scored, Task
from otwnet.reporting._tables import Table, as_cells

log = logging.getLogger(__name__)

# From the most trustworthy to the least.
SPLITS = {"test": "Test", "cv": "Cross-validation", "val": "Validation", "loo": "Leave-one-out"}


@dataclass(frozen=True)
class Assessment:
    split: str
    task: Task
    scored: Scored
    seen: np.ndarray | None = None  # a mask of the series that the model was trained on
    own: OwnScores | None = None
    caveat: str | None = None  # any other way in which the scores flatter
    over_folds: dict[str, float] = field(default_factory=dict)  # means and deviations

    @cached_property
    def scores(self) -> dict[str, Any]:
        scored, groups = self.scored, self.scored.groups
        scores = self.task.scores(scored) | self.task.context(scored)
        scores |= (self.own(scored) if self.own else {}) | self.over_folds
        scores["series"] = len(scored.y)
        if groups is not None and (count := len(np.unique(groups))) > 1:
            scores["groups"] = count
        if self.seen is not None and self.seen.any():
            scores["seen"] = int(self.seen.sum())
        return scores

    @property
    def metrics(self) -> dict[str, Any]:
        return {f"{self.split}_{name}": score for name, score in self.scores.items()}

    def announce(self) -> None:
        lines = self.task.summary(SPLITS[self.split], self.scores)
        if own := [
            f"{k} {self.scores[k]:.3g}"
            for k in (self.own.metrics if self.own else ())
            if k in self.scores
        ]:
            lines.append(f"  {', '.join(own)}")
        if self.caveat:
            lines.append(f"  {self.caveat}")
        log.info("%s", "\n".join(lines))
        if self.seen is None or not self.seen.any():
            return
        rest, new = "", ~self.seen
        if new.any():
            y, answers, _, calibration = self.scored
            score = self.task.headline_score(Scored(y[new], answers[new], None, calibration))
            rest = f" On the others, the {self.task.headline} is {score:.3g}."
        log.warning(
            "The model was trained on %d of these %d series, or on copies of them, so the scores%s "
            "are too good.%s",
            *(self.seen.sum(), len(new), " and its calibration" * (self.split != "test"), rest),
        )

    def plot(self, folder: Path, subject: str, *, in_detail: bool = False) -> None:
        title = f"{subject}, {SPLITS[self.split].lower()}{' set' * (self.split in ('test', 'val'))}"
        self.task.draw(folder, self.scored, title, in_detail=in_detail)

    def table(self, series: SeriesSet, rows: np.ndarray, /, **more: np.ndarray) -> Table:
        """Where each of the `rows` of `series` is from, `more` about it, its truth and answer."""
        assert series.labels is not None
        known = {
            "series": np.arange(len(series)),
            "id": series.ids,
            **series.place_columns(),
            "group": series.groups,
            **more,
        }
        for target in series.target_names or [""]:
            labels: Any = labelled_by(series, target).labels
            truth = ["" if x != x else label_text(x) for x in labels.tolist()]
            known[f"{target}_truth" if target else "truth"] = truth
        answers = self.scored.answers[rows]
        chosen = self.task.choose(answers, self.scored.calibration)
        columns = {k: as_cells(np.asarray(v)[rows]) for k, v in known.items() if v is not None}
        for name, cells in self.task.columns(answers, chosen).items():
            # The table escapes them again.
            columns[from_spreadsheet(name)] = list(map(from_spreadsheet, cells))
        return Table(list(columns), list(map(list, zip(*columns.values(), strict=True))))
