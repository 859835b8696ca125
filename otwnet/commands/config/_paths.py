"""The files that a command is asked to read and to write."""

from pathlib import Path

from omegaconf import DictConfig

from otwnet._errors import InputError

_BINARY_SUFFIXES = (".ckpt", ".onnx", ".xlsx", ".xls", ".parquet", ".npy", ".npz")


def given_path(cfg: DictConfig, key: str) -> Path:
    """The path in `cfg[key]`."""
    if not isinstance(cfg[key], str):
        raise InputError(f"{key} must be the path of one file; got {cfg[key]}.")
    return Path(cfg[key]).expanduser()


def output_file(cfg: DictConfig, suffix: str, **inputs: Path) -> Path:
    """The path `cfg.output` for a file of the format `suffix`, if it replaces none of `inputs`."""
    path, output = given_path(cfg, "output"), cfg.output
    if output.endswith(("/", "\\")) or (path.exists() and not path.is_file()):
        raise InputError(f"output={output} is a folder or a device. Give the name of a file.")
    for key, source in inputs.items():
        # The same file can have other names (links), and `new/../input` is no file as yet.
        resolved = path.resolve()
        if resolved.exists() and source.exists() and resolved.samefile(source):
            raise InputError(f"output={output} would overwrite the {key}. Choose another name.")
    if path.suffix.lower() in set(_BINARY_SUFFIXES) - {suffix}:
        raise InputError(f"output={output} names another format. Let it end in {suffix}.")
    return path
