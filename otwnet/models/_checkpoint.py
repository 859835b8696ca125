"""The checkpoint format: tensors and plain values, so that loading runs nothing from the file.

    {"otwnet": {"format_version", "version", "model", "preprocessing", "classes"},
     "state_dict": {"network.<name>": tensor}}

`last.ckpt` holds Lightning's training state beside these two keys.
"""

import io
import os
import pickle
import zipfile
from pathlib import Path
from typing import Any

import torch

from otwnet import __version__
from otwnet._atomic import atomic_path
from otwnet._errors import InputError
from otwnet.data._labels import Label
from otwnet.data._preprocessing import Preprocessor
from otwnet.models._config import plain
from otwnet.models._network import Network
from otwnet.models._network_table import network_class
from otwnet.models._predictor import Predictor

FORMAT_VERSION = 1
_PREFIX = "network."


def describe(network: Network, preprocessor: Preprocessor, classes: list[Label]) -> dict[str, Any]:
    """The checkpoint's "otwnet" entry: all that a model needs beside its weights."""
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "model": plain(network.config),
        "preprocessing": plain(preprocessor.state()),
        "classes": plain(classes),
    }


def save_model(path: str | os.PathLike[str], model: Predictor) -> None:
    """Write a checkpoint that predicts, atomically."""
    content = io.BytesIO()  # torch would report a full disk as an obscure RuntimeError
    about = describe(model.network, model.preprocessor, model.classes)
    torch.save({"otwnet": about, "state_dict": model.network.state_dict(prefix=_PREFIX)}, content)
    with atomic_path(path) as partial:
        partial.write_bytes(content.getbuffer())


def load(path: str | os.PathLike[str]) -> Predictor:
    """Open `model.ckpt` or `last.ckpt` as a model on the CPU, wherever it was trained.

    The model has `predict(X)`, `predict_proba(X)` and `classes_`. Loading never imports or calls
    anything that the file names.
    """
    checkpoint = read_checkpoint(Path(path).expanduser())
    try:
        about = checkpoint["otwnet"]
        preprocessor = Preprocessor.from_state(about["preprocessing"])
        with torch.random.fork_rng(devices=[]):
            network = network_class(about["model"])(
                about["model"],
                channels=preprocessor.channels,
                length=preprocessor.length,
                num_classes=len(about["classes"]),
            )
        weights = checkpoint["state_dict"].items()
        network.load_state_dict({name.removeprefix(_PREFIX): value for name, value in weights})
    except (AttributeError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} does not describe a model that otwnet {__version__} can build "
            f"({type(error).__name__}: {error}). Upgrade otwnet, or train the model again."
        ) from error
    return Predictor(network, preprocessor, about["classes"])


def read_checkpoint(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The content of a whole checkpoint of ours, in a format that this version knows."""
    foreign = InputError(
        f"{path} is not an otwnet checkpoint. Give a model.ckpt written by `otwnet train`."
    )
    if not _is_whole_archive(Path(path)):
        raise foreign
    try:
        with Path(path).open("rb") as file:
            checkpoint = torch.load(file, map_location="cpu", weights_only=True)
        version = int(checkpoint["otwnet"]["format_version"]) if _has_entry(checkpoint) else 0
    except (pickle.UnpicklingError, KeyError, RuntimeError, TypeError, ValueError):
        raise foreign from None
    if version < 1:
        raise foreign
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has checkpoint format {version}, and otwnet {__version__} reads formats up "
            f"to {FORMAT_VERSION}. Upgrade otwnet."
        )
    return checkpoint


def _has_entry(checkpoint: Any) -> bool:
    return isinstance(checkpoint, dict) and isinstance(checkpoint.get("otwnet"), dict)


def _is_whole_archive(path: Path) -> bool:
    """Whether the file is a zip archive, as torch writes; torch does not verify the checksums."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the checkpoint, such as {path / 'model.ckpt'}.")
    if not path.exists():
        raise InputError(f"There is no checkpoint at {path}.")
    with path.open("rb") as file:
        if not b"PK\x03\x04".startswith(file.read(4)):
            return False
        try:
            with zipfile.ZipFile(file) as archive:
                whole = archive.testzip() is None
        except (zipfile.BadZipFile, EOFError, OSError, RuntimeError, ValueError):
            whole = False
    if not whole:
        raise InputError(f"{path} is cut off or damaged. Copy it again from where it was written.")
    return True
