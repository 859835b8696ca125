"""What `distance=` and its settings mean to `otwnet knn` and `otwnet cluster`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from otwnet._errors import InputError
from otwnet.estimators._measures import Measure
from otwnet.estimators._selection import dtw_candidates, otw_candidates

KEYS = {"otw": ("window", "waste_cost", "beta", "split_sign"), "dtw": ("band",), "euclidean": ()}
NAMES = {"otw": "OTW", "dtw": "DTW", "euclidean": "Euclidean"}


def candidates(distance: Any, x: np.ndarray, settings: Mapping[Any, Any]) -> Sequence[Measure]:
    """The distances to try on `x`. A key that `settings` lacks counts as auto."""
    if distance not in list(KEYS):
        raise InputError(f"distance must be one of {', '.join(KEYS)}, not {distance!r}.")
    given = {key: settings[key] for key in KEYS[distance] if key in settings}
    if distance == "euclidean":
        return dtw_candidates(x, 0)
    return otw_candidates(x, **given) if distance == "otw" else dtw_candidates(x, **given)


def settings_of(distance: str, measure: Measure) -> dict[str, Any]:
    """The config keys that give `measure`."""
    return {key: asdict(measure)[key] for key in KEYS[distance]}


def describe(distance: str, measure: Measure) -> str:
    """Such as "DTW (band=3)"."""
    words = [
        f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}".lower()
        for key, value in settings_of(distance, measure).items()
    ]
    return NAMES[distance] + (f" ({' '.join(words)})" if words else "")
