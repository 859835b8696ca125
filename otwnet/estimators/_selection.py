"""Choosing a distance's settings on the training set, by the error of nearest neighbours."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import torch

from otwnet._errors import InputError
from otwnet.data.sets._part import Part
from otwnet.data.sets._splits import folds
from otwnet.distances._arguments import flag, number, samples
from otwnet.distances._otw_plain import windowed_sums
from otwnet.estimators._measures import DTW, OTW, Measure
from otwnet.estimators._votes import votes

WINDOWS = (1, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
BANDS = (0, 0.01, 0.02, 0.05, 0.1, 0.2, 1.0)
SELECTIONS = ("loo", "holdout")
HELD_OUT = 0.2
GROUP_FOLDS, SMALL_GROUP = 10, 8
MOST_QUERIES = 1000  # keeps the time of a choice linear in the number of series
SAMPLE = 200  # series from which the scale of the smoothing is taken


def otw_candidates(
    x: np.ndarray,
    window: Any = "auto",
    waste_cost: Any = "auto",
    beta: Any = "auto",
    split_sign: Any = "auto",
) -> list[OTW]:
    """Every combination of the values that "auto" stands for on `x`, the plainest first."""
    sample = torch.tensor(x[:: -(-len(x) // SAMPLE)], dtype=torch.float64)
    candidates = []
    for span in WINDOWS if _is_auto(window) else [window]:
        size = samples("window", span, x.shape[2])
        spread = float(windowed_sums(sample, size).std(0, correction=0).mean())
        signs = [False, True] if _is_auto(split_sign) else [flag("split_sign", split_sign)]
        betas = [0.0, float(f"{spread:.3g}")] if _is_auto(beta) else [number("beta", beta)]
        costs = [1.0, float(size)] if _is_auto(waste_cost) else [number("waste_cost", waste_cost)]
        candidates += [OTW(size, m, b, split) for split, b, m in product(signs, betas, costs)]
    return list(dict.fromkeys(candidates))


def dtw_candidates(x: np.ndarray, band: Any = "auto") -> list[DTW]:
    """The bands that "auto" stands for on `x`, the narrowest first."""
    spans = BANDS if _is_auto(band) else [band]
    return list(dict.fromkeys(DTW(samples("band", span, x.shape[2], least=0)) for span in spans))


def validation_error(
    measure: Measure,
    part: Part,
    *,
    selection: str,
    seed: int | Sequence[int],
    neighbours: int = 1,
) -> float:
    """The error on training series: each left out in turn, or a fifth that `seed` picks.

    Groups are left out whole: small ones each in turn, else a tenth of them in turn, or a fifth.
    """
    x, y, groups, weights = part.series.values, part.y, part.groups, part.weights
    largest = 1 if groups is None else int(np.bincount(groups).max())
    is_in_turn = selection == "loo" and largest <= min(SMALL_GROUP, len(x) - neighbours)
    random = np.random.default_rng(0 if selection == "loo" else seed)
    order = random.permutation(len(x))

    def search(held: np.ndarray, kept: np.ndarray) -> np.ndarray:
        return kept[measure.nearest(x[held], x[kept], min(neighbours, len(kept)))[1]]

    if groups is not None and not is_in_turn and (count := len(np.unique(groups))) > 1:
        count = min(count, GROUP_FOLDS if selection == "loo" else round(1 / HELD_OUT))
        fold_of = folds(y, groups, count, int(random.integers(2**31)))
        used = range(count if selection == "loo" else 1)
        helds = [order[fold_of[order] == fold][: MOST_QUERIES // len(used)] for fold in used]
        found = [search(held, np.flatnonzero(fold_of != fold_of[held[0]])) for held in helds]
    elif selection == "loo":
        helds = [order[:MOST_QUERIES]]
        together = groups if is_in_turn else None
        found = [nearest_others(measure, x, min(neighbours, len(x) - 1), helds[0], together)[1]]
    else:
        held, kept = np.split(order, [max(1, round(HELD_OUT * len(x)))])
        helds = [held[:MOST_QUERIES]]
        found = [search(helds[0], kept)]
    held = np.concatenate(helds)
    predicted = np.concatenate([votes(y[near], y.max() + 1).argmax(1) for near in found])
    return float(
        np.average(predicted != y[held], weights=None if weights is None else weights[held])
    )


def check_selection(selection: Any) -> None:
    if selection not in SELECTIONS:
        raise InputError(f"selection must be one of {', '.join(SELECTIONS)}, not {selection!r}.")


def nearest_others(
    measure: Measure,
    x: np.ndarray,
    count: int,
    rows: np.ndarray | slice = slice(None),
    groups: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """`measure.nearest` for the series `x[rows]`, among those outside their own group."""
    groups = np.arange(len(x)) if groups is None else groups
    distances, indices = measure.nearest(x[rows], x, count + np.bincount(groups).max())
    is_other = groups[indices] != groups[rows, None]
    is_other &= is_other.cumsum(1) <= count
    return distances[is_other].reshape(-1, count), indices[is_other].reshape(-1, count)


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"
