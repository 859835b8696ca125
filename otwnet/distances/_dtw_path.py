"""The alignment behind a DTW distance."""

from typing import Any

import numpy as np
import torch

from otwnet._errors import InputError
from otwnet.distances._arguments import Span, operands, samples
from otwnet.distances._dtw import dtw
from otwnet.distances._dtw_pairs import pair_table


def dtw_path(x: Any, y: Any, *, band: Span = None) -> tuple[Any, Any]:
    """DTW's best path between two series, and their distance as `dtw` gives it.

    Args:
        x, y: One series each, `(T,)` or `(C, T)`, as tensors or arrays. Their `T` may differ.
        band: The Sakoe-Chiba radius, as for `dtw`.

    Returns:
        The pairs of indices into `x` and `y`, `(steps, 2)`, from the first samples to the last;
        and the sum of the squared differences along them.
    """
    from otwnet.kernels.dtw_cpu import best_path

    x, y = (one if isinstance(one, torch.Tensor) else np.asarray(one) for one in (x, y))
    if not {x.ndim, y.ndim} <= {1, 2}:
        raise InputError(
            f"x and y must each be one series, (T,) or (C, T), not {tuple(x.shape)} and "
            f"{tuple(y.shape)}."
        )
    given = operands(x[None], y[None], paired=True, same_length=False)
    distance = dtw(given.x, given.y, band=band)
    if not distance.isfinite():
        raise InputError("x and y have no best path, as they hold NaN or infinity, or overflow.")
    n, m = given.x.shape[2], given.y.shape[2]
    pair = pair_table(*np.array([[0, 0, n, m, samples("band", band, max(n, m), least=0)]]).T)
    path = best_path(given.x.detach().cpu(), given.y.detach().cpu(), pair)
    return path.numpy() if given.numpy else path.to(distance.device), given.result(distance)[0]
