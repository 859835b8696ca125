"""Configs composed by Hydra.

`@hydra.main` reads `sys.argv`, exits the process, and makes a folder before anything is checked.
So the commands call the config loader that it is built on.
"""

import logging
import re
from functools import reduce
from pathlib import Path
from typing import Any

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.utils import JobRuntime, setup_globals
from hydra.errors import HydraException, MissingConfigException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from otwnet._conf import CONF_DIR
from otwnet._errors import InputError
from otwnet.commands.config import _dataset_names, _overrides
from otwnet.commands.config._checks import check
from otwnet.commands.config._commands import Command
from otwnet.commands.config._init_from import adopt, stored_settings
from otwnet.commands.config._mistakes import explain, first_line, missing_option, unknown_key
from otwnet.commands.config._overrides import PATH_KEYS, key_of
from otwnet.commands.config._stored import Config, is_custom, missing_keys
from otwnet.commands.config._unread import unread_keys
from otwnet.reporting._runs import RECORD
from otwnet.reporting._settings import flatten

log = logging.getLogger(__name__)

_OUR_MODELS = [file.stem for file in (CONF_DIR / "model").glob("*.yaml")]


class UnknownKeyError(InputError):
    def __init__(self, message: str, key: str) -> None:
        super().__init__(message)
        self.key = key


class Composer:
    """Composes the configs of one command."""

    def __init__(
        self, command: Command, config_dir: str | None = None, config_name: str | None = None
    ) -> None:
        self.command, self._config_name = command, config_name or command.name
        given = {"--config-dir": config_dir, "--config-name": config_name}
        self.flags = [f"{flag}={value}" for flag, value in given.items() if value is not None]
        version.setbase("1.3")
        setup_globals()
        JobRuntime().set("name", command.name)
        _dataset_names.forget()
        self.folders = [CONF_DIR]
        self._warned: set[str] = set()
        search_path = create_config_search_path(f"file://{CONF_DIR}")
        if config_dir is not None:
            folder = Path(config_dir).expanduser().resolve()
            if not folder.is_dir():
                raise InputError(f"--config-dir {config_dir} is not a folder. Check the path.")
            self.folders.append(folder)
            search_path.prepend("user", f"file://{folder}", SearchPathQuery(provider="schema"))
        self.loader = ConfigLoaderImpl(search_path)

    def prepare(self, arguments: list[str]) -> list[str]:
        """Hydra's overrides for the `key=value` arguments that the user typed."""
        overrides = []
        for override in map(_overrides.prepare, arguments):
            # Hydra refuses `+key=` where the key exists; what is meant is clear all the same.
            if re.match(r"\+experiment=", override):
                override = override[1:]
            elif re.match(r"\+\w+\.", override):
                override = f"+{override}"
            overrides.append(override)
        return overrides

    def is_sweep(self, overrides: list[str]) -> bool:
        """Whether the overrides ask for a sweep even without --multirun."""
        keys = set(map(key_of, overrides))
        if "hydra/sweeper=optuna" in overrides:
            return True
        return any(map(_dataset_names.asks_for_all, overrides)) or (
            bool(keys & {"experiment", "hydra.mode"})
            and self.sweep_config(overrides).hydra.mode == RunMode.MULTIRUN
        )

    def sweep_config(self, overrides: list[str]) -> DictConfig:
        """A config of which only `hydra` counts: the launcher, the sweeper and its values."""
        relevant = [
            override
            for override in overrides
            if (parsed := _overrides.parse(override)).is_hydra_override()
            or (key_of(override) == "experiment" and not parsed.is_sweep_override())
        ]
        return self.load(relevant, RunMode.MULTIRUN)

    def job(self, overrides: list[str]) -> Config:
        """The checked config of one job."""
        config = self._resolved(overrides)
        is_open = "model" not in map(key_of, overrides) and self._config_name == "train"
        if is_open and config.get("task") == "anomaly" and config["model"]["name"] == "otwnet":
            config = self._resolved(["model=sliding_otwnet", *overrides])  # the default cannot
        if config.get("init_from") is not None:
            stored = stored_settings(config["init_from"])
            name = stored["model"].get("name")
            if is_open and name != config["model"]["name"] and name in _OUR_MODELS:
                config = self._resolved([f"model={name}", *overrides])
            adopt(config, stored, overrides)
        return config

    def _resolved(self, overrides: list[str]) -> Config:
        cfg = self.load(overrides)
        with open_dict(cfg):
            del cfg["hydra"]
        try:
            if missing := sorted(OmegaConf.missing_keys(cfg)):
                needed = " and ".join(f"{key}=..." for key in missing)
                usage = f"otwnet {self.command.name}"
                raise InputError(f"`{usage}` needs {needed} (see `{usage} --help`).")
            config: Any = OmegaConf.to_container(cfg, resolve=True)
        except OmegaConfBaseException as error:
            raise InputError(f"Cannot work out {error.full_key}: {first_line(error)}.") from None
        check(config)
        if len(self.folders) > 1:
            self._require_keys(config)
        unresolved: Any = OmegaConf.to_container(cfg)
        self._warn_of_unread_keys(unresolved, overrides)
        for key, value in flatten(unresolved):
            # The run's folder is chosen later, so these wait until the command reads them.
            if key.startswith(("callbacks.", "logger.")) and "${output_dir}" in str(value):
                _put(config, key, value)
        for key, value in flatten(config):
            if key in PATH_KEYS and isinstance(value, str | int):
                text = str(value)
                _put(config, key, str(Path(text).expanduser()) if text.startswith("~") else text)
        if isinstance(config.get("data"), dict):
            _dataset_names.settle_name(config["data"])
        return config

    def _require_keys(self, config: Config) -> None:
        """Refuse files of the user's that leave out a key, unless the code has a default for it."""
        optional = ("data.", "logger.log_model", "model.robust", "model.label_smoothing")
        missing = (key for key, _ in flatten(missing_keys(self.command.name, config)))
        if needed := [key for key in missing if not key.startswith(optional)]:
            raise InputError(
                f"The config in {self.folders[1]} lacks {', '.join(needed)}. Add them, or build on "
                "one of otwnet's files with a first line such as `defaults: [otwnet, _self_]`."
            )

    def _warn_of_unread_keys(self, unresolved: Config, overrides: list[str]) -> None:
        for key, warning in unread_keys(self.command.name, unresolved):
            # Our own experiments set keys that only some of the models they sweep have.
            is_typed = any(f"{key_of(o)}.".startswith(f"{key}.") for o in overrides)
            if (is_typed or len(self.folders) > 1) and warning not in self._warned:
                log.warning("%s", warning)
                self._warned.add(warning)

    def show(self, overrides: list[str], part: str, package: str | None, resolve: bool) -> str:
        """The YAML that `--cfg` prints."""
        cfg = self.load(overrides)
        with open_dict(cfg):
            for key in list(cfg):
                if part != "all" and (key == "hydra") != (part == "hydra"):
                    del cfg[key]
        node = OmegaConf.select(cfg, package or "")
        if not OmegaConf.is_config(node):
            raise InputError(f"--package {package} is not a section of the config.")
        return OmegaConf.to_yaml(node, resolve=resolve and part == "job")

    def options(self, group: str) -> list[str]:
        """The files of a config group."""
        files = (file for folder in self.folders for file in (folder / group).glob("*.yaml"))
        return sorted({file.stem for file in files})

    def load(self, overrides: list[str], mode: RunMode = RunMode.RUN) -> DictConfig:
        """Hydra's config, unresolved and with its `hydra` section."""
        try:
            cfg = self.loader.load_configuration(self._config_name, overrides, mode)
        except MissingConfigException as error:
            group, _, name = (error.missing_cfg_file or "").rpartition("/")
            if group == "data" and _dataset_names.register(name, self.options("data")):
                return self.load(overrides, mode)
            raise InputError(missing_option(error)) from None
        except HydraException as error:
            if match := re.match(r"Could not override '(.*?)'", str(error)):
                return self._load_with_new_key(match[1], overrides, mode)
            raise InputError(explain(error)) from None
        except (yaml.YAMLError, ValueError) as error:
            raise InputError(f"Cannot read the config: {error}") from None
        if len(self.folders) > 1:
            self._add_defaults(cfg)
        return cfg

    def _add_defaults(self, cfg: DictConfig) -> None:
        """A run's stored config gets the keys it lacks; a user's own network, those of training."""
        config: Any = OmegaConf.to_container(cfg)
        missing = missing_keys(self.command.name, config)
        if not (self.folders[1] / RECORD).exists():
            missing = {"model": missing["model"]} if is_custom(config.get("model")) else {}
        with open_dict(cfg):
            cfg.merge_with(missing)

    def _load_with_new_key(self, key: str, overrides: list[str], mode: RunMode) -> DictConfig:
        """Set a key that Hydra did not find, if it is one that `load` adds afterwards."""
        groups = self.loader.list_groups("")
        chosen = [o for o in overrides if key_of(o) in (*groups, "hydra/launcher", "hydra/sweeper")]
        cfg = self.load([o for o in chosen if key_of(o) != key], mode)
        section, _, leaf = key.rpartition(".")
        parent = OmegaConf.select(cfg, section, throw_on_resolution_failure=False)
        forced = [f"++{o}" if o.startswith(f"{key}=") else o for o in overrides]
        if isinstance(parent, DictConfig) and leaf in list(parent) and forced != overrides:
            return self.load(forced, mode)
        raise UnknownKeyError(unknown_key(key, cfg, groups, self.command.name), key) from None


def _put(config: Config, key: str, value: Any) -> None:
    *sections, leaf = key.split(".")
    reduce(dict.__getitem__, sections, config)[leaf] = value
