"""A linear head by ridge regression, tuned by leaving out one series, or one group, at a time.

Features `(N, F)` are standardised, and come in consecutive kinds. The kernel between two series is
the mean product of their features within each kind, summed with a weight for each kind.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

PENALTIES = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
FIRST_PENALTY = 0.1
PROMOTION = 1.0  # is added to the weight of a kind, the weights having a sum of 1,
EVIDENCE = 0.95  # if that brings the held-out error down to this share
TUNED_SERIES = 2048  # beyond this many, a sample does the tuning
BLOCK = 256


class Problem(NamedTuple):
    """`targets` are `(N, outputs)`, and the rest `(N,)`.

    `weights` are above zero. Series with one value in `groups` are left out together, and only
    those that are `judged` count towards the held-out error.
    """

    targets: Tensor
    weights: Tensor
    groups: Tensor
    judged: Tensor

    def take(self, rows: Tensor) -> "Problem":
        return Problem(*(part[rows] for part in self))


class Solution(NamedTuple):
    """`outputs = features @ weight.T + bias`, and the `held_out` outputs of the series `rows`."""

    weight: Tensor
    bias: Tensor
    rows: Tensor
    held_out: Tensor
    metric: Tensor  # (F,): the weight of each feature in the kernel
    penalty: float


class Trial(NamedTuple):
    """A ridge with one penalty: `outputs = kernel @ dual + intercept`."""

    error: float  # mean square, held out
    penalty: float
    dual: Tensor  # (N, outputs)
    intercept: Tensor  # (outputs,)
    residuals: Tensor  # (N, outputs), held out


def tuning_rows(count: int, random: torch.Generator) -> Tensor:
    """All of `count` series, or a sample of many."""
    if count <= TUNED_SERIES:
        return torch.arange(count)
    return torch.randperm(count, generator=random)[:TUNED_SERIES].sort().values


def tune_ridge(
    features: Tensor, problem: Problem, rows: Tensor, kinds: Sequence[tuple[int, float]]
) -> Solution:
    """Choose the penalty and the kinds' weights, and solve for the `rows` that have `features`.

    A kind is a size and a first weight.
    """
    problem = problem.take(rows)
    sizes, prior = [size for size, _ in kinds], features.new_tensor([share for _, share in kinds])
    grams = features.new_zeros(len(kinds), len(rows), len(rows))
    for gram, kind in zip(grams, features.split(sizes, 1), strict=True):
        lower_gram(kind, 1 / kind.shape[1], gram)
    best, shares = _tune(grams, problem, prior)
    del grams
    counts = torch.tensor(sizes)
    return _finish(features, problem, rows, (shares / counts).repeat_interleave(counts), best)


def solve_ridge(
    features: Tensor, problem: Problem, rows: Tensor, metric: Tensor, penalty: float
) -> Solution:
    """Solve with a given `metric` and `penalty`, for the `rows` that have `features`."""
    problem = problem.take(rows)
    gram = lower_gram(features, metric, features.new_zeros(len(rows), len(rows)))
    return _finish(features, problem, rows, metric, solve_kernel(gram, problem, penalty))


def _finish(
    features: Tensor, problem: Problem, rows: Tensor, metric: Tensor, trial: Trial
) -> Solution:
    weight, shares = (trial.dual.T @ features) * metric, problem.weights / problem.weights.sum()
    bias = shares @ problem.targets - weight @ (shares @ features)
    return Solution(weight, bias, rows, problem.targets - trial.residuals, metric, trial.penalty)


def lower_gram(features: Tensor, metric: Tensor | float, gram: Tensor) -> Tensor:
    """Fill the lower triangle of `gram`, which is all that Cholesky reads, with the kernel."""
    size = BLOCK if len(features) > 4 * BLOCK else BLOCK // 2  # less of the upper triangle
    for first in range(0, len(features), size):
        block = slice(first, first + size)
        gram[block, : block.stop] = (features[block] * metric) @ features[: block.stop].T
    return gram


def solve_kernel(kernel: Tensor, problem: Problem, penalty: float) -> Trial:
    """The ridge with a free intercept, for a `kernel` of which the lower triangle is read.

    Calibration counts on that intercept: it expects a class to lose its share when one of its
    series is left out.
    """
    diagonal = kernel.diagonal().clone()
    while True:
        kernel.diagonal().add_(penalty / problem.weights)
        factor, failed = torch.linalg.cholesky_ex(kernel)
        kernel.diagonal().copy_(diagonal)
        if not failed or not kernel.isfinite().all():
            break
        penalty *= 10  # heavy series that are alike have made it smaller than the rounding
    inverse = torch.cholesky_inverse(factor)
    # A free intercept makes the dual sum to zero, and is found anew without each group.
    sums = inverse.sum(1)
    intercept = sums @ problem.targets / sums.sum()
    inverse.addr_(sums, sums / sums.sum(), alpha=-1)
    dual = inverse @ (problem.targets - problem.targets.mean(0))
    residuals = _held_out_residuals(inverse, dual, problem.groups)
    errors = problem.weights * residuals.square().mean(1)
    return Trial(float(errors[problem.judged].mean()), penalty, dual, intercept, residuals)


def _held_out_residuals(inverse: Tensor, dual: Tensor, groups: Tensor) -> Tensor:
    """Those of a group are its rows of `dual`, divided by its block of the inverse kernel."""
    residuals = dual / inverse.diagonal()[:, None]
    _, group, sizes = groups.unique(return_inverse=True, return_counts=True)
    if len(sizes) == 1:  # nothing is left to fit without it
        return residuals
    order = group.argsort(stable=True)
    for size in sizes[sizes > 1].unique().tolist():
        rows = order[sizes[group[order]] == size].view(-1, size)
        blocks = inverse[rows[:, :, None], rows[:, None]].double()
        residuals[rows] = torch.linalg.solve(blocks, dual[rows].double()).to(dual.dtype)
    return residuals


def _tune(grams: Tensor, problem: Problem, prior: Tensor) -> tuple[Trial, Tensor]:
    """Walk the penalty downhill, then let each kind gain weight on clear evidence."""
    start, shares = PENALTIES.index(FIRST_PENALTY), prior / prior.sum()
    kernel = torch.tensordot(shares, grams, 1)
    best = first = solve_kernel(kernel, problem, FIRST_PENALTY)
    for penalties in (PENALTIES[start + 1 :], PENALTIES[start - 1 :: -1]):
        for penalty in penalties:
            other = solve_kernel(kernel, problem, penalty)
            if not other.error < best.error:
                break
            best = other
        if best is not first:
            break
    for kind in torch.eye(len(prior), dtype=prior.dtype):
        promoted = (shares + PROMOTION * kind) / (1 + PROMOTION)
        other = solve_kernel(torch.tensordot(promoted, grams, 1), problem, best.penalty)
        if other.error < EVIDENCE * best.error:
            best, shares = other, promoted
    return best, shares
