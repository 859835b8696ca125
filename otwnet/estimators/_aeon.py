"""OTW in the form that aeon takes as `distance=`."""

import numpy as np

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet.distances._arguments import Span
from otwnet.distances._otw import otw


@exported("otwnet.estimators")
def aeon_distance(
    x: np.ndarray,
    y: np.ndarray,
    *,
    window: Span = None,
    waste_cost: float = 1.0,
    beta: float = 0.0,
    split_sign: bool = False,
) -> float:
    """OTW between two series, each `(C, T)` or `(T,)`. The options are those of `otwnet.otw`.

    Give it to an estimator of aeon as `distance`, and the options as `distance_params`.
    """
    if not {np.ndim(x), np.ndim(y)} <= {1, 2}:
        raise InputError(
            f"x and y must each be one series, (C, T) or (T,), not {np.shape(x)} and "
            f"{np.shape(y)}. For collections, use otwnet.pairwise_otw."
        )
    x, y = np.atleast_2d(x)[None], np.atleast_2d(y)[None]
    return float(
        otw(x, y, window=window, waste_cost=waste_cost, beta=beta, split_sign=split_sign)[0]
    )
