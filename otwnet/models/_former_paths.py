"""Private paths that pickles of format 1 name, and whose files have since moved.

Such a pickle holds a network as objects. Only their weights and settings are read, so a bare
module stands in for each class.
"""

import sys
from types import ModuleType
from typing import Any

MOVED = ("_network", "_perceptron_network", "_prototype_network", "_sliding_network")


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if not name[0].isupper():
            raise AttributeError(name)
        from torch import nn

        return nn.Module


def keep_alive() -> None:
    for path in (f"{__package__}.{name}" for name in MOVED):
        sys.modules[path] = _StandIn(path)
