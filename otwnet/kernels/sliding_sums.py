"""The running sums of the standardised views in one pass, where no gradient is needed.

`distances/_sliding_views.py` has the same mathematics in plain form. For one series, the two dozen
operations of that take longer than all the distances.
"""

import numpy as np
from numpy import ndarray

from otwnet._jit import jit
from otwnet.kernels.sliding_constants import TINY
from otwnet.kernels.threads import run, share


@np.errstate(all="ignore")  # as in torch, what overflows goes on as NaN
def running_sums(x: ndarray, bins: int, mean: ndarray, std: ndarray) -> ndarray:
    """`(N, S)` from series `(N, C, T)`. `mean` and `std` are `(views, C, 1)`."""
    count, channels, length = x.shape
    x = np.ascontiguousarray(x, np.float64)
    out = np.empty((count, 1 + channels * (3 * length - 2 + bins)))
    waves = np.fft.rfft(x - np.add.reduce(x, 2, keepdims=True) / length, 2 * bins)
    run(_accumulate, 16 * out.size * (count > 1), x, waves, mean, std, out)
    return out


@jit
def _accumulate(
    part: int, parts: int, x: ndarray, waves: ndarray, mean: ndarray, std: ndarray, out: ndarray
) -> None:
    count, channels, length = x.shape
    for series in share(count, part, parts):
        total, place = 0.0, 0
        out[series, 0] = total
        for channel in range(channels):
            for view in range(4):
                level, unit = mean[view, channel, 0], std[view, channel, 0]
                for i in range(view > 0, waves.shape[2] if view == 3 else length):
                    if view == 0:
                        value = x[series, channel, i]
                    elif view == 3:
                        wave = waves[series, channel, i]
                        power = wave.real * wave.real + wave.imag * wave.imag
                        value = np.sqrt(np.sqrt(power + TINY))
                    else:
                        step = x[series, channel, i] - x[series, channel, i - 1]
                        value = step if view == 1 else abs(step)
                    total, place = total + (value - level) / unit, place + 1
                    out[series, place] = total
