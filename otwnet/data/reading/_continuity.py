"""How numbers change along an axis: gradually, as signals do, or as counters and clocks do."""

from collections.abc import Callable
from itertools import groupby

import numpy as np

FEWEST = 8  # steps, below which nothing can be told
_FAR = (3, 5, 8, 13)  # near enough that a table sorted by class does not look gradual


def is_gradual(values: np.ndarray, runs: np.ndarray | None = None) -> bool:
    """Whether in (steps, columns) a row is clearly more like the next than like those further on.

    Rows are compared only within `runs`, (steps,). Ranks keep spikes from having a say.
    """
    values = values[:500, :64]
    values = values[:, np.isfinite(values).mean(axis=0) > 0.5] if len(values) else values
    if len(values) < FEWEST or not values.size:
        return False
    runs = np.zeros(len(values)) if runs is None else runs[: len(values)]
    ranks = np.stack([np.searchsorted(np.sort(x), x) for x in values.T], axis=1).astype(float)
    ranks[~np.isfinite(values)] = np.nan

    def change(*lags: int) -> float:
        steps = [np.abs(ranks[lag:] - ranks[:-lag])[runs[lag:] == runs[:-lag]] for lag in lags]
        known = (joined := np.concatenate(steps))[np.isfinite(joined)]
        return float(known.mean()) if known.size else 0.0

    chance = 0.7 / np.sqrt(len(values))  # few steps can look gradual by luck
    return change(1) < (0.8 - chance) * change(*(lag for lag in _FAR if 2 * lag < len(values)))


def _could_count(first: np.ndarray) -> bool:
    """A quick look at the first dozen numbers, which spares most columns a full one."""
    steps = np.diff(first)
    usual = np.sort(steps)[len(steps) // 2]
    is_even = usual != 0 and (np.abs(steps - usual) <= 0.05 * abs(usual)).sum() >= 7
    return bool(is_even or (steps > 0).all() or _is_since_1970(first))


def only_counts(first: Callable[[int | None], np.ndarray]) -> bool:
    """Whether numbers move by even steps, but for wraps and restarts, or never stop rising.

    `first` gives so many of them, or all.
    """
    if not _could_count(first(12)):
        return False
    steps = np.diff(numbers := first(None))
    usual = np.sort(steps)[len(steps) // 2]
    is_even = usual != 0 and np.isclose(steps, usual, rtol=0.05, atol=0).mean() > 0.7
    return bool(is_even or (len(steps) >= 50 and (steps > 0).all()) or _is_since_1970(numbers))


def _is_since_1970(numbers: np.ndarray) -> bool:
    """Such a clock may be too coarse to move with each row."""
    return bool(numbers[0] > 9e8 and (np.diff(numbers) >= 0).all())


def count_runs(cells: list[str]) -> int:
    return sum(1 for _ in groupby(cells))


def run_numbers(cells: np.ndarray | list[str]) -> np.ndarray:
    """For each cell, the index of the run of equal cells that it is in."""
    array = np.asarray(cells)
    return np.cumsum(np.r_[False, array[1:] != array[:-1]])
