"""A linear classifier by ridge regression, tuned and calibrated by leave-one-out.

Features come in kinds, `(N, kinds, K)`, already standardised. The kernel between two series is
the mean product of their features, each kind with its own weight.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

PENALTIES = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)
PROMOTION = 1.0  # is added to the weight of a kind, the weights having a sum of 1,
EVIDENCE = 0.95  # if that brings the leave-one-out error down to this share
EXACT_SERIES = 2048  # up to here, all series take part in the tuning and the solution is direct
TOLERANCE, MOST_ITERATIONS = 1e-3, 300  # of conjugate gradients, beyond that
BLOCK = 256
UNCALIBRATED = 8.0  # logits per unit of score, where no class has two series


class LinearHead(NamedTuple):
    """`logits = features.flatten(1) @ weight.T + bias`."""

    weight: Tensor
    bias: Tensor


class _Trial(NamedTuple):
    error: float  # mean square, leave-one-out
    penalty: float
    weights: Tensor  # of the kinds, summing to 1
    dual: Tensor  # (N, classes)
    residuals: Tensor  # (N, classes), leave-one-out


def fit_ridge(
    features: Tensor, y: Tensor, num_classes: int, prior: Tensor, generator: torch.Generator
) -> LinearHead:
    """Calibrated logits for classes `y`. `prior` has the weight that each kind starts with.

    The mean of each feature must be zero. Beyond `EXACT_SERIES`, time and memory are linear in `N`.
    """
    targets = functional.one_hot(y, num_classes).to(features.dtype)
    exact = len(y) <= EXACT_SERIES
    rows = slice(None) if exact else torch.randperm(len(y), generator=generator)[:EXACT_SERIES]
    # Leaving out the only series of a class says nothing about the classifier.
    judged = targets[rows].sum(0)[y[rows]] > 1
    shares = targets.mean(0)
    grams = torch.stack([_gram(kind) for kind in features[rows].unbind(1)])
    best = _tune(grams, targets[rows] - shares, judged, prior)
    del grams

    flat, size = features.flatten(1), features.shape[2]
    metric = best.weights.repeat_interleave(size) / size
    dual = (
        best.dual if exact else _conjugate_gradients(flat, metric, best.penalty, targets - shares)
    )
    sharpness = _calibrate((targets[rows] - best.residuals)[judged], y[rows][judged])
    return LinearHead(sharpness * (dual.T @ flat) * metric, sharpness * shares)


def _gram(features: Tensor) -> Tensor:
    """The lower triangle of the kernel of `(N, K)`, which is all that Cholesky reads."""
    gram = features.new_zeros(len(features), len(features))
    for first in range(0, len(features), BLOCK):
        block = slice(first, first + BLOCK)
        gram[block, : block.stop] = features[block] @ features[: block.stop].T
    return gram.div_(features.shape[1])


def _tune(grams: Tensor, targets: Tensor, judged: Tensor, prior: Tensor) -> _Trial:
    """Walk the penalty downhill, then let each kind gain weight on clear evidence."""

    def trial(penalty: float, weights: Tensor) -> _Trial:
        weights = weights / weights.sum()
        # The added constant is the intercept.
        kernel = torch.tensordot(weights, grams, 1).add_(1.0)
        kernel.diagonal().add_(penalty)
        inverse = torch.cholesky_inverse(torch.linalg.cholesky(kernel))
        dual = inverse @ targets
        residuals = dual / inverse.diagonal()[:, None]
        return _Trial(float(residuals[judged].square().mean()), penalty, weights, dual, residuals)

    start = PENALTIES.index(0.1)
    best = trial(PENALTIES[start], prior)
    for penalties in (PENALTIES[start + 1 :], PENALTIES[start - 1 :: -1]):
        for penalty in penalties:
            other = trial(penalty, prior)
            if not other.error < best.error:
                break
            best = other
        if best.penalty != PENALTIES[start]:
            break
    for kind in torch.eye(len(prior)):
        other = trial(best.penalty, best.weights + PROMOTION * kind)
        if other.error < EVIDENCE * best.error:
            best = other
    return best


def _conjugate_gradients(
    features: Tensor, metric: Tensor, penalty: float, targets: Tensor
) -> Tensor:
    """Solve `(kernel + penalty) dual = targets` for all classes at once, without the kernel."""
    dual, residual = torch.zeros_like(targets.T), targets.T
    direction, size = residual, residual.square().sum(1, keepdim=True)
    goal, tiny = TOLERANCE**2 * size, torch.finfo(size.dtype).tiny
    for _ in range(MOST_ITERATIONS):
        if (size <= goal).all():
            break
        image = (direction @ features * metric) @ features.T + penalty * direction
        step = size / (direction * image).sum(1, keepdim=True).clamp(min=tiny)
        dual, residual = dual + step * direction, residual - step * image
        previous, size = size, residual.square().sum(1, keepdim=True)
        direction = residual + size / previous.clamp(min=tiny) * direction
    return dual.T


def _calibrate(scores: Tensor, y: Tensor) -> float:
    """The factor that makes the best logits of held-out `scores`, `(N, classes)`.

    As in Platt's method, the truth is taken as a little uncertain, the more so the fewer the
    series. Otherwise a training set without a mistake would ask for an infinite factor.
    """
    if len(y) == 0:
        return UNCALIBRATED
    doubt = 1 / (len(y) + 2)
    goal = float((1 - doubt) * scores.gather(1, y[:, None]).mean() + doubt * scores.mean())
    low, high = 0.1, 100.0
    for _ in range(12):  # the log loss is convex, and least where the expected score is the goal
        middle = (low * high) ** 0.5
        expected = float(((middle * scores).softmax(1) * scores).sum(1).mean())
        low, high = (middle, high) if expected < goal else (low, middle)
    return (low * high) ** 0.5
