"""What the layers that measure a distance to learned, full-length prototypes have in common."""

import torch
from torch import Tensor, nn

from otwnet._errors import InputError
from otwnet.distances._arguments import count


class PrototypeLayer(nn.Module):
    """Maps series `(N, T)` or `(N, C, T)` to their distances `(N, K)` from `K` prototypes.

    A subclass defines `forward`. The parameter `prototypes`, `(K, C, T)`, starts as small noise;
    `initialize` starts it from data, which trains far better.
    """

    def __init__(self, length: int, num_prototypes: int, *, channels: int = 1) -> None:
        super().__init__()
        self.length = count("length", length)
        self.num_prototypes = count("num_prototypes", num_prototypes)
        self.channels = count("channels", channels)
        self.prototypes = nn.Parameter(torch.empty(self.num_prototypes, self.channels, self.length))
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Draw the prototypes anew."""
        nn.init.normal_(self.prototypes, std=0.1)

    @torch.no_grad()
    def initialize(self, x: Tensor, *, generator: torch.Generator | None = None) -> None:
        """Start the prototypes as series of `x`, in random order; each is used before any twice."""
        if len(x) == 0 or tuple(x.shape[1:]) not in self._shapes():
            raise InputError(
                f"x must hold at least one series, as (N, {self.channels}, {self.length}), "
                f"not {tuple(x.shape)}."
            )
        rounds = -(-self.num_prototypes // len(x))
        picks = torch.cat([torch.randperm(len(x), generator=generator) for _ in range(rounds)])
        self.prototypes.copy_(x[picks[: self.num_prototypes]].reshape(self.prototypes.shape))

    def extra_repr(self) -> str:
        return f"{self.length}, {self.num_prototypes}, channels={self.channels}"

    def _shapes(self) -> list[tuple[int, ...]]:
        """The shapes that one input series may have."""
        return [(self.channels, self.length), *([(self.length,)] if self.channels == 1 else [])]
