"""The sums of a large set for several targets, which one pass over the series fills."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from otwnet._errors import InputError
from otwnet.data._room import free_memory
from otwnet.models._work import Work
from otwnet.models.heads._matrix import Matrix, SummedMatrix
from otwnet.models.heads._problem import Problem
from otwnet.models.heads._ridge import Solution
from otwnet.models.heads.large._sums import Sums


class SeveralSums:
    """Stands for `Sums` while they are gathered. Targets with the same rows and weights share one.

    A row has no weight in the sums of targets that it lacks.
    """

    def __init__(
        self, centre: Tensor, problem: Problem, work: Work, random: torch.Generator, *, lean: bool
    ) -> None:
        self.centre, self.problem, self.work = centre, problem, work
        parts = list(problem.by_weights())
        self.columns, self.each = [columns for columns, _ in parts], list[Sums]()
        for columns, weights in parts:
            own = Problem(problem.targets[:, columns], weights, problem.groups, problem.judged)
            self.each.append(sums := Sums(centre, own, work, random, lean=lean))
            if sums.held is not None and self.each[0].held is not None:
                sums.held = self.each[0].held  # the features are the same for all
            elif (
                len(self.each) == 1
                and (needed := 4 * len(centre) ** 2 * len(parts)) > free_memory()
            ):
                raise InputError(
                    f"Targets with {len(parts)} patterns of gaps need {needed / 1e9:.2g} "
                    "GB for so many series. Use fewer prototypes, as in model.hidden_sizes=[768]."
                )
        self.held, self.blocks = self.each[-1].held, self.each[0].blocks

    @property
    def done(self) -> int:
        return self.each[0].done

    @done.setter
    def done(self, count: int) -> None:
        for sums in self.each:
            sums.done = count

    def state(self) -> list[Tensor]:
        return [tensor for sums in self.each if sums.held is None for tensor in sums.state()]

    def add(self, features_of: Callable[[Tensor], Tensor]) -> None:
        features = features_of(self.blocks[self.done])
        for sums in self.each:
            sums.add(lambda _: features.clone())


class SeveralSummedMatrix(SummedMatrix):
    def __init__(self, sample: Matrix, sums: Any) -> None:
        super().__init__(sample, sums.each[0])
        self._columns, self._each = sums.columns, [SummedMatrix(sample, one) for one in sums.each]

    def moments(self) -> tuple[Tensor, Tensor]:
        for other in self._each[1:]:
            other.moments()
        return super().moments()

    def standardise(self, mean: Tensor, scale: Tensor) -> None:
        super().standardise(mean, scale)
        for other in self._each[1:]:
            other.sums.standardise(mean, scale)

    def completed(self, clean: Solution, *mixed: Solution) -> list[Solution]:
        given = clean, *mixed
        found = [one._replace(weight=one.weight.clone(), bias=one.bias.clone()) for one in given]
        for columns, matrix in zip(self._columns, self._each, strict=True):
            own = (one._replace(penalty=one.penalty[columns, None]) for one in given)
            for whole, part in zip(found, matrix.completed(*own), strict=True):
                whole.weight[columns], whole.bias[columns] = part.weight, part.bias
        return found
