"""A linear head by ridge regression, tuned by leaving out one series, or one group, at a time.

Features `(N, F)` are standardised, and come in consecutive kinds. The kernel between two series is
the mean product of their features within each kind, summed with a weight for each kind.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from otwnet.models._arrays import roomy
from otwnet.models.heads._problem import Problem
from otwnet.models.heads._products import product

FIRST_PENALTY, STEP = 0.1, 4.0  # the walk of the penalty starts here, and goes by this factor
LEAST_GAIN = 0.002  # of the error, for which one more step is taken
PENALTIES = (0.005, 30.0)  # between which that of the sliding head lies
PROMOTION = 1.0  # is added to the weight of a kind, the weights having a sum of 1,
CLEARLY_LESS = 0.95  # if that brings the held-out error down to this share
TUNED_SERIES = 2048  # beyond this many, a sample does the tuning
# A trial takes the cube of its rows. So many are tried, or so many for each class if that is more.
# The members' penalties have a far wider range than the sliding head's, and need more rows.
TRIED_ROWS, MEMBERS_ROWS, TRIED_A_CLASS = 256, 768, 16
SPARE_ROWS = 64  # so few more are tried too, which saves solving once more for all
BLOCK = 256


class Solution(NamedTuple):
    """`outputs = features @ weight.T + bias`, and the `held_out` outputs of the series `rows`."""

    weight: Tensor
    bias: Tensor
    rows: Tensor
    held_out: Tensor
    metric: Tensor  # (F,): the weight of each feature in the kernel
    penalty: Any  # a number or, with several targets, a tensor with one for each output


class Trial(NamedTuple):
    """A ridge with one penalty: `outputs = kernel @ dual + intercept`."""

    error: float  # mean square, held out
    penalty: Any  # as in a `Solution`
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
    some, sample = tried_rows(problem.take(rows), TRIED_ROWS)
    sizes, prior = [size for size, _ in kinds], features.new_tensor([share for _, share in kinds])
    parts = (kind.index_select(0, some) for kind in features.split(sizes, 1))
    grams = torch.stack([lower_gram(kind).div_(kind.shape[1]) for kind in parts])

    def solve(penalty: float, shares: Tensor) -> Trial:
        return solve_kernel(torch.tensordot(shares, grams, 1), sample, penalty)

    best, shares = tune(solve, prior)
    counts = torch.tensor(sizes)
    metric = (shares / counts).repeat_interleave(counts)
    if len(some) < len(rows):
        return solve_ridge(features, problem, rows, metric, best.penalty)
    return _finish(features, sample, rows, metric, best)


def solve_ridge(
    features: Tensor, problem: Problem, rows: Tensor, metric: Tensor, penalty: float
) -> Solution:
    """Solve with a given `metric` and `penalty`, for the `rows` that have `features`."""
    problem = problem.take(rows)
    gram = lower_gram(features, metric)
    return _finish(features, problem, rows, metric, solve_kernel(gram, problem, penalty))


def _finish(
    features: Tensor, problem: Problem, rows: Tensor, metric: Tensor, trial: Trial
) -> Solution:
    weight, bias = product(trial.dual.T, features) * metric, trial.intercept
    return Solution(weight, bias, rows, problem.targets - trial.residuals, metric, trial.penalty)


def lower_gram(features: Tensor, metric: Tensor | None = None) -> Tensor:
    """The kernel's lower triangle, which is all that Cholesky reads. The rest is of no use."""
    if metric is not None:
        features = _scaled(features, metric.sqrt())
    gram = roomy(len(features), len(features), like=features).zero_()
    size = BLOCK if len(features) > 4 * BLOCK else BLOCK // 2  # less of the upper triangle
    for first in range(0, len(features), size):
        block = slice(first, first + size)
        gram[block, : block.stop] = product(features[block], features[: block.stop].T)
    return gram


def _scaled(features: Tensor, factors: Tensor) -> Tensor:
    """`features * factors`, without the stretches of columns whose factor is 0."""
    spans = np.flatnonzero(np.diff(factors.numpy() != 0, prepend=False, append=False))
    out, done = roomy(len(features), int(factors.count_nonzero()), like=features), 0
    for start, end in spans.reshape(-1, 2).tolist():
        own = out[:, done : (done := done + end - start)]
        torch.mul(features[:, start:end], factors[start:end], out=own)
    return out


def solve_kernel(kernel: Tensor, problem: Problem, penalty: float, *, free: bool = True) -> Trial:
    """The ridge with a `free` intercept or none. Of `kernel`, the lower triangle is read.

    Calibration counts on that intercept: it expects a class to lose its share when one of its
    series is left out.
    """
    root, penalty = inverse_root(kernel, penalty, problem.weights)
    targets, intercept = problem.targets, torch.zeros_like(problem.targets[0])
    if free:  # it makes the dual sum to zero, and is found anew without each group
        ones = root.sum(1)
        sums = ones @ root / ones.dot(ones)
        targets, intercept = targets - targets.mean(0), sums @ targets
        root.addr_(ones, sums, alpha=-1)
    dual = root.T @ (root @ targets)
    residuals = _held_out_residuals(root, dual, problem.groups)
    errors = problem.weights * residuals.square().mean(1)
    return Trial(float(errors[problem.judged].mean()), penalty, dual, intercept, residuals)


def inverse_root(kernel: Tensor, penalty: float, weights: Tensor | float) -> tuple[Tensor, float]:
    """`R` such that `R.T @ R` inverts the penalised `kernel`, and the penalty that this took."""
    diagonal = kernel.diagonal().clone()
    while True:
        kernel.diagonal().add_(penalty / weights)
        root = roomy(*kernel.shape, like=kernel).zero_()
        is_definite = _invert(kernel, root)
        kernel.diagonal().copy_(diagonal)
        if is_definite or not kernel.isfinite().all():
            return root, penalty
        penalty *= 10  # heavy series that are alike have made it smaller than the rounding


def _invert(kernel: Tensor, root: Tensor) -> bool:
    """Fill `root` with the inverse of the Cholesky factor, if there is one.

    By halves, nearly all the work is products of matrices, which are faster than LAPACK's steps.
    """
    if len(kernel) <= BLOCK:
        from otwnet.kernels.inverse_factor import inverse_factor

        return inverse_factor(kernel.numpy(), root.numpy())
    half = len(kernel) // 2
    first, second = root[:half, :half], root[half:, half:]
    is_definite = _invert(kernel[:half, :half], first)
    first = first.contiguous()
    below = product(kernel[half:, :half].contiguous(), first.T)
    is_definite &= _invert(kernel[half:, half:] - product(below, below.T), second)
    root[half:, :half] = product(-second, product(below, first))
    return is_definite


def _held_out_residuals(root: Tensor, dual: Tensor, groups: Tensor) -> Tensor:
    """Those of a group are its rows of `dual`, divided by its block of the inverse kernel."""
    array = root.numpy()
    residuals = dual / torch.from_numpy(np.einsum("ij,ij->j", array, array))[:, None]
    sizes = groups.bincount()
    if sizes.max() in (1, len(groups)):  # of a single group, nothing is left to fit without it
        return residuals
    order = groups.argsort(stable=True)
    for size in sizes[sizes > 1].unique().tolist():
        rows = order[sizes[groups[order]] == size].view(-1, size)
        columns = torch.from_numpy(array.T[rows.numpy()])
        blocks = (columns @ columns.mT).double()
        residuals[rows] = torch.linalg.solve(blocks, dual[rows].double()).to(dual.dtype)
    return residuals


def walk_penalty(
    kernel: Tensor, problem: Problem, least: float, most: float, *, tried: int = MEMBERS_ROWS
) -> Trial:
    """The ridge for all rows, with the penalty that is best for about `tried` of them."""
    some, sample = tried_rows(problem, tried)
    if len(some) == len(kernel):
        return walk(partial(solve_kernel, kernel, problem), least, most)
    best = walk(partial(solve_kernel, kernel[some][:, some], sample), least, most)
    return solve_kernel(kernel, problem, best.penalty)


def tried_rows(problem: Problem, most: int) -> tuple[Tensor, Problem]:
    """The rows on which settings are tried, in order, and their problem."""
    count, most = len(problem.targets), max(most, TRIED_A_CLASS * problem.widest)
    if count <= most + SPARE_ROWS:
        return torch.arange(count), problem
    rows = torch.randperm(count, generator=torch.Generator().manual_seed(0))[:most].sort().values
    sample = problem.take(rows)
    # The sample may have left a class with one group alone.
    judged = sample.judged & Problem.of(sample.targets, None, sample.groups).judged
    return rows, sample._replace(judged=judged)


def walk(solve: Callable[[float], Trial], least: float, most: float) -> Trial:
    """Walk the penalty downhill, by the error on rows or groups that are left out."""
    best = first = solve(FIRST_PENALTY)
    for step in (1 / STEP, STEP):
        penalty = FIRST_PENALTY
        while least <= (penalty := penalty * step) <= most:
            other = solve(penalty)
            if not other.error < (1 - LEAST_GAIN) * best.error:
                break
            best = other
        if best is not first:
            break
    return best


def tune(solve: Callable[[float, Tensor], Trial], prior: Tensor) -> tuple[Trial, Tensor]:
    """Choose the penalty, then let each kind gain weight on clear evidence."""
    shares = prior / prior.sum()
    best = walk(lambda penalty: solve(penalty, shares), *PENALTIES)
    for kind in torch.eye(len(prior), dtype=prior.dtype):
        promoted = (shares + PROMOTION * kind) / (1 + PROMOTION)
        other = solve(best.penalty, promoted)
        if other.error < CLEARLY_LESS * best.error:
            best, shares = other, promoted
    return best, shares
