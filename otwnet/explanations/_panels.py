"""What a model's own parts say of one series."""

from collections.abc import Sequence
from typing import Any

import torch
from torch.nn import functional

from otwnet.data._series import SeriesSet, lengths_of
from otwnet.explanations._frequencies import frequency_panels
from otwnet.explanations._prototypes import prototype_panels
from otwnet.models._predictor import Predictor


def panels_of(model: Predictor, one: SeriesSet, prototypes: int, names: Sequence[str]) -> list[Any]:
    """Those of frequencies, then of so many `prototypes`. `names` are the channels'."""
    fitted = model.preprocessor
    prepared, coded = fitted.transform(one.values, warn=False), fitted.coded(one)[0]
    direction = torch.from_numpy(model.task.direction(model.values_for(prepared, coded)[0])).float()
    x, static = torch.from_numpy(prepared), None if coded is None else torch.from_numpy(coded)
    if model.outputs is not None:  # the network's other targets do not move
        size = model.network(x, static).shape[1]
        direction = functional.pad(direction, (model.outputs.start, size - model.outputs.stop))
    rate, seen = fitted.rate, [*names, "length"] if fitted.length_channel else names
    if rate and fitted.unequal == "resample":  # the model sees the series stretched
        rate *= fitted.length / lengths_of(one.values)[0]
    return [
        *frequency_panels(model.network, x[0], direction, names, rate, static),
        *prototype_panels(model.network, x[0], direction, prototypes, seen, static),
    ]
