"""What a layout can say in its own favour."""

from enum import IntEnum
from typing import NamedTuple


class Strength(IntEnum):
    NONE = 0
    PLAUSIBLE = 2  # as much as can be said of any table for a series in each row
    CLEAR = 4


class Evidence(NamedTuple):
    strength: Strength = Strength.NONE
    reason: str = ""  # what was seen, as a clause
    keys: str = ""  # the settings that choose this reading
