"""Ridges for any number of targets, each tuned as if it were alone.

The kernels are made once. Targets that have the same rows and weights also share each inverse,
which is nearly all the rest of the work. In what is returned, the targets are side by side, a row
has a dual of 0 for a target that it lacks, and the penalty is a tensor with one for each output.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from otwnet.models.heads import _ridge
from otwnet.models.heads._problem import Problem, Target
from otwnet.models.heads._products import product
from otwnet.models.heads._ridge import MEMBERS_ROWS, TRIED_ROWS, Solution, Trial, lower_gram

ALONE = (1.0,)  # the shares where there is one kernel


class _Solver:
    """For the targets of a `problem` without gaps, on mixtures of `grams`."""

    def __init__(self, grams: Tensor, rows: Tensor, problem: Problem) -> None:
        is_all = len(rows) == grams.shape[1]
        self._grams = grams if is_all else grams.index_select(1, rows).index_select(2, rows)
        self._problem, self._targets = problem, problem.each()
        self._solved: dict[tuple[float, ...], Trial] = {}

    def trial(self, index: int, penalty: float, shares: Any = ALONE) -> Trial:
        if (key := (penalty, *map(float, shares))) not in self._solved:
            kernel = torch.tensordot(shares, self._grams, 1) if len(shares) > 1 else self._grams[0]
            self._solved[key] = _ridge.solve_kernel(kernel, self._problem, penalty)
        (_, columns, own), (_, penalty, *parts) = self._targets[index], self._solved[key]
        dual, intercept, residuals = (part[..., columns] for part in parts)
        errors = own.weights * residuals.square().mean(1)
        return Trial(float(errors[own.judged].mean()), penalty, dual, intercept, residuals)


# From a target and its solver, to its penalty and its shares of the kernels.
Choice = Callable[[Target, Callable[..., Trial]], tuple[float, Any]]


def _solve(grams: Tensor, problem: Problem, choose: Choice, tried: int) -> tuple[Trial, list[Any]]:
    targets, trials, shares = [], [], []
    for alike in problem.alike():
        rows, own = alike[0].rows, Problem.side_by_side([one.problem for one in alike])
        some, sample = _ridge.tried_rows(own, tried)
        whole = _Solver(grams, rows, own)
        small = whole if len(some) == len(rows) else _Solver(grams, rows[some], sample)
        for index, target in enumerate(alike):
            chosen = choose(target, partial(small.trial, index))
            targets.append(target)
            trials.append(whole.trial(index, *chosen))
            shares.append(chosen[1])
    order = sorted(range(len(targets)), key=lambda index: targets[index].columns.start)
    return joined(problem, targets, trials), [shares[index] for index in order]


def joined(problem: Problem, targets: Sequence[Target], trials: Sequence[Trial]) -> Trial:
    dual, residuals = torch.zeros_like(problem.targets), torch.zeros_like(problem.targets)
    intercept, penalty = problem.targets.mean(0), torch.ones_like(dual[0])
    for (rows, columns, _), trial in zip(targets, trials, strict=True):
        dual[rows, columns], residuals[rows, columns] = trial.dual, trial.residuals
        intercept[columns], penalty[columns] = trial.intercept, trial.penalty
    return Trial(sum(trial.error for trial in trials), penalty, dual, intercept, residuals)


def by_penalty(penalty: Any, outputs: Tensor) -> Iterator[tuple[float, Tensor]]:
    """Each value of a trial's `penalty`, and those of the `outputs` that have it."""
    if not isinstance(penalty, Tensor):
        yield penalty, outputs
        return
    for value in penalty[outputs].unique():
        yield float(value), outputs[penalty[outputs] == value]


def walk_penalty(
    kernel: Tensor, problem: Problem, least: float, most: float, *, tried: int = MEMBERS_ROWS
) -> Trial:
    """The ridge with each target's best penalty."""
    if problem.shares is None:
        return _ridge.walk_penalty(kernel, problem, least, most, tried=tried)

    def choose(_: Target, solve: Callable[..., Trial]) -> tuple[float, Any]:
        return _ridge.walk(solve, least, most).penalty, ALONE

    return _solve(kernel[None], problem, choose, tried)[0]


def tune_ridge(
    features: Tensor, problem: Problem, rows: Tensor, kinds: Sequence[tuple[int, float]]
) -> Solution:
    """Each target also weighs the kinds for itself. The solution has the mean of their metrics."""
    if problem.shares is None:
        return _ridge.tune_ridge(features, problem, rows, kinds)
    sizes, prior = [size for size, _ in kinds], features.new_tensor([share for _, share in kinds])
    parts = (kind.contiguous() for kind in features.split(sizes, 1))
    grams = torch.stack([lower_gram(kind).div_(kind.shape[1]) for kind in parts])

    def choose(_: Target, solve: Callable[..., Trial]) -> tuple[float, Any]:
        best, shares = _ridge.tune(solve, prior)
        return best.penalty, shares

    problem, counts = problem.take(rows), torch.tensor(sizes)
    trial, shares = _solve(grams, problem, choose, TRIED_ROWS)
    metrics = (torch.stack(shares) / counts).repeat_interleave(counts, 1)
    each = metrics.repeat_interleave(torch.tensor(problem.sizes), 0)
    return _solution(features, problem, rows, each, trial)._replace(metric=metrics.mean(0))


def solve_ridge(
    features: Tensor, problem: Problem, rows: Tensor, metric: Tensor, penalty: Any
) -> Solution:
    """With a given `metric`, and a given `penalty` for each output."""
    if problem.shares is None:
        return _ridge.solve_ridge(features, problem, rows, metric, penalty)

    def choose(target: Target, _: Callable[..., Trial]) -> tuple[float, Any]:
        return float(penalty[target.columns.start]), ALONE

    problem = problem.take(rows)
    trial, _ = _solve(lower_gram(features, metric)[None], problem, choose, len(rows))
    return _solution(features, problem, rows, metric, trial)


def _solution(
    features: Tensor, problem: Problem, rows: Tensor, metric: Tensor, trial: Trial
) -> Solution:
    weight, held_out = product(trial.dual.T, features) * metric, problem.targets - trial.residuals
    return Solution(weight, trial.intercept, rows, held_out, metric, trial.penalty)
