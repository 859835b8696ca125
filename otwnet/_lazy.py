"""Exports: imported at first use, so that nobody pays for a library they do not call."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, TypeVar

Export = TypeVar("Export")


def exported(package: str) -> Callable[[Export], Export]:
    """Make pickles name a class or a function by its public path, so that its file may move."""

    def rehome(export: Export) -> Export:
        export.__module__ = package
        return export

    return rehome


def lazy_exports(
    package: str, homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return the `__getattr__` and `__dir__` of `package`; `homes` maps a name to its module."""

    def get(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(homes[name], package)
        value = module if homes[name] == f".{name}" else getattr(module, name)
        setattr(sys.modules[package], name, value)
        return value

    return get, lambda: sorted(homes)
