"""Class labels: what counts as the same label, their order, and their indices."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np

from otwnet._errors import InputError

Label = int | float | str
UNSEEN = -1  # the index of a label that training did not have

_NUMBER = re.compile(r"[+-]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][+-]?\d{1,3})?", re.ASCII)
# Full-width digits and signs, and the typographic minus.
PLAIN_DIGITS = str.maketrans("０１２３４５６７８９．＋－−", "0123456789.+--")
_ZERO_PADDED = re.compile(r"0\d+")


@lru_cache(maxsize=4096)
def parse_label(text: str) -> Label:
    """The label that `text` spells: `1`, `1.0` and `1e0` are the int 1, and `007` stays text."""
    text = unicodedata.normalize("NFC", text.strip())
    digits = text.translate(PLAIN_DIGITS)
    if not _NUMBER.fullmatch(digits) or _ZERO_PADDED.fullmatch(digits):
        return text
    number = Decimal(digits)
    if abs(number) >= 2**63:
        return text
    return int(number) if number == int(number) else float(number)


def label_text(label: Any) -> str:
    """How a label is written: a whole number has no decimal point."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def spreadsheet_text(label: Any) -> str:
    """`label_text` for a CSV cell: text that a spreadsheet would run gets a leading apostrophe."""
    text = label_text(label)
    return f"'{text}" if _is_formula(text) else text


def from_spreadsheet(cell: str) -> str:
    """The inverse of `spreadsheet_text`."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell[1:]) else cell


def _is_formula(text: str) -> bool:
    return len(text) > 1 and text[0] in "=+-@" and not _NUMBER.fullmatch(text)


def identity(label: Any) -> Label:
    """A value that is equal for two labels exactly when they name one class."""
    return parse_label(label_text(label))


def label_array(labels: Sequence[Label]) -> np.ndarray:
    """An array of int, of float, or of str where any label is text."""
    if any(isinstance(label, str) for label in labels):
        return np.array([label_text(label) for label in labels])
    return np.array(labels)


def sorted_classes(labels: np.ndarray) -> list[Label]:
    """The distinct labels as plain values: numbers in numeric order, then text."""
    distinct: dict[Label, Label] = {}
    for label in dict.fromkeys(labels.tolist()):
        plain = label.item() if isinstance(label, np.generic) else label
        distinct.setdefault(identity(plain), plain)
    return sorted(distinct.values(), key=_rank)


def check_classes(classes: Sequence[Label], source: object) -> None:
    if len(classes) < 2:
        raise InputError(
            f"{source}: the training set has only one class, {name_some(classes)}; at least two "
            "are needed. If the labels are in another column, set data.label_column."
        )


def _rank(label: Label) -> tuple[int, float, str]:
    text = str(label)
    return (0, float(text), text) if _NUMBER.fullmatch(text) else (1, 0.0, text)


def encode(labels: Iterable[Any], classes: Iterable[Any]) -> np.ndarray:
    """The index of each label among `classes`, or `UNSEEN`."""
    index = {identity(label): position for position, label in enumerate(classes)}
    identity_of = lru_cache(maxsize=None, typed=True)(identity)  # True equals 1, but is not that
    found = (identity_of(one) if isinstance(one, str | int) else identity(one) for one in labels)
    return np.array([index.get(one, UNSEEN) for one in found], dtype=np.int64)


def as_targets(labels: Sequence[Any], where: Callable[[int], str] = "y[{}]".format) -> np.ndarray:
    """Labels as the finite float64 targets of a regression; `where` names one that is not."""
    targets = np.empty(len(labels))
    for index, label in enumerate(labels):
        try:
            targets[index] = float(label)
        except (TypeError, ValueError):
            targets[index] = np.nan
        if not np.isfinite(targets[index]):
            raise InputError(f"{where(index)}: the target {label!r} is not a finite number.")
    return targets


def name_some(labels: Iterable[Any], most: int = 5) -> str:
    """A short list for a message."""
    names = [repr(label_text(label)) for label in dict.fromkeys(labels)]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
