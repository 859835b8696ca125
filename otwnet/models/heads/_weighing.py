"""The weight of each voter, from outputs `(N, outputs, voters)` on series that it did without."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from otwnet.models.heads._problem import Problem

# How firmly weights are held to where they start. Few series cannot move them far.
PULL_OF_CLASSES, PULL_OF_NUMBERS = 2.0, 100.0
PULL_POWER = 4  # for numbers, the pull to zero grows so with a voter's error over the least
LEAST_SHARE = 0.03  # of the vote; a voter with less is not worth storing and computing
SHARPNESS = (0.02, 20.0)  # the least and the most deviation of logits
STANDARD_ERRORS = 2.75  # by which a voter must beat chance before a fold's weights move
FOLDS = 5
MOST_ITERATIONS = 25


# From outputs, targets and the rows' weights, the prior, and whether these rows are only a fold.
Rule = Callable[[list[np.ndarray], np.ndarray, bool], np.ndarray]


def weigh(
    outputs: Tensor, problem: Problem, prior: Tensor, rule: Rule, generator: torch.Generator
) -> tuple[Tensor, Tensor]:
    """The weights, none negative, and the joint outputs for each series.

    Those outputs come from weights that were fitted without the series and its group, so a score
    on them does not flatter the ensemble.
    """
    arrays = [part.double().numpy() for part in (outputs, problem.targets, problem.weights)]

    def solve(chosen: Tensor) -> Tensor:
        rows = (chosen & problem.judged).numpy()
        if not rows.any():
            return prior
        parts = [array[rows] for array in arrays]
        weights = rule(parts, prior.double().numpy(), not chosen.all())
        return torch.from_numpy(weights).to(prior.dtype)

    folds = problem.folds(FOLDS, generator)
    joint = torch.empty_like(outputs[..., 0])
    for fold in folds.unique():
        joint[folds == fold] = outputs[folds == fold] @ solve(folds != fold)
    return solve(folds >= 0), joint


def for_classes(parts: list[np.ndarray], prior: np.ndarray, is_fold: bool) -> np.ndarray:
    """The least log loss of the weighted sum of logits, against a truth that is a little unsure."""
    from scipy.optimize import minimize

    logits, truth, weights = parts
    doubt = 1 / (len(truth) + 2)
    truth = (1 - doubt) * truth + doubt / truth.shape[1]
    weights, factors = weights[:, None] / weights.mean(), np.ones(len(prior))
    if is_fold:
        # Voters were calibrated on all rows, so one that is lucky on the rest would sound surer.
        factors = 1 / logits.std(1).mean(0).clip(min=1e-12)
        if not _beats_chance(logits, truth, weights[:, 0]):
            # A row left out has still shaped the others' outputs, so luck would pass for skill.
            mix = np.einsum("nom,m", logits, prior * factors)[..., None]
            return prior * factors * _sharpness(mix, weights * truth, weights)
        factors *= _sharpness(logits * factors, weights * truth, weights)
        logits = logits * factors

    def loss(shares: np.ndarray) -> tuple[float, np.ndarray]:
        joint = np.einsum("nom,m", logits, shares)  # `@` would start threads that fight torch's
        joint -= joint.max(1, keepdims=True)
        joint -= np.log(np.exp(joint).sum(1, keepdims=True))
        slope = np.einsum("no,nom", weights * (np.exp(joint) - truth), logits)
        away = shares - prior
        value = PULL_OF_CLASSES * away @ away - (weights * truth * joint).sum()
        return value, slope + 2 * PULL_OF_CLASSES * away

    bounds, options = [(0, None)] * len(prior), {"maxiter": MOST_ITERATIONS}
    best = minimize(loss, prior, jac=True, bounds=bounds, method="L-BFGS-B", options=options)
    return _without_the_least(best.x) * factors


def _beats_chance(logits: np.ndarray, truth: np.ndarray, weights: np.ndarray) -> bool:
    """Whether some voter's logits clearly rise with the true class."""
    logits, truth = (part - np.average(part, 0, weights) for part in (logits, truth))
    leads = weights[:, None] * np.einsum("no,nom->nm", truth, logits)
    return bool((leads.sum(0) > STANDARD_ERRORS * np.sqrt(np.square(leads).sum(0))).any())


def _sharpness(logits: np.ndarray, truth: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each voter, the factor that gives the least log loss."""
    logits = logits - logits.max(1, keepdims=True)
    goals, (low, high) = (
        np.einsum("no,nom", truth, logits),
        np.outer(SHARPNESS, np.ones(logits.shape[2])),
    )
    for _ in range(8):  # the loss is convex, and least where the expected logit is the goal
        middle = np.sqrt(low * high)
        odds = np.exp(middle * logits)
        is_dull = (weights * (odds * logits).sum(1) / odds.sum(1)).sum(0) < goals
        low, high = np.where(is_dull, middle, low), np.where(is_dull, high, middle)
    return np.sqrt(low * high)


def _without_the_least(weights: np.ndarray) -> np.ndarray:
    kept = np.where(weights >= min(LEAST_SHARE * weights.sum(), weights.max()), weights, 0.0)
    return kept * weights.sum() / max(kept.sum(), 1e-30)


def for_numbers(parts: list[np.ndarray], prior: np.ndarray, is_fold: bool) -> np.ndarray:
    """Least squares, pulled towards equal weights for equally good voters.

    What they lack of 1 goes to the mean.
    """
    from scipy.optimize import nnls

    outputs, truth, weights = parts
    root = np.sqrt(weights / weights.mean())[:, None]
    errors = root * (np.pad(outputs[:, 0], ((0, 0), (0, 1))) - truth)
    squares = np.square(errors).mean(0) + 1e-18
    pulls = PULL_OF_NUMBERS * (squares / squares.min()).clip(max=1e3) ** PULL_POWER
    # With a sum of 1, the error of the mix is the mix of the errors. Asking for that sum in one
    # more row only scales the solution, as all other rows ask for zero.
    rows = np.vstack([errors / squares.min() ** 0.5, np.diag(pulls**0.5), np.ones(len(pulls))])
    shares = nnls(rows, np.eye(1, len(rows), len(rows) - 1)[0])[0]
    return _without_the_least(shares[:-1] / shares.sum())
