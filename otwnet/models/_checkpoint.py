"""The checkpoint format: tensors and plain values, so that loading runs nothing from the file.

    {"otwnet": {"format_version", "version", "model", "preprocessing", "task", "calibration",
                "familiar", "fingerprints"},
     "state_dict": {"network.<name>": tensor},
     "hyper_parameters", "pytorch-lightning_version"}

The last two let Lightning open it. A Trainer's checkpoint has the training state beside these, the
weights that a subclass has added, and under "otwnet" the scale of its "input" and the name of any
"subclass" whose `forward` changes the outputs. `_legacy.py` opens the older formats.
"""

import io
import os
import pickle
import zipfile
from copy import deepcopy
from pathlib import Path
from typing import IO, Any, NamedTuple

import torch

from otwnet._atomic import atomic_path
from otwnet._errors import InputError
from otwnet._legacy import upgrade_checkpoint
from otwnet._version import __version__
from otwnet.data._fingerprints import Fingerprints
from otwnet.data._novelty import NoveltyScale
from otwnet.data._preprocessing import Preprocessor
from otwnet.models._config import Config, plain
from otwnet.models._seeding import DrawingFrom
from otwnet.models.calibration._calibration import Calibration
from otwnet.models.networks._custom import Custom
from otwnet.models.networks._network import Network
from otwnet.models.networks._table import NeedsClassError, network_class
from otwnet.models.tasks._table import stored_task
from otwnet.models.tasks._task import Task

FORMAT_VERSION = 3
LIGHTNING_VERSION = "2.6.0"  # whose layout `lightning_keys` follows
PREFIX = "network."
_ZIP = b"PK\x03\x04"

Checkpoint = dict[str, Any]


class Parts(NamedTuple):
    """All that makes a model. Older formats lack the last two."""

    network: Network
    preprocessor: Preprocessor
    task: Task
    calibration: Calibration = Calibration()
    novelty_scale: NoveltyScale | None = None
    fingerprints: Fingerprints | None = None


def describe(parts: Parts) -> dict[str, Any]:
    """The checkpoint's "otwnet" entry: all that a model needs beside its weights."""

    def tensors(arrays: object) -> dict[str, torch.Tensor]:
        return {name: torch.tensor(part) for name, part in vars(arrays).items()} if arrays else {}

    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "model": plain(parts.network.config),
        "preprocessing": plain(parts.preprocessor.state()),
        "task": {"name": parts.task.name, **plain(parts.task.state())},
        "calibration": plain(parts.calibration.state()),
        "familiar": tensors(parts.novelty_scale),
        "fingerprints": tensors(parts.fingerprints),
    }


def lightning_keys(config: Config) -> Checkpoint:
    """What `OTWNetModule.load_from_checkpoint` needs of a checkpoint that no Trainer wrote."""
    return {"hyper_parameters": {"model": config}, "pytorch-lightning_version": LIGHTNING_VERSION}


def needs_subclass(name: str) -> InputError:
    return InputError(
        f"The forward of {name} changes the network's outputs, so the network alone would predict "
        f"otherwise. Use {name}.load_from_checkpoint(path) and trainer.predict, or put the change "
        "into an nn.Module that you pass as the model."
    )


def restore(
    checkpoint: Checkpoint, source: object, custom: Custom | None = None, *, in_module: bool = False
) -> Parts:
    """The parts of the model in `checkpoint`; `source` is for the message if that fails.

    A network that the user hands over is filled itself if it is `in_module`, and else a copy.
    """
    if not in_module and (subclass := checkpoint["otwnet"].get("subclass")):
        raise needs_subclass(subclass)
    custom = custom if in_module else deepcopy(custom)
    if "clustering" in checkpoint["otwnet"]:
        raise InputError(f"{source} is a clustering, which only `otwnet predict` takes.")
    try:
        checkpoint = upgrade_checkpoint(checkpoint)
        about = checkpoint["otwnet"]
        preprocessor = Preprocessor.from_state(about["preprocessing"])
        task = stored_task(**about["task"])
        with DrawingFrom(torch.Generator()):
            network = network_class(about["model"], custom)(
                about["model"],
                channels=preprocessor.prepared_channels,
                length=preprocessor.length,
                task=task,
            ).float()
        weights = [pair for pair in checkpoint["state_dict"].items() if pair[0].startswith(PREFIX)]
        network.load_state_dict({name.removeprefix(PREFIX): value for name, value in weights})
        scale, prints = (
            {name: part.numpy(force=True) for name, part in about[key].items()}
            for key in ("familiar", "fingerprints")
        )
        known = NoveltyScale(**scale) if scale else None, Fingerprints(**prints) if prints else None
        calibration = Calibration.from_state(**about["calibration"])
    except NeedsClassError:
        raise
    except (AttributeError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"{source} does not describe a model that otwnet {__version__} can build "
            f"({type(error).__name__}: {error}). Upgrade otwnet, or train the model again."
        ) from error
    return Parts(network, preprocessor, task, calibration, *known)


def in_memory(checkpoint: Checkpoint) -> io.BytesIO:
    content = io.BytesIO()
    torch.save(checkpoint, content)
    content.seek(0)
    return content


def write_checkpoint(path: str | os.PathLike[str], checkpoint: Checkpoint) -> None:
    """Atomically, and from memory: torch would report a full disk as an obscure RuntimeError."""
    content = in_memory(checkpoint).getbuffer()
    if _is_url(path):
        import fsspec

        with fsspec.open(path, "wb") as file:
            file.write(content)
        return
    with atomic_path(path) as partial:
        partial.write_bytes(content)


def _is_url(path: object) -> bool:
    return isinstance(path, str) and "://" in path


def read_checkpoint(path: str | os.PathLike[str] | IO[bytes]) -> Checkpoint:
    """The content of a whole checkpoint of ours, in a format that this version knows."""
    foreign = InputError(
        f"{path} is not an otwnet checkpoint. Give a model.ckpt written by `otwnet train`."
    )
    content = _content(path)
    if not _is_whole_archive(content, path):
        raise foreign
    try:
        content.seek(0)
        checkpoint = torch.load(content, map_location="cpu", weights_only=True)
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


def _content(path: Any) -> io.BytesIO:
    """Of a file, an fsspec URL or an open file."""
    if _is_url(path):
        import fsspec

        with fsspec.open(path, "rb") as file:
            return io.BytesIO(file.read())
    if hasattr(path, "read"):
        return path if isinstance(path, io.BytesIO) else io.BytesIO(path.read())
    path = Path(path).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the checkpoint, such as {path / 'model.ckpt'}.")
    if not path.exists():
        raise InputError(f"There is no checkpoint at {path}.")
    with path.open("rb") as file:  # a large file of series, given by mistake, is not read whole
        start = file.read(len(_ZIP))
        return io.BytesIO(start + file.read() if start == _ZIP else start)


def _is_whole_archive(content: io.BytesIO, path: object) -> bool:
    """Whether this is a zip archive, as torch writes; torch does not verify the checksums."""
    if not _ZIP.startswith(content.getbuffer()[: len(_ZIP)]):
        return False
    try:
        with zipfile.ZipFile(content) as archive:
            whole = archive.testzip() is None
    except (zipfile.BadZipFile, EOFError, OSError, RuntimeError, ValueError):
        whole = False
    if not whole:
        raise InputError(f"{path} is cut off or damaged. Copy it again from where it was written.")
    return True
