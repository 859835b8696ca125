"""The baseline: a linear first layer where the others have a distance."""

from typing import Self

from torch import Tensor, nn

from otwnet.models._config import Config
from otwnet.models._network import Network, Standardize, hidden_sizes, perceptron


class PerceptronNetwork(Network):
    """A multi-layer perceptron on the standardised values."""

    layer: Standardize

    def __init__(self, config: Config, *, channels: int, length: int, num_classes: int) -> None:
        super().__init__(config, channels=channels, length=length, num_classes=num_classes)
        self.layer = Standardize(channels, 1)
        sizes = [channels * length, *hidden_sizes(config), num_classes]
        self.head = nn.Sequential(nn.Flatten(), *perceptron(sizes))

    @classmethod
    def from_data(cls, config: Config, x: Tensor, y: Tensor, *, num_classes: int) -> Self:
        network = cls(config, channels=x.shape[1], length=x.shape[2], num_classes=num_classes)
        network.layer.fit(x)
        return network
