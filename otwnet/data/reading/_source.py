"""A file being read: the user's settings for it, and what is known of its content beforehand."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from otwnet._errors import InputError
from otwnet.data._labels import Label
from otwnet.data._preprocessing import Preprocessor

logger = logging.getLogger(__name__)

Column = str | int
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The keywords of `read_series`, which describes them. None means "detect it"."""

    label_column: Column | None = None
    id_column: Column | None = None
    time_column: Column | None = None
    value_columns: Sequence[Column] | Column | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_format: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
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


@dataclass
class Source:
    """`preprocessor` and `classes` come from training, if the file is read for a model."""

    path: Path
    options: ReadOptions = field(default_factory=ReadOptions)
    preprocessor: Preprocessor | None = None
    classes: Sequence[Label] = ()
    needs_labels: bool = False
    unit: str = "line"  # what a position in this file is called
    share_read: float = 1.0  # kept up to date by readers that stream
    unended: tuple[int, str] | None = None  # a last line that has no line end, and its number

    @property
    def channel_names(self) -> list[str] | None:
        """Those of the model, if it has any."""
        return self.preprocessor.channel_names if self.preprocessor else None

    def where(self, line: int | None = None) -> str:
        return str(self.path) if line is None else f"{self.path}, {self.unit} {line}"

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.where(line)}: {message}")

    def warn(self, message: str) -> None:
        logger.warning("%s: %s", self.path, message)

    def check_length(self, length: int, line: int) -> None:
        if self.preprocessor:
            self.preprocessor.check_length(length, self.where(line))
