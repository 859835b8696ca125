"""Opening a stored model of either kind: a predictor, or a clustering."""

import io
import os
from typing import Any

from otwnet._lazy import exported
from otwnet.models._checkpoint import read_checkpoint, restore
from otwnet.models._predictor import Predictor
from otwnet.models.networks._custom import Custom


@exported("otwnet")
def load(path: str | os.PathLike[str] | io.BytesIO, *, custom: Custom | None = None) -> Any:
    """Open `model.ckpt` or `last.ckpt` as a model on the CPU, wherever it was trained.

    The model has `predict(X)`, `predict_proba(X)`, `novelty(X)` and `classes_`; that of
    `otwnet cluster` is a fitted `OTWClustering`. Loading never imports or calls anything that the
    file names: for a model with your own layer or network, `custom` is its class, or the
    network itself if that was given to `OTWNetModule`. `path` may be an fsspec URL.
    """
    checkpoint = read_checkpoint(path)
    if "clustering" in checkpoint["otwnet"]:
        from otwnet.estimators._cluster_file import restore_clustering

        return restore_clustering(checkpoint, path)
    return Predictor(restore(checkpoint, path, custom))
