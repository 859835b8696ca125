"""How sure a score is: its 95% interval, where the series of a group may err together.

A score is taken as a weighted mean over series. `parts`, `(N,)`, are what each series adds to its
deviation from the score, so they sum to zero.
"""

import math

import numpy as np

Z = 1.959964
Interval = list[float]


def of_share(share: float, parts: np.ndarray, groups: np.ndarray | None, size: float) -> Interval:
    """Wilson's interval for as many independent series as would vary so much, up to `size`.

    This follows Korn and Graubard (1998). Where all answers are alike, each group counts once.
    """
    if groups is not None and (count := len(np.unique(groups))) > 1:
        variance = _variance(parts, groups)
        size = min(size, share * (1 - share) / variance if 0 < share < 1 and variance else count)
    centre = (size * share + Z**2 / 2) / (size + Z**2)
    half = Z * math.sqrt(size * share * (1 - share) + Z**2 / 4) / (size + Z**2)
    return [max(0.0, min(share, centre - half)), min(1.0, max(share, centre + half))]


def of_hits(hits: np.ndarray, groups: np.ndarray | None) -> Interval:
    """For the plain share of the series that are `hits`."""
    share = float(hits.mean())
    return of_share(share, (hits - share) / len(hits), groups, len(hits))


def of_mean_loss(losses: np.ndarray, groups: np.ndarray | None) -> Interval:
    """For the mean of losses that are never negative, taken to be gamma distributed."""
    from scipy.special import gammaincinv

    mean = float(losses.mean())
    if groups is None or not np.ptp(groups):
        groups = np.arange(len(losses))
    if not (variance := _variance((losses - mean) / len(losses), groups)):
        return [mean, mean]
    shape = max(0.5, mean**2 / variance)  # never less sure than from one squared normal error
    return [float(mean * shape / gammaincinv(shape, chance)) for chance in (0.975, 0.025)]


def _variance(parts: np.ndarray, groups: np.ndarray) -> float:
    """Of the score, widened by Student's factor, since few groups say little of how groups vary."""
    from scipy.special import stdtrit

    sums = np.bincount(np.unique(groups, return_inverse=True)[1], parts)
    if (count := len(sums)) < 2:
        return 0.0
    return float(sums @ sums * count / (count - 1) * (stdtrit(count - 1, 0.975) / Z) ** 2)


def decimals(interval: Interval) -> int:
    """How many decimals a score with this interval deserves. Below zero, it is rounded to tens."""
    width = interval[1] - interval[0]
    return -math.floor(math.log10(width / 4)) if width > 0 else 4
