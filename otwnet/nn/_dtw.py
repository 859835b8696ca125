"""DTW and Soft-DTW as layers, and Soft-DTW as a loss."""

from torch import Tensor

from otwnet._errors import InputError
from otwnet.distances._arguments import Span, check_span, flag, number
from otwnet.distances._backend import Backend, check_backend
from otwnet.distances._dtw import Lengths, pairwise_dtw, pairwise_soft_dtw, soft_dtw
from otwnet.nn._loss import DistanceLoss, Reduction
from otwnet.nn._prototypes import PrototypeLayer


class _WarpingLayer(PrototypeLayer):
    def __init__(
        self,
        length: int,
        num_prototypes: int,
        *,
        channels: int = 1,
        band: Span = None,
        backend: Backend = "auto",
    ) -> None:
        super().__init__(length, num_prototypes, channels=channels)
        check_span("band", band, least=0)
        check_backend(backend)
        self.band = band
        self.backend = backend

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, band={self.band}"

    def _check(self, x: Tensor) -> None:
        if x.ndim < 2 or (*x.shape[1:-1], self.length) not in self._shapes():
            raise InputError(
                f"x must have shape (N, {self.channels}, T), or (N, T) with one channel, "
                f"not {tuple(x.shape)}."
            )


class DTWLayer(_WarpingLayer):
    """DTW from each series to each learned prototype: `(N, T)` or `(N, C, T)` to `(N, K)`.

    `length` is that of the prototypes; the series may have any. The options are those of
    `otwnet.dtw`.
    """

    def forward(self, x: Tensor, lengths: Lengths = None) -> Tensor:
        """`lengths` gives the length of each series, if they are padded."""
        self._check(x)
        return pairwise_dtw(
            x, self.prototypes, band=self.band, x_lengths=lengths, backend=self.backend
        )


class SoftDTWLayer(_WarpingLayer):
    """Soft-DTW from each series to each learned prototype: `(N, T)` or `(N, C, T)` to `(N, K)`.

    `length` is that of the prototypes; the series may have any. The options are those of
    `otwnet.soft_dtw`.
    """

    def __init__(
        self,
        length: int,
        num_prototypes: int,
        *,
        channels: int = 1,
        gamma: float = 1.0,
        band: Span = None,
        divergence: bool = False,
        backend: Backend = "auto",
    ) -> None:
        super().__init__(length, num_prototypes, channels=channels, band=band, backend=backend)
        self.gamma = number("gamma", gamma, positive=True)
        self.divergence = flag("divergence", divergence)

    def forward(self, x: Tensor, lengths: Lengths = None) -> Tensor:
        """`lengths` gives the length of each series, if they are padded."""
        self._check(x)
        return pairwise_soft_dtw(
            x,
            self.prototypes,
            gamma=self.gamma,
            band=self.band,
            divergence=self.divergence,
            x_lengths=lengths,
            backend=self.backend,
        )

    def extra_repr(self) -> str:
        return f"{super().extra_repr()}, gamma={self.gamma}, divergence={self.divergence}"


class SoftDTWLoss(DistanceLoss):
    """Soft-DTW between each predicted series and its target, as in `otwnet.soft_dtw`."""

    def __init__(
        self,
        *,
        gamma: float = 1.0,
        band: Span = None,
        divergence: bool = False,
        reduction: Reduction = "mean",
        backend: Backend = "auto",
    ) -> None:
        super().__init__(reduction)
        check_span("band", band, least=0)
        check_backend(backend)
        self.gamma = number("gamma", gamma, positive=True)
        self.band = band
        self.divergence = flag("divergence", divergence)
        self.backend = backend

    def forward(
        self,
        input: Tensor,
        target: Tensor,
        input_lengths: Lengths = None,
        target_lengths: Lengths = None,
    ) -> Tensor:
        """The lengths are those of each series, if they are padded."""
        distances = soft_dtw(
            input,
            target,
            gamma=self.gamma,
            band=self.band,
            divergence=self.divergence,
            x_lengths=input_lengths,
            y_lengths=target_lengths,
            backend=self.backend,
        )
        return self._reduce(distances)
