"""The average of series under a distance: the series whose distances to them have the least sum."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from otwnet._errors import InputError
from otwnet.distances._arguments import Span, count, flag, number, operands, padded, samples
from otwnet.distances._dtw import dtw, pairwise_dtw, pairwise_soft_dtw, soft_dtw
from otwnet.distances._otw import otw, pairwise_otw, smoothing
from otwnet.distances._otw_plain import windowed_sums

STEPS = 100
TOLERANCE = 1e-6  # a step that gains less than this share of the first step's gain ends a search
TRACER = 2.0**-40  # times the spread of the values: a difference too small to turn a path
HALVINGS = 60  # of an interval, which leave no digit of a float64 open


def barycenter(
    X: Any,
    *,
    distance: str = "otw",
    window: Span = None,
    beta: float = 0.0,
    split_sign: bool = False,
    band: Span = None,
    gamma: float = 1.0,
    init: Any = None,
    max_iter: int = STEPS,
) -> Any:
    """The series whose distances to those of `X` have the least sum.

    Under OTW without `split_sign` the result is exact. Otherwise it is searched for from `init`,
    and is a local minimum at best.

    Args:
        X: Series `(N, T)` or `(N, C, T)`, or a list of them. Under DTW and Soft-DTW their lengths
            may differ.
        distance: "otw", "dtw" or "soft_dtw".
        window, beta, split_sign: As for `otw`.
        band, gamma: As for `dtw` and `soft_dtw`.
        init: Where a search starts, `(T,)` or `(C, T)`. It sets the length of the result. The
            default is the mean of the series, stretched to their mean length.
        max_iter: The most steps of a search.

    Returns:
        `(T,)`, or `(C, T)` if the series have an axis of channels; of the kind, dtype and device
        of `X`. It has no gradient.
    """
    if distance not in ("otw", "dtw", "soft_dtw"):
        raise InputError(f"distance must be otw, dtw or soft_dtw, not {distance!r}.")
    steps = count("max_iter", max_iter)
    batch, lengths = padded("X", X)
    given = operands(batch, None, paired=False, same_length=False)
    x = given.x.detach()
    if given.single or not len(x):
        raise InputError("X must hold series as (N, T) or (N, C, T), and at least one.")
    if not (sound := x.isfinite().flatten(1).all(1)).all():
        raise InputError(
            f"X[{int(sound.int().argmin())}] has NaN or infinity. Fill gaps in, and give series of "
            "unequal length as a list, without padding."
        )
    x = x if x.is_mps else x.double()  # Apple's GPU has no float64
    start = _stretched_mean(x, lengths) if init is None else _checked_start(init, x)
    average: Average
    if distance == "otw":
        if lengths or start.shape != x.shape[1:]:
            raise InputError(
                "OTW needs series of one length. Resample them, or use distance='dtw'."
            )
        size = samples("window", window, x.shape[2])
        average = OTWAverage(size, 1.0, smoothing(beta), flag("split_sign", split_sign))
    else:
        softness = number("gamma", gamma, positive=True) if distance == "soft_dtw" else 0.0
        average = WarpedAverage(band, softness, lengths)
    everyone = torch.zeros(len(x), dtype=torch.long, device=x.device)
    centre = average.improve(start[None], x, everyone, steps)[0].to(given.dtype)
    centre = centre if getattr(batch, "ndim", 2) == 3 else centre[0]
    return centre.numpy() if given.numpy else centre


@dataclass(frozen=True)
class OTWAverage:
    window: int
    waste_cost: float
    beta: float
    split_sign: bool

    def costs(self, x: Tensor, centres: Tensor) -> Tensor:
        """The distance from each series to each centre, `(N, K)`."""
        return pairwise_otw(x, centres, **vars(self))

    def improve(self, centres: Tensor, x: Tensor, labels: Tensor, steps: int) -> Tensor:
        """Better `centres`, `(K, C, T)`, for the series `x` that `labels` gives to each."""
        exact = torch.stack([self._unsplit(x[labels == index]) for index in range(len(centres))])
        if not self.split_sign:
            return exact

        def costs(candidates: Tensor) -> Tensor:
            distances = otw(candidates[labels], x, **vars(self))
            return distances.new_zeros(len(centres)).index_add(0, labels, distances)

        # The costs have corners, at which a line search would stall; Adam steps over them.
        best = torch.where((costs(exact) < costs(centres))[:, None, None], exact, centres)
        least, unit = costs(best), (x - best[labels]).abs().mean((0, 2))[:, None]
        with torch.inference_mode(False), torch.enable_grad():
            x, labels, origin, unit = x.clone(), labels.clone(), best.clone(), unit.clone()
            move = torch.zeros_like(origin, requires_grad=True)
            optimizer = torch.optim.Adam([move], eps=1e-30)
            for step in range(steps + 1):
                trial = origin + move * unit
                cost = costs(trial)
                best = torch.where((cost < least)[:, None, None], trial.detach(), best)
                least = least.minimum(cost.detach())
                move.grad = torch.autograd.grad(cost.sum(), move)[0]
                optimizer.param_groups[0]["lr"] = 0.2 * (1 - step / steps)
                optimizer.step()
        return best

    def _unsplit(self, x: Tensor) -> Tensor:
        """Each windowed sum has a cost of its own, so its best value is a median of the series'."""
        level = x.mean(0)  # taking it off spares the digits of an offset
        sums = windowed_sums(x - level, self.window)
        if self.beta:  # Huber's location, where the clipped gaps balance
            low, high = sums.amin(0), sums.amax(0)
            for _ in range(HALVINGS):
                middle = (low + high) / 2
                is_high = (middle - sums).clamp(-self.beta, self.beta).sum(0) > 0
                low, high = low.where(is_high, middle), middle.where(is_high, high)
        else:
            ordered = sums.sort(0).values
            middle = (ordered[(len(x) - 1) // 2] + ordered[len(x) // 2]) / 2
        # A sample is the change in the sum, plus the sample that leaves the window.
        length = x.shape[2]
        changes = functional.pad(middle, (1, 0)).diff()
        rounds = functional.pad(changes, (0, -length % self.window)).unflatten(1, (-1, self.window))
        return level + rounds.cumsum(1).flatten(1)[:, :length]


@dataclass(frozen=True)
class WarpedAverage:
    """Under DTW or, with `gamma` above 0, Soft-DTW. `lengths` are those of padded series."""

    band: Span
    gamma: float
    lengths: list[int] | None = None

    def costs(self, x: Tensor, centres: Tensor) -> Tensor:
        """The distance from each series to each centre, `(N, K)`."""
        options: Any = {"band": self.band, "x_lengths": self.lengths}
        if self.gamma:
            return pairwise_soft_dtw(x, centres, gamma=self.gamma, **options)
        return pairwise_dtw(x, centres, **options)

    def improve(self, centres: Tensor, x: Tensor, labels: Tensor, steps: int) -> Tensor:
        """Better `centres`, `(K, C, T)`, for the series `x` that `labels` gives to each.

        A step moves each sample to the mean of those aligned with it, which cannot raise the cost.
        This is DBA (Petitjean, Ketterlin and Gançarski, 2011); Soft-DTW weighs all alignments.
        """
        totals: list[float] = []
        for _ in range(steps):
            distances, gaps = self._aligned(centres, x, labels)
            totals.append(float(distances.sum()))
            if not math.isfinite(totals[-1]):
                raise InputError("The distances overflow. Scale the series down.")
            sums = x.new_zeros(len(centres), *gaps.shape[1:]).index_add_(0, labels, gaps)
            centres = centres - sums[:, :-1] / sums[:, -1:]
            if len(totals) > 1 and totals[-2] - totals[-1] <= TOLERANCE * (totals[0] - totals[1]):
                break
        return centres

    def _aligned(self, centres: Tensor, x: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
        """As `dtw_averaging.align`, which is several times as fast where it applies."""
        from otwnet.kernels.dtw_averaging import MOST_CELLS, align

        length = x.shape[2]
        band = samples("band", self.band, length, least=0)
        is_plain = not (self.gamma or self.lengths) and centres.shape[2] == length
        if x.is_cpu and is_plain and length * min(2 * band + 1, length) <= MOST_CELLS:
            found = align(
                centres.contiguous().numpy(), x.contiguous().numpy(), labels.numpy(), band
            )
            return torch.from_numpy(found[0]), torch.from_numpy(found[1])
        # The gradient is twice the sum of the gaps. In one more channel, where all gaps are alike,
        # it therefore counts the aligned samples.
        tracer = TRACER * (float(x.std(2, correction=0).max()) or 1.0)
        measure: Any = partial(soft_dtw, gamma=self.gamma) if self.gamma else dtw
        with torch.inference_mode(False), torch.enable_grad():
            own = functional.pad(centres, (0, 0, 0, 1), value=tracer)[labels].requires_grad_()
            traced = functional.pad(x, (0, 0, 0, 1))
            distances = measure(own, traced, band=self.band, y_lengths=self.lengths)
            gaps = torch.autograd.grad(distances.sum(), own)[0] / 2
        gaps[:, -1] /= tracer
        return distances.detach(), gaps


Average = OTWAverage | WarpedAverage


def _stretched_mean(x: Tensor, lengths: list[int] | None) -> Tensor:
    if lengths is None:
        return x.mean(0)
    size = round(sum(lengths) / len(lengths))
    stretched = [
        functional.interpolate(one[None, :, :length], size, mode="linear", align_corners=True)
        for one, length in zip(x, lengths, strict=True)
    ]
    return torch.cat(stretched).mean(0)


def _checked_start(init: Any, x: Tensor) -> Tensor:
    start = operands(init, None, paired=False, same_length=False).x.detach().to(x)
    if start.shape[:2] != (x.shape[1], 1) or not start.isfinite().all():
        raise InputError(
            f"init must be one series without gaps, (T,) or (C, T), with C = {x.shape[1]}."
        )
    return start[:, 0]
