"""The files that a command is asked to read and to write."""

from collections.abc import Sequence
from glob import glob
from pathlib import Path

from omegaconf import DictConfig

from otwnet._errors import InputError
from otwnet.reporting._runs import CONFIG, METRICS, RECORD, RESULTS

_BINARY_SUFFIXES = (".ckpt", ".onnx", ".xlsx", ".xls", ".parquet", ".npy", ".npz", ".mat")


def given_path(cfg: DictConfig, key: str) -> Path:
    """The path in `cfg[key]`."""
    if not isinstance(cfg[key], str):
        raise InputError(f"{key} must be the path of one file; got {cfg[key]}.")
    return Path(cfg[key]).expanduser()


def output_file(
    cfg: DictConfig, suffix: str, *, key: str = "output", **inputs: Path | Sequence[Path]
) -> Path:
    """The path `cfg[key]` for a file of the format `suffix`, if it replaces none of `inputs`."""
    path, output = given_path(cfg, key), cfg[key]
    if output.endswith(("/", "\\")) or (path.exists() and not path.is_file()):
        raise InputError(f"{key}={output} is a folder or a device. Give the name of a file.")
    # The same file can have other names (links), and `new/../input` is no file as yet.
    resolved = path.resolve()
    for role, sources in inputs.items() if resolved.exists() else ():
        for source in [sources] if isinstance(sources, Path) else sources:
            matches = [source] if source.exists() else map(Path, glob(str(source), recursive=True))  # noqa: PTH207
            if any(resolved.samefile(x) or resolved.is_relative_to(x.resolve()) for x in matches):
                raise InputError(f"{key}={output} would overwrite the {role}. Choose another name.")
    is_of_a_run = any((resolved.parent / mark).exists() for mark in (RECORD, METRICS))
    if is_of_a_run and any(map(resolved.match, (CONFIG, RECORD, *RESULTS))):
        raise InputError(f"{key}={output} is one of a run's own files. Choose another name.")
    if path.suffix.lower() in set(_BINARY_SUFFIXES) - {suffix}:
        raise InputError(f"{key}={output} names another format. Let it end in {suffix}.")
    return path
