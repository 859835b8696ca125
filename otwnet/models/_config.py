"""A model's settings: a flat dict of plain values, with its defaults in `conf/model`."""

from collections.abc import Mapping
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
    for key in overrides:
        if key not in config:
            near = get_close_matches(key, config, 1)
            hint = f"Did you mean {near[0]!r}?" if near else f"It has {', '.join(config)}."
            raise InputError(f"The model {name} has no setting {key!r}. {hint}")
    return plain({**config, **overrides})


def plain(value: Any) -> Any:
    """`value` in built-in types alone, the only ones that a safely loaded checkpoint can hold."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def with_rate_of(optimizer: Any, config: Config) -> Config:
    """`config` with any rate that the factory `optimizer` has, since networks derive theirs."""
    return config | {"lr": getattr(optimizer, "keywords", {}).get("lr", config["lr"])}
