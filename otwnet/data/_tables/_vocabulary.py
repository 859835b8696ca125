"""What column names mean. Earlier names in each list take precedence."""

import re

LABELS = (
    *("label", "class", "target", "labels", "class_label", "class_name", "classval", "class_val"),
    *("label_id", "class_id", "category", "y"),
)
ROW_NUMBERS = ("index", "idx", "row", "#", "unnamed:_0", "")
IDS = (
    *("id", "series_id", "series", "unique_id", "item_id", "sample_id", "case_id", "instance"),
    *("instances", "case", "sample", "name", "key"),
)
TIMES = (
    *("time", "timestamp", "datetime", "date_time", "t", "step", "time_step", "timestep"),
    *("timepoint", "timepoints", "time_index", "time_idx", "ds", "date", "frame", "seconds"),
)
CHANNELS = ("channel", "variable", "dimension", "dim", "dim_id", "channel_id")
VALUES = ("value", "values")
KNOWN = frozenset(LABELS + ROW_NUMBERS + IDS + TIMES + CHANNELS + VALUES) - {""}

TIME_PREFIXES = ("t", "time", "step")  # t0, t1, ... can be nothing but samples in time
COUNTER_PREFIXES = (*TIME_PREFIXES, "", "x", "v", "att", "value", "sample", "col", "column")

_UNIT = re.compile(r"\s*[(\[].*[)\]]$")
_NUMBERED = re.compile(r"(\D*?)_?(\d+)")


def plain(name: str) -> str:
    """`Time (s)` -> `time`; `Series ID` -> `series_id`."""
    return re.sub(r"\s+", "_", _UNIT.sub("", name.strip()).casefold())


def numbered(name: str) -> tuple[str, int] | None:
    """`t_12` -> `("t", 12)`."""
    match = _NUMBERED.fullmatch(plain(name))
    return (match[1], int(match[2])) if match else None


def has_digit(name: str) -> bool:
    return any(character.isdigit() for character in name)
