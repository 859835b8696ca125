"""OTW as a layer and as a loss."""

from collections.abc import Sequence

import torch
from torch import Tensor

from otwnet._errors import InputError
from otwnet.distances._arguments import Span, check_span, flag, number, operands, samples
from otwnet.distances._backend import Backend, check_backend
from otwnet.distances._otw import matrix, otw, sign_parts, smoothing
from otwnet.nn._loss import DistanceLoss, Reduction
from otwnet.nn._prototypes import PrototypeLayer


class OTWLayer(PrototypeLayer):
    """OTW from each series to each learned prototype: `(N, T)` or `(N, C, T)` to `(N, K)`.

    `window` may be a list. The prototypes are then cut into as many equal runs, each with its own
    window. The other options are those of `otwnet.otw`.
    """

    def __init__(
        self,
        length: int,
        num_prototypes: int,
        *,
        channels: int = 1,
        window: Span | Sequence[Span] = None,
        waste_cost: float = 1.0,
        beta: float = 0.0,
        split_sign: bool = False,
        backend: Backend = "auto",
    ) -> None:
        super().__init__(length, num_prototypes, channels=channels)
        spans = window if isinstance(window, Sequence) and not isinstance(window, str) else [window]
        if not 1 <= len(spans) <= num_prototypes:
            raise InputError(
                f"window must list from 1 to {num_prototypes} windows, as many as there are "
                f"prototypes, not {len(spans)}."
            )
        check_backend(backend)
        self.windows = tuple(samples("window", span, length) for span in spans)
        self.waste_cost = number("waste_cost", waste_cost)
        self.beta = smoothing(beta)
        self.split_sign = flag("split_sign", split_sign)
        self.backend = backend

    def forward(self, x: Tensor) -> Tensor:
        if x.ndim < 2 or tuple(x.shape[1:]) not in self._shapes():
            raise InputError(
                f"x must have shape (N, {self.channels}, {self.length}), or (N, {self.length}) "
                f"with one channel, not {tuple(x.shape)}."
            )
        given = operands(x, self.prototypes, paired=False, same_length=True)
        x, prototypes = given.x, given.y
        if self.split_sign:
            x, prototypes = sign_parts(x), sign_parts(prototypes)
        options = self.waste_cost, self.beta, self.backend
        if len(self.windows) == 1:  # cutting and joining would copy the gradient
            return given.result(matrix(x, prototypes, self.windows[0], *options))
        runs = zip(prototypes.split(self._run_sizes()), self.windows, strict=True)
        return given.result(torch.cat([matrix(x, run, size, *options) for run, size in runs], 1))

    def extra_repr(self) -> str:
        return (
            f"{super().extra_repr()}, window={list(self.windows)}, waste_cost={self.waste_cost}, "
            f"beta={self.beta}, split_sign={self.split_sign}"
        )

    def _run_sizes(self) -> list[int]:
        """How many prototypes each window has."""
        size, spare = divmod(self.num_prototypes, len(self.windows))
        return [size + (run < spare) for run in range(len(self.windows))]


class OTWLoss(DistanceLoss):
    """OTW between each predicted series and its target, with the options of `otwnet.otw`."""

    def __init__(
        self,
        *,
        window: Span = None,
        waste_cost: float = 1.0,
        beta: float = 0.0,
        split_sign: bool = False,
        reduction: Reduction = "mean",
        backend: Backend = "auto",
    ) -> None:
        super().__init__(reduction)
        check_span("window", window)
        check_backend(backend)
        self.window = window
        self.waste_cost = number("waste_cost", waste_cost)
        self.beta = number("beta", beta)
        self.split_sign = flag("split_sign", split_sign)
        self.backend = backend

    def forward(self, input: Tensor, target: Tensor) -> Tensor:
        distances = otw(
            input,
            target,
            window=self.window,
            waste_cost=self.waste_cost,
            beta=self.beta,
            split_sign=self.split_sign,
            backend=self.backend,
        )
        return self._reduce(distances)
