"""OTW-Net and DTW-Net: distances to learned, full-length prototypes, then a perceptron."""

from typing import Any, Self

import torch
from torch import Tensor, nn

from otwnet._errors import InputError
from otwnet.distances._arguments import number
from otwnet.models._config import Config
from otwnet.models._training_set import TrainingSet
from otwnet.models._work import Work
from otwnet.models.features._features import Standardize
from otwnet.models.networks._auto_settings import choose_shift, choose_windows
from otwnet.models.networks._network import Network, followed_by, hidden_sizes
from otwnet.models.tasks._task import Task
from otwnet.nn import DTWLayer, OTWLayer, SoftDTWLayer
from otwnet.nn._prototypes import PrototypeLayer

# Each layer, and the keys of the config that it takes.
LAYERS: dict[str, tuple[type[PrototypeLayer], tuple[str, ...]]] = {
    "OTWLayer": (OTWLayer, ("window", "waste_cost", "beta", "split_sign")),
    "DTWLayer": (DTWLayer, ("band",)),
    "SoftDTWLayer": (SoftDTWLayer, ("gamma", "band", "divergence")),
}
SAMPLE = 256  # series from which the scale of the distances is taken


class DistanceScale(nn.Module):
    """Makes distances `(N, K)` fit for a head: compresses the large ones, then standardises."""

    KNEE = 0.3  # of the mean distance; asinh is linear below it and logarithmic above
    unit: Tensor

    def __init__(self, size: int) -> None:
        super().__init__()
        self.register_buffer("unit", torch.ones(size))
        self.standardize = Standardize(size)

    def fit(self, distances: Tensor) -> None:
        """Take the scale from the distances of training series."""
        unit = self.KNEE * distances.abs().mean(0)
        self.unit.copy_(unit.where(unit > 0, 1.0))
        self.standardize.fit(torch.asinh(distances / self.unit))

    def forward(self, distances: Tensor) -> Tensor:
        return self.standardize(torch.asinh(distances / self.unit))


class PrototypeNetwork(Network):
    """`head(layer(standardize(x)))`, where `hidden_sizes[0]` is the number of prototypes."""

    layer: PrototypeLayer
    head: nn.Sequential

    def __init__(self, config: Config, *, channels: int, length: int, task: Task) -> None:
        super().__init__(config, channels=channels, length=length, task=task)
        sizes = hidden_sizes(config)
        layer, keys = LAYERS[config["layer"]]
        if number("shift", config["shift"]) > 0.5:
            raise InputError(
                f"shift must be a share of the length up to 0.5, not {config['shift']}."
            )
        self.reach = round(config["shift"] * length)
        self.standardize = Standardize(channels, 1)
        self.layer = layer(length, sizes[0], channels=channels, **{k: config[k] for k in keys})
        self.head = self._perceptron(DistanceScale(sizes[0]), [*sizes, task.size])

    @classmethod
    @torch.no_grad()
    def from_data(
        cls, config: Config, train: TrainingSet, generator: torch.Generator, work: Work
    ) -> Self:
        standardize = Standardize(train.x.shape[1], 1).fit(train.x)
        scaled = train._replace(x=standardize(train.x))
        if config["shift"] == "auto":
            config = {**config, "shift": choose_shift(scaled, config, generator)}
        if config.get("window") == "auto":
            windows = choose_windows(scaled, config, hidden_sizes(config)[0], generator)
            config = {**config, "window": windows}
        network = cls.blank(config, train, generator)
        network.standardize = standardize
        network.layer.initialize(scaled.x, generator=generator)
        prototypes = network.layer.prototypes
        prototypes.copy_(network.rotated(prototypes, generator))
        network.start_head(train, generator, work)
        return network

    @torch.no_grad()
    def start_head(self, train: TrainingSet, generator: torch.Generator, work: Work) -> None:
        sample = train.sample(SAMPLE, generator)
        self._fit_scale(self.features(self.rotated(sample.x, generator)), sample)

    def features(self, x: Tensor, static: Tensor | None = None) -> Tensor:
        return followed_by(self.layer(self.standardize(x)), static)

    def training_outputs(
        self, x: Tensor, generator: torch.Generator, static: Tensor | None = None
    ) -> Tensor:
        return self(self.rotated(x, generator), static)

    def rotated(self, x: Tensor, generator: torch.Generator) -> Tensor:
        """Each series rotated in time by up to `shift` of its length."""
        if not self.reach:
            return x
        offsets = torch.randint(-self.reach, self.reach + 1, (len(x), 1, 1), generator=generator)
        steps = (torch.arange(x.shape[-1]) + offsets) % x.shape[-1]
        return x.gather(-1, steps.to(x.device).expand_as(x))

    def parameter_groups(self) -> list[dict[str, Any]]:
        lr = number("prototype_lr", self.config["prototype_lr"])
        return [
            {"params": list(self.head.parameters())},
            {"params": list(self.layer.parameters()), "lr": lr, "weight_decay": 0.0},
        ]
