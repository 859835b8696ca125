"""The series that a network is started from."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from otwnet.data.sets._part import Part
from otwnet.models.heads._link import Link
from otwnet.models.heads._problem import Problem
from otwnet.models.tasks._task import Task


class TrainingSet(NamedTuple):
    """Preprocessed series `(N, C, T)`, with `y` as `task` encodes it.

    `weights`, `(N,)`, are above zero and have a mean of 1. Series with one value in `groups`,
    `(N,)`, are alike for reasons other than their label, so none may vouch for another when one
    is left out. `static`, `(N, S)`, are the features of any static values.

    Of a set that is streamed, this is a sample: the rows `places` of the `whole`, whose `x` is
    `Streamed`.
    """

    x: Tensor
    y: Tensor
    task: Task
    weights: Tensor | None = None
    groups: Tensor | None = None
    whole: "TrainingSet | None" = None
    places: Tensor | None = None
    static: Tensor | None = None

    def sample(self, most: int, generator: torch.Generator) -> "TrainingSet":
        """Up to `most` of the series, in random order."""
        return self.take(torch.randperm(len(self.x), generator=generator)[:most])

    def take(self, rows: Tensor) -> "TrainingSet":
        parts: Any = (part[rows] if isinstance(part, Tensor) else part for part in self)
        return TrainingSet(*parts)

    def by_target(self) -> list[tuple[Tensor, "TrainingSet"]]:
        """For each target, the rows that have it, and those with it alone."""
        if not self.task.each:
            return [(torch.arange(len(self.y)), self)]
        return [
            (rows, (self if len(rows) == len(self.y) else self.take(rows))._replace(y=y, task=task))
            for task, rows, y in self.task.columns_of(self.y)
            if len(rows)
        ]

    def link(self) -> Link:
        """These targets as a least-squares problem, and the way back to the task's outputs."""
        problem = Problem.of(self.task.targets(self.y), self.weights, self.groups)
        if sizes := tuple(task.size for task in self.task.each.values()):
            problem = problem._replace(shares=self.task.shares(self.y), sizes=sizes)
        return self.task.link(problem)


def encoded(part: Part, task: Task) -> Tensor:
    """The labels as `task` encodes them, which after fine-tuning may know more classes."""
    labels = part.series.labels
    return torch.from_numpy(part.y if labels is None else task.encode(labels.tolist()))
