"""The jobs of a sweep: their overrides, names and configs."""

import itertools
import logging
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hydra.core.override_parser.types import Glob, Override
from hydra.errors import HydraException
from omegaconf import DictConfig

from otwnet._errors import InputError
from otwnet.commands.config import _dataset_names, _overrides
from otwnet.commands.config._compose import Composer, UnknownKeyError
from otwnet.commands.config._overrides import PATH_KEYS, key_of, quoted
from otwnet.commands.config._stored import Config
from otwnet.commands.runs._folder import digest
from otwnet.data.datasets._names import data_root, datasets_on_disk

log = logging.getLogger(__name__)

LONGEST_NAME = 100
MOST_CHECKED_SILENTLY = 20


@dataclass
class Job:
    name: str  # the overrides that set it apart, as they would be typed
    folder_name: str
    overrides: list[str]
    config: Config | None
    error: InputError | None  # why there is no config


def overrides_by_key(
    composer: Composer, sweep_config: DictConfig, overrides: list[str]
) -> dict[str, str]:
    """The overrides for the jobs. The command line overrules the experiment's `params`."""
    params = sweep_config.hydra.sweeper.params or {}
    listed = composer.prepare([f"{key}={value}" for key, value in params.items()])
    return {
        key_of(o): o for o in listed + overrides if not key_of(o).startswith(("hydra.", "hydra/"))
    }


def plan(composer: Composer, sweep_config: DictConfig, overrides: list[str]) -> list[Job]:
    """One job for each combination of values."""
    by_key = overrides_by_key(composer, sweep_config, overrides)
    axes = {key: values_of(composer, override, by_key) for key, override in by_key.items()}
    for key, values in axes.items():
        if len(values) > 1 and key in ("output_dir", "resume"):
            raise InputError(f"{key} cannot be swept: it is one for the whole sweep.")

    combinations = [list(combination) for combination in itertools.product(*axes.values())]
    varied = [[o for o in combination if len(axes[key_of(o)]) > 1] for combination in combinations]
    if len(combinations) > MOST_CHECKED_SILENTLY:
        log.info("Checking the configs of %d jobs...", len(combinations))
    names = [" ".join(own).replace("'", "") or composer.command.name for own in varied]
    outcomes = _compose_each(composer, combinations)
    return [
        Job(name, folder, own, *outcome)
        for name, folder, own, outcome in zip(
            names, _folder_names(varied), combinations, outcomes, strict=True
        )
    ]


def _compose_each(
    composer: Composer, combinations: list[list[str]]
) -> Iterator[tuple[Config | None, InputError | None]]:
    # Finding an unknown key is slow, and every job with the same choice of group would repeat it.
    refused: dict[frozenset[str], InputError] = {}
    for overrides in combinations:
        if known := next((refused[cause] for cause in refused if cause <= {*overrides}), None):
            yield None, known
            continue
        try:
            yield composer.job(overrides), None
        except UnknownKeyError as error:
            section, dot, _ = error.key.partition(".")
            groups = ("experiment", section if dot else None)
            refused[frozenset(o for o in overrides if key_of(o) in groups)] = error
            yield None, error
        except InputError as error:
            yield None, error


def values_of(composer: Composer, override: str, by_key: dict[str, str]) -> list[str]:
    """One override for each distinct value that `override` stands for."""
    if values := _values(composer, override, by_key):
        return values
    raise InputError(f"The sweep has no jobs: {override} matches nothing.")


def _values(composer: Composer, override: str, by_key: dict[str, str]) -> list[str]:
    parsed = _overrides.parse(override)
    left = parsed.get_key_element()
    if left == "data":
        names = _swept_datasets(composer, parsed, by_key)
        distinct = {name.casefold(): name for name in names}.values()
        return [f"data={quoted(name)}" for name in distinct]
    if not parsed.is_sweep_override():
        return [override]
    parsed.config_loader = composer.loader
    try:
        return [f"{left}={value}" for value in dict.fromkeys(parsed.sweep_string_iterator())]
    except HydraException:
        raise InputError(
            f"{override} is not a list of values. Write {left}=1,2,3 or '{left}=range(1,4)'; "
            "an interval needs hydra/sweeper=optuna."
        ) from None


def _swept_datasets(composer: Composer, parsed: Override, by_key: dict[str, str]) -> list[str]:
    def root() -> str | None:
        given = [by_key[key] for key in ("experiment", "data.root") if key in by_key]
        single = [o for o in given if not _overrides.parse(o).is_sweep_override()]
        folder = data_root(composer.load([*single, "data=GunPoint"]).data.root)
        if folder is not None and not folder.is_dir():
            raise InputError(f"{folder} is not a folder. Check data.root and $OTWNET_DATA.")
        return str(folder) if folder else None

    value = parsed.value()
    if isinstance(value, Glob):
        return value.filter(_dataset_names.all_names(root()) + composer.options("data"))
    typed = parsed.sweep_string_iterator() if parsed.is_discrete_sweep() else [str(value)]
    names = [name.strip("'\"") for name in typed]
    return [
        name
        for word in names
        for name in (datasets_on_disk(root()) if word == _dataset_names.ON_DISK else [word])
    ]


def _folder_names(varied: list[list[str]]) -> list[str]:
    """Names that are distinct, and that Hydra and any shell take without quotes."""

    def words(override: str) -> str:
        key, value = key_of(override), override.partition("=")[2].strip("'\"")
        value = Path(value).stem if key in PATH_KEYS else value
        return re.sub(r"[^\w.-]+", "-", f"{key.rpartition('.')[2]} {value}").strip("-.")

    names = ["_".join(map(words, own))[:LONGEST_NAME] or "job" for own in varied]
    uses = Counter(name.casefold() for name in names)
    return [
        name if uses[name.casefold()] == 1 else f"{name}_{digest(own)}"
        for name, own in zip(names, varied, strict=True)
    ]
