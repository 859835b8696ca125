"""The folder of a run: choosing it, guarding what it holds, and marking how the run ended.

A run has finished when metrics.json exists, and has failed when failure.txt does.
"""

import hashlib
import itertools
import json
import logging
import math
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout
from omegaconf import DictConfig, OmegaConf

from otwnet._atomic import write_text
from otwnet._errors import InputError
from otwnet.commands.config._overrides import key_of
from otwnet.commands.config._stored import Config, as_released, completed
from otwnet.reporting._runs import CONFIG, METRICS, RECORD, RESULTS
from otwnet.reporting._settings import as_typed, flatten, is_setting

log = logging.getLogger(__name__)

DEFAULT_PARENT = Path("outputs")


@dataclass
class Record:
    """What a run keeps beside its config, the same from one attempt to the next."""

    command: str
    name: str | None = None  # of a job in a sweep, such as "model=mlp seed=1"
    sweep: str | None = None
    id: str = field(default_factory=lambda: uuid.uuid4().hex[:12])
    attempts: int = 0

    @classmethod
    def read(cls, folder: Path) -> "Record | None":
        try:
            return cls(**json.loads((folder / RECORD).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            return None

    def write(self, folder: Path) -> None:
        write_text(folder / RECORD, json.dumps(asdict(self)))


def choose_folder(command: str, config: Mapping[str, Any], overrides: list[str]) -> Path:
    """`output_dir`; failing that a new folder, or on resuming the last one of this command."""
    if config["output_dir"] is not None:
        folder = Path(config["output_dir"])
        if folder.exists() and not folder.is_dir():
            raise InputError(f"output_dir={folder} is a file. Give it the name of a folder.")
        return folder
    typed = sorted(override for override in overrides if is_setting(key_of(override)))
    mark = f"{command}_{digest(typed)}"
    if config["resume"] and (earlier := sorted(DEFAULT_PARENT.glob(f"*_{mark}*"))):
        return earlier[-1]
    if config["resume"]:
        log.info("No folder under %s/ is from this command, so it starts anew.", DEFAULT_PARENT)
    name = f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{mark}"
    for count in itertools.count(1):
        folder = DEFAULT_PARENT / (name if count == 1 else f"{name}_{count}")
        try:
            folder.mkdir(parents=True)  # only one process can succeed
        except FileExistsError:
            if not folder.exists():
                raise
        else:
            break
    return folder


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:6]


@contextmanager
def locked(folder: Path, *, wait: bool = False) -> Iterator[None]:
    """Make `folder` and keep other commands out of it. The lock ends with the process."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=-1 if wait else 0)
    except Timeout:
        raise InputError(
            f"Another command is writing to {folder}. Wait for it, or choose another output_dir."
        ) from None
    try:
        for left_by_a_kill in folder.glob(".partial-*"):
            left_by_a_kill.unlink(missing_ok=True)
        yield
    finally:
        lock.release()


def holds_results(folder: Path) -> bool:
    someone_elses_config = (folder / CONFIG).exists() and not (folder / RECORD).exists()
    return someone_elses_config or any(any(folder.glob(pattern)) for pattern in RESULTS)


def is_finished(folder: Path) -> bool:
    return (folder / METRICS).exists()


def refuse_overwrite(folder: Path) -> InputError:
    return InputError(
        f"{folder} already holds results. Add resume=true to continue them, "
        "or choose another output_dir."
    )


def read_config(folder: Path) -> Config:
    """The config of the run in `folder`, with any keys that were added since it was written."""
    try:
        config = OmegaConf.to_container(OmegaConf.load(folder / CONFIG))
    except (yaml.YAMLError, UnicodeDecodeError):
        config = None
    if not isinstance(config, dict):
        raise InputError(f"{folder / CONFIG} is damaged. Choose another output_dir.")
    record = Record.read(folder)
    return completed(record.command if record else None, {str(key): config[key] for key in config})


def with_stored_defaults(folder: Path, config: Config, overrides: list[str]) -> Config:
    """`config`, or on resuming, `config` with the defaults that the run in `folder` began with."""
    if not (config["resume"] and (folder / CONFIG).exists() and (folder / RECORD).exists()):
        return config
    resumed = as_released(config, set(map(key_of, overrides)), read_config(folder))
    if kept := [f"{k}={as_typed(v)}" for k, v in flatten(resumed) if (k, v) not in flatten(config)]:
        log.info("%s keeps the defaults that it began with: %s", folder, " ".join(kept))
    return resumed


def settings(config: Mapping[str, Any]) -> dict[str, str]:
    """The keys that decide a run's result. Values are text, as window=1 is not window=1.0."""
    return {key: json.dumps(value) for key, value in flatten(config) if is_setting(key)}


def check_resumable(folder: Path, command: str, config: Mapping[str, Any]) -> None:
    """Raise unless the results in `folder` come from this command with these settings."""
    record = Record.read(folder)
    if record is None or record.command != command or not (folder / CONFIG).exists():
        raise InputError(
            f"{folder} holds files that are not from one run of `otwnet {command}`, so there is "
            "nothing to resume. Choose another output_dir."
        )
    before, now = settings(read_config(folder)), settings(config)
    changes = [
        f"{key} was {before.get(key, 'unset')} and is now {now.get(key, 'unset')}"
        for key in before | now
        if before.get(key) != now.get(key)
    ]
    if changes:
        raise InputError(
            f"Cannot resume {folder}, as the config has changed: {'; '.join(changes[:5])}. "
            "Restore the settings, or choose another output_dir."
        )


def enrol(folder: Path, record: Record, config: Mapping[str, Any]) -> None:
    """Write down the run that `folder` is for. A resumed run keeps its earlier record."""
    earlier = Record.read(folder)
    if earlier is None or not (config["resume"] and _has_settings(folder, config)):
        record.write(folder)
    write_text(folder / CONFIG, OmegaConf.to_yaml({**config, "output_dir": str(folder)}))


def _has_settings(folder: Path, config: Mapping[str, Any]) -> bool:
    return (folder / CONFIG).exists() and settings(read_config(folder)) == settings(config)


def save_metrics(cfg: DictConfig, metrics: Mapping[str, Any]) -> None:
    """Write metrics.json. This marks the run as finished, so write every other file first."""
    write_metrics(Path(cfg.output_dir), {"seed": cfg.seed, **metrics})


def write_metrics(folder: Path, metrics: Mapping[str, Any]) -> None:
    valid = {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in metrics.items()
    }
    text = json.dumps(valid, indent=2, ensure_ascii=False)
    write_text(folder / METRICS, f"{text}\n")
