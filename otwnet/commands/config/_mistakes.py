"""Hydra's errors, put into words that name the remedy."""

import re
from typing import Any

from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from otwnet.commands.config._checks import suggest
from otwnet.commands.config._overrides import key_of
from otwnet.reporting._settings import flatten

_LAUNCHER_EXTRAS = {"joblib": "joblib", "ray": "ray", "submitit": "slurm"}


def missing_option(error: MissingConfigException) -> str:
    path = error.missing_cfg_file or ""
    if path.startswith("data/"):
        return (
            f"data={path.removeprefix('data/')} is not the name of a dataset. For a folder "
            "use data=<its name> data.root=<its parent>; for a file, data=files data.train=..."
        )
    group, _, name = path.rpartition("/")
    extra = _LAUNCHER_EXTRAS.get(name.partition("_")[0])
    if group == "hydra/launcher" and extra and name not in (error.options or ()):
        installed = [option for option in error.options or () if option.startswith(name[:3])]
        if not installed:
            return f"The launcher {name} is not installed. Run `pip install 'otwnet[{extra}]'`."
    if not error.options:
        return f"There is no config named {path}. Check the name, and --config-dir."
    return f"There is no {group}={name}. {suggest(name, error.options)}"


def unknown_key(key: str, cfg: DictConfig, groups: list[str], command: str) -> str:
    choices = cfg.hydra.runtime.choices
    config: Any = OmegaConf.to_container(cfg)
    if not key.startswith("hydra"):
        del config["hydra"]
    keys = [name for name, _ in flatten(config)] + [g for g in groups if g in choices]
    section, _, leaf = key.rpartition(".")
    owner = f"{section}={choices[section]}" if section in choices else None
    elsewhere = [name for name in keys if name.rpartition(".")[2] == leaf]
    siblings = [name for name in keys if owner and name.startswith(f"{section}.")]
    if elsewhere:
        advice = f"Did you mean {' or '.join(elsewhere)}?"
    elif siblings:
        leaves = [name.partition(".")[2] for name in siblings if "._" not in name]
        advice = suggest(leaf, leaves)
    else:
        advice = suggest(key, keys)
    if section == "trainer":
        advice += f" Other arguments of Lightning's Trainer take a plus: +{key}=..."
    return f"{owner or f'`otwnet {command}`'} has no key {key}. {advice}"


def explain(error: HydraException) -> str:
    text = str(error)
    if match := re.match(r"(?:Ambiguous value for argument|Sweep parameters) '(.*)'", text):
        key = key_of(match[1])
        return f"{key} has several values. Add -m to sweep them; a list is '{key}=[a,b]'."
    cause = error.__cause__ or error.__context__
    detail = f": {first_line(cause)}" if isinstance(cause, OmegaConfBaseException) else ""
    return f"{first_line(error).rstrip('.') or 'Cannot compose the config'}{detail}."


def first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0]
