"""A fitted clustering as a checkpoint: tensors and plain values, so that loading runs nothing.

{"otwnet": {"format_version", "version", "clustering": the estimator's state}}
"""

import os
from typing import Any

import numpy as np
import torch

from otwnet._errors import InputError
from otwnet._version import __version__
from otwnet.data._preprocessing import Preprocessor
from otwnet.estimators._clustering import OTWClustering
from otwnet.estimators._transformer import SlidingOTWTransformer
from otwnet.models._checkpoint import FORMAT_VERSION, Checkpoint, write_checkpoint

ESTIMATORS = {"clustering": OTWClustering, "sliding_features": SlidingOTWTransformer}


def save_clustering(
    path: str | os.PathLike[str], model: OTWClustering, preprocessor: Preprocessor
) -> None:
    """Store `model`, which was fitted to what `preprocessor` gave, so that it takes raw series."""
    stored = _stored(model)
    options = {"scale": preprocessor.scale, "unequal": preprocessor.unequal, "axes": "auto"}
    stored["clustering"] |= options | {"_preprocessor": _stored(preprocessor.state())}
    about = {"format_version": FORMAT_VERSION, "version": __version__}
    write_checkpoint(path, {"otwnet": about | stored})


def restore_clustering(checkpoint: Checkpoint, source: object) -> OTWClustering:
    """The clustering in `checkpoint`; `source` is for the message if that fails."""
    try:
        return _restored({"clustering": checkpoint["otwnet"]["clustering"]})
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{source} does not describe a clustering that otwnet {__version__} can build "
            f"({type(error).__name__}: {error}). Upgrade otwnet, or cluster again."
        ) from error


def _stored(value: Any) -> Any:
    for name, kind in ESTIMATORS.items():
        if isinstance(value, kind):
            return {name: _stored(value.__getstate__())}
    if isinstance(value, dict):
        return {key: _stored(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_stored, value))
    if isinstance(value, np.ndarray):
        return torch.from_numpy(value.copy())
    return value.item() if isinstance(value, np.generic) else value


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        items = {key: _restored(item) for key, item in value.items()}
        if len(items) == 1 and (name := next(iter(items))) in ESTIMATORS:
            estimator = ESTIMATORS[name]()
            estimator.__setstate__(items[name])
            return estimator
        return items
    if isinstance(value, list | tuple):
        return type(value)(map(_restored, value))
    return value.numpy() if isinstance(value, torch.Tensor) else value
