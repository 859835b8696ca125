"""The objects that sections of a config name by `_target_`."""

import sys
from collections.abc import Callable, Mapping
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate

from otwnet._errors import InputError

_AS_DICT = {"_target_": "builtins.dict"}  # builds the arguments that have targets of their own


class _Factory(partial[Any]):
    """Blames the config, not the program, for arguments that its class refuses."""

    def __call__(self, /, *arguments: Any, **options: Any) -> Any:
        try:
            return super().__call__(*arguments, **options)
        except (TypeError, ValueError) as error:
            raise InputError(f"Cannot make the {self.func.__name__}: {error}.") from None


def locate(key: str, section: Any) -> Any:
    """The class or function of the section `key`. Its module may lie in the working folder."""
    target = section.get("_target_") if isinstance(section, Mapping) else None
    typed = key if key == "custom" else f"+{key}._target_"
    if not isinstance(target, str) or "." not in target.strip("."):
        raise InputError(f"{key} needs a class. Give it as {typed}=<module>.<class>.")
    # `python script.py` finds the modules beside the script; the `otwnet` program would not.
    if find_spec(target.strip(".").partition(".")[0]) is None and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return get_object(target)
    except (ImportError, ValueError) as error:
        raise InputError(
            f"Cannot import {typed.lstrip('+')}={target}: {error.__cause__ or error}. Its module "
            "must be installed, on PYTHONPATH or in the working folder."
        ) from None


def custom_class(model: Mapping[str, Any]) -> Any:
    """The user's network or first layer, if the `model` section names one."""
    if "_target_" in model:
        return locate("model", model)
    return (
        locate("model.layer", model["layer"]) if isinstance(model.get("layer"), Mapping) else None
    )


def handed_over(target: Any) -> Any:
    """The class for `otwnet.load` that a command's `custom` key names, if any."""
    return None if target is None else locate("custom", {"_target_": target})


def factory(key: str, section: Any, kind: type) -> Callable[..., Any]:
    """The section `key` as a `partial` that makes a `kind`, once it is given its first argument."""
    target = locate(key, section)
    if isinstance(target, type) and not issubclass(target, kind):
        raise InputError(f"{key}._target_={section['_target_']} is no {kind.__name__}.")
    given = build(key, {k: v for k, v in section.items() if k != "_partial_"} | _AS_DICT, dict)
    return _Factory(target, **given)


def build(key: str, section: Any, kind: type) -> Any:
    """Instantiate the section `key`, which must give a `kind`."""
    locate(key, section)
    try:
        built = instantiate(section, _convert_="all")
    except InstantiationException as error:
        cause = str(error.__cause__ or error).strip().rstrip(".")
        raise InputError(f"Cannot make {key}, a {section['_target_']}: {cause}.") from None
    if not isinstance(built, kind):
        raise InputError(
            f"{key}._target_={section['_target_']} must be a {kind.__module__}.{kind.__name__}."
        )
    return built
