"""Keys that were added to a config, with a plus or in a file, and that nothing will read."""

import inspect
import re
from collections.abc import Iterator, Mapping
from typing import Any

from otwnet.commands.config._checks import suggest
from otwnet.commands.config._overrides import key_of
from otwnet.commands.config._stored import defaults_of, is_custom
from otwnet.commands.config._targets import custom_class
from otwnet.reporting._settings import flatten

# These go whole to a class or function, which refuses what it does not know.
_PASSED_ON = {
    "train": ("data", "trainer", "callbacks", "metrics"),
    "knn": ("data",),
    "cluster": ("data",),
}
# Every model reads these, whether or not its file lists them.
_OF_EVERY_MODEL = dict.fromkeys(["label_smoothing", "robust", "optimizer", "scheduler"])


def unread_keys(command: str, config: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Each such key of an unresolved config, with a warning that names the nearest real key."""
    known = defaults_of(command, config)
    if "model" in known:
        known["model"] = _OF_EVERY_MODEL | known["model"] | _of_custom(config["model"])
    elif command == "train":  # it has no layer that we know, and will be refused for that
        known["model"] = None
    known |= dict.fromkeys(_PASSED_ON.get(command, ()))
    if "logger" in config:
        known.setdefault("logger", None)
    real = [key for key, _ in flatten(defaults_of(command, config)) if "_target_" not in key]
    referred_to = re.findall(r"\$\{([\w.]+)", str(config))
    for key in _beyond(config, known):
        if any(f"{other}.".startswith(f"{key}.") for other in referred_to):
            continue
        section, _, leaf = key.rpartition(".")
        owner = f" of model={config['model'].get('name')}" if section == "model" else ""
        siblings = [name.rpartition(".")[2] for name in real if name.rpartition(".")[0] == section]
        elsewhere = [name for name in real if name.rpartition(".")[2] == leaf]
        advice = f"Did you mean {' or '.join(elsewhere)}?" if elsewhere else suggest(leaf, siblings)
        yield key, f"Nothing reads the key {key}{owner}, so it has no effect. {advice}"


def unread_hydra_keys(overrides: list[str], *, is_sweep: bool) -> Iterator[str]:
    """Of Hydra's own keys, only those that compose the config or run a sweep are read."""
    for key in map(key_of, overrides):
        path = key.replace("/", ".")
        if path.startswith(("hydra.launcher", "hydra.sweeper", "hydra.job.name")):
            if not is_sweep:
                yield f"{key} has no effect on a single run. Add -m."
        elif path.startswith("hydra.") and path not in ("hydra.mode", "hydra.searchpath"):
            yield f"Nothing reads the key {key}: otwnet makes the folders and logs of its runs."


def _of_custom(model: Any) -> dict[str, None]:
    """A network of the user's reads the keys that its constructor names."""
    if not is_custom(model):
        return {}
    if "_target_" not in model:
        return dict.fromkeys(["layer", "prototype_lr"])
    if "${" in str(model["_target_"]):
        return dict.fromkeys(model)
    return dict.fromkeys(["_target_", *inspect.signature(custom_class(model)).parameters])


def _beyond(config: Mapping[str, Any], known: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in config.items():
        if key not in known:
            yield f"{prefix}{key}"
        elif isinstance(value, Mapping) and isinstance(known[key], Mapping) and known[key]:
            yield from _beyond(value, known[key], f"{prefix}{key}.")
