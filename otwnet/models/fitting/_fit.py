"""The one way from a dataset to a model."""

from collections.abc import Callable
from functools import partial
from typing import Any

from otwnet.data.sets._dataset import Dataset
from otwnet.distances._arguments import count
from otwnet.models._config import Config
from otwnet.models.fitting._start import Answered, Result, Started


def fit(
    config: Config,
    dataset: Dataset,
    *,
    max_epochs: int | None = None,
    steps: Callable[[Started], None] | None = None,
    folds: Answered | None = None,
    **options: Any,
) -> Result:
    """Preprocess, start the network, take any optimiser steps, and calibrate.

    Nothing that is given is changed, and Lightning is imported only if there are steps.

    Args:
        max_epochs: None is the model's own budget.
        steps: Trains the started model, instead of a silent Trainer on the CPU.
        folds: The answers of a cross-validation, which are the best to calibrate on.
        options: `seed`, `init_from`, `custom`, `work` and `wanted`, as `Started.of` takes them.
    """
    started = Started.of(config, dataset, **options)
    (steps or partial(_silent_steps, max_epochs=max_epochs))(started)
    return started.calibrated(folds, is_last=steps is None)


def _silent_steps(started: Started, max_epochs: int | None) -> None:
    if (epochs := started.default_epochs if max_epochs is None else max_epochs) != 0:
        from otwnet.models.fitting._silent_trainer import train_silently

        train_silently(started, count("max_epochs", epochs))
