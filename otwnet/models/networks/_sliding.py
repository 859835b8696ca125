"""Sliding OTW-Net: pooled distances to short prototypes, then a head solved in closed form."""

from typing import Any, Self

import torch
from torch import Tensor
from torch.nn import functional

from otwnet._errors import InputError
from otwnet.distances._arguments import number
from otwnet.distances._sliding_plain import KINDS
from otwnet.distances._sliding_plan import GROUP
from otwnet.models._arrays import Either
from otwnet.models._config import Config
from otwnet.models._training_set import TrainingSet
from otwnet.models._work import Work
from otwnet.models.features._faults import rows_to_copy, spoil
from otwnet.models.features._sliding import SlidingFeatures
from otwnet.models.heads._matrix import Matrix, SummedMatrix
from otwnet.models.heads._problem import HeldOut, Problem
from otwnet.models.heads._ridge import tuning_rows
from otwnet.models.heads._sliding import Head, RobustHead
from otwnet.models.heads._summed_together import SeveralSummedMatrix, SeveralSums
from otwnet.models.heads.large._gathering import gather
from otwnet.models.heads.large._sums import Sums
from otwnet.models.networks._network import Network, hidden_sizes
from otwnet.models.tasks._task import Task
from otwnet.nn import SlidingOTWLayer

HIDDEN_LAYER_STEPS = 200  # what `steps: auto` means where there are hidden layers


class SlidingNetwork(Network):
    """`head(extractor(x))`, where `hidden_sizes[0]` is the number of prototypes."""

    head: Head
    takes_arrays = True

    def __init__(self, config: Config, *, channels: int, length: int, task: Task) -> None:
        prototypes, *widths = hidden_sizes(config)
        prototypes += -prototypes % GROUP
        config = {**config, "hidden_sizes": [prototypes, *widths]}
        if config["steps"] == "auto":
            config["steps"] = HIDDEN_LAYER_STEPS if widths else 0
        super().__init__(config, channels=channels, length=length, task=task)
        if number("dropout", config["dropout"]) >= 1:
            raise InputError(f"dropout must be below 1, not {config['dropout']}.")
        self.extractor = extractor = SlidingFeatures(
            channels,
            length,
            prototypes,
            taps=config["taps"],
            max_window=config["max_window"],
            has_length=config.get("length_channel", False),
            summaries=task.extrapolates,
            static=self.static_sizes,
        )
        self.layer.requires_grad_(number("prototype_lr", config["prototype_lr"]) > 0)
        sizes = [extractor.width, *widths, task.size]
        # Summaries and static values are left free, so that predictions can extrapolate.
        self.head = RobustHead(sizes, extractor.free_width) if config.get("robust") else Head(sizes)
        self.batch_series = self.head_series = extractor.batch_series

    @property
    def layer(self) -> SlidingOTWLayer:  # type: ignore[override]
        return self.extractor.layer

    @classmethod
    def from_data(
        cls, config: Config, train: TrainingSet, generator: torch.Generator, work: Work
    ) -> Self:
        network = cls.blank(config, train, generator)
        network.extractor.cut(train, generator)
        network.start_head(train, generator, work)
        return network

    def start_head(self, train: TrainingSet, generator: torch.Generator, work: Work) -> None:
        self._solve(train, generator, work)

    @torch.no_grad()
    def solve(self, train: TrainingSet, generator: torch.Generator, work: Work) -> Tensor:
        """`start_head`, and the `features` of `train.x`."""
        features = self._solve(train, generator, work).of_all_rows()
        if features is None or len(features) != len(train.x):
            return self.all_features(train)
        return features

    @torch.no_grad()
    def _solve(self, train: TrainingSet, generator: torch.Generator, work: Work) -> Matrix:
        whole, tuned = train.whole or train, _tuning_rows(train, generator)
        link, rows = whole.link(), tuned if train.places is None else train.places[tuned]
        self.layer.to(work.device)
        sample = train if len(tuned) == len(train.y) else train.take(tuned)
        x, static = sample.x, sample.static
        copies, copied = x[:0], torch.arange(0)
        if isinstance(self.head, RobustHead):
            copied = rows_to_copy(len(whole.y), generator, among=len(rows))
            copies = x[copied]
            series = self.extractor.series(copies)
            series.copy_(spoil(series, generator, keep_level=train.task.extrapolates))
        static = None if static is None else torch.cat([static, static[copied]])
        matrix = Matrix(self.extractor.raw_matrix(x, copies, static=static), rows, copied)
        if len(rows) < len(whole.y):
            matrix = self._summed(matrix, whole, link.problem, generator, work)
        mean, std = matrix.moments()
        self.extractor.standardise(mean, std)
        self.extractor.weigh_static(matrix.clean, sample)
        matrix.standardise(mean, self.extractor.scale)
        held_out = self.head.solve(matrix, link, self.extractor.kinds, generator)
        self.held_out = held_out and held_out._replace(rows=tuned)
        return matrix

    def _summed(
        self,
        sample: Matrix,
        whole: TrainingSet,
        problem: Problem,
        random: torch.Generator,
        work: Work,
    ) -> Matrix:
        """`sample`, with the sums over this process's share of the `whole` set."""
        x, static = whole.x, whole.static

        def features_of(rows: Tensor) -> Tensor:
            known = torch.isin(rows, sample.rows)
            places = torch.searchsorted(sample.rows, rows).where(known, 0)
            new = rows[~known]
            made = self.extractor.raw_matrix(x[new], static=None if static is None else static[new])
            features = sample.clean.index_select(0, places)
            return features.index_copy_(0, (~known).nonzero()[:, 0], made)

        weights = problem.weights[sample.rows]
        centre = weights @ sample.clean / weights.sum()
        kinds: Any = (SeveralSums, SeveralSummedMatrix) if problem.sizes else (Sums, SummedMatrix)
        sums = kinds[0](centre, problem, work, random, lean=not isinstance(x, Tensor))
        gather(sums, features_of)
        return kinds[1](sample, sums)

    @torch.no_grad()
    def adapt(
        self,
        train: TrainingSet,
        sharpness: Tensor,
        generator: torch.Generator,
        of: Network | None = None,
    ) -> None:
        """Mend the outputs of this network or, `of` an ensemble around it, of that."""
        whole, rows = of or self, _tuning_rows(train, generator)
        some = train.take(rows)
        features = whole.all_features(some)
        link, own = some.link(), features[:, : self.extractor.width]
        outputs = self.head.mend(own, self.extractor.kinds, whole.head(features), sharpness, link)
        is_judged = all(one.problem.judged.any() for one in link.problem.each())
        whole.held_out = HeldOut(rows, outputs) if is_judged else None

    def features(self, x: Either, static: Either = None) -> Either:
        return self.extractor(x, static)

    def training_outputs(
        self, x: Tensor, generator: torch.Generator, static: Tensor | None = None
    ) -> Tensor:
        """With prototypes dropped at random.

        With all of them, the solved head makes no mistake on the training series, so there would
        be no gradient to learn from.
        """
        features, kept = self.features(x, static), 1 - self.config["dropout"]
        draws = torch.rand(
            len(x), self.layer.num_prototypes, generator=generator, dtype=torch.float32
        )
        weights = (draws < kept).repeat(1, len(KINDS)).to(features) / kept
        weights = functional.pad(weights, (0, features.shape[1] - weights.shape[1]), value=1.0)
        clipped, gate = self.head.screened(features)
        return self.head.mended(self.head.outputs(clipped * weights, gate), clipped * weights)

    def parameter_groups(self) -> list[dict[str, Any]]:
        # Adam moves every weight by about `lr`, and a logit sums thousands of them.
        wide = self.config["lr"] * GROUP / self.layer.out_features
        groups = [{"params": list(self.head.linear.parameters()), "lr": wide}]
        if self.head.hidden is not None:
            groups.append({"params": list(self.head.hidden.parameters())})
        if lr := self.config["prototype_lr"]:
            groups.append({"params": [self.layer.prototypes], "lr": lr, "weight_decay": 0.0})
        return groups

    def contributions(
        self, series: Tensor, direction: Tensor, static: Tensor | None = None
    ) -> Tensor:
        """What each prototype adds, `(K,)`, to the outputs along `direction`.

        It is measured from the average training series, for one `series` `(C, T)`. With a linear
        head the parts add up exactly, but for what static values and summaries add; with hidden
        layers they are gradient times feature.
        """
        with torch.no_grad():
            clipped, gate = self.head.screened(self.features(series[None], static))
        with torch.enable_grad():
            outputs = self.head.mended(self.head.outputs(clipped.requires_grad_(), gate), clipped)
            (slopes,) = torch.autograd.grad(outputs[0] @ direction, clipped)
        parts = (slopes * clipped.detach())[0, : self.layer.out_features]
        return parts.view(len(KINDS), -1).sum(0)


def _tuning_rows(train: TrainingSet, generator: torch.Generator) -> Tensor:
    """All series or a sample, in which a target that few of them have gets its part."""
    rows = tuning_rows(len(train.y), generator)
    if len(rows) == len(train.y) or not train.task.each:
        return rows
    order = torch.randperm(len(train.y), generator=generator)
    is_known = train.task.shares(train.y)[order] > 0
    is_needed = (is_known & (is_known.cumsum(0) <= len(rows) // is_known.shape[1])).any(1)
    return order[(~is_needed).int().argsort(stable=True)[: len(rows)]].sort().values
