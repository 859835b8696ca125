"""Checks of the keys that the commands share, made before anything slow is imported.

The model and the data check their own keys.
"""

import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from otwnet._errors import InputError
from otwnet.reporting._settings import flatten

Rule = tuple[Callable[[Any], bool], str]  # a test of a value, and what it asks for in words
MOST_OPTIONS_LISTED = 20


def _whole(least: int, most: float = math.inf) -> Rule:
    bounds = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
    return lambda value: type(value) is int and least <= value <= most, f"a whole number {bounds}"


def _one_of(*options: Any) -> Rule:
    return lambda value: value in options, f"one of {', '.join(map(str, options))}"


def _or_null(rule: Rule) -> Rule:
    return lambda value: value is None or rule[0](value), f"{rule[1]}, or null"


def _are_devices(value: Any) -> bool:
    if isinstance(value, list):
        return len(value) == len(set(map(str, value))) > 0 and all(map(_whole(0)[0], value))
    return value in ("auto", -1) or _whole(1)[0](value)


_FLAG: Rule = lambda value: isinstance(value, bool), "true or false"
_NOT_NEGATIVE: Rule = (
    lambda value: type(value) in (int, float) and value >= 0,
    "a number, 0 or more",
)
_RULES: dict[str, Rule] = {
    "seed": _whole(0, 2**32 - 1),
    "resume": _FLAG,
    "cv": _or_null(_whole(2)),
    "track_test": _FLAG,
    "track_test_every": _whole(1),
    "checkpoint_seconds": _NOT_NEGATIVE,
    "early_stopping.patience": _or_null(_whole(1)),
    "early_stopping.monitor": (lambda value: str(value).startswith("val_"), "a val_ score"),
    "trainer.max_epochs": _or_null(_whole(0)),
    "trainer.max_steps": _whole(-1),
    "trainer.accumulate_grad_batches": _whole(1),
    "trainer.limit_train_batches": _or_null(_NOT_NEGATIVE),
    "trainer.accelerator": _one_of("auto", "cpu", "gpu", "cuda", "mps"),
    "trainer.devices": (_are_devices, "a count, a list of GPU numbers such as [0,2], or auto"),
    "trainer.num_nodes": _whole(1),
    "trainer.strategy": _one_of("auto", "ddp"),
    "trainer.precision": _one_of("32-true", "bf16-mixed", "16-mixed", 32),
    "trainer.enable_progress_bar": _FLAG,
    "logger.name": _one_of("wandb", "csv", "none"),
    "logger.mode": _one_of("auto", "online", "offline", "disabled"),
    "logger.log_model": _FLAG,
    "hydra.sweeper.n_trials": _whole(1),
    "hydra.sweeper.n_jobs": _or_null(_whole(1)),
    "hydra.sweeper.direction": _or_null(_one_of("maximize", "minimize")),
    "hydra.sweeper.sampler.seed": _or_null(_whole(0)),
}


def check(config: Mapping[str, Any]) -> None:
    logger = config.get("logger")
    if isinstance(logger, Mapping) and "_target_" in logger:  # its keys are that class's own
        config = {key: value for key, value in config.items() if key != "logger"}
    elif isinstance(logger, Mapping) and "name" not in logger:
        raise InputError("The logger section needs a _target_, the class of a Lightning logger.")
    for key, value in flatten(config):
        if key in _RULES and not _RULES[key][0](value):
            raise InputError(f"{key} must be {_RULES[key][1]}, not {value!r}.")
        if any(ruled.startswith(f"{key}.") for ruled in _RULES):
            keys = " or ".join(ruled for ruled in _RULES if ruled.startswith(f"{key}."))
            raise InputError(f"{key} is a section, not a value. Set {keys}.")


def suggest(word: str, options: Iterable[str]) -> str:
    """A sentence that names the options nearest to `word`, or all of them if they are few."""
    by_lower_case = {option.lower(): option for option in options}
    near = difflib.get_close_matches(word.lower(), by_lower_case, n=3, cutoff=0.7)
    if near:
        return f"Did you mean {' or '.join(by_lower_case[match] for match in near)}?"
    if 0 < len(by_lower_case) <= MOST_OPTIONS_LISTED:
        return f"Choose from {', '.join(by_lower_case.values())}."
    return "--help lists what can be set."
