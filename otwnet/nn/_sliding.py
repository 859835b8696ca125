"""Short prototypes that slide along the series."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from otwnet import _legacy
from otwnet._errors import InputError
from otwnet.distances import _sliding_fused, _sliding_plain
from otwnet.distances._arguments import Span, count, samples
from otwnet.distances._backend import Backend, check_backend, is_plain_inference
from otwnet.distances._operator import array
from otwnet.distances._sliding_channels import share_out
from otwnet.distances._sliding_plain import KINDS
from otwnet.distances._sliding_plan import GROUP, make_plan, table_of, with_channels
from otwnet.distances._sliding_views import VIEWS, running_sums, views

SOURCE_VALUES = 1 << 19  # of the training set, from which prototypes are cut
PROBES = 64  # random frames of each group, whose distances set the thresholds
RANKS = (3, 7)  # a threshold is the distance of the fourth to seventh nearest of those
LEAST_THRESHOLD = 0.01
MARGIN = 0.1  # of the mean threshold: so far behind its best rival, a prototype wins nothing


class SlidingOTWLayer(nn.Module):
    """Slides `K` short prototypes along series `(N, T)` or `(N, C, T)`, giving `(N, 4 K)`.

    A prototype is `taps` windowed means, a dilation apart. Its distance from the series at one
    position is the L1 distance between those and the series' own, as in OTW. Each profile of
    distances is pooled four ways, and the output holds `K` values of each in turn: the smallest
    distance, the share of positions that match, the root of the share at which the prototype
    beats its three rivals, and the mean place of the matches. All four are continuous, and
    differentiable in the series and in the parameter `prototypes`.

    Call `initialize` with training series before use.

    Args:
        length: the length `T` of the series.
        num_prototypes: `K`, a multiple of 32. Each 32 share a view of the series, a dilation, a
            window, a normalisation and, usually, at most two channels.
        channels: the number of channels `C`.
        taps: the number of values of a prototype in each of its channels.
        max_window: a limit on the windows, in samples or as a share of the length.
        backend: "numba" for the CPU, "triton" for CUDA, "torch" for any device, or "auto".
    """

    table: Tensor
    channel_sets: Tensor
    view_mean: Tensor
    view_std: Tensor
    thresholds: Tensor
    margins: Tensor

    def __init__(
        self,
        length: int,
        num_prototypes: int,
        *,
        channels: int = 1,
        taps: int = 7,
        max_window: Span = None,
        backend: Backend = "auto",
    ) -> None:
        super().__init__()
        self.length, self.channels = count("length", length), count("channels", channels)
        self.num_prototypes, self.taps = (
            count("num_prototypes", num_prototypes),
            count("taps", taps),
        )
        groups, rest = divmod(self.num_prototypes, GROUP)
        if rest:
            raise InputError(
                f"num_prototypes must be a multiple of {GROUP}, such as {(groups + 1) * GROUP}, "
                f"not {num_prototypes}."
            )
        check_backend(backend)
        self.max_window, self.backend = max_window, backend
        self.out_features = len(KINDS) * self.num_prototypes
        limit = samples("max_window", max_window, self.length)
        self._plan = make_plan(self.length, self.channels, groups, self.taps, limit)
        width = len(self._plan[0].channels)
        self.prototypes = nn.Parameter(torch.empty(self.num_prototypes, width, self.taps))
        self.register_buffer("table", torch.tensor(table_of(self._plan)), persistent=False)
        self.register_buffer("channel_sets", torch.tensor([group.channels for group in self._plan]))
        for name in ("view_mean", "view_std"):
            self.register_buffer(name, torch.empty(len(VIEWS), self.channels, 1))
        self.register_buffer("thresholds", torch.empty(groups, GROUP))
        self.register_buffer("margins", torch.empty(groups))
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Draw the prototypes anew, as noise that suits series of unit variance."""
        nn.init.normal_(self.prototypes)
        self.view_mean.zero_()
        self.view_std.fill_(1.0)
        self.thresholds.fill_(0.7 * self.prototypes[0].numel())
        self.margins.copy_(MARGIN * self.thresholds.mean(1))

    @torch.no_grad()
    def initialize(
        self,
        x: Tensor,
        *,
        generator: torch.Generator | None = None,
        channel_weights: Tensor | None = None,
    ) -> Tensor:
        """Cut the prototypes from series of `x`, and take scales and thresholds from them.

        The channels that vary in `x` are covered evenly. With `channel_weights`, `(C,)`, half of
        the prototypes go to channels in proportion to those instead. Returns the row of `x` that
        each prototype was cut from, `(K,)`.
        """
        x = self._checked(x)
        if len(x) == 0 or not x.isfinite().all():
            raise InputError("x must hold at least one series, and no NaN or infinity.")
        self._choose_channels(x, channel_weights)
        order = torch.randperm(len(x), generator=generator)
        x = x[order[: max(GROUP, SOURCE_VALUES // x[0].numel())]]
        parts = views(x.to(self.prototypes.device))
        for index, part in enumerate(parts):
            if part.numel():
                mean = part.mean((0, 2))
                std = (part - mean[:, None]).square_().mean((0, 2)).sqrt()
                self.view_mean[index, :, 0] = mean
                self.view_std[index, :, 0] = std.where(std > 1e-7 * mean.abs(), 1.0)
        running = running_sums(parts, self.view_mean, self.view_std)

        shape, device = (len(self._plan), GROUP + PROBES), running.device
        series = torch.randint(len(x), shape, generator=generator).to(device)
        counts = _sliding_plain.column(self._plan, "positions", running)
        positions = torch.randint(1 << 62, shape, generator=generator).to(device) % counts[:, None]
        frames = _sliding_plain.frames(running, self._plan, positions, self._dtype(), series)
        prototypes, probes = frames.split([GROUP, PROBES], 1)
        nearest = torch.from_numpy(np.sort(array(torch.cdist(prototypes, probes, p=1))))
        ranks = torch.randint(*RANKS, (len(self._plan), GROUP, 1), generator=generator)
        self.prototypes.copy_(prototypes.reshape(self.prototypes.shape))
        self.thresholds.copy_(nearest.gather(2, ranks)[..., 0].clamp(min=LEAST_THRESHOLD))
        self.margins.copy_(MARGIN * self.thresholds.mean(1))
        return order[series[:, :GROUP].flatten().cpu()]

    def forward(self, x: Tensor) -> Tensor:
        x = self._checked(x)
        if x.device != self.prototypes.device:
            raise InputError(f"x is on {x.device} and the layer is on {self.prototypes.device}.")
        if x.shape[0] == 0:  # the Fourier transform refuses an empty batch
            return self.prototypes.new_empty(0, self.out_features)
        if is_plain_inference(self.backend, x) and self.view_mean.dtype == self._dtype():
            features = self.view_mean.new_empty(len(x), self.out_features)
            self._compiled().fill(array(x.double()), features.numpy())
        else:
            features = _sliding_fused.features(
                self._running_sums(x), self._plan, self.table, *self._model(), backend=self.backend
            )
        return features.flatten(1).to(self.prototypes.dtype)

    def extra_repr(self) -> str:
        options = f"channels={self.channels}, taps={self.taps}, max_window={self.max_window}"
        return f"{self.length}, {self.num_prototypes}, {options}"

    def _choose_channels(self, x: Tensor, weights: Tensor | None) -> None:
        weights = torch.zeros(self.channels) if weights is None else torch.as_tensor(weights)
        if weights.shape != (self.channels,) or not (weights.isfinite() & (weights >= 0)).all():
            raise InputError(
                f"channel_weights must be {self.channels} finite numbers, none of them negative."
            )
        if self.channels == 1:
            return
        varying = (x.amax((0, 2)) > x.amin((0, 2))).nonzero()[:, 0].tolist() or [0]
        self._read(share_out(self._plan, varying, weights[varying].tolist()))

    def _read(self, sets: Sequence[Sequence[int]]) -> None:
        """Let each group read the channels of its entry in `sets`."""
        self._plan = with_channels(self._plan, sets, self.length)
        self.table = self.table.new_tensor(table_of(self._plan))
        self.register_buffer("channel_sets", self.table.new_tensor(sets))

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        key = prefix + "channel_sets"
        if key not in state and prefix + "prototypes" in state:
            state[key] = _legacy.channel_sets(self, len(self._plan))
        sets = state.get(key)
        if sets is not None and sets.shape == (len(self._plan), self.prototypes.shape[1]):
            if not ((sets >= 0) & (sets < self.channels)).all():  # the kernels check no index
                raise InputError(f"{key} names a channel that a layer of {self.channels} lacks.")
            self._read(sets.long().tolist())
        super()._load_from_state_dict(state, prefix, *rest)

    def _compiled(self, standard: np.ndarray | None = None) -> _sliding_fused.CompiledFeatures:
        layer = self.view_mean, self.view_std, self.table, *self._model()
        return _sliding_fused.CompiledFeatures(self.length, layer, standard)

    def _model(self) -> list[Tensor]:
        return [t.to(self._dtype()) for t in (self._grouped(), self.thresholds, self.margins)]

    def _running_sums(self, x: Tensor) -> Tensor:
        return running_sums(views(x), self.view_mean, self.view_std)

    def _grouped(self) -> Tensor:
        """The prototypes as `(G, 32, rows)`."""
        return self.prototypes.reshape(len(self._plan), GROUP, -1)

    def _dtype(self) -> torch.dtype:
        """The precision of the distances, which is never half."""
        return torch.promote_types(self.prototypes.dtype, torch.float32)

    def _checked(self, x: Tensor) -> Tensor:
        """`x` as `(N, C, T)`."""
        if not isinstance(x, Tensor) or x.is_complex():
            raise InputError("x must be a tensor of real numbers.")
        series = x[:, None] if x.ndim == 2 else x
        if tuple(series.shape[1:]) != (self.channels, self.length):
            raise InputError(
                f"x must have shape (N, {self.channels}, {self.length}), not {tuple(x.shape)}."
            )
        return series
