"""What a user can see of a stored model, and of a command's output, as plain values."""

import csv
import json
import lzma
import pickle
import tempfile
from pathlib import Path

import numpy as np

import otwnet
from tests.release.custom import CUSTOM

METHODS = ("predict", "predict_proba", "predict_interval", "novelty", "transform")
ATTRIBUTES = (
    "classes_", "labels_", "linkage_matrix_", "embedding_", "n_features_in_",
    "window_", "waste_cost_", "beta_", "split_sign_",
)  # fmt: skip


def opened(path):
    """The model or estimator in a `.ckpt` or a `.pickle`, which may be compressed as `.xz`."""
    name, kind, *packed = path.name.split(".")
    content = lzma.decompress(path.read_bytes()) if packed else path.read_bytes()
    if kind == "pickle":
        return pickle.loads(content)
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "model.ckpt")
        plain.write_bytes(content)
        return otwnet.load(plain, custom=CUSTOM.get(name))


def observe(model, name, X, **more):
    """The attribute `name` of `model`, or what the method of that name gives for `X`."""
    X = list(map(np.array, X))
    if name in METHODS:
        value = getattr(model, name)(X, **({} if name == "novelty" else more))
    elif name == "half_interval":
        value = model.predict_interval(X, coverage=0.5, **more)
    elif name == "kneighbors":
        value = np.stack(model.kneighbors(X))
    elif name == "get_feature_names_out":
        value = model.get_feature_names_out()
    else:
        value = getattr(model, name)
    return np.asarray(value).tolist()


def observable(model, X, **more):
    """The names that `observe` takes for `model`."""
    names = [*METHODS, *ATTRIBUTES, "kneighbors", "get_feature_names_out"]
    names = [name for name in names if hasattr(model, name)]
    # A loaded model has the methods of both tasks, and not every regressor has intervals.
    for name in {"predict_proba", "predict_interval"}.intersection(names):
        try:
            observe(model, name, X, **more)
        except ValueError:
            names.remove(name)
    return [*names, "half_interval"] if "predict_interval" in names else names


def written(folder):
    """Each visible file under `folder`, with its columns or keys, if it has any."""
    found = {}
    for path in sorted(Path(folder).rglob("[!.]*.*")):
        names = []
        if path.suffix == ".csv":
            names = next(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()), [])
        elif path.suffix == ".json":
            names = list(json.loads(path.read_text(encoding="utf-8")))
        found[path.relative_to(folder).as_posix()] = names
    return found
