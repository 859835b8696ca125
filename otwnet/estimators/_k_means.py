"""k-means under any distance that has an average: Lloyd's rounds, from k-means++ starts."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from otwnet._errors import InputError
from otwnet.distances._arguments import Series
from otwnet.distances._barycenter import Average, WarpedAverage

MOST_ROUNDS = 100
SAMPLE, SAMPLE_OF_EACH = 128, 32
WARPED_STEPS, OTW_STEPS = 3, 20  # of the search for the centres, in a round
ROUGH, FINE = 1e-2, 1e-5  # a round that gains less than this share ends a start; the best start


def k_means(x: np.ndarray, average: Average, count: int, starts: int, seed: int) -> np.ndarray:
    """Centres `(count, C, T)` for the series `x`, with a low sum of distances to the nearest."""
    series, random = torch.tensor(x, dtype=torch.float64), np.random.default_rng(seed)
    if not isinstance(average, WarpedAverage) or average.gamma:
        return _search(series, average, count, starts, random).numpy()
    # DTW is faster in float32, which needs the values near 1; their level and unit turn no path.
    level = series.mean((0, 2))[:, None]
    unit = float((series - level).abs().max()) or 1.0
    centres = _search(((series - level) / unit).float(), average, count, starts, random)
    return (centres.double() * unit + level).numpy()


def _search(
    x: Tensor, average: Average, count: int, starts: int, random: np.random.Generator
) -> Tensor:
    """The starts compete on a sample, and the best goes on with all series."""
    sample = x[random.permutation(len(x))[: max(SAMPLE, SAMPLE_OF_EACH * count, len(x) // 3)]]
    # Soft-DTW can be negative, so chances and shares are measured by DTW, its limit.
    plain = replace(average, gamma=0.0) if isinstance(average, WarpedAverage) else average
    tried = []
    for _ in range(starts):
        centres, spread = _spread_out(x, plain, count, random)
        centres, cost = _settled(sample, average, centres, ROUGH * spread * len(sample) / len(x))
        tried.append((centres, cost, spread))
    centres, _, spread = min(tried, key=lambda start: start[1])
    return _settled(x, average, centres, FINE * spread)[0]


def _costs(x: Tensor, centres: Tensor, average: Average) -> Tensor:
    return finite(average.costs(x, centres))


def finite(distances: Series) -> Series:
    """`distances`, unless one of them has overflowed."""
    if not math.isfinite(distances.max()):
        raise InputError("The distances overflow. Scale the series, as with scale='standard'.")
    return distances


def _spread_out(
    x: Tensor, average: Average, count: int, random: np.random.Generator
) -> tuple[Tensor, float]:
    """`count` series that are far apart, and the sum of the distances to the nearest of them.

    Each is the best of a few that are drawn in proportion to their distance from those before.
    """
    chosen = [int(random.integers(len(x)))]
    least = _costs(x, x[chosen], average)[:, 0]
    for _ in range(count - 1):
        chances = (least / least.sum()).numpy() if least.any() else None
        drawn = random.choice(len(x), 2 + int(math.log(count)), p=chances)
        trials = _costs(x, x[drawn], average).minimum(least[:, None])
        best = int(trials.sum(0).argmin())
        chosen.append(int(drawn[best]))
        least = trials[:, best]
    return x[chosen], float(least.sum())


def _settled(x: Tensor, average: Average, centres: Tensor, enough: float) -> tuple[Tensor, float]:
    """The centres after the first round that gains no more than `enough`, and their cost."""
    steps = WARPED_STEPS if isinstance(average, WarpedAverage) else OTW_STEPS
    least, labels = _costs(x, centres, average).min(1)
    for _ in range(MOST_ROUNDS):
        before = float(least.sum())
        for empty in np.setdiff1d(np.arange(len(centres)), labels.numpy()):
            # It starts again from the series that is served worst, of those that can be spared.
            worst = least.where(labels.bincount()[labels] > 1, -math.inf).argmax()
            labels[worst], centres[empty] = int(empty), x[worst]
        centres = average.improve(centres, x, labels, steps)
        least, labels = _costs(x, centres, average).min(1)
        if before - least.sum() <= enough:
            break
    return centres, float(least.sum())
