"""The objects that sections of a config name by `_target_`."""

import sys
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate

from otwnet._errors import InputError


def locate(key: str, section: Any) -> Any:
    """The class or function of the section `key`. Its module may lie in the working folder."""
    target = section.get("_target_") if isinstance(section, Mapping) else None
    if not isinstance(target, str) or "." not in target.strip("."):
        raise InputError(f"{key} needs a class. Give it as +{key}._target_=<module>.<class>.")
    # `python script.py` finds the modules beside the script; the `otwnet` program would not.
    if find_spec(target.strip(".").partition(".")[0]) is None and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return get_object(target)
    except (ImportError, ValueError) as error:
        raise InputError(
            f"Cannot import {key}._target_={target}: {error.__cause__ or error}. Its module must "
            "be installed, on PYTHONPATH or in the working folder."
        ) from None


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
