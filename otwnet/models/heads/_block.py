"""The heads of one member of the ensemble, behind the scaling that they share."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from otwnet.models._arrays import Either, joined
from otwnet.models._fitted import Fitted
from otwnet.models.heads._problem import Problem, batches_of
from otwnet.models.heads._scaling import Scaling

BATCH = 512


class MemberHead(Fitted):
    """Maps scaled features `(N, F)` to scores `(N, outputs, voters)`, on the scale of targets."""

    voters = 1
    faint: Tensor | None = None  # while fitting: a mask of the static features with a small share

    def joined(self, features: Either, static: Either) -> Either:
        """What it takes where the series have static values."""
        return joined([features, static], 1)

    def fit(self, features: Tensor, problem: Problem, generator: torch.Generator) -> Tensor:
        """Learn, and return the scores of each row from a fit without its group."""
        raise NotImplementedError

    def extend(
        self, batches: Iterable[Tensor], problem: Problem, which: list[int], random: torch.Generator
    ) -> None:
        """After a `fit` on a sample, fit the voters `which` on all rows, keeping the choices."""
        raise NotImplementedError


class Block(nn.Module):
    """Maps features `(N, F)` to the scores of all its heads' voters.

    Any `static` features are already scaled, and join those of every member.
    """

    takes_arrays = True

    def __init__(self, scaling: Scaling, heads: Mapping[str, MemberHead]) -> None:
        super().__init__()
        self.scaling = scaling
        for name, head in heads.items():
            self.add_module(name, head)

    @property
    def heads(self) -> dict[str, MemberHead]:
        parts: dict[str, Any] = self._modules
        return {name: one for name, one in parts.items() if name != "scaling"}

    @property
    def voters(self) -> int:
        return sum(head.voters for head in self.heads.values())

    def fit(
        self,
        features: Tensor,
        shares: Tensor | float,
        problem: Problem,
        random: torch.Generator,
        static: Tensor | None = None,
    ) -> Tensor:
        """Fit every head, and return the held-out scores. `shares` weigh the features."""
        scaled = self.scaling.fit(features, shares)
        heads = self.heads.values()
        return torch.cat(
            [one.fit(_input(one, scaled, static), problem, random) for one in heads], 2
        )

    def extend(
        self,
        features: Tensor,
        problem: Problem,
        weights: Tensor,
        random: torch.Generator,
        static: Tensor | None = None,
    ) -> None:
        """After a `fit` on a sample, fit on all rows those voters that have `weights`."""
        for head, own in zip(self.heads.values(), self._split(weights), strict=True):
            which = own.nonzero()[:, 0].tolist()
            batches = batches_of(features, static, BATCH)
            scaled = (_input(head, self.scaling.transform(batch), more) for batch, more in batches)
            head.extend(scaled, problem, which, random)

    def prune(self, weights: Tensor) -> Tensor:
        """Drop the heads whose voters have no `weights`. Returns a mask of the voters that stay."""
        kept = [own.any().expand(len(own)) for own in self._split(weights)]
        for name, stays in zip(self.heads, kept, strict=True):
            if not stays.any():
                delattr(self, name)
        return torch.cat(kept)

    def _split(self, weights: Tensor) -> tuple[Tensor, ...]:
        return weights.split([head.voters for head in self.heads.values()])

    def forward(self, features: Either, static: Either = None) -> Either:
        return self.scores(self.scaling(features), static)

    def scores(self, scaled: Either, static: Either) -> Either:
        return joined([head(_input(head, scaled, static)) for head in self.heads.values()], 2)


def _input(head: MemberHead, scaled: Either, static: Either) -> Either:
    return scaled if static is None else head.joined(scaled, static)
