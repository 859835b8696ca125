"""Described columns, parted into static values and targets, under the names that a model has."""

from dataclasses import replace
from typing import Any
from unicodedata import normalize

import numpy as np

from otwnet._errors import InputError
from otwnet.data._labels import name_some, parse_label
from otwnet.data._series import SeriesSet, changed, label_table
from otwnet.data._static import Static
from otwnet.data.reading._described import Described, is_name
from otwnet.data.reading._label_map import is_left_out, renamed
from otwnet.data.reading._numbers import rough_value
from otwnet.data.reading._options import DESCRIBED, listed
from otwnet.data.reading._records import parse_labels, parse_targets
from otwnet.data.reading._source import Source
from otwnet.data.reading._wildcards import is_wildcard
from otwnet.data.reading.tables._vocabulary import places_of

MOST_CODES = 12  # whole numbers that may be categories, beside some that are words


def with_known_columns(source: Source) -> Source:
    """`source`, set to find a model's static values and targets by their names in any file."""
    keys = {}
    for role, key in DESCRIBED.items():
        own = getattr(source.options, key)
        is_open = own is None or (key in source.optional and all(map(is_name, listed(own))))
        names = source.known_names(role)
        if names and own != "none" and (is_open or (role == "target" and own in names)):
            arrays = [x for x in listed(source.remembered.get(key)) if is_name(x)]
            keys[key] = list(dict.fromkeys([*names, *(x for x in arrays if not is_wildcard(x))]))
    if not keys:
        return source
    return replace(source.with_keys(**keys), optional=source.optional | keys.keys())


def sorted_out(block: SeriesSet, source: Source, *, is_complete: bool = True) -> SeriesSet:
    """`block` with its targets as its labels, and the others as its static values.

    Unless it `is_complete`, static values may still come from elsewhere.
    """
    found, targets = block.static.columns if block.static else {}, block.target_names or []
    if not (found or source.options.described or source.known_names("static")):
        return block
    static = _named({x: found[x] for x in found if x not in targets}, "static", source)
    if is_complete and (lacking := [x for x in source.known_names("static") if x not in static]):
        raise source.error(
            f"the model takes the static values {name_some(lacking, 12)}, which the input lacks. "
            f"Add them to it or to a file given as {source.labels_key}, or give their names in "
            "this input as data.static_columns."
        )
    kept = {"static_names": list(static)} if static else {}
    block = changed(block, static=Static(static) if static else None, target_names=None)
    if columns := _named({x: found[x] for x in targets}, "target", source):
        names = kept["target_names"] = source.known_names("target") or list(columns)
        if source.needs_labels and (lacking := [x for x in names if x not in columns]):
            source.warn(f"it lacks {name_some(lacking)} of the model's targets.")
        labels = [
            _labels(columns[x], x, block, source) if x in columns else [None] * len(block)
            for x in names
        ]
        block = changed(block, labels=label_table(labels), target_names=names)
    elif source.known_names("target"):  # a guessed label would be none of them
        block = changed(block, labels=None)
    return changed(block, reading=block.reading | kept)


def _named(found: Described, role: str, source: Source) -> Described:
    """In the order of the setting, and under the model's names if there is a model."""
    key, known = DESCRIBED[role], source.known_names(role)
    wanted = source.options.described.get(role, [])
    is_given, names = key not in source.optional, list(found)
    places = {x: places_of(x, names, matrices=True) for x in wanted if isinstance(x, str)}
    if is_given and (lacking := [x for x in places if is_name(x) and not places[x]]):
        raise source.error(
            f"data.{key} has {name_some(lacking)}, which is not a column or an array of the "
            f"input, nor of a file given as {source.labels_key}."
        )
    if is_given and wanted and not found:
        raise source.error(f"data.{key} needs a table. Give one as {source.labels_key}.")
    if wanted and all(map(is_name, wanted)):
        names = list(dict.fromkeys([*(names[i] for x in places.values() for i in x), *names]))
    matched = {x: names[place] for x in known for place in places_of(x, names)[:1]}
    if is_given and len(names) == len(known) > len(matched):
        others = iter(x for x in names if x not in matched.values())
        matched = {x: matched.get(x) or next(others) for x in known}
    rest = [x for x in names if x not in matched.values() and x not in matched]
    if role == "target" and known and rest:
        raise source.error(
            f"the model's targets are {name_some(known, 12)}, and not {name_some(rest)}. "
            "Correct data.label_column."
        )
    if role == "target" and rest and source.is_for_one_target:
        raise source.error(
            f"the model has one target, and {name_some(rest)} are several. Set data.label_column "
            "to one column."
        )
    return {x: found[own] for x, own in matched.items()} | {x: found[x] for x in rest}


def _labels(column: np.ndarray, name: str, block: SeriesSet, source: Source) -> list[Any]:
    if source.numeric_targets and column.dtype != object and not source.options.label_map:
        return column.tolist()
    texts = [x or "" for x in Static({name: column}).categories(name)]
    labels = renamed(parse_labels(texts), source)
    labels = np.where(is_left_out(labels), "", labels) if labels.dtype.kind == "U" else labels
    if source.numeric_targets:
        return parse_targets(labels, lambda index: f"{block.where(index)}, {name!r}").tolist()
    return [parse_label(x) if isinstance(x, str) else x for x in labels.tolist()]


def with_settled_kinds(series: SeriesSet, source: Source) -> SeriesSet:
    """Only the whole set shows whether a static value is a number.

    One mistyped number must not turn all the others into categories.
    """
    if (static := series.static) is None:
        return series
    columns = dict(static.columns)
    for name in (name for name in static.names if not static.is_numeric(name)):
        cells = columns[name][~static.gaps(name)].tolist()
        values = {cell: rough_value(cell) for cell in set(cells)}
        words = {cell for cell, x in values.items() if np.isnan(x) and cell.lower() != "none"}
        numbers = [x for x in values.values() if not np.isnan(x)]
        if numbers and not words:
            columns[name] = static.numbers(name, series.where)
        elif numbers and 2 * sum(cell in words for cell in cells) < len(cells):
            row = next(i for i, cell in enumerate(columns[name]) if cell in words)
            if len(numbers) > MOST_CODES or any(x % 1 for x in numbers):
                raise InputError(
                    f"{series.where(row)}: the static value {name!r} is {columns[name][row]!r}, "
                    "and most others are numbers. Correct it, or leave it empty."
                )
            source.warn(f"reading {name!r} as categories, as one is {columns[name][row]!r}.")
        spellings: dict[str, str] = {}
        for word in sorted(words):
            other = spellings.setdefault(normalize("NFKC", word).casefold().rstrip("."), word)
            if other != word:
                source.warn(f"{name!r} has {other!r} and {word!r}, which count as two categories.")
    if empty := [name for name in static.names if static.gaps(name).all()]:
        source.warn(f"no series has the static value {name_some(empty)}.")
    return replace(series, static=Static(columns))
