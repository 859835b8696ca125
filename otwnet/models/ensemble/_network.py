"""The ensemble as a network: its features, and the vote of its members."""

from typing import Any, Self

import torch
from torch import Tensor, nn

from otwnet.distances._arguments import count
from otwnet.distances._backend import is_exporting
from otwnet.distances._sliding_plain import KINDS
from otwnet.models._config import Config
from otwnet.models._network import HeldOut, Network, Standardize, TrainingSet
from otwnet.models._sliding_network import PRIOR, SlidingNetwork
from otwnet.models.ensemble._members import RECIPES, SLIDING_PRIOR, Block
from otwnet.models.ensemble._stack import stack
from otwnet.models.heads._discriminant import better_discriminant
from otwnet.models.heads._least_squares import LeastSquares
from otwnet.models.heads._ridge import TUNED_SERIES, Problem
from otwnet.models.sliding._sliding_head import Head
from otwnet.models.tasks._classification import Classification
from otwnet.models.tasks._task import Task

PRIORS = [SLIDING_PRIOR, *(prior for recipe in RECIPES.values() for prior in recipe.priors)]
QUANTILES = [recipe.features for recipe in RECIPES.values() if recipe.features is not None]


class Vote(nn.Module):
    """A weighted sum of the members' outputs, which gives way to the sliding head on dirty series.

    Only that head has been taught to withstand faults. For numeric targets the sum always answers:
    the series that look dirty are mostly those with extreme targets, where one member errs most.
    Features come in parts of `widths`: the pooled distances, whatever else the sliding head takes,
    and those of each of `QUANTILES`.
    """

    weights: Tensor  # of the sliding head, then of the members of each block
    factors: Tensor  # from each member's scores to the task's outputs, with `offsets`
    offsets: Tensor
    matrix: Tensor  # with `bias`, a last linear map: the identity, or a discriminant
    bias: Tensor

    def __init__(self, sliding: Head, widths: list[int], trees: int, task: Task) -> None:
        super().__init__()
        self.sliding, self.widths = sliding, widths
        self.classify = isinstance(task, Classification)
        self.blocks = nn.ModuleDict(
            {
                name: Block(recipe, trees, task.size, classify=self.classify)
                for name, recipe in RECIPES.items()
            }
        )
        self.register_buffer("weights", torch.tensor(PRIORS) / sum(PRIORS))
        self.register_buffer("factors", torch.ones(len(PRIORS)))
        self.register_buffer("offsets", torch.zeros(task.size, len(PRIORS)))
        self.register_buffer("matrix", torch.eye(task.size))
        self.register_buffer("bias", torch.zeros(task.size))

    def fit(
        self,
        parts: list[Tensor],
        train: TrainingSet,
        first: HeldOut | None,
        random: torch.Generator,
    ) -> HeldOut | None:
        """Fit each block to its entry in `parts`, and weigh all members.

        `first` are the sliding head's held-out outputs. On a large set they are those of a sample,
        which then does the choosing for every member.
        """
        squares, series = LeastSquares(train), len(train.y)
        rows = first.rows if first else torch.randperm(series, generator=random)[:TUNED_SERIES]
        sample = Problem(*(part[rows] for part in squares.problem))
        kinds = torch.tensor([PRIOR[kind] for kind in KINDS], dtype=torch.float32)
        shares = [kinds.repeat_interleave(self.widths[0] // len(KINDS)), *[1.0] * len(QUANTILES)]
        blocks: Any = self.blocks.values()
        scores = [
            block.fit(part[rows], share, sample, random)
            for block, part, share in zip(blocks, parts, shares, strict=True)
        ]
        outputs = [first]
        for index, member in enumerate(torch.cat(scores, 2).unbind(2), start=1):
            self.factors[index], self.offsets[:, index], held = squares.calibration(rows, member)
            outputs.append(held)

        # With nothing held out to weigh the members by, the sliding head answers alone.
        self.weights, held_out = torch.eye(len(PRIORS), dtype=torch.float32)[0].clone(), None
        if first:
            prior = self.weights.new_tensor(PRIORS) / sum(PRIORS)
            members = torch.stack([held.outputs for held in outputs if held], 2)
            self.weights, joint = stack(
                members, sample, prior, classify=self.classify, generator=random
            )
            held_out = self._discriminate(HeldOut(rows, joint), train.y[rows], squares)
        if len(rows) < series:
            weights = self.weights[1:].split([score.shape[2] for score in scores])
            for block, part, own in zip(blocks, parts, weights, strict=True):
                block.extend(part, squares.problem, own, random)
        return held_out

    def _discriminate(self, joint: HeldOut, y: Tensor, squares: LeastSquares) -> HeldOut | None:
        """Set the last linear map, and return the held-out outputs after it."""
        self.matrix.zero_().fill_diagonal_(1.0)
        self.bias.zero_()
        if not (self.classify and squares.problem.judged.all()):
            return joint
        better = better_discriminant(joint.outputs, y, squares.problem.groups[joint.rows])
        if better is None:
            return joint
        # Calibration gives each class its lost share back, which the members have had already.
        scores = better.held_out - squares._lost_shares(joint.rows)
        factor, offset, held_out = squares.calibration(joint.rows, scores)
        self.matrix, self.bias = factor * better.matrix, factor * better.offset + offset
        return held_out

    def members(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The outputs of every member, `(N, outputs, members)`, and the sliding head's gate."""
        distances, _, *quantiles = features.split(self.widths, 1)
        blocks = zip(self.blocks.values(), [distances, *quantiles], strict=True)
        clipped, gate = self.sliding.screened(features[:, : sum(self.widths[:2])])
        scores = [self.sliding.outputs(clipped, gate)[..., None]]
        scores += [block(part) for block, part in blocks]
        return torch.cat(scores, 2) * self.factors + self.offsets, gate

    def forward(self, features: Tensor) -> Tensor:
        members, gate = self.members(features)
        joint = (members * self.weights).sum(2) @ self.matrix + self.bias
        return (1 - gate) * joint + gate * members[..., 0] if self.classify else joint


class EnsembleNetwork(Network):
    """Sliding OTW-Net, ridges on its ranked features, and ridges and trees on quantiles.

    Optimiser steps, if any are asked for, train the sliding head alone. The prototypes stay as
    they are, since the other members were fitted to their features.
    """

    head: Vote
    batch_series, head_series = 192, 48

    def __init__(self, config: Config, *, channels: int, length: int, task: Task) -> None:
        frozen = {**config, "prototype_lr": 0.0}
        sliding = SlidingNetwork(frozen, channels=channels, length=length, task=task)
        config = {key: sliding.config[key] for key in config}
        super().__init__(config, channels=channels, length=length, task=task)
        self.sliding, self.standardize = sliding, Standardize(channels, 1)
        distances, blank = sliding.layer.out_features, torch.zeros(1, channels, length)
        widths = [distances, len(sliding.scale) - distances]
        widths += [quantiles(blank).shape[1] for quantiles in QUANTILES]
        self.head = Vote(sliding.head, widths, count("trees", config["trees"], least=5), task)

    @classmethod
    def from_data(cls, config: Config, train: TrainingSet, generator: torch.Generator) -> Self:
        network = super().from_data(config, train, generator)
        network._fit(train, generator, cut=True)
        return network

    def start_head(self, train: TrainingSet, generator: torch.Generator) -> None:
        self._fit(train, generator, cut=False)

    @torch.no_grad()
    def _fit(self, train: TrainingSet, generator: torch.Generator, *, cut: bool) -> None:
        """Fit every member, to prototypes that are `cut` anew or to those that it has."""
        counted, train = train.counted()
        batches = train.x.split(self.sliding.batch_series)
        if cut:
            features = self.sliding.solve(train, generator)
        else:
            self.sliding.start_head(train, generator)
            features = torch.cat([self.sliding.features(batch) for batch in batches])
        self.standardize.fit(train.x)
        parts = [features[:, : self.head.widths[0]]]
        parts += map(torch.cat, zip(*map(self._quantiles, batches), strict=True))
        held_out = self.head.fit(parts, train, self.sliding.held_out, generator)
        self.held_out = held_out._replace(rows=counted[held_out.rows]) if held_out else None

    def _quantiles(self, x: Tensor) -> list[Tensor]:
        # In float64 every runtime gets the same float32 features, and so the same leaves.
        wide = self.standardize(x if x.device.type == "mps" else x.double())
        return [quantiles(wide).to(x.dtype) for quantiles in QUANTILES]

    def features(self, x: Tensor) -> Tensor:
        # The first layer is fastest on batches that stay in the cache.
        batches = [x] if is_exporting() else x.split(self.sliding.batch_series)
        parts = [[self.sliding.features(batch), *self._quantiles(batch)] for batch in batches]
        return torch.cat([torch.cat(part, 1) for part in parts])

    def training_outputs(self, x: Tensor, generator: torch.Generator) -> Tensor:
        return self.sliding.training_outputs(x, generator)

    def parameter_groups(self) -> list[dict[str, Any]]:
        return self.sliding.parameter_groups()
