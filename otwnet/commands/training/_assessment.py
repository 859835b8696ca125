"""A model's answers for labelled series, as scores, as text, as a table and as a picture."""

import logging
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from otwnet.data._labels import from_spreadsheet, label_text
from otwnet.data._series import SeriesSet
from otwnet.models.tasks._classification import Classification
from otwnet.models.tasks._task import Task
from otwnet.reporting._score_plots import plot_confusion, plot_predicted
from otwnet.reporting._tables import Table

log = logging.getLogger(__name__)

# From the most trustworthy to the least.
SPLITS = {"test": "Test", "cv": "Cross-validation", "val": "Validation", "loo": "Leave-one-out"}


@dataclass(frozen=True)
class Assessment:
    split: str
    task: Task
    y: np.ndarray
    answers: np.ndarray
    over_folds: dict[str, float] = field(default_factory=dict)  # means and deviations

    @cached_property
    def scores(self) -> dict[str, Any]:
        scored = self.y, self.answers
        pooled = self.task.scores(*scored) | self.task.context(*scored)
        return pooled | self.over_folds | {"series": len(self.y)}

    @property
    def metrics(self) -> dict[str, Any]:
        return {f"{self.split}_{name}": score for name, score in self.scores.items()}

    def announce(self) -> None:
        log.info("%s", "\n".join(self.task.summary(SPLITS[self.split], self.scores)))

    def plot(self, folder: Path, subject: str) -> None:
        """The confusion matrix, or predicted against true."""
        title = f"{subject}, {SPLITS[self.split].lower()}{' set' * (self.split in ('test', 'val'))}"
        if isinstance(self.task, Classification):
            counts = self.task.confusion(self.y, self.answers.argmax(1))
            names = list(map(label_text, self.task.classes))
            plot_confusion(folder / "confusion.png", counts, names, title=title)
        else:
            plot_predicted(folder / "predicted.png", self.y, self.answers[:, 0], title=title)

    def table(self, series: SeriesSet, rows: np.ndarray, **more: np.ndarray) -> Table:
        """Where each of the `rows` of `series` is from, `more` about it, its truth and answer."""
        assert series.labels is not None
        spans = [None, None] if series.spans is None else series.spans.T
        known = {
            "series": np.arange(len(series)),
            "id": series.ids,
            **dict(zip(("start", "end"), spans, strict=True)),
            "group": series.groups,
            **more,
            "truth": list(map(label_text, series.labels.tolist())),
        }
        columns = {k: np.asarray(v)[rows].tolist() for k, v in known.items() if v is not None}
        for name, cells in self.task.columns(self.answers[rows]).items():
            columns[name] = list(map(from_spreadsheet, cells))  # the table escapes them again
        return Table(list(columns), list(map(list, zip(*columns.values(), strict=True))))
