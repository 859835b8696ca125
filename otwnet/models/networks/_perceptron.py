"""The baseline: a linear first layer where the others have a distance."""

from typing import Self

import torch
from torch import nn

from otwnet.data.sets._evidence import MOST_SERIES
from otwnet.models._config import Config
from otwnet.models._training_set import TrainingSet
from otwnet.models._work import Work
from otwnet.models.features._features import Standardize
from otwnet.models.networks._network import Network, hidden_sizes
from otwnet.models.tasks._task import Task


class PerceptronNetwork(Network):
    """A multi-layer perceptron on the standardised values."""

    layer: Standardize

    def __init__(self, config: Config, *, channels: int, length: int, task: Task) -> None:
        super().__init__(config, channels=channels, length=length, task=task)
        self.layer = Standardize(channels, 1)
        sizes = [channels * length, *hidden_sizes(config), task.size]
        self.head = self._perceptron(nn.Flatten(), sizes)

    @classmethod
    def from_data(
        cls, config: Config, train: TrainingSet, generator: torch.Generator, work: Work
    ) -> Self:
        network = cls.blank(config, train, generator)
        network.layer.fit(train.x)
        network.start_head(train, generator, work)
        return network

    def start_head(self, train: TrainingSet, generator: torch.Generator, work: Work) -> None:
        if self.static_sizes:
            sample = train.sample(MOST_SERIES, generator)
            self._fit_scale(self.features(sample.x).flatten(1), sample)
