"""The keys that say how to read a file."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from otwnet._errors import InputError
from otwnet.data._labels import label_text
from otwnet.data.reading._wildcards import is_wildcard

Column = str | int
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_CHOICES = {
    "layout": ("auto", "rows", "columns", "long", "recording"),
    "files_are": ("series", "channels"),
    "axes": ("auto", "NCT", "NTC"),
}
LEAST = {"segment_length": 2, "segment_step": 1, "skip_rows": 0}
DURATIONS = ("segment_length", "segment_step", "segment_offset")  # samples, or a time
SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
SECONDS_IN["d"] = 86400.0
EVENT_ROLES = (
    *("id", "label", "group", "start", "end", "sample", "time"),
    *("start_time", "end_time", "duration", "none"),
)

DESCRIBED = {"target": "label_column", "static": "static_columns"}  # roles, and their keys

_QUOTED = r"""'[^']*'|"[^"]*\""""
_ITEM = re.compile(rf"(?:(?<![^,: ])(?:{_QUOTED})(?= *(?:[,:]|$))|[^,])+")
_PAIR = re.compile(rf"({_QUOTED}|.+?) *: *({_QUOTED}|[^:]+)")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The keywords of `read_series`, which describes them. None means "detect it"."""

    layout: str | None = None
    files_are: str | None = None
    label_pattern: str | None = None
    group_pattern: str | None = None
    label_map: Mapping[Any, Any] | None = None
    axes: str | None = None
    label_column: Sequence[Column] | Column | None = None
    id_column: Sequence[Column] | Column | None = None
    time_column: Column | None = None
    channel_column: Column | None = None
    group_column: Column | None = None
    value_columns: Sequence[Column] | Column | None = None
    static_columns: Sequence[Column] | Column | None = None
    rate: float | None = None
    resample_rate: float | str | None = None
    segment_length: int | str | None = None
    segment_step: int | str | None = None
    segment_offset: int | str | None = None
    events: Any = None  # `Source.of` takes this and the next two out, as they name files
    train_events: Any = None
    test_events: Any = None
    event_columns: Sequence[str] | None = None
    skip_rows: int | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_format: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        for key, value in self.given().items():
            object.__setattr__(
                self, key, _label_map(value) if key == "label_map" else _plain(value)
            )
        for key, choices in _CHOICES.items():
            if (value := getattr(self, key)) not in (None, *choices):
                raise InputError(f"data.{key} must be one of {', '.join(choices)}; got {value!r}.")
            if value == "auto":
                object.__setattr__(self, key, None)
        for key in ("label_pattern", "group_pattern"):
            if (pattern := getattr(self, key)) is not None:
                _check_pattern(pattern, key)
        if odd := [role for role in listed(self.event_columns) if role not in EVENT_ROLES]:
            roles = ", ".join(EVENT_ROLES)
            raise InputError(f"data.event_columns must list roles among {roles}; got {odd[0]!r}.")
        self._check_described()
        self._check_sizes()
        self._check_spelling()

    def _check_described(self) -> None:
        labels = self.label_column
        if isinstance(labels, list) and len(labels) == 1 and not is_wildcard(labels[0]):
            object.__setattr__(self, "label_column", labels[0])
        for role, wanted in self.described.items():
            key = DESCRIBED[role]
            if any(type(x) not in (str, int) for x in wanted):
                raise InputError(
                    f"data.{key} must list names or indices of columns; got {getattr(self, key)}."
                )
            if twice := [x for x in wanted if wanted.count(x) > 1]:
                raise InputError(f"data.{key} has {twice[0]!r} twice. Remove one.")
        names = {x for x in listed(labels) if isinstance(x, str)} - {"first", "last"}
        if both := [x for x in self.described.get("static", ()) if x in names]:
            raise InputError(
                f"{both[0]!r} is in data.label_column and in data.static_columns, so the model "
                "would be told its answer. Remove it from one."
            )
        if self.label_pattern and "target" in self.described:
            raise InputError(
                "data.label_pattern gives one target, and data.label_column several. Remove one."
            )

    @property
    def described(self) -> dict[str, list[Column]]:
        """The columns of several targets and of static values, by role, if there are any."""
        found = {"target": self.label_column} if isinstance(self.label_column, list) else {}
        if self.static_columns not in (None, "none"):
            found["static"] = listed(self.static_columns)
        return found

    def column(self, role: str) -> Any:
        """The setting of a role. With several targets, no column is the label."""
        wanted = getattr(self, f"{role}_column")
        return "none" if role == "label" and isinstance(wanted, list) else wanted

    def _check_sizes(self) -> None:
        for key in (*DURATIONS, "skip_rows"):
            value, least = getattr(self, key), LEAST.get(key, -math.inf)
            if value is None or (type(value) is int and value >= least):
                continue
            seconds = seconds_in(value) if key in DURATIONS else None
            if seconds is None or (seconds <= 0 and key in LEAST):
                size = f" of at least {least}" if key in LEAST else ""
                time = ", or a time such as 2s or 250ms" * (key in DURATIONS)
                raise InputError(f"data.{key} must be a whole number{size}{time}; got {value!r}.")
        for key in ("rate", "resample_rate"):
            value = getattr(self, key)
            if value is None or (key, value) == ("resample_rate", "none"):
                continue
            if type(value) not in (int, float) or not 0 < value < math.inf:
                raise InputError(f"data.{key} must be a number of samples a second; got {value!r}.")
            object.__setattr__(self, key, float(value))

    @property
    def has_durations(self) -> bool:
        """Whether a length is given as a time."""
        return any(isinstance(getattr(self, key), str) for key in DURATIONS)

    def _check_spelling(self) -> None:
        if self.header not in (None, True, False):
            raise InputError(f"data.header must be true or false; got {self.header!r}.")
        if self.decimal not in (None, *DECIMALS):
            raise InputError(f"data.decimal must be point or comma; got {self.decimal!r}.")
        if self.delimiter not in (None, *DELIMITERS) and not (
            isinstance(self.delimiter, str) and len(self.delimiter) == 1
        ):
            raise InputError(
                "data.delimiter must be comma, semicolon, tab, space or one character; "
                f"got {self.delimiter!r}."
            )
        if not isinstance(self.date_format, str | None):
            raise InputError(
                f"data.date_format must be text such as '%d/%m/%Y'; got {self.date_format!r}."
            )
        try:
            "text".encode(str(self.encoding or "utf-8"))
        except LookupError:
            raise InputError(
                f"data.encoding={self.encoding} is unknown. Examples: utf-8, cp1252, cp1251, gbk."
            ) from None

    def given(self) -> dict[str, Any]:
        """The keys that are set."""
        return {key: value for key, value in vars(self).items() if value is not None}


KEYS = tuple(field.name for field in fields(ReadOptions))


def _plain(value: Any) -> Any:
    """Built-in types only, since a checkpoint stores the keys and can hold no others."""
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str | re.Pattern):
        return str(getattr(value, "pattern", value))
    if hasattr(value, "__iter__") and not isinstance(value, Mapping):
        return [_plain(item) for item in value] or None
    return value


def _label_map(given: Any) -> dict[str, str | None] | None:
    """The command line hands a map over as text if Hydra's grammar cannot hold its labels."""
    if isinstance(given, str) and (inner := re.fullmatch(r"\{(.*)\}", given.strip(), re.DOTALL)):
        pairs = [_PAIR.fullmatch(item) for item in split_items(inner[1])]
        if all(pairs):
            given = {_bare(x[1]): None if x[2] == "null" else _bare(x[2]) for x in pairs if x}
    if not isinstance(given, Mapping) or not all(
        new is None or isinstance(new, str | Real) for new in given.values()
    ):
        raise InputError(
            "data.label_map must map labels to labels or to null, as in '{jog:run,idle:null}'; "
            f"got {given!r}."
        )
    return {label_text(k): None if v is None else label_text(v) for k, v in given.items()} or None


def _bare(text: str) -> str:
    return text[1:-1] if re.fullmatch(_QUOTED, text) else text


def split_items(text: str) -> list[str]:
    """The parts between those commas that are in no quotes."""
    return [item.strip() for item in _ITEM.findall(text) if item.strip()]


def seconds_in(value: Any) -> float | None:
    """`250ms` -> 0.25, and None for what is no time."""
    match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)) ?([a-zµ]+)", str(value))
    return float(match[1]) * SECONDS_IN[match[2]] if match and match[2] in SECONDS_IN else None


def _check_pattern(pattern: Any, key: str) -> None:
    try:
        problem = "" if re.compile(pattern).groups else "it has no group"
    except (re.error, TypeError) as error:
        problem = str(error)
    if problem:
        raise InputError(
            f"data.{key} must be a regular expression with the {key[:5]} in brackets, as in "
            f"'([a-z]+)_'; got {pattern!r}: {problem}."
        )


def listed(columns: Sequence[Column] | Column | None) -> list[Column]:
    return [columns] if isinstance(columns, str | int | float) else list(columns or [])


def as_settings(keys: Mapping[str, Any]) -> list[str]:
    """`{"id_column": ["a", 1]}` -> `["data.id_column=[a,1]"]`."""

    def word(label: str) -> str:
        is_bare = re.fullmatch(r"[\w*+./|~-]+", label) and label != "null"
        return label if is_bare else f"'{label}'" if '"' in label else f'"{label}"'

    def typed(value: Any) -> str:
        if isinstance(value, list):
            return f"[{','.join(map(typed, value))}]"
        if isinstance(value, dict):
            pairs = (f"{word(k)}:{'null' if v is None else word(v)}" for k, v in value.items())
            return f"{{{','.join(pairs)}}}"
        if not isinstance(value, str):
            return label_text(value).lower()
        if seconds_in(value) is not None and value.isascii():
            return value
        is_bare = re.fullmatch(r"[A-Za-z_~/.*][\w./*?~-]*", value, re.ASCII)
        return value if is_bare else "'" + value.replace("'", "\\'") + "'"

    verbatim = ("label_pattern", "group_pattern", "date_format")  # the command line quotes these
    settings = (f"data.{key}={x if key in verbatim else typed(x)}" for key, x in keys.items())
    return [re.sub(r"(\\*)\$\{", r"\1\1\\${", x) for x in settings]  # or it names another key
