"""What every network is: a first layer that turns series into features, and a head."""

from typing import Any, Self

import torch
from torch import Tensor, nn

from otwnet._errors import InputError
from otwnet.distances._arguments import count
from otwnet.models._config import Config
from otwnet.models._seeding import DrawingFrom
from otwnet.models._training_set import TrainingSet
from otwnet.models._work import Work
from otwnet.models.heads._problem import HeldOut
from otwnet.models.tasks._task import Task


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

    def __init__(self, config: Config, *, channels: int, length: int, task: Task) -> None:
        super().__init__()
        self.config = config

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

    def adapt(self, train: TrainingSet, sharpness: float, generator: torch.Generator) -> None:
        """When fine-tuning: move towards `train` in closed form, if the network has such a way."""

    def features(self, x: Tensor) -> Tensor:
        """What the head sees of each series, `(N, F)`. It must not depend on the batch."""
        return self.layer(x)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.features(x))

    def member_weights(self) -> dict[str, float]:
        """Of an ensemble: the share that each member has in the vote."""
        return {}

    def training_outputs(self, x: Tensor, generator: torch.Generator) -> Tensor:
        """The outputs under any noise that helps training, drawn from `generator` on the CPU."""
        return self(x)

    def parameter_groups(self) -> list[dict[str, Any]]:
        """Groups for AdamW. Where one names no `lr` or `weight_decay`, the config's holds."""
        return [{"params": list(self.parameters())}]


def hidden_sizes(config: Config) -> list[int]:
    """The checked value of `hidden_sizes`."""
    sizes = config["hidden_sizes"]
    if not isinstance(sizes, list) or not sizes:
        raise InputError(f"hidden_sizes must be a list such as [100, 500, 500], not {sizes!r}.")
    return [count("each of hidden_sizes", size) for size in sizes]
