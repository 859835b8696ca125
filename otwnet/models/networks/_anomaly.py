"""The network of `task=anomaly`: several measures of strangeness, of which the highest counts."""

from typing import Any, NamedTuple, Self

import torch
from torch import Tensor, nn

from otwnet._errors import InputError
from otwnet.distances._sliding_plain import KINDS
from otwnet.distances._sliding_plan import GROUP
from otwnet.models._config import Config
from otwnet.models._training_set import TrainingSet
from otwnet.models._work import Work
from otwnet.models.features._features import Standardize
from otwnet.models.features._sliding import SlidingFeatures
from otwnet.models.features._spectrum import Spectrum
from otwnet.models.heads._problem import HeldOut, Problem, batches_of
from otwnet.models.heads._strangeness import Mismatch, Peak, Residual
from otwnet.models.networks._network import Network, followed_by, hidden_sizes
from otwnet.models.tasks._task import Task

FOLDS, FEWEST_SERIES = 10, 5
MOST_KNOWN, MOST_HELD_OUT = 400, 10_000  # series that are learnt from, and that set the threshold
LEAST_SPREAD = 0.02  # of a measure over held-out series


class Measure(NamedTuple):
    features: str
    head: type[Residual | Peak | Mismatch]
    floor: float  # that the head puts under the variances
    handicap: float  # in deviations: shapes tell most, so the others count only where they are sure


MEASURES = {
    "shapes": Measure("sliding", Residual, 0.0, 0.0),
    "spectrum": Measure("spectrum", Residual, 0.1, 1.5),
    "tones": Measure("spectrum", Peak, 0.1, 2.0),
    "extremes": Measure("extremes", Peak, 0.0, 2.0),
    "context": Measure("static", Mismatch, 0.0, 1.0),
}


class Highest(nn.Module):
    """Puts each measure in deviations from its held-out median, and takes the highest."""

    centre: Tensor
    spread: Tensor
    handicaps: Tensor

    def __init__(self, widths: dict[str, int], static: list[int]) -> None:
        super().__init__()
        self.widths = widths
        used = {name: one for name, one in MEASURES.items() if one.features in widths}
        self.heads: Any = nn.ModuleDict(
            {k: Mismatch(static) if one.head is Mismatch else one.head() for k, one in used.items()}  # type: ignore[call-arg]
        )
        self.register_buffer("centre", torch.zeros(len(used)))
        self.register_buffer("spread", torch.ones(len(used)))
        self.register_buffer("handicaps", torch.tensor([one.handicap for one in used.values()]))

    def parts(self, features: Tensor) -> dict[str, Tensor]:
        """The features that each measure goes by."""
        kinds = dict(zip(self.widths, features.split(list(self.widths.values()), 1), strict=True))
        kinds["static"] = features  # which are judged beside all the others
        return {name: kinds[MEASURES[name].features] for name in self.heads}

    def measures(self, features: Tensor) -> Tensor:
        return torch.stack([self.heads[k](part) for k, part in self.parts(features).items()], 1)

    def standard(self, measures: Tensor) -> Tensor:
        return (measures - self.centre) / self.spread - self.handicaps

    def forward(self, features: Tensor) -> Tensor:
        return self.standard(self.measures(features)).amax(1, keepdim=True)


class AnomalyNetwork(Network):
    head: Highest

    def __init__(self, config: Config, *, channels: int, length: int, task: Task) -> None:
        super().__init__(config, channels=channels, length=length, task=task)
        prototypes, *hidden = hidden_sizes(config)
        if hidden:
            raise InputError("task=anomaly has no hidden layers. Give hidden_sizes one number.")
        options = {"taps": config["taps"], "max_window": config["max_window"]}
        self.sliding = SlidingFeatures(channels, length, -(-prototypes // GROUP) * GROUP, **options)
        self.standardize = Standardize(channels, 1)
        self.spectrum = Spectrum(channels, length) if length >= Spectrum.least_length else None
        widths = {"sliding": self.sliding.width, "extremes": 3 * channels}
        widths |= {"spectrum": len(self.spectrum.frequencies())} if self.spectrum else {}
        widths |= {"static": sum(self.static_sizes)} if self.static_sizes else {}
        self.head = Highest(widths, self.static_sizes)
        self.batch_series = self.sliding.batch_series

    @classmethod
    @torch.no_grad()
    def from_data(
        cls, config: Config, train: TrainingSet, generator: torch.Generator, work: Work
    ) -> Self:
        problem = Problem.of(torch.zeros(len(train.x), 1), None, train.groups)
        if len(train.x) < FEWEST_SERIES or not problem.groups.any():
            raise InputError(
                f"task=anomaly needs {FEWEST_SERIES} different usual series, of two groups if they "
                "have any, to hold some out. Give more, or cut them with data.segment_length."
            )
        known = torch.randperm(len(train.x), generator=generator)[:MOST_KNOWN]
        network, x = cls.blank(config, train, generator).requires_grad_(False), train.x[known]
        sources = known[network.sliding.layer.initialize(x, generator=generator)]
        network.standardize.fit(x)
        if network.spectrum:
            network.spectrum.fit(train.take(known)._replace(x=network.standardize(x)), generator)
        usual = network.all_features(train.take(known))

        folds, head, rows, found = problem.folds(FOLDS, generator), network.head, [], []
        for held in (folds == fold for fold in folds.unique()):
            # A prototype that was cut from a held-out series would give that series away.
            if (~held[known]).sum() > 1 and (is_fair := ~held[sources]).any():
                network._fit_heads(usual[~held[known]], is_fair)
                own = held.nonzero()[:, 0]
                own = own[torch.randperm(len(own), generator=generator)[: MOST_HELD_OUT // FOLDS]]
                some = train.take(own)
                batches = batches_of(some.x, some.static, network.batch_series)
                found += [head.measures(network.features(*batch)) for batch in batches]
                rows.append(own)
        network._fit_heads(usual, torch.ones_like(sources))
        measures = torch.cat(found)
        head.centre = measures.median(0).values
        head.spread = measures.std(0, correction=0) + LEAST_SPREAD
        network.held_out = HeldOut(torch.cat(rows), head.standard(measures).amax(1, keepdim=True))
        return network

    def _fit_heads(self, usual: Tensor, prototypes: Tensor) -> None:
        """To the features of `usual` series, of which only those of the marked prototypes count."""
        shares = {"sliding": self.sliding.shares * prototypes.repeat(len(KINDS))}
        shares |= {"spectrum": torch.as_tensor(self.spectrum.shares)} if self.spectrum else {}
        shares |= {"static": shares["sliding"]}
        for name, part in self.head.parts(usual).items():
            measure = MEASURES[name]
            self.head.heads[name].fit(part, shares.get(measure.features), measure.floor)

    def features(self, x: Tensor, static: Tensor | None = None) -> Tensor:
        z = self.standardize(x)
        jumps = (z - torch.cat([z[..., :1], z[..., :-1]], 2)).abs()
        parts = [self.sliding.raw(x), z.amax(2), -z.amin(2), jumps.amax(2)]
        parts += [self.spectrum(z.double()).float()] if self.spectrum else []
        return followed_by(torch.cat(parts, 1), static)

    def parameter_groups(self) -> list[dict[str, Any]]:
        raise InputError(
            "task=anomaly takes no optimiser steps. Remove model.steps and trainer.max_epochs."
        )
