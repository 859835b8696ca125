"""The sliding features: pooled distances to short prototypes, standardised."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from otwnet._errors import InputError
from otwnet.distances import _sliding_plain
from otwnet.distances._arguments import Span
from otwnet.distances._sliding_fused import CompiledFeatures
from otwnet.distances._sliding_plain import FLAT, KINDS
from otwnet.distances._sliding_plan import GROUP
from otwnet.distances._sliding_views import VIEWS, views
from otwnet.models._arrays import Either, roomy
from otwnet.models._training_set import TrainingSet
from otwnet.models.features._static import TELLING, are_faint, static_gains
from otwnet.models.features._summaries import course, spread
from otwnet.models.features._useful_channels import channel_weights
from otwnet.nn import SlidingOTWLayer

# The weight that each kind of feature starts with in a kernel.
PRIOR = {"nearest": 0.43, "matches": 0.33, "wins": 0.23, "place": 0.01}
USUAL = KINDS[:3]  # a ridge spares itself the work of the place, unless that clearly helps
LENGTH_PRIOR = 0.03
SUMMARIES = {spread: 0.3, course: 0.01}
CONSTANT = 1e-4  # a feature that varies less than this is left out
BATCH_VALUES, BATCH_FEATURES = 1 << 15, 1 << 19  # a batch without gradients stays in the cache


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


class SlidingFeatures(nn.Module):
    """Maps `(N, C, T)` to the layer's features, followed by those that are asked for.

    With `summaries` come features of the whole series, which carry its level and scale. Last are
    those of any static values, of which `static` has the number for each. With `has_length`, which
    only models of format 2 have, the last channel holds the series' length and becomes a feature.
    """

    scale: Tensor
    shift: Tensor

    def __init__(
        self,
        channels: int,
        length: int,
        num_prototypes: int,
        *,
        taps: int = 7,
        max_window: Span = None,
        has_length: bool = False,
        summaries: bool = False,
        static: Sequence[int] = (),
    ) -> None:
        super().__init__()
        self._has_length, self._summaries = has_length, SUMMARIES if summaries else {}
        channels -= has_length
        self.layer = SlidingOTWLayer(
            length, num_prototypes, channels=channels, taps=taps, max_window=max_window
        )
        # The size and the first weight of each kind of feature, in order.
        self.kinds = [(num_prototypes, PRIOR[kind] if kind in USUAL else 0.0) for kind in KINDS]
        self.usual_width = len(USUAL) * num_prototypes
        if has_length:
            self.kinds.append((1, LENGTH_PRIOR))
        blank = torch.zeros(1, channels, length)
        self.kinds += [(of(blank).numel(), prior) for of, prior in self._summaries.items()]
        self._static_sizes, self.static_width = static, sum(static)
        if static:
            self.kinds.append((self.static_width, TELLING))
        self.width = sum(size for size, _ in self.kinds)
        self.free_width = self.width - self.layer.out_features - has_length
        self.register_buffer("scale", torch.ones(self.width))
        self.register_buffer("shift", torch.zeros(self.width))
        fitting = min(BATCH_VALUES // (channels * length), BATCH_FEATURES // self.width)
        self.batch_series = max(fitting, torch.get_num_threads())

    @property
    def shares(self) -> Tensor:
        """Of each of the layer's features in the distance between two series. They add up to 1."""
        count = self.layer.num_prototypes
        return self.scale.new_tensor([PRIOR[kind] / count for kind in KINDS]).repeat_interleave(
            count
        )

    @torch.no_grad()
    def cut(self, train: TrainingSet, generator: torch.Generator) -> None:
        """Cut the prototypes from `train`, more of them from channels that tell of its targets."""
        train = train._replace(x=self.series(train.x))
        weights = channel_weights(train, generator)
        self.layer.initialize(train.x, generator=generator, channel_weights=weights)

    def standardise(self, mean: Tensor, std: Tensor) -> None:
        """From now on, give raw features with these moments a mean of 0 and a variance of 1."""
        self.scale.copy_(torch.where(std > CONSTANT, 1 / std, 0.0))
        self.shift.copy_(-mean * self.scale)

    def weigh_static(self, raw: Tensor, train: TrainingSet) -> None:
        """After `standardise`, scale any static values by what they tell beside `raw` features."""
        if not self.static_width:
            return
        own = slice(self.layer.out_features)
        features = torch.addcmul(self.shift[own], raw[:, own], self.scale[own])
        gains = static_gains(features, train, self._static_sizes)
        static, factors = slice(-self.static_width, None), gains / self.static_unit
        self.shift[static] *= factors / self.scale[static].clamp(min=1e-30)
        self.scale[static] = factors * (self.scale[static] > 0)

    @property
    def faint_static(self) -> Tensor | None:
        if not self.static_width:
            return None
        return are_faint(self.scale[-self.static_width :] * self.static_unit, self._static_sizes)

    @property
    def static_unit(self) -> float:
        """Times this, the static features' variance is their share beside the series' own."""
        return (TELLING / max(1, self.static_width)) ** 0.5

    def series(self, x: Either) -> Either:
        """`x` without the channel that holds the length."""
        return x[:, :-1] if self._has_length else x

    def raw(self, x: Tensor, static: Tensor | None = None) -> Tensor:
        layer, series = self.layer, self.series(x)
        # During the closed-form fit, the layer alone may be on a GPU.
        parts = [layer(series.to(layer.prototypes.device)).to(x.device)]
        if self._has_length:
            parts.append(x[:, -1, :1])
        if self._summaries:
            standard = (series - layer.view_mean[0].to(x.device)) / layer.view_std[0].to(x.device)
            parts += [summary(standard).flatten(1) for summary in self._summaries]
        if static is not None:
            parts.append(static)
        return torch.cat(parts, 1) if len(parts) > 1 else parts[0]

    @property
    def takes_arrays(self) -> bool:
        """Whether the CPU's kernel makes all features, but for those of static values."""
        layer = self.layer
        is_usual = layer.backend in ("auto", "numba") and self.scale.dtype == torch.float32
        return is_usual and layer.prototypes.is_cpu and not (self._has_length or self._summaries)

    @torch.no_grad()
    def raw_matrix(self, *sets: Tensor, static: Tensor | None = None) -> Tensor:
        """The raw features of all `sets`, made a batch at a time. `static` is for all of them."""
        features, done = roomy(sum(map(len, sets)), self.width, like=self.scale), 0
        compiled = self.layer._compiled() if self.takes_arrays else None
        for batch in (batch for x in sets if len(x) for batch in x.split(self.batch_series)):
            rows, done = slice(done, done + len(batch)), done + len(batch)
            if compiled is None:
                features[rows] = self.raw(batch, None if static is None else static[rows])
                continue
            compiled.fill(batch.numpy(), features[rows].numpy())
            if static is not None:
                features[rows, -self.static_width :] = static[rows]
        return features

    @cached_property
    def _compiled(self) -> CompiledFeatures:
        """Of a twin on arrays alone, which never changes."""
        return self.layer._compiled(np.stack([self.scale, self.shift]))

    def forward(self, x: Either, static: Either = None) -> Either:
        if isinstance(x, Tensor):
            return torch.addcmul(self.shift, self.raw(x, static), self.scale)
        if (given := 0 if static is None else static.shape[1]) != self.static_width:
            raise InputError(f"The model takes {self.static_width} static features, not {given}.")
        features = np.empty((len(x), self.width), np.float32)
        self._compiled.fill(x[:, None] if x.ndim == 2 else x, features)
        if static is not None:
            own = slice(-self.static_width, None)
            features[:, own] = static * self.scale[own] + self.shift[own]
        return features

    @torch.no_grad()
    def match(self, series: Tensor, prototype: int) -> Match:
        """The stretch of one `series` `(C, T)` that is nearest to prototype number `prototype`."""
        layer = self.layer
        index, member = divmod(prototype, GROUP)
        group = layer._plan[index]
        running = layer._running_sums(self.series(series[None]))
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
