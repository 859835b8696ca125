"""Sliding OTW-Net: pooled distances to short prototypes, then a head solved in closed form."""

from typing import Any, NamedTuple, Self

import torch
from torch import Tensor, nn

from otwnet._errors import InputError
from otwnet.distances import _sliding_plain
from otwnet.distances._arguments import number
from otwnet.distances._sliding_plain import FLAT, KINDS
from otwnet.distances._sliding_plan import GROUP
from otwnet.distances._sliding_views import VIEWS, views
from otwnet.models._config import Config
from otwnet.models._network import Network, TrainingSet, hidden_sizes, perceptron
from otwnet.models._ridge import fit_ridge
from otwnet.models.tasks._task import Task
from otwnet.nn import SlidingOTWLayer

PRIOR = {"nearest": 0.43, "matches": 0.33, "wins": 0.23, "place": 0.01}  # weight of each kind
CONSTANT = 1e-4  # a feature that varies less than this is left out
BATCH_VALUES, BATCH_FEATURES = 1 << 15, 1 << 19  # a batch without gradients stays in the cache
HIDDEN_LAYER_STEPS = 200  # what `steps: auto` means where there are hidden layers


class Match(NamedTuple):
    """Where a prototype comes nearest to one series. Values are in the units of the view."""

    view: str  # "series", "difference", "roughness" or "spectrum"
    channels: tuple[int, ...]
    curves: Tensor  # (channels, length of the view)
    starts: Tensor  # (taps,): the first sample of each tap's window; padding repeats an end
    window: int
    series_values: Tensor  # (channels, taps): the means of `curves` over those windows
    prototype_values: Tensor  # (channels, taps): at the level and scale of that stretch
    distance: float
    threshold: float  # a distance below it counts as a match


class Head(nn.Module):
    """A linear classifier and, beside it, an optional perceptron that starts out silent."""

    def __init__(self, sizes: list[int]) -> None:
        super().__init__()
        self.linear = nn.Linear(sizes[0], sizes[-1])
        self.hidden = nn.Sequential(*perceptron(sizes)) if len(sizes) > 2 else None
        if self.hidden is not None:
            for weights in self.hidden[-1].parameters():
                nn.init.zeros_(weights)

    def forward(self, features: Tensor) -> Tensor:
        logits = self.linear(features)
        return logits if self.hidden is None else logits + self.hidden(features)


class SlidingNetwork(Network):
    """`head(standardised layer(x))`, where `hidden_sizes[0]` is the number of prototypes."""

    layer: SlidingOTWLayer
    head: Head
    scale: Tensor
    shift: Tensor

    def __init__(self, config: Config, *, channels: int, length: int, task: Task) -> None:
        prototypes, *widths = hidden_sizes(config)
        prototypes += -prototypes % GROUP
        config = {**config, "hidden_sizes": [prototypes, *widths]}
        if config["steps"] == "auto":
            config["steps"] = HIDDEN_LAYER_STEPS if widths else 0
        super().__init__(config, channels=channels, length=length, task=task)
        options = {key: config[key] for key in ("taps", "max_window")}
        self.layer = SlidingOTWLayer(length, prototypes, channels=channels, **options)
        self.layer.requires_grad_(number("prototype_lr", config["prototype_lr"]) > 0)
        if number("dropout", config["dropout"]) >= 1:
            raise InputError(f"dropout must be below 1, not {config['dropout']}.")
        self.register_buffer("scale", torch.ones(self.layer.out_features))
        self.register_buffer("shift", torch.zeros(self.layer.out_features))
        self.head = Head([self.layer.out_features, *widths, task.size])
        fitting = min(
            BATCH_VALUES // (channels * length), BATCH_FEATURES // self.layer.out_features
        )
        self.batch_series = max(fitting, torch.get_num_threads())

    @classmethod
    @torch.no_grad()
    def from_data(cls, config: Config, train: TrainingSet, generator: torch.Generator) -> Self:
        network = super().from_data(config, train, generator)
        network.layer.initialize(train.x, generator=generator)
        network._solve_head(train.x, train.y, generator)
        return network

    def _solve_head(self, x: Tensor, y: Tensor, generator: torch.Generator) -> None:
        size = self.batch_series
        features = x.new_empty(len(x), self.layer.out_features)
        for rows, batch in zip(features.split(size), x.split(size), strict=True):
            rows.copy_(self.layer(batch))
        mean = features.mean(0)
        features -= mean
        std = (sum(rows.square().sum(0) for rows in features.split(GROUP)) / len(x)) ** 0.5
        self.scale.copy_(torch.where(std > CONSTANT, 1 / std, 0.0))
        self.shift.copy_(-mean * self.scale)
        features *= self.scale
        linear, prior = self.head.linear, x.new_tensor([PRIOR[kind] for kind in KINDS])
        by_kind = features.unflatten(1, (len(KINDS), -1))
        solution = fit_ridge(by_kind, y, linear.out_features, prior, generator)
        linear.load_state_dict(solution._asdict())

    def features(self, x: Tensor) -> Tensor:
        return torch.addcmul(self.shift, self.layer(x), self.scale)

    def training_outputs(self, x: Tensor, generator: torch.Generator) -> Tensor:
        """With prototypes dropped at random.

        With all of them, the solved head makes no mistake on the training series, so there would
        be no gradient to learn from.
        """
        kept = 1 - self.config["dropout"]
        draws = torch.rand(len(x), self.layer.num_prototypes, generator=generator)
        weights = (draws < kept).repeat(1, len(KINDS)).to(x.device) / kept
        return self.head(self.features(x) * weights)

    def parameter_groups(self) -> list[dict[str, Any]]:
        # Adam moves every weight by about `lr`, and a logit sums thousands of them.
        wide = self.config["lr"] * GROUP / self.layer.out_features
        groups = [{"params": list(self.head.linear.parameters()), "lr": wide}]
        if self.head.hidden is not None:
            groups.append({"params": list(self.head.hidden.parameters())})
        if lr := self.config["prototype_lr"]:
            groups.append({"params": [self.layer.prototypes], "lr": lr, "weight_decay": 0.0})
        return groups

    def contributions(self, series: Tensor, label: int) -> Tensor:
        """What each prototype adds, `(K,)`, to the lead of class `label` over the mean logit.

        It is measured from the average training series, for one `series` `(C, T)`. With a linear
        head the parts add up exactly; with hidden layers they are gradient times feature.
        """
        with torch.no_grad():
            features = self.features(series[None])
        with torch.enable_grad():
            logits = self.head(features.requires_grad_())[0]
            (slopes,) = torch.autograd.grad(logits[label] - logits.mean(), features)
        return (slopes * features.detach()).view(len(KINDS), -1).sum(0)

    @torch.no_grad()
    def match(self, series: Tensor, prototype: int) -> Match:
        """The stretch of one `series` `(C, T)` that is nearest to prototype number `prototype`."""
        layer = self.layer
        index, member = divmod(prototype, GROUP)
        group = layer._plan[index]
        running = layer._running_sums(series[None])
        profile = _sliding_plain.profiles(running, [group], layer._grouped()[index, None])
        distance, position = profile[0, 0, :, member].min(0)
        starts = _sliding_plain.window_starts([group], position.view(1, 1))[0, 0]

        view, channels = VIEWS.index(group.view), list(group.channels)
        curves = views(series[None])[view][0, channels]
        means = curves.unfold(1, group.window, 1)[:, starts].mean(2)
        level, unit = layer.view_mean[view, channels], layer.view_std[view, channels]
        if group.scale:
            unit = (means.var(1, correction=0, keepdim=True) + (FLAT * unit) ** 2).sqrt()
        if group.centre:
            level = means.mean(1, keepdim=True)
        return Match(
            group.view,
            group.channels,
            curves,
            starts,
            group.window,
            means,
            level + unit * layer.prototypes[prototype].to(means.dtype),
            float(distance),
            float(layer.thresholds[index, member]),
        )
