"""Sliding OTW-Net: pooled distances to short prototypes, then a head solved in closed form."""

from typing import Any, NamedTuple, Self

import torch
from torch import Tensor
from torch.nn import functional

from otwnet._errors import InputError
from otwnet.distances import _sliding_plain
from otwnet.distances._arguments import number
from otwnet.distances._sliding_plain import FLAT, KINDS
from otwnet.distances._sliding_plan import GROUP
from otwnet.distances._sliding_views import VIEWS, views
from otwnet.models._config import Config
from otwnet.models._network import Network, TrainingSet, hidden_sizes
from otwnet.models.heads._least_squares import LeastSquares
from otwnet.models.heads._ridge import tuning_rows
from otwnet.models.large._gathering import gather
from otwnet.models.large._sums import Sums
from otwnet.models.large._work import current_work
from otwnet.models.sliding._faults import rows_to_copy, spoil
from otwnet.models.sliding._sliding_head import Head, RobustHead, Seen
from otwnet.models.sliding._summaries import course, spread
from otwnet.models.sliding._useful_channels import channel_weights
from otwnet.models.tasks._classification import Classification
from otwnet.models.tasks._task import Task
from otwnet.nn import SlidingOTWLayer

# The weight that each kind of feature starts with in the ridge's kernel.
PRIOR = {"nearest": 0.43, "matches": 0.33, "wins": 0.23, "place": 0.01}
LENGTH_PRIOR = 0.03
SUMMARIES = {spread: 0.3, course: 0.01}
CONSTANT = 1e-4  # a feature that varies less than this is left out
BATCH_VALUES, BATCH_FEATURES = 1 << 15, 1 << 19  # a batch without gradients stays in the cache
HEAD_FEATURES = 1 << 17  # likewise for the head, which predicts in float64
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


class SlidingNetwork(Network):
    """`head(standardised layer(x))`, where `hidden_sizes[0]` is the number of prototypes.

    The layer's features are followed by the series' length, where a last channel holds that, and
    for numeric targets by summaries of the whole series.
    """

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
        self._has_length = config.get("length_channel", False)
        self._summaries = {} if isinstance(task, Classification) else SUMMARIES
        channels -= self._has_length
        options = {key: config[key] for key in ("taps", "max_window")}
        self.layer = SlidingOTWLayer(length, prototypes, channels=channels, **options)
        self.layer.requires_grad_(number("prototype_lr", config["prototype_lr"]) > 0)
        if number("dropout", config["dropout"]) >= 1:
            raise InputError(f"dropout must be below 1, not {config['dropout']}.")

        blank = torch.zeros(1, channels, length)
        summaries = [(summary(blank).numel(), prior) for summary, prior in self._summaries.items()]
        self._kinds = [(prototypes, PRIOR[kind]) for kind in KINDS]
        self._kinds += [(1, LENGTH_PRIOR)] * self._has_length + summaries
        sizes = [sum(size for size, _ in self._kinds), *widths, task.size]
        self.register_buffer("scale", torch.ones(sizes[0]))
        self.register_buffer("shift", torch.zeros(sizes[0]))
        free = sum(size for size, _ in summaries)  # so that predictions can extrapolate
        self.head = RobustHead(sizes, free) if config.get("robust") else Head(sizes)
        fitting = min(BATCH_VALUES // (channels * length), BATCH_FEATURES // sizes[0])
        self.batch_series = max(fitting, torch.get_num_threads())
        self.head_series = max(1, HEAD_FEATURES // sizes[0])

    @classmethod
    def from_data(cls, config: Config, train: TrainingSet, generator: torch.Generator) -> Self:
        network = super().from_data(config, train, generator)
        network._cut(train, generator)
        network.start_head(train, generator)
        return network

    @torch.no_grad()
    def solve(self, train: TrainingSet, generator: torch.Generator) -> Tensor:
        """Cut the prototypes, solve the head, and return `features(train.x)`."""
        self._cut(train, generator)
        seen = self._solve_head(train, generator)
        features = seen.clean if seen.sums is None else seen.sums.features()
        if features is None or len(features) != len(train.x):
            return torch.cat([self.features(x) for x in train.x.split(self.batch_series)])
        return features

    def start_head(self, train: TrainingSet, generator: torch.Generator) -> None:
        self._solve_head(train, generator)

    @torch.no_grad()
    def _cut(self, train: TrainingSet, generator: torch.Generator) -> None:
        _, counted = train.counted()
        counted = counted._replace(x=self._series(counted.x))
        weights = channel_weights(counted, generator)
        self.layer.initialize(counted.x, generator=generator, channel_weights=weights)

    @torch.no_grad()
    def _solve_head(self, train: TrainingSet, generator: torch.Generator) -> Seen:
        counted, train = train.counted()
        rows, head = tuning_rows(len(train.y), generator), self.head
        x = train.x if len(rows) == len(train.y) else train.x[rows]
        self.layer.to(train.device)
        tuned, is_streamed = counted[rows], train.whole is not None
        if train.whole is not None and train.places is not None:
            kept, whole = train.whole.counted()
            rows, train = torch.searchsorted(kept, train.places[rows]), whole
        copies, copied = x[:0], torch.arange(0)
        if isinstance(head, RobustHead):
            copied = rows_to_copy(len(train.y), generator, among=len(rows))
            copies = x[copied]
            series = self._series(copies)
            series.copy_(spoil(series, generator, keep_level=bool(self._summaries)))
        seen = Seen(self._in_batches(x, copies), rows, None)
        if len(rows) < len(train.y):
            seen = seen._replace(sums=self._summed(seen, train, generator, lean=is_streamed))
        self._standardise(seen)
        solution, held_out = head.solve(seen, train, self._kinds)
        if isinstance(head, RobustHead):
            head.harden(seen, train, copied, solution, generator)
        self.held_out = held_out and held_out._replace(rows=tuned)
        return seen

    def _in_batches(self, *sets: Tensor) -> Tensor:
        """The raw features of all `sets`, in one matrix."""
        features, done = self.scale.new_empty(sum(map(len, sets)), len(self.scale)), 0
        for batch in (batch for x in sets if len(x) for batch in x.split(self.batch_series)):
            features[done : done + len(batch)] = self._raw_features(batch)
            done += len(batch)
        return features

    def _summed(
        self, seen: Seen, train: TrainingSet, generator: torch.Generator, *, lean: bool
    ) -> Sums:
        """The sums of this process's share of `train`."""

        def features_of(rows: Tensor) -> Tensor:
            known = torch.isin(rows, seen.rows)
            features = seen.clean[torch.searchsorted(seen.rows, rows).where(known, 0)]
            features[~known] = self._in_batches(train.take(rows[~known]).x)
            return features

        problem = LeastSquares(train).problem
        weights = problem.weights[seen.rows]
        centre = weights @ seen.clean / weights.sum()
        sums = Sums(centre, problem, current_work(), generator, lean=lean)
        gather(sums, features_of)
        return sums

    def _standardise(self, seen: Seen) -> None:
        """Take `scale` and `shift` from the clean features, and apply them to all, in place."""
        if seen.sums is None:
            mean = seen.clean.mean(0)
            squares = sum((rows - mean).square().sum(0) for rows in seen.clean.split(GROUP))
            std = (squares / len(seen.rows)) ** 0.5
        else:
            mean, std = seen.sums.combine()
        self.scale.copy_(torch.where(std > CONSTANT, 1 / std, 0.0))
        self.shift.copy_(-mean * self.scale)
        seen.features.sub_(mean).mul_(self.scale)
        if seen.sums is not None:
            seen.sums.standardise(mean, self.scale)

    def _series(self, x: Tensor) -> Tensor:
        """`x` without the channel that holds the length."""
        return x[:, :-1] if self._has_length else x

    def _raw_features(self, x: Tensor) -> Tensor:
        layer, series = self.layer, self._series(x)
        # During the closed-form fit, the layer alone may be on a GPU.
        pooled = layer(series.to(layer.prototypes.device)).to(x.device)
        parts = [pooled, *[x[:, -1, :1]] * self._has_length]
        if self._summaries:
            standard = (series - layer.view_mean[0].to(x.device)) / layer.view_std[0].to(x.device)
            parts += [summary(standard).flatten(1) for summary in self._summaries]
        return torch.cat(parts, 1) if len(parts) > 1 else parts[0]

    def features(self, x: Tensor) -> Tensor:
        return torch.addcmul(self.shift, self._raw_features(x), self.scale)

    def training_outputs(self, x: Tensor, generator: torch.Generator) -> Tensor:
        """With prototypes dropped at random.

        With all of them, the solved head makes no mistake on the training series, so there would
        be no gradient to learn from.
        """
        features, kept = self.features(x), 1 - self.config["dropout"]
        draws = torch.rand(
            len(x), self.layer.num_prototypes, generator=generator, dtype=torch.float32
        )
        weights = (draws < kept).repeat(1, len(KINDS)).to(features) / kept
        weights = functional.pad(weights, (0, features.shape[1] - weights.shape[1]), value=1.0)
        clipped, gate = self.head.screened(features)
        return self.head.outputs(clipped * weights, gate)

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
        head the parts add up exactly, but for what the length and the summaries add; with hidden
        layers they are gradient times feature. A numeric target's parts are those of the output.
        """
        with torch.no_grad():
            clipped, gate = self.head.screened(self.features(series[None]))
        with torch.enable_grad():
            outputs = self.head.outputs(clipped.requires_grad_(), gate)[0]
            lead = outputs[label] - outputs.mean() if len(outputs) > 1 else outputs[0]
            (slopes,) = torch.autograd.grad(lead, clipped)
        parts = (slopes * clipped.detach())[0, : self.layer.out_features]
        return parts.view(len(KINDS), -1).sum(0)

    @torch.no_grad()
    def match(self, series: Tensor, prototype: int) -> Match:
        """The stretch of one `series` `(C, T)` that is nearest to prototype number `prototype`."""
        layer = self.layer
        index, member = divmod(prototype, GROUP)
        group = layer._plan[index]
        running = layer._running_sums(self._series(series[None]))
        profile = _sliding_plain.profiles(running, [group], layer._grouped()[index, None])
        distance, position = profile[0, 0, :, member].min(0)
        starts = _sliding_plain.window_starts([group], position.view(1, 1))[0, 0]

        view, channels = VIEWS.index(group.view), list(dict.fromkeys(group.channels))
        rows = [group.channels.index(channel) for channel in channels]  # a group may repeat one
        curves = views(series[None])[view][0, channels]
        means = curves.unfold(1, group.window, 1)[:, starts].mean(2)
        level, unit = layer.view_mean[view, channels], layer.view_std[view, channels]
        if group.scale:
            unit = (means.var(1, correction=0, keepdim=True) + (FLAT * unit) ** 2).sqrt()
        if group.centre:
            level = means.mean(1, keepdim=True)
        return Match(
            group.view,
            tuple(channels),
            curves,
            starts,
            group.window,
            means,
            level + unit * layer.prototypes[prototype, rows].to(means.dtype),
            float(distance),
            float(layer.thresholds[index, member]),
        )
