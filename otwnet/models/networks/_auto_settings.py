"""`window=auto` and `shift=auto`, settled by leave-one-out 1-NN on the training series."""

import math

import torch
from torch import Tensor

from otwnet.distances._arguments import samples
from otwnet.distances._otw import pairwise_otw
from otwnet.models._config import Config
from otwnet.models._training_set import TrainingSet

WINDOWS = (0.05, 0.02, 0.1, 1, 0.25, 0.01, 0.5, 1.0)  # of two that tie, the earlier wins
CHOSEN_WINDOWS = 3
SHIFTS = (0.05, 0.5)  # slightly out of step, and with no common phase at all
SHIFT_STEPS = 6  # tried in each direction
# Samples of these sizes keep the choices quick on any training set.
SERIES_FOR_WINDOWS, SERIES_FOR_SHIFT = 1000, 200


def choose_windows(
    train: TrainingSet, config: Config, most: int, generator: torch.Generator
) -> list[int]:
    """Up to `most` windows, in samples, the best first."""
    train = train.sample(SERIES_FOR_WINDOWS, generator)
    windows = sorted(_in_samples(WINDOWS, train.x), key=lambda w: _errors(train, config, w, [0]))
    # Without a common phase, neighbours say little about windows: let training weigh them all.
    return windows[: most if config["shift"] == SHIFTS[-1] else min(most, CHOSEN_WINDOWS)]


def choose_shift(train: TrainingSet, config: Config, generator: torch.Generator) -> float:
    """How far to rotate series in training: not at all, unless neighbours clearly gain by it."""
    train = train.sample(SERIES_FOR_SHIFT, generator)

    def errors(shift: float) -> float:
        stride = shift * train.x.shape[-1] / (SHIFT_STEPS + 0.5)
        offsets = sorted({round(k * stride) for k in range(-SHIFT_STEPS, SHIFT_STEPS + 1)})
        return min(_errors(train, config, w, offsets) for w in _in_samples(WINDOWS[:5], train.x))

    unshifted = errors(0.0)
    fewest, best = min((errors(shift), shift) for shift in SHIFTS)
    # The root is about the standard deviation of a count.
    return best if fewest < unshifted - math.sqrt(unshifted) else 0.0


def _in_samples(windows: tuple[float, ...], x: Tensor) -> list[int]:
    return list(dict.fromkeys(samples("window", window, x.shape[-1]) for window in windows))


def _errors(train: TrainingSet, config: Config, window: int, offsets: list[int]) -> float:
    """The loss of taking the target of the nearest other series, which may rotate by `offsets`.

    With classes, half the squared gap between targets is the count of mistakes.
    """
    x, targets = train.x, train.task.targets(train.y)
    options = {key: config[key] for key in ("waste_cost", "beta", "split_sign") if key in config}
    matrices = [pairwise_otw(x, x.roll(k, -1), window=window, **options) for k in offsets]
    groups = torch.arange(len(x)) if train.groups is None else train.groups
    distances = torch.stack(matrices).amin(0).masked_fill_(groups[:, None] == groups, torch.inf)
    losses = (targets[distances.argmin(1)] - targets).square().sum(1) / 2
    return float((losses if train.weights is None else losses * train.weights).sum())
