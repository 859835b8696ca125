"""How much each class, and each series, counts in training."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from otwnet._errors import InputError
from otwnet.data._labels import UNSEEN, encode, name_some

ClassWeight = str | Mapping[Any, float] | None


def class_weights(
    class_weight: ClassWeight, classes: Sequence[Any], y: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    """The weight of each class. "balanced" gives all the same total over `y` and its `weights`."""
    if class_weight is None:
        return np.ones(len(classes))
    if isinstance(class_weight, str) and class_weight == "balanced":
        totals = np.bincount(y, weights, len(classes))
        return totals.sum() / len(classes) / np.where(totals > 0, totals, totals.max())
    if not isinstance(class_weight, Mapping):
        raise InputError(
            "class_weight must be balanced, or a mapping from class to weight such as "
            f"{{{classes[0]}: 5}}; got {class_weight!r}."
        )
    result = np.ones(len(classes))
    for index, (label, weight) in zip(
        encode(class_weight, classes), class_weight.items(), strict=True
    ):
        if index == UNSEEN:
            raise InputError(
                f"class_weight names {label!r}, which is no class. There are {name_some(classes)}."
            )
        if not isinstance(weight, Real) or not 0 <= float(weight) < np.inf:
            raise InputError(f"class_weight of {label!r} must be 0 or above; got {weight!r}.")
        result[index] = weight
    if not result[y].any():
        raise InputError("class_weight gives every class the weight 0. Some must count.")
    return result


def sample_weights(sample_weight: Any, count: int) -> np.ndarray | None:
    """The checked weights of `count` series."""
    if sample_weight is None:
        return None
    weights = np.asarray(sample_weight, dtype=np.float64)
    weights = np.full(count, weights) if weights.ndim == 0 else weights
    if weights.shape != (count,):
        raise InputError(f"sample_weight must have shape ({count},); got {weights.shape}.")
    if not (np.isfinite(weights).all() and (weights >= 0).all()):
        raise InputError("sample_weight must be finite, and 0 or above.")
    if not weights.any():
        raise InputError("Every sample_weight is zero. At least one weight must be above zero.")
    return weights
