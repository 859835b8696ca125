"""From the held-out `scores` `(N, classes)` of series with classes `y`, to logits.

As in Platt's method, the truth is taken as a little uncertain, the more so the fewer the series.
Otherwise a training set without a mistake would ask for an infinite factor.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

LEAST, MOST = 0.1, 100.0  # factors
NEWTON_STEPS = 50


def _doubtful(y: Tensor, classes: int) -> Tensor:
    doubt = 1 / (len(y) + 2)
    return (1 - doubt) * functional.one_hot(y, classes).double() + doubt / classes


@np.errstate(invalid="ignore")
def sharpness(scores: Tensor, y: Tensor, weights: Tensor | None = None) -> float:
    """The factor that gives the least log loss."""
    # With the classes first, NumPy takes a fraction of torch's time.
    below = (scores - scores.amax(1, keepdim=True)).T.contiguous().numpy(force=True)
    weighted = below if weights is None else weights.numpy(force=True) * below
    goal = (_doubtful(y, scores.shape[1]).numpy().T * weighted).sum()
    low, high = LEAST, MOST
    for _ in range(12):  # the log loss is convex, and least where the expected score is the goal
        middle = (low * high) ** 0.5
        odds = np.exp(middle * below)
        expected = ((odds * weighted).sum(0) / odds.sum(0)).sum(dtype=np.float64)
        low, high = (middle, high) if expected < goal else (low, middle)
    return (low * high) ** 0.5


def offsets_and_sharpness(
    scores: Tensor, y: Tensor, weights: Tensor, prior: Tensor
) -> tuple[float, Tensor]:
    """The factor, and the offset of each class, that give the least weighted log loss.

    Offsets are drawn towards `prior`, and a class that `y` lacks keeps its own.
    """
    present, y = y.unique(return_inverse=True)
    s, w, start = scores[:, present].double(), weights.double()[:, None], prior[present].double()
    truth = _doubtful(y, len(present))

    def loss(point: Tensor) -> Tensor:
        logits = point[0] * s + start + point[1:]
        return point[1:].square().sum() / 2 - (w * truth * logits.log_softmax(1)).sum()

    point = s.new_zeros(1 + len(present))  # the factor, then each offset less its prior
    point[0] = min(sharpness(s, y), 1 / max(float(s.std(correction=0)), 1 / MOST))
    for _ in range(NEWTON_STEPS):
        p = (point[0] * s + start + point[1:]).softmax(1)
        errors, spread = w * (p - truth), s - (p * s).sum(1, keepdim=True)
        slope = torch.cat([(errors * s).sum()[None], errors.sum(0) + point[1:]])
        curvature = s.new_empty(len(point), len(point))
        curvature[0, 0] = (w * p * spread * spread).sum() + 1e-9
        curvature[0, 1:] = curvature[1:, 0] = (w * p * spread).sum(0)
        curvature[1:, 1:] = ((w * p).sum(0) + 1).diag() - (w * p).T @ p
        if (point[0] <= LEAST and slope[0] > 0) or (point[0] >= MOST and slope[0] < 0):
            slope[0] = curvature[0, 1:] = curvature[1:, 0] = 0  # the factor stays at its limit
        step, before = torch.linalg.solve(curvature, slope), loss(point)
        for share in (1, 0.5, 0.25, 0.1, 0.01):
            trial = point - share * step
            trial[0].clamp_(LEAST, MOST)
            if loss(trial) < before - 1e-9:
                point = trial
                break
        else:
            break
    return float(point[0]), prior.index_add(0, present, point[1:].to(prior.dtype))


def untested_sharpness(classes: int) -> float:
    """The factor where no series has another of its class to be tested against.

    It follows the best factors for one series from each class of the UCR datasets. The more classes
    there are, the more a series' score is shared with classes that resemble its own.
    """
    return 3.0 * classes**0.55
