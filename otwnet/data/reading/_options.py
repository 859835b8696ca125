"""The keys that say how to read a file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

from otwnet._errors import InputError

Column = str | int
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_CHOICES = {
    "layout": ("auto", "rows", "columns", "long", "recording"),
    "files_are": ("series", "channels"),
    "axes": ("auto", "NCT", "NTC"),
}
_LEAST = {"segment_length": 2, "segment_step": 1, "skip_rows": 0}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The keywords of `read_series`, which describes them. None means "detect it"."""

    layout: str | None = None
    files_are: str | None = None
    label_pattern: str | None = None
    axes: str | None = None
    label_column: Column | None = None
    id_column: Sequence[Column] | Column | None = None
    time_column: Column | None = None
    channel_column: Column | None = None
    group_column: Column | None = None
    value_columns: Sequence[Column] | Column | None = None
    segment_length: int | None = None
    segment_step: int | None = None
    skip_rows: int | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_format: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        for key in KEYS:
            object.__setattr__(self, key, _plain(getattr(self, key)))
        for key, choices in _CHOICES.items():
            if (value := getattr(self, key)) not in (None, *choices):
                raise InputError(f"data.{key} must be one of {', '.join(choices)}; got {value!r}.")
            if value == "auto":
                object.__setattr__(self, key, None)
        for key, least in _LEAST.items():
            value = getattr(self, key)
            if value is not None and (type(value) is not int or value < least):
                raise InputError(
                    f"data.{key} must be a whole number of at least {least}; got {value!r}."
                )
        if self.label_pattern is not None:
            _check_pattern(self.label_pattern)
        self._check_spelling()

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
        return {key: value for key in KEYS if (value := getattr(self, key)) is not None}


KEYS = tuple(field.name for field in fields(ReadOptions))


def _plain(value: Any) -> Any:
    """Built-in types only, since a checkpoint stores the keys and can hold no others."""
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, str | re.Pattern):
        return str(getattr(value, "pattern", value))
    if hasattr(value, "__iter__") and not isinstance(value, Mapping):
        return [_plain(item) for item in value] or None
    return value


def _check_pattern(pattern: Any) -> None:
    try:
        problem = "" if re.compile(pattern).groups else "it has no group"
    except (re.error, TypeError) as error:
        problem = str(error)
    if problem:
        raise InputError(
            "data.label_pattern must be a regular expression with the label in brackets, as in "
            f"'([a-z]+)_'; got {pattern!r}: {problem}."
        )


def listed(columns: Sequence[Column] | Column | None) -> list[Column]:
    return [columns] if isinstance(columns, str | int | float) else list(columns or [])


def as_settings(keys: Mapping[str, Any]) -> list[str]:
    """`{"id_column": ["a", 1]}` -> `["data.id_column=[a,1]"]`."""

    def typed(value: Any) -> str:
        if isinstance(value, list):
            return f"[{','.join(map(typed, value))}]"
        if not isinstance(value, str):
            return str(value).lower()
        is_bare = re.fullmatch(r"[A-Za-z_~/.][\w./*?~-]*", value, re.ASCII)
        return value if is_bare else "'" + value.replace("'", "\\'") + "'"

    verbatim = ("label_pattern", "date_format")  # the command line takes these as they are
    return [
        f"data.{key}={value if key in verbatim else typed(value)}" for key, value in keys.items()
    ]
