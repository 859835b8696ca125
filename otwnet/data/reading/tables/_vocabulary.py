"""What column names mean. Earlier names in each list take precedence."""

import re
from collections.abc import Sequence
from functools import lru_cache

from otwnet.data.reading._wildcards import is_wildcard, matching

LABELS = (
    *("label", "class", "target", "labels", "class_label", "class_name", "classval", "class_val"),
    *("label_id", "class_id", "category", "y"),
)
# Each time that pandas reads and writes a table again, its index can add another column.
ROW_NUMBERS = ("index", "idx", "row", "#", "unnamed:_0", "", "unnamed:_0.1", "unnamed:_0.2")
IDS = (
    *("id", "series_id", "series", "unique_id", "item_id", "sample_id", "case_id", "instance"),
    *("instances", "case", "sample", "name", "key"),
)
TIMES = (
    *("time", "timestamp", "datetime", "date_time", "t", "step", "time_step", "timestep"),
    *("timepoint", "timepoints", "time_index", "time_idx", "ds", "date", "frame", "seconds"),
    *(f"{name}_{unit}" for name in ("time", "timestamp", "t") for unit in ("s", "sec", "ms", "ns")),
)
TIMES_OR_CHANNELS = ("t", "step", "frame", "ds")
# Names that are ids only where their cells stay the same for many rows.
SESSIONS = (
    *("trial", "run", "take", "rep", "repetition", "recording", "record", "session", "sequence"),
    *("seq", "episode", "experiment", "subject", "person", "user", "participant", "patient"),
)
# Names that are too vague to mark the labels, but are no ids either.
STATES = ("activity", "state", "status", "species", "gesture", "motion", "mode", "condition")
AXES = (
    *("wavelength", "wavelengths", "wavenumber", "wavenumbers", "nm", "lambda", "frequency"),
    *("freq", "hz", "m/z", "mz", "ppm", "raman_shift"),
)
CALENDAR = (
    *("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"),
    *("mon", "tue", "wed", "thu", "fri", "sat", "sun"),
)
MAYBE_CHANNELS = (
    *("kind", "axis", "sensor", "feature", "signal", "metric", "lead", "component", "field"),
)
CHANNELS = ("channel", "variable", "dimension", "dim", "dim_id", "channel_id")
VALUES = ("value", "values")
SUMMARIES = ("min", "max", "minimum", "maximum", "mean", "average", "avg", "rms", "std", "sd")
TOTALS = ("total", "totals", "sum", "grand total")
KNOWN = frozenset(LABELS + ROW_NUMBERS + IDS + TIMES + CHANNELS + VALUES) - {""}

TIME_PREFIXES = ("t", "time", "step")  # t0, t1, ... can be nothing but samples in time
COUNTER_PREFIXES = (*TIME_PREFIXES, "", "x", "v", "att", "value", "sample", "col", "column")
CHANNEL_PREFIXES = ("ch", "sensor", "acc", "gyr", "mag", "eeg", "emg", "lead", "axis")

_UNIT = re.compile(r"(?<=\S)\s*[(\[].*[)\]]$")
_HASH = re.compile(r"^[#_](?=[^\W\d])")
_NUMBERED = re.compile(r"(\D*?)_?(\d+)")


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """`Time (s)` -> `time`; `Series ID` -> `series_id`."""
    return re.sub(r"\s+", "_", _UNIT.sub("", _HASH.sub("", name.strip())).casefold())


def numbered(name: str) -> tuple[str, int] | None:
    """`t_12` -> `("t", 12)`."""
    match = _NUMBERED.fullmatch(plain(name))
    return (match[1], int(match[2])) if match else None


def stem(name: str) -> str:
    """What stands before the first number: `t` in `t_0.5`, and nothing in `12:30`."""
    return re.split(r"[-+_]*\.?\d", plain(name))[0]


def has_digit(name: str) -> bool:
    return any(map(str.isdigit, name))


def places_of(wanted: str, names: Sequence[str], *, matrices: bool = False) -> list[int]:
    """Those of the `names` that an item of a setting means.

    The columns of `matrices` are called after them, as `static_0` is after `static`.
    """
    if wanted in names:
        return [list(names).index(wanted)]
    if is_wildcard(wanted):
        return list(matching(wanted, names))
    if found := [index for index, name in enumerate(names) if plain(name) == plain(wanted)]:
        return found[:1]
    column = re.compile(rf"{re.escape(wanted)}_\d+")
    return [index for index, name in enumerate(names) if matrices and column.fullmatch(name)]
