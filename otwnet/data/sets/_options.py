"""The settings of a dataset, checked as they are made. This file must not import torch."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from otwnet._errors import InputError
from otwnet.data._preprocessing import check_choices
from otwnet.data._weights import ClassWeight

TASKS = ("auto", "classification", "regression", "anomaly")


@dataclass(frozen=True)
class Options:
    """How series are split and prepared. `SeriesDataModule` describes each."""

    batch_size: int = 64
    val_fraction: float = 0.0
    scale: str = "none"
    unequal: str = "auto"
    seed: int = 0
    task: str = "auto"
    class_weight: ClassWeight = None
    usual: Any = None

    def __post_init__(self) -> None:
        size, share = self.batch_size, self.val_fraction
        if not isinstance(size, int | np.integer) or size < 1:
            raise InputError(f"data.batch_size must be a whole number above 0; got {size!r}.")
        if not isinstance(share, int | float | np.number) or not 0 <= share < 1:
            raise InputError(f"data.val_fraction must be in [0, 1); got {share!r}.")
        if not isinstance(self.seed, int | np.integer) or self.seed < 0:
            raise InputError(f"seed must be a whole number, 0 or above; got {self.seed!r}.")
        check_task(self.task)
        if self.usual is not None and self.task != "anomaly":
            raise InputError("usual is for task=anomaly. Set that, or remove it.")
        check_choices(self.scale, self.unequal)


def check_task(task: object) -> None:
    if task not in TASKS:
        raise InputError(f"task must be one of {', '.join(TASKS)}; got {task!r}.")
