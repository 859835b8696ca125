"""The defaults that stand behind a config, and the stored config of a run completed by them."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.types import RunMode
from omegaconf import OmegaConf

from otwnet._conf import CONF_DIR
from otwnet._legacy import WHEN_ABSENT, with_former_defaults
from otwnet.commands.config._commands import COMMANDS
from otwnet.reporting._settings import flatten

Config = dict[str, Any]  # in plain values

_DATA_FILES = {
    "otwnet.data.UCRDataModule": "data_base/ucr",
    "otwnet.data.FileDataModule": "data/files",
    "otwnet.data.SyntheticDataModule": "data/synthetic1",
}


def missing_keys(command: str | None, config: Mapping[str, Any]) -> Config:
    """The keys that `config` lacks, nested like it, with the values that their absence means."""
    if command not in COMMANDS or not config:
        return {}
    return _missing(defaults_of(command, config), config, "")


def defaults_of(command: str, config: Mapping[str, Any]) -> Config:
    """Today's defaults of the command, and of those sections of `config` that are ours."""
    groups = {section: _read(file) for section, file in _group_files(config).items()}
    if is_custom(config.get("model")):
        model = config["model"]
        ours = ["steps", "lr", "weight_decay", *([] if "_target_" in model else ["hidden_sizes"])]
        groups["model"] = {"name": "custom"} | {key: _read("model/mlp")[key] for key in ours}
    return _read(command) | groups


def is_custom(model: Any) -> bool:
    """Whether a `model` section names a network or a first layer of the user's."""
    return isinstance(model, dict) and ("_target_" in model or isinstance(model.get("layer"), dict))


def completed(command: str | None, config: Config) -> Config:
    """A resolved config of `command`, with every key that the command has today."""
    missing = missing_keys(command, config)
    whole = OmegaConf.merge(config, missing)
    for key, value in flatten(missing):
        if "${" in str(value):  # a default that refers to another key
            OmegaConf.update(whole, key, OmegaConf.select(whole, key))
    result: Any = OmegaConf.to_container(whole)
    return result


def as_released(config: Config, typed: Collection[str], stored: Config | None = None) -> Config:
    """`config` with the defaults that an earlier release gave the keys that were not `typed`."""
    defaults = {section: (file, _read(file)) for section, file in _group_files(config).items()}
    return with_former_defaults(config, defaults, typed, stored)


def _missing(defaults: Config, config: Mapping[str, Any], prefix: str) -> Config:
    missing = {}
    for key, default in defaults.items():
        if key not in config:
            if default != "???":
                missing[key] = WHEN_ABSENT.get(f"{prefix}{key}", default)
        elif isinstance(default, dict) and isinstance(config[key], dict):
            missing[key] = _missing(default, config[key], f"{prefix}{key}.")
    return missing


def _group_files(config: Mapping[str, Any]) -> dict[str, str]:
    """For each section of `config`, the file of conf/ that it was made from, if it is ours."""
    sections = {key: value for key, value in config.items() if isinstance(value, dict)}
    model, data, logger = (sections.get(key, {}) for key in ("model", "data", "logger"))
    # A renamed model, or one from the user's folder, counts as the plainest one with its layer.
    kin = [name for name, layer in _layers().items() if layer == model.get("layer")]
    name = model.get("name") if model.get("name") in kin else min(kin, key=len, default=None)
    files = {
        "model": f"model/{name}",
        "data": _DATA_FILES.get(str(data.get("_target_")), ""),
        "trainer": "trainer/default",
        "logger": "" if "_target_" in logger else f"logger/{logger.get('name')}",
    }
    return {
        section: file
        for section, file in files.items()
        if section in sections and (CONF_DIR / f"{file}.yaml").is_file()
    }


@cache
def _layers() -> dict[str, str]:
    files = sorted((CONF_DIR / "model").glob("*.yaml"))
    return {file.stem: _read(f"model/{file.stem}").get("layer", "") for file in files}


@cache
def _read(file: str) -> Config:
    """The unresolved keys of a file of conf/, without the groups that a command chooses."""
    path = CONF_DIR / f"{file}.yaml"
    cfg: Any = OmegaConf.load(path)
    if cfg.pop("defaults", None) and "/" in file:  # it builds on other files
        version.setbase("1.3")
        loader = ConfigLoaderImpl(create_config_search_path(f"file://{CONF_DIR}"))
        cfg = loader.load_configuration(file, [], RunMode.RUN)[path.parent.name]
    content: Any = OmegaConf.to_container(cfg)
    return content
