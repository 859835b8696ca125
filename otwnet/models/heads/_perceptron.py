"""The head that optimiser steps train."""

from collections.abc import Sequence
from itertools import pairwise

from torch import nn


def perceptron(sizes: Sequence[int]) -> list[nn.Module]:
    """Linear layers from each of `sizes` to the next, with a ReLU between them."""
    layers: list[tuple[nn.Module, ...]] = [
        (nn.Linear(*pair), nn.ReLU()) for pair in pairwise(sizes)
    ]
    return [layer for pair in layers for layer in pair][:-1]
