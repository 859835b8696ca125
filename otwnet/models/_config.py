"""A model's settings: a flat dict of plain values, with its defaults in `conf/model`."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import cache
from typing import Any

import numpy as np
import yaml

from otwnet._conf import CONF_DIR
from otwnet._errors import InputError

Config = dict[str, Any]
TIMING_KEYS = ("interval", "frequency", "monitor")  # of a scheduler's section; they are Lightning's

_parsed = cache(yaml.safe_load)  # parsing would be a twentieth of a small fit


def model_names() -> list[str]:
    """The values that `model=` takes."""
    return sorted(path.stem for path in (CONF_DIR / "model").glob("*.yaml"))


def model_config(name: str, /, **overrides: Any) -> Config:
    """The settings of the model `name`, with some of them replaced."""
    if name not in model_names():
        raise InputError(f"model must be one of {', '.join(model_names())}, not {name!r}.")
    config = _parsed((CONF_DIR / "model" / f"{name}.yaml").read_text(encoding="utf-8"))
    return _replaced(config, overrides)


def config_of(model: Any, settings: Config) -> Config:
    """The config of a model's name, of a mapping or of a user's `nn.Module`, with `settings`."""
    if isinstance(model, str):
        return model_config(model, **settings)
    if isinstance(model, Mapping):
        keys = {**model, **settings}
        is_whole = "layer" in keys or "_target_" in keys
        return keys if is_whole else model_config(keys.get("name", ""), **keys)
    if not hasattr(model, "state_dict"):
        raise InputError(f"model must be a name, a mapping or an nn.Module, not {model!r}.")
    kind, mlp = type(model), model_config("mlp")
    config = {"name": kind.__name__, "_target_": f"{kind.__module__}.{kind.__qualname__}"}
    training = {key: mlp[key] for key in ("steps", "lr", "weight_decay")} | {"label_smoothing": 0.0}
    return _replaced(config | training, settings) | {"is_instance": True}


def _replaced(config: Config, overrides: Config) -> Config:
    for key in overrides.keys() - config.keys():
        near = get_close_matches(key, config, 1)
        hint = f"Did you mean {near[0]!r}?" if near else f"It has {', '.join(config)}."
        raise InputError(f"The model {config['name']} has no setting {key!r}. {hint}")
    return plain({**config, **overrides})


def takes_steps(config: Config) -> bool:
    """Whether the model's own budget has any optimiser step. "auto" gives hidden layers some."""
    steps, sizes = config.get("steps"), config.get("hidden_sizes")
    return isinstance(sizes, list) and len(sizes) > 1 if steps == "auto" else steps != 0


def is_plain(value: Any) -> bool:
    """Whether a safely loaded checkpoint can hold `value`."""
    if type(value) in (dict, list, tuple):
        return all(map(is_plain, value.items() if isinstance(value, dict) else value))
    return type(value) in (bool, int, float, str, type(None))


def plain(value: Any) -> Any:
    """`value` in built-in types alone, the only ones that a safely loaded checkpoint can hold."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    is_list = isinstance(value, Sequence) and not isinstance(value, str | bytes)
    return [plain(item) for item in value] if is_list else value


def with_rate_of(optimizer: Any, config: Config) -> Config:
    """`config` with any rate that the factory `optimizer` has, since networks derive theirs."""
    return config | {"lr": getattr(optimizer, "keywords", {}).get("lr", config["lr"])}
