"""Reading a file as an earlier one was read: the training data, or the first file of a folder.

`SeriesSet.reading` holds the keys, given or detected, and under "form" what the table looked
like. A model may be given any kind of file, so its keys apply only to one of the same form.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from otwnet._errors import InputError
from otwnet.data.reading._arrays import NAMED_ARRAYS
from otwnet.data.reading._companions import SIGNALS
from otwnet.data.reading._decoding import Decoded, decode
from otwnet.data.reading._options import KEYS, listed
from otwnet.data.reading._sorting_out import with_known_columns
from otwnet.data.reading._source import Source
from otwnet.data.reading._wildcards import is_wildcard
from otwnet.data.reading.tables._columns import Columns
from otwnet.data.reading.tables._layouts import open_columns
from otwnet.data.reading.tables._rows import HEAD_ROWS, Table
from otwnet.data.reading.tables._vocabulary import IDS, LABELS, plain

Keys = dict[str, Any]

OF_ANY_FILE = (
    *("segment_length", "segment_step", "segment_offset", "rate", "event_columns"),
    *("label_pattern", "group_pattern", "label_map"),
)
_OF_SPELLING = ("skip_rows", "header", "delimiter", "decimal", "sheet")
_OF_COLUMNS = (
    "label_column",
    "group_column",
    "id_column",
    "time_column",
    "channel_column",
    "value_columns",
    "static_columns",
)


def like_the_first(file: Source, reading: Keys, first: Source) -> Source:
    """`file` with the layout that was found in `first`, so that a set is read in one way."""
    form = reading.get("form", {})
    if "signals" in form or file.path.suffix.lower() != first.path.suffix.lower():
        return file
    keys: Keys = {key: reading[key] for key in ("layout", "axes") if key in reading}
    if "arrays" not in form:
        keys |= {key: reading[key] for key in ("label_column", "channel_column") if key in reading}
        keys |= form.get("guessed", {})
    keys = {key: value for key, value in keys.items() if getattr(file.options, key) is None}
    return file.with_keys(**keys) if keys else file


def recall(file: Source, peek: Callable[[Source], Decoded] = decode) -> Source:
    """`file` with those keys of the model's training data that suit it. Its own keys win."""
    stored = {key: value for key, value in file.remembered.items() if key in KEYS}
    form, given = file.remembered.get("form", {}), file.options.given()
    stored.pop("encoding", None)  # only a fallback, as UTF-8 is recognised for certain
    keys = {key: stored[key] for key in OF_ANY_FILE if key in stored}
    if len(file.siblings) > 1 and "files_are" in stored:
        keys["files_are"] = stored["files_are"]
    if stored.pop("resample_rate", None) == "none":  # any other has become the model's rate
        keys["resample_rate"] = "none"
    if "signals" in form:
        if file.path.suffix.lower() in SIGNALS and "value_columns" in stored:
            keys["value_columns"] = stored["value_columns"]
    elif "arrays" in form:
        stored.pop("axes", None)  # the model's shape decides, and this only if both orders fit
        if file.path.suffix.lower() in NAMED_ARRAYS:
            keys |= {key: stored[key] for key in (*_OF_COLUMNS, "layout") if key in stored}
    elif form:
        respelled = {key: value for key, value in stored.items() if key not in _OF_SPELLING}
        for trial in [stored] + [respelled] * (respelled != stored):
            columns = _peek(file.with_keys(**(trial | given)).quietly(), peek)
            if columns and (suited := _suited(trial, form, columns)) is not None:
                keys |= {key: value for key, value in suited.items() if key != "files_are"}
                if "skip_rows" in trial.keys() - given.keys() and not columns.named:
                    _warn_if_series_are_skipped(file, columns, trial["skip_rows"], peek)
                break
    if given.get("layout", keys.get("layout")) != keys.get("layout"):
        keys = {key: value for key, value in keys.items() if key not in _OF_COLUMNS}
    keys = {key: value for key, value in keys.items() if key not in given}
    return with_known_columns(replace(file.with_keys(**keys), optional=file.optional | keys.keys()))


def _peek(file: Source, peek: Callable[[Source], Decoded]) -> Columns | None:
    try:
        table = peek(file)
        return open_columns(table)[0] if isinstance(table, Table) and table.head else None
    except InputError:  # if it is the file's fault, and not the keys', it comes up again
        return None


def _suited(keys: Keys, form: Keys, columns: Columns) -> Keys | None:
    """The keys for this table, or None if it is not like the one they come from."""
    if keys.get("layout") == "columns":
        has_keys = set(columns.called(LABELS + IDS)) - {0}
        length = columns.source.fixed_length if not columns.named else None
        if has_keys or min(length or 0, HEAD_ROWS // 2) > len(columns.rows):
            return None
    if "names" in form:
        is_like = columns.named and set(form["names"]) <= set(columns.plain_names)
        if not is_like:
            return None
        present = {*columns.plain_names, "none", "first", "last"}
        return {
            key: value
            for key, value in keys.items()
            if key != "static_columns" and (key != "label_column" or not isinstance(value, list))
            if key not in _OF_COLUMNS
            or all(
                isinstance(x, int) or is_wildcard(x) or plain(x) in present for x in listed(value)
            )
        }
    if columns.named:
        return None
    width, label, source = columns.roles.width, keys.get("label_column"), columns.source
    is_open = keys.get("layout") == "columns" or (
        keys.get("layout") == "rows" and not source.fixed_length
    )
    places = [x for x in listed(label) if isinstance(x, int)]
    if not places:
        return keys if width == form["width"] or is_open else None
    holds_classes = -width <= places[0] < width and columns.has_classes(places[0], share=0.5)
    if holds_classes or ((source.numeric_targets or places[1:]) and width == form["width"]):
        return keys if width == form["width"] or is_open else None
    if width == form["width"] and keys.get("layout") != "rows":
        return keys
    if width != form["width"] - len(places):
        return None

    def moved(column: Any) -> Any:
        """Where a column is in a file that lacks the labels."""
        if isinstance(column, list):
            return list(map(moved, column))
        if type(column) is not int:
            return column
        place = column % form["width"]
        return place - sum(place > x % form["width"] for x in places) - width * (column < 0)

    kept = {key: moved(value) if key in _OF_COLUMNS else value for key, value in keys.items()}
    return kept | {"label_column": "none"}


def _warn_if_series_are_skipped(
    file: Source, columns: Columns, count: int, peek: Callable[[Source], Decoded]
) -> None:
    """Without a header, nothing shows whether this file has the same rows at its top."""
    whole = _peek(
        file.with_keys(**columns.source.options.given() | {"skip_rows": 0}).quietly(), peek
    )
    if whole and not whole.named and whole.rows[0].line <= count:
        file.warn(f"passing over {count} rows, as in training. data.skip_rows=0 reads them.")
