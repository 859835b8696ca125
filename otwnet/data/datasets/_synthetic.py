"""Three generated datasets of four classes: a square or a triangle, on the left or the right."""

from typing import NamedTuple

import numpy as np

from otwnet._errors import InputError
from otwnet.data._series import SeriesSet
from otwnet.data.datasets._names import SYNTHETIC_NAMES

LENGTH = 128
WIDTH = 36
SERIES_PER_CLASS = (100, 100)  # training, test


class Difficulty(NamedTuple):
    shift: float  # the centre moves by up to this many samples
    stretch: float  # width and height change by up to this share
    noise: float  # standard deviation; the shapes have height 1


DIFFICULTIES = dict(
    zip(
        SYNTHETIC_NAMES,
        (Difficulty(6, 0.0, 0.05), Difficulty(6, 0.15, 0.05), Difficulty(6, 0.15, 0.15)),
        strict=True,
    )
)


def resolve_synthetic(name: str) -> str:
    if name.lower() not in DIFFICULTIES:
        raise InputError(f"The synthetic datasets are {', '.join(DIFFICULTIES)}; got {name!r}.")
    return name.lower()


def make_synthetic(name: str) -> tuple[SeriesSet, SeriesSet]:
    """The training and the test set. They are the same on every call, whatever the run's seed."""
    name = resolve_synthetic(name)
    # Unlike the newer generators, RandomState gives the same numbers in every NumPy version.
    random = np.random.RandomState(SYNTHETIC_NAMES.index(name))
    train, test = (_draw(DIFFICULTIES[name], count, random) for count in SERIES_PER_CLASS)
    return train, test


def _draw(difficulty: Difficulty, count: int, random: np.random.RandomState) -> SeriesSet:
    values, labels = [], []
    for shape in ("square", "triangle"):
        for side, middle in (("left", LENGTH / 4), ("right", 3 * LENGTH / 4)):
            shift, widen, heighten = random.uniform(-1, 1, (3, count, 1))
            half_width = WIDTH / 2 * (1 + difficulty.stretch * widen)
            offset = np.abs(np.arange(LENGTH) - middle - difficulty.shift * shift) / half_width
            outline = offset < 1 if shape == "square" else np.maximum(1 - offset, 0)
            noise = random.normal(0, difficulty.noise, (count, LENGTH))
            values.append((1 + difficulty.stretch * heighten) * outline + noise)
            labels += [f"{shape}_{side}"] * count
    return SeriesSet(np.concatenate(values)[:, None], np.array(labels))
