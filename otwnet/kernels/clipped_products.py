"""The robust sliding head in one pass: features are clipped, and meet both maps, in the cache.

Each series is summed in one fixed order, so its result does not depend on its batch.
`models/heads/_sliding.py` has the same mathematics in plain form.
"""

import numpy as np
from numpy import ndarray

from otwnet._jit import inner, jit
from otwnet.kernels.simd import fma, load, splat, store
from otwnet.kernels.threads import run, share

SERIES = 4  # that share each reading of the weights
STEP = 16  # features that are multiplied at once; zeros fill the weights up to a multiple


class Blending:
    """Two linear maps, of which the second takes over as features leave `low` to `high`.

    `weights` are `(K, 2, F)` and `biases` `(K, 2)`, all in float32. The second map has a share of
    at least `least`, which grows to 1 as what is clipped off goes from `usual` to twice that.
    """

    def __init__(
        self,
        low: ndarray,
        high: ndarray,
        weights: ndarray,
        biases: ndarray,
        usual: float,
        least: float,
    ) -> None:
        padded = np.pad(weights, ((0, 0), (0, 0), (0, -len(low) % STEP)))
        self._model = low, high, padded, biases, usual, least
        self._outputs = len(weights)

    def __call__(self, features: ndarray) -> ndarray:
        """Side by side, `(N, K + 2)`: the outputs, the gate, and the sum that is clipped off."""
        out = np.empty((len(features), self._outputs + 2))
        work = features.size * (2 + self._outputs) * (len(features) > SERIES)
        run(_blend, work, np.ascontiguousarray(features), *self._model, out)
        return out


def clipped_off(features: ndarray, low: ndarray, high: ndarray) -> ndarray:
    """How far the `features` `(N, F)` of each series are below `low` or above `high`, in sum."""
    nothing = np.empty((0, 2, len(low)), np.float32), np.empty((0, 2), np.float32)
    return Blending(low, high, *nothing, 1.0, 0.0)(features)[:, 1]


@jit
def _blend(
    part: int,
    parts: int,
    features: ndarray,
    low: ndarray,
    high: ndarray,
    weights: ndarray,
    biases: ndarray,
    usual: float,
    least: float,
    out: ndarray,
) -> None:
    count, outputs = len(features), len(weights)
    clipped = np.zeros((min(SERIES, count), weights.shape[2]), np.float32)
    sums = np.zeros((SERIES, 2, STEP), np.float32)
    for block in share(-(-count // SERIES), part, parts):
        first = block * SERIES
        size = min(SERIES, count - first)
        for row in range(size):
            excess = _clip(features[first + row], low, high, clipped[row])
            out[first + row, outputs] = min(max(excess / usual - 1, 0.0), 1.0)
            out[first + row, outputs + 1] = excess
        for output in range(outputs):
            _products(clipped, size - 1, weights[output], sums)
            for row in range(size):
                sharp, sturdy = np.float64(biases[output, 0]), np.float64(biases[output, 1])
                for lane in range(STEP):
                    sharp, sturdy = sharp + sums[row, 0, lane], sturdy + sums[row, 1, lane]
                second = least + (1 - least) * out[first + row, outputs]
                out[first + row, output] = (1 - second) * sharp + second * sturdy


@inner(fastmath={"reassoc"})
def _clip(values: ndarray, low: ndarray, high: ndarray, out: ndarray) -> float:
    total = zero = np.float32(0)
    for column in range(len(values)):
        value, least, most = values[column], low[column], high[column]
        out[column] = least if value < least else most if value > most else value  # so NaN stays
        below = zero if value >= least else least - value
        total += below + (value - most if value > most else zero)
    return float(total)


@inner
def _products(rows: ndarray, last: int, weights: ndarray, sums: ndarray) -> None:
    """Of four `rows` with two `weights`, lane by lane. The `last` row stands in for any beyond."""
    second, third = min(1, last), min(2, last)
    a = b = c = d = e = f = g = h = splat(weights, 0.0, 2)
    for column in range(0, weights.shape[1], STEP):
        sharp, sturdy = load(weights, (0, column), 2), load(weights, (1, column), 2)
        values = load(rows, (0, column), 2)
        a, b = fma(values, sharp, a), fma(values, sturdy, b)
        values = load(rows, (second, column), 2)
        c, d = fma(values, sharp, c), fma(values, sturdy, d)
        values = load(rows, (third, column), 2)
        e, f = fma(values, sharp, e), fma(values, sturdy, f)
        values = load(rows, (last, column), 2)
        g, h = fma(values, sharp, g), fma(values, sturdy, h)
    for index, total in enumerate((a, b, c, d, e, f, g, h)):
        store(sums, (index // 2, index % 2, 0), total)
