"""`otw_ensemble`: members that fail on different data, joined by their held-out errors."""

import logging
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from otwnet.distances._arguments import count
from otwnet.distances._backend import is_exporting
from otwnet.models._arrays import Either, joined, widened
from otwnet.models._config import Config
from otwnet.models._training_set import TrainingSet
from otwnet.models._work import Work
from otwnet.models.features._features import Features, Standardize
from otwnet.models.heads._block import Block
from otwnet.models.heads._problem import Problem, batches_of
from otwnet.models.heads._vote import STATIC, Vote
from otwnet.models.networks._members import MEMBERS, SEE_SHAPES, SLIDING, SLIDING_PRIOR
from otwnet.models.networks._network import Network
from otwnet.models.networks._sliding import SlidingNetwork
from otwnet.models.tasks._task import Task

logger = logging.getLogger(__name__)

FOLDS, FEW_SERIES = 5, 512  # of more series, half are enough to pick by, so two folds do


class EnsembleNetwork(Network):
    """Sliding OTW-Net and the `MEMBERS`. Once fitted, `config["members"]` lists those it kept.

    Optimiser steps, if any are asked for, train the sliding head alone. The prototypes stay as
    they are, since other members were fitted to their features.
    """

    head: Vote
    takes_arrays = True
    batch_series, head_series = 192, 48

    def __init__(self, config: Config, *, channels: int, length: int, task: Task) -> None:
        frozen = {**config, "prototype_lr": 0.0}
        sliding = SlidingNetwork(frozen, channels=channels, length=length, task=task)
        config = {key: sliding.config[key] for key in config}
        super().__init__(config, channels=channels, length=length, task=task)
        count("trees", config["trees"], least=5)
        self.sliding, self.standardize = sliding, Standardize(channels, 1)
        self._enrol(config.get("members", {}), channels, length, task)

    def _enrol(self, heads: dict[str, list[str]], channels: int, length: int, task: Task) -> None:
        """Build the members that `heads` names, each with those heads."""
        kinds = {name: MEMBERS[name].features for name in heads}
        own = self.sliding.layer.channels  # without one that holds the length, in format 2
        self.members = nn.ModuleDict(
            {
                k: kind(channels if kind.sees_length else own, length)
                for k, kind in kinds.items()
                if kind
            }
        )
        blocks = {name: MEMBERS[name].block(heads[name], self.config, task) for name in heads}
        on_sliding = heads.keys() - self.members.keys()
        # Series that look dirty are mostly those with extreme numbers, where one member errs most.
        unlike = None if task.extrapolates else heads.keys() - SEE_SHAPES
        static = self.sliding.extractor.static_width, self.sliding.extractor.static_unit
        self.head = Vote(self.sliding.head, blocks, on_sliding, unlike, static)

    @classmethod
    def from_data(
        cls, config: Config, train: TrainingSet, generator: torch.Generator, work: Work
    ) -> Self:
        network = cls.blank(config, train, generator)
        network.sliding.extractor.cut(train, generator)
        network.start_head(train, generator, work)
        return network

    @torch.no_grad()
    def start_head(self, train: TrainingSet, generator: torch.Generator, work: Work) -> None:
        sliding = self.sliding.solve(train, generator, work)
        static = self.head.static_in(sliding)
        distances = sliding[:, : self.sliding.extractor.usual_width]
        first, link = self.sliding.held_out, train.link()
        if train.whole is not None and len(train.y) < len(train.whole.y):
            logger.info(
                "The ensemble's sliding member has learnt from all series. As they are streamed, "
                "its other members learn from a sample of %s.",
                f"{len(train.y):,}",
            )
        size = self.sliding.layer.channels, train.x.shape[2]
        heads = {
            name: list(member.priors)
            for name, member in MEMBERS.items()
            if first
            and (member.features is None or member.features.apply_to(*size, train.task))
            and (name != STATIC or static is not None)
        }
        self._enrol(heads, train.x.shape[1], train.x.shape[2], train.task)
        self.standardize.fit(train.x)
        # On a large set the sliding head holds out a sample, which does all the choosing.
        rows = first.rows if first else torch.arange(len(train.y))
        sample, problem = train.take(rows), link.problem.take(rows)
        sample = sample._replace(
            x=self._widened(sample.x), static=None if static is None else static[rows]
        )
        scores, prior = [], [SLIDING_PRIOR]
        for name, block in self.head.named_blocks().items():
            for head in block.heads.values() if name != STATIC else ():
                head.faint = self.sliding.extractor.faint_static
            if name == STATIC and sample.static is not None:
                scores.append(block.fit(sample.static, 1.0, problem, generator))
            elif (features := self._member(name)) is None:
                shares = self.sliding.extractor.shares[: distances.shape[1]]
                scores.append(block.fit(distances[rows], shares, problem, generator, sample.static))
            else:
                own = sample._replace(x=self._input_of(features, sample.x))
                scores.append(_held_out_scores(features, block, own, problem, generator))
            prior += [share for own in MEMBERS[name].priors.values() for share in own]
        shares = distances.new_tensor(prior) / sum(prior)
        self.held_out = self.head.fit(first, scores, shares, link, generator)

        blocks = self.head.named_blocks()
        self.config["members"] = {name: list(block.heads) for name, block in blocks.items()}
        for name in self.members.keys() - blocks.keys():
            del self.members[name]
        if len(rows) < len(train.y):
            x = self._widened(train.x)
            for name, weights in self.head.by_block(self.head.shares()).items():
                if name == STATIC and static is not None:
                    blocks[name].extend(static, link.problem, weights, generator)
                    continue
                features = self._member(name)
                matrix = (
                    distances
                    if features is None
                    else features.transform(self._input_of(features, x))
                )
                blocks[name].extend(matrix, link.problem, weights, generator, static)

    def adapt(self, train: TrainingSet, sharpness: Tensor, generator: torch.Generator) -> None:
        self.sliding.adapt(train, sharpness, generator, of=self)

    def _member(self, name: str) -> Features | None:
        return dict[str, Any](self.members.items()).get(name)

    def _input_of(self, features: Any, x: Tensor) -> Tensor:
        return x if features.sees_length else self.sliding.extractor.series(x)

    def _widened(self, x: Either) -> Either:
        # In float64 every runtime gets the same float32 features, and so the same leaves.
        return self.standardize(widened(x))

    def features(self, x: Either, static: Either = None) -> Either:
        # The first layer is fastest on batches that stay in the cache.
        size = self.sliding.batch_series
        batches = [(x, static)] if is_exporting() else batches_of(x, static, size)
        parts = [self._features(*batch) for batch in batches]
        return joined(parts, 0) if len(parts) > 1 else parts[0]

    def _features(self, x: Either, static: Either) -> Either:
        wide, first = self._widened(x), self.sliding.features(x, static)
        others = [one(self._input_of(one, wide)) for one in self.members.values()]
        if isinstance(x, Tensor):
            return torch.cat([first, *(part.to(x.dtype) for part in others)], 1)
        return np.concatenate([first, *others], 1, dtype=first.dtype)

    def features_of(self, name: str, x: Tensor) -> Tensor:
        """Those of one of `members` alone."""
        return self.members[name](self._input_of(self.members[name], self._widened(x))).to(x.dtype)

    def member_weights(self) -> dict[str, float]:
        weights = self.head.shares()
        parts = {SLIDING: weights[:1], **self.head.by_block(weights)}
        return {name: float(part.sum()) for name, part in parts.items() if part.any()}

    def training_outputs(
        self, x: Tensor, generator: torch.Generator, static: Tensor | None = None
    ) -> Tensor:
        return self.sliding.training_outputs(x, generator, static)

    def parameter_groups(self) -> list[dict[str, Any]]:
        return self.sliding.parameter_groups()


def _held_out_scores(
    features: Features, block: Block, train: TrainingSet, problem: Problem, random: torch.Generator
) -> Tensor:
    """Fit a member. Whatever it picks by the targets, it picks without the series then scored."""

    def scores_after(picking_from: TrainingSet) -> Tensor:
        features.fit(picking_from, random)
        matrix = features.transform(train.x)
        return block.fit(matrix, features.shares, problem, random, train.static)

    if not features.uses_targets:
        return scores_after(train)
    folds = problem.folds(FOLDS if len(train.y) <= FEW_SERIES else 2, random)
    each = [scores_after(train.take(folds != fold)) for fold in range(int(folds.max()) + 1)]
    scores_after(train)
    return torch.stack(each)[folds, torch.arange(len(folds))]
