"""What every network is: a first layer that turns series into features, and a head."""

import zlib
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from otwnet._errors import InputError
from otwnet.distances._arguments import count
from otwnet.models._arrays import in_torch, on_arrays
from otwnet.models._config import Config
from otwnet.models._seeding import DrawingFrom
from otwnet.models._training_set import TrainingSet
from otwnet.models._work import Work
from otwnet.models.features._static import Beside
from otwnet.models.heads._perceptron import perceptron
from otwnet.models.heads._problem import HeldOut, batches_of
from otwnet.models.tasks._task import Task


class Network(nn.Module):
    """Maps series `(N, C, T)` and any static values `(N, S)` to outputs `(N, task.size)`.

    The constructor builds only the shapes, for a checkpoint to fill; `from_data` also starts the
    weights. `config` holds plain values, and nothing in it is left as "auto". With static
    values, `config["static"]` has the number of features of each.
    """

    layer: nn.Module
    head: nn.Module
    takes_arrays = False  # in `features`, as `on_arrays` has it
    batch_series: int = 512  # the most to predict at once
    head_series: int = 512  # and the most of those for the head, whose float64 takes more room
    held_out: HeldOut | None = None  # where `from_data` has a leave-one-out solution; not stored

    def __init__(self, config: Config, *, channels: int, length: int, task: Task) -> None:
        super().__init__()
        self.config = config
        self.static_sizes: list[int] = config.get("static", [])

    @classmethod
    def from_data(
        cls, config: Config, train: TrainingSet, generator: torch.Generator, work: Work
    ) -> Self:
        """A network ready to train, with what it takes from the series themselves."""
        raise NotImplementedError

    @classmethod
    def blank(cls, config: Config, train: TrainingSet, generator: torch.Generator) -> Self:
        """A network with random weights, for series and a task like those of `train`."""
        with DrawingFrom(generator):
            _, channels, length = train.x.shape
            network = cls(config, channels=channels, length=length, task=train.task)
        return network.float()  # as the series are, whatever torch's default dtype is

    def start_head(self, train: TrainingSet, generator: torch.Generator, work: Work) -> None:
        """Fit to `train` whatever follows the first layer, which stays as it is."""

    def adapt(self, train: TrainingSet, sharpness: Tensor, generator: torch.Generator) -> None:
        """When fine-tuning: move towards `train` in closed form, if the network has such a way."""

    def features(self, x: Tensor, static: Tensor | None = None) -> Tensor:
        """What the head sees of each series, `(N, F)`. It must not depend on the batch."""
        return followed_by(self.layer(x), static)

    def features_of_arrays(self, device: torch.device) -> Callable[..., np.ndarray]:
        """`features` from arrays to arrays, made on `device`. The network may not change after."""
        if device.type != "cpu":
            return partial(in_torch, self.copy().to(device).features, device)
        if self.takes_arrays:
            return on_arrays(self).features
        return partial(in_torch, self.features, device)

    def all_features(self, train: TrainingSet) -> Tensor:
        batches = batches_of(train.x, train.static, self.batch_series)
        return torch.cat([self.features(*batch) for batch in batches])

    def forward(self, x: Tensor, static: Tensor | None = None) -> Tensor:
        return self.head(self.features(x, static))

    def _perceptron(self, scale: nn.Module, sizes: list[int]) -> nn.Sequential:
        """A head for `sizes[0]` features, which pass through `scale`, and any static values."""
        first = Beside(scale, self.static_sizes) if self.static_sizes else scale
        width = sizes[0] + sum(self.static_sizes)
        return nn.Sequential(first, *perceptron([width, *sizes[1:]]))

    def _fit_scale(self, features: Tensor, sample: TrainingSet) -> None:
        """Fit the start of a `_perceptron` to the `features` of a `sample`'s series."""
        scale = self.head.get_submodule("0")
        if isinstance(scale, Beside):
            scale.fit(features, sample)
        else:
            scale.fit(features)  # type: ignore[operator]

    def copy(self) -> Self:
        """A deep copy. `deepcopy` alone refuses the computed weights that pruning leaves."""
        values = [value for part in self.modules() for value in vars(part).values()]
        return deepcopy(self, {id(t): t.detach().clone() for t in values if isinstance(t, Tensor)})

    def digest(self) -> int:
        """Changes when any weight does."""
        return hash(
            tuple(zlib.crc32(p.float().numpy(force=True).tobytes()) for p in self.parameters())
        )

    def member_weights(self) -> dict[str, float]:
        """Of an ensemble: the share that each member has in the vote."""
        return {}

    def training_outputs(
        self, x: Tensor, generator: torch.Generator, static: Tensor | None = None
    ) -> Tensor:
        """The outputs under any noise that helps training, drawn from `generator` on the CPU."""
        return self(x, static)

    def parameter_groups(self) -> list[dict[str, Any]]:
        """Groups for AdamW. Where one names no `lr` or `weight_decay`, the config's holds."""
        return [{"params": list(self.parameters())}]


def followed_by(features: Tensor, static: Tensor | None) -> Tensor:
    return features if static is None else torch.cat([features.flatten(1), static], 1)


def hidden_sizes(config: Config) -> list[int]:
    """The checked value of `hidden_sizes`."""
    sizes = config["hidden_sizes"]
    if not isinstance(sizes, list) or not sizes:
        raise InputError(f"hidden_sizes must be a list such as [100, 500, 500], not {sizes!r}.")
    return [count("each of hidden_sizes", size) for size in sizes]
