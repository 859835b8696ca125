"""The `static=` that a user hands to a trained model."""

from typing import Any

import numpy as np

from otwnet._errors import InputError
from otwnet.data._preprocessing import Preprocessor
from otwnet.data._series import SeriesSet
from otwnet.data._static import Static
from otwnet.data.reading._static_objects import with_static


def with_models_static(
    series: SeriesSet, static: Any, fitted: Preprocessor, X: Any = None
) -> SeriesSet:
    """`series`, which were read from `X`, with `static`. One series may have a flat row."""
    if not fitted.static_names:
        raise InputError(
            "The model was trained without static values, so it cannot use these. Leave static "
            "out, or train with them."
        )
    if len(series) == 1 and isinstance(static, list | tuple | np.ndarray | float | int | str):
        row = np.array(static, dtype=object)
        if row.ndim < 2 and not any(isinstance(item, dict) for item in row.flat):
            static = row.reshape(1, -1)
    return with_static(series, static, X)


def static_of_recording(static: Any, fitted: Preprocessor) -> Static | None:
    """The one row that all segments of a recording share."""
    if static is None:
        return None
    return with_models_static(SeriesSet(np.zeros((1, 1, 1))), static, fitted).static


def repeated(static: Static | None, count: int) -> Static | None:
    """The values of one series, for so many."""
    return None if static is None else static[np.zeros(count, dtype=int)]
