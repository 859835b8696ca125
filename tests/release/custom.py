"""A user's own layer and network. Stored files name this module, so it must stay where it is."""

from torch import nn


class Filters(nn.Module):
    def __init__(self, channels, num_prototypes, width):
        super().__init__()
        self.convolution = nn.Conv1d(channels, num_prototypes, width)

    def forward(self, x):
        return self.convolution(x).amax(2)


class Whole(nn.Sequential):
    def __init__(self, channels, length, outputs):
        super().__init__(nn.Flatten(), nn.Linear(channels * length, outputs))


CUSTOM = {"custom_layer": Filters, "custom_network": Whole}  # by the name of the stored file
