"""What every network is: a first layer that turns series into features, and a head."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor, nn

from otwnet._errors import InputError
from otwnet.data._novelty import Familiar
from otwnet.distances._arguments import count
from otwnet.models._chance import DrawingFrom
from otwnet.models._config import Config
from otwnet.models.tasks._task import Task


class TrainingSet(NamedTuple):
    """Preprocessed series `(N, C, T)`, with `y` as `task` encodes it.

    `weights`, `(N,)`, have a mean of 1. Series with one value in `groups`, `(N,)`, are alike for
    reasons other than their label, so none may vouch for another when one is left out.

    Of a set that is streamed, this is a sample: the rows `places` of the `whole`, whose `x` is
    `Streamed`.
    """

    x: Tensor
    y: Tensor
    task: Task
    weights: Tensor | None = None
    groups: Tensor | None = None
    device: torch.device | None = None  # for the sliding layer's pass over the series
    whole: "TrainingSet | None" = None
    places: Tensor | None = None

    def sample(self, most: int, generator: torch.Generator) -> "TrainingSet":
        """Up to `most` of the series, in random order."""
        return self.take(torch.randperm(len(self.x), generator=generator)[:most])

    def counted(self) -> tuple[Tensor, "TrainingSet"]:
        """The rows that have a weight above zero, and the set of those."""
        rows = torch.arange(len(self.y))
        if self.weights is None or self.weights.all():
            return rows, self
        return rows[self.weights > 0], self.take(rows[self.weights > 0])

    def take(self, rows: Tensor) -> "TrainingSet":
        parts: Any = (part[rows] if isinstance(part, Tensor) else part for part in self)
        taken = TrainingSet(*parts)
        x: Any = self.x
        return taken if isinstance(x, Tensor) else taken._replace(x=x.take(rows))


class HeldOut(NamedTuple):
    """The `outputs` for the training series `rows`, each from a model that did without it."""

    rows: Tensor
    outputs: Tensor


class Network(nn.Module):
    """Maps series `(N, C, T)` to the outputs of a task, `(N, task.size)`.

    The constructor builds only the shapes, for a checkpoint to fill; `from_data` also starts the
    weights. `config` holds plain values, and nothing in it is left as "auto".
    """

    layer: nn.Module
    head: nn.Module
    batch_series: int = 512  # the most to predict at once
    head_series: int = 512  # and the most of those for the head, whose float64 takes more room
    held_out: HeldOut | None = None  # where `from_data` has a leave-one-out solution; not stored
    familiar: Familiar | None = None  # of the training series; stored, but not as weights

    def __init__(self, config: Config, *, channels: int, length: int, task: Task) -> None:
        super().__init__()
        self.config = config

    @classmethod
    def from_data(cls, config: Config, train: TrainingSet, generator: torch.Generator) -> Self:
        """A network ready to train. A subclass adds what it takes from the series themselves."""
        with DrawingFrom(generator):
            _, channels, length = train.x.shape
            network = cls(config, channels=channels, length=length, task=train.task)
        return network.float()  # as the series are, whatever torch's default dtype is

    def start_head(self, train: TrainingSet, generator: torch.Generator) -> None:
        """Fit to `train` whatever follows the first layer, which stays as it is."""

    def features(self, x: Tensor) -> Tensor:
        """What the head sees of each series, `(N, F)`. It must not depend on the batch."""
        return self.layer(x)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.features(x))

    def training_outputs(self, x: Tensor, generator: torch.Generator) -> Tensor:
        """The outputs under any noise that helps training, drawn from `generator` on the CPU."""
        return self(x)

    def parameter_groups(self) -> list[dict[str, Any]]:
        """Groups for AdamW. Where one names no `lr` or `weight_decay`, the config's holds."""
        return [{"params": list(self.parameters())}]


class Standardize(nn.Module):
    """Shifts and scales axis 1 by statistics that are taken once, from training data."""

    mean: Tensor
    std: Tensor

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(shape, dtype=torch.float32))
        self.register_buffer("std", torch.ones(shape, dtype=torch.float32))

    @torch.no_grad()
    def fit(self, x: Tensor) -> Self:
        """Take the statistics over all other axes. A constant is only shifted."""
        std, mean = torch.std_mean(x.double(), [0, *range(2, x.ndim)], correction=0)
        self.mean.copy_(mean.view_as(self.mean))
        self.std.copy_(std.where(std > 1e-7 * mean.abs(), 1.0).view_as(self.std))
        return self

    def forward(self, x: Tensor) -> Tensor:
        return (x - self.mean) / self.std


def perceptron(sizes: Sequence[int]) -> list[nn.Module]:
    """Linear layers from each of `sizes` to the next, with a ReLU between them."""
    layers: list[tuple[nn.Module, ...]] = [
        (nn.Linear(*pair), nn.ReLU()) for pair in pairwise(sizes)
    ]
    return [layer for pair in layers for layer in pair][:-1]


def hidden_sizes(config: Config) -> list[int]:
    """The checked value of `hidden_sizes`."""
    sizes = config["hidden_sizes"]
    if not isinstance(sizes, list) or not sizes:
        raise InputError(f"hidden_sizes must be a list such as [100, 500, 500], not {sizes!r}.")
    return [count("each of hidden_sizes", size) for size in sizes]
