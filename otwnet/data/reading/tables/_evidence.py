"""What a layout can say in its own favour."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple


class Strength(IntEnum):
    """The strongest layout wins: in silence if it leads by two steps, with a warning if by one."""

    NONE = 0
    HINT = 1
    PLAUSIBLE = 2  # as much as can be said of any table for a series in each row
    LIKELY = 3
    CLEAR = 4


class Evidence(NamedTuple):
    strength: Strength = Strength.NONE
    reason: str = ""  # what was seen, as a clause
    keys: Mapping[str, Any] = {}  # what this reading needs besides `layout`
