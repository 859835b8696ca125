"""The features that a ridge is solved for: all in memory, or a sample of them and sums of all."""

import torch
from torch import Tensor

from otwnet.models.heads._problem import Problem
from otwnet.models.heads._ridge import Solution
from otwnet.models.heads.large._extremes import Extremes
from otwnet.models.heads.large._solver import Rows, extended
from otwnet.models.heads.large._sums import Sums


class Matrix:
    """`features` are those of the `rows` of a problem, followed by those of any spoilt copies.

    Copy `i` is of `rows[copied[i]]`. Here the rows are all that there are.
    """

    def __init__(self, features: Tensor, rows: Tensor, copied: Tensor) -> None:
        self.features, self.rows, self.copied = features, rows, copied
        self.clean, self.copies = features.split([len(rows), len(copied)])

    def moments(self) -> tuple[Tensor, Tensor]:
        """The mean and the deviation of each feature."""
        from otwnet.kernels.moments import moments

        mean, std = torch.from_numpy(moments(self.clean.numpy()))
        return mean, std

    def standardise(self, mean: Tensor, scale: Tensor) -> None:
        torch.addcmul(-mean * scale, self.features, scale, out=self.features)

    def extremes(self, problem: Problem) -> Extremes:
        extremes, groups = Extremes(self.clean.shape[1]), problem.groups
        extremes.add(self.clean, groups if groups.any() else self.rows)
        return extremes

    def mixed(self, count: int, random: torch.Generator) -> tuple[Tensor, Tensor]:
        """Features of rows and copies, and which they are. Copies follow all `count` rows."""
        return self.features, torch.cat([self.rows, count + torch.arange(len(self.copied))])

    def completed(self, clean: Solution, *mixed: Solution) -> list[Solution]:
        """Solutions for some rows, with the weights for all. `mixed` ones count the copies too."""
        return [clean, *mixed]

    def of_all_rows(self) -> Tensor | None:
        """The clean features of every row, if they are at hand. The matrix is of no use after."""
        return self.clean


class SummedMatrix(Matrix):
    """The rows are a sample, which makes the choices, and `sums` are over all."""

    def __init__(self, sample: Matrix, sums: Sums) -> None:
        super().__init__(sample.features, sample.rows, sample.copied)
        self.sums = sums

    def moments(self) -> tuple[Tensor, Tensor]:
        return self.sums.combine()

    def standardise(self, mean: Tensor, scale: Tensor) -> None:
        super().standardise(mean, scale)
        self.sums.standardise(mean, scale)

    def extremes(self, problem: Problem) -> Extremes:
        return self.sums.extremes

    def mixed(self, count: int, random: torch.Generator) -> tuple[Tensor, Tensor]:
        """A sample that has the same share of copies as the whole. It only calibrates."""
        features, rows = super().mixed(count, random)
        chances = torch.where(rows < count, 1.0, len(self.rows) / count)
        drawn = chances.multinomial(len(self.rows) // 2, generator=random)
        return features.index_select(0, drawn), rows[drawn]

    def completed(self, clean: Solution, *mixed: Solution) -> list[Solution]:
        copies = Rows(self.copies, *self.sums.problem.take(self.rows[self.copied])[:2])
        return extended([(clean, []), *((one, [copies]) for one in mixed)], self.sums)

    def of_all_rows(self) -> Tensor | None:
        return self.sums.features()
