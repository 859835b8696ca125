"""The summaries that novelty goes by, compiled, as they are made for every answer.

Their order and their mathematics are part of the checkpoint format.
"""

from functools import lru_cache

import numpy as np
from numpy import ndarray

from otwnet._jit import inner, jit

LAGS = 7  # the first powers of two, as far as the series is longer
QUANTILES, INTERVALS = 8, 16
FLAT = 1e-3  # of the channel's deviation in training, and of the series' own


@lru_cache(maxsize=16)
def aspect_sizes(length: int) -> tuple[int, ...]:
    """For one channel: its level, size, roughness, distribution and coarse shape."""
    steps = max(1, min(LAGS, (length - 1).bit_length())) + (length > 2)
    return 1, 1, steps, min(QUANTILES, length), min(INTERVALS, length)


def summaries_of(x: ndarray, spread: ndarray) -> ndarray:
    """All aspects of `(N, C, T)`, one channel after another. `spread` is `(C, 1)`."""
    x, out = np.ascontiguousarray(x), np.empty((*x.shape[:2], sum(aspect_sizes(x.shape[2]))))
    _summarise(x, np.sort(x), spread.reshape(x.shape[1]), out)
    return out.reshape(len(x), -1)


@jit
def _summarise(x: ndarray, ordered: ndarray, spread: ndarray, out: ndarray) -> None:
    """Fill `out` `(N, C, aspects)`. `ordered` is `x` `(N, C, T)`, sorted along its time."""
    count, channels, length = x.shape
    z = np.empty(length, np.float32)
    for series in range(count):
        for channel in range(channels):
            own, unit = out[series, channel], spread[channel]
            level, deviation = _moments(x[series, channel])
            size = np.sqrt((deviation / unit) ** 2 + FLAT**2)
            own[0], own[1] = level / unit, np.log(size)
            shape = len(own) - min(INTERVALS, length)
            distribution = shape - min(QUANTILES, length)
            _standardise(ordered[series, channel], level, unit * size, z)
            _means(z, own[distribution:shape])
            _standardise(x[series, channel], level, unit * size, z)
            _means(z, own[shape:])
            _roughness(z, own[2:distribution])


@jit(fastmath={"reassoc"})
def nearest(summaries: ndarray, centre: ndarray, unit: ndarray, known: ndarray) -> ndarray:
    """From each of `summaries` to the nearest `known`, which are less `centre` and in `unit`s.

    It is infinite for a series that has overflowed.
    """
    if not summaries.shape[1] == len(centre) == len(unit) == known.shape[1]:
        raise ValueError("The stored summaries are of other series.")  # no index is checked
    found, own = np.empty(len(summaries)), np.empty(len(centre))
    for series in range(len(summaries)):
        for column in range(len(own)):
            own[column] = (summaries[series, column] - centre[column]) / unit[column]
        least = np.inf
        for other in range(len(known)):
            total = 0.0
            for column in range(len(own)):
                total += (own[column] - known[other, column]) ** 2
            least = total if total < least else least
        found[series] = np.sqrt(least)
    return found


@inner(fastmath={"reassoc"})
def _moments(x: ndarray) -> tuple[float, float]:
    total = squares = 0.0
    for i in range(len(x)):
        total += x[i]
    mean = total / len(x)
    for i in range(len(x)):
        squares += (x[i] - mean) ** 2
    return mean, np.sqrt(squares / len(x))


@inner
def _standardise(x: ndarray, level: float, size: float, out: ndarray) -> None:
    for i in range(len(x)):
        out[i] = (x[i] - level) * (1 / size)


@inner
def _means(z: ndarray, out: ndarray) -> None:
    """Over as many equal stretches as `out` has places."""
    for place in range(len(out)):
        start, end, total = place * len(z) // len(out), (place + 1) * len(z) // len(out), 0.0
        for i in range(start, end):
            total += z[np.uintp(i)]
        out[place] = total / (end - start)


@inner(fastmath={"reassoc"})
def _roughness(z: ndarray, out: ndarray) -> None:
    """The mean size of the steps at each lag and, from three samples on, of the bends."""
    has_bends = len(z) > 2
    for place in range(len(out) - has_bends):
        later, total = z[1 << place :], 0.0
        for i in range(len(later)):
            total += abs(later[i] - z[i])
        out[place] = np.log(total / max(1, len(later)) + FLAT)
    if has_bends:
        total = 0.0
        for i in range(len(z) - 2):
            total += abs((z[i + 2] - z[i + 1]) - (z[i + 1] - z[i]))
        out[-1] = np.log(total / (len(z) - 2) + FLAT)
