"""The sum of ramps that scales a member's features, in one pass.

`models/heads/_scaling.py` has the same mathematics in plain form.
"""

from collections.abc import Sequence

import numpy as np
from numpy import ndarray

from otwnet._jit import jit
from otwnet.kernels.threads import run, share


def ramps(features: ndarray, scaling: Sequence[ndarray], dtype: type) -> ndarray:
    """`(N, F)`. `scaling` is the starts, ends and slopes, each `(ramps, F)`, and the shift."""
    starts, ends, slopes, shift = scaling
    shape = len(starts), features.shape[1]
    if not shape == starts.shape == ends.shape == slopes.shape or shift.shape != shape[1:]:
        raise ValueError("The scaling does not fit its features.")  # the kernel checks no index
    out: ndarray = np.empty(features.shape, dtype)
    work = 4 * out.size * len(starts) * (len(out) > 1)
    run(_add_up, work, np.ascontiguousarray(features), *scaling, out)
    return out


@jit
def _add_up(
    part: int,
    parts: int,
    features: ndarray,
    starts: ndarray,
    ends: ndarray,
    slopes: ndarray,
    shift: ndarray,
    out: ndarray,
) -> None:
    for series in share(len(features), part, parts):
        values, total = features[series], out[series]
        for column in range(len(values)):
            total[column] = shift[column]
        for ramp in range(len(starts)):
            for column in range(len(values)):
                value, start, end = values[column], starts[ramp, column], ends[ramp, column]
                value = start if value < start else end if value > end else value  # so NaN stays
                total[column] += (np.float64(value) - start) * slopes[ramp, column]
