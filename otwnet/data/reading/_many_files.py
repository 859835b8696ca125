"""Several files as one set."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby, takewhile
from pathlib import Path

import numpy as np

from otwnet._errors import InputError
from otwnet.data._labels import identity, name_some
from otwnet.data._series import SeriesSet, changed, check_values, join
from otwnet.data._summary import counted
from otwnet.data.reading._advice import with_tried_advice
from otwnet.data.reading._checks import match_channels, watch_for_cut_label
from otwnet.data.reading._decoding import build_series, decode
from otwnet.data.reading._described import as_found, described
from otwnet.data.reading._files import LABEL_FILE, bare_name
from otwnet.data.reading._named_labels import NamedLabels, has_labels
from otwnet.data.reading._options import as_settings
from otwnet.data.reading._remembered import like_the_first
from otwnet.data.reading._source import Source, UnclearInput
from otwnet.data.reading.tables._vocabulary import plain

BY_FILE, BY_PLACE = "file", "file:line"  # what ids are called that a file did not give


def read_files(files: list[Source], source: Source) -> Iterator[SeriesSet]:
    """The series of all `files`, which are those of `source`."""
    as_channels = source.options.files_are == "channels"
    parts = _channel_sets(files) if as_channels else _each_file(files)
    names = NamedLabels(files, source)
    if len(files) > 1 and not source.labels:
        source.report.likely_labels = source.report.likely_labels or _likely_labels(files)
    first: SeriesSet | None = None
    shapes = []
    for file, block in parts:
        block = names.label(block, file)
        if len(files) > 1:
            block = _with_ids(block, file.relative.parent if as_channels else file.relative)
            first = first or block
            block = _like(block, first, file, files[0])
            shapes.append(block.values.shape)
        yield block
    if len(files) > 1:
        source.note("files", f"{len(files):,}, from {files[0].relative} to {files[-1].relative}")
    could_be_channels = len(shapes) == len(files) <= 64 and len(set(shapes)) == 1
    is_open = not (source.options.files_are or source.preprocessor or names.are_explicit)
    is_open = is_open and bool(
        first and first.values.shape[1] == 1 and (len(first) > 1 or names.stems_differ)
    )
    if could_be_channels and is_open and names.are_alike:
        source.warn(
            "the files are of one shape, and are read as more series. Set "
            "data.files_are=channels if each holds a channel, or data.files_are=series."
        )


def _each_file(files: Sequence[Source]) -> Iterator[tuple[Source, SeriesSet]]:
    first = None
    for file in files:
        file = file if first is None else like_the_first(file, first, files[0])
        try:
            for block in watch_for_cut_label(build_series(decode(file), file), file):
                first = block.reading if first is None else first
                yield file, block
        except UnclearInput as error:
            raise with_tried_advice(error, file, _read_through) from None
        except InputError as error:
            if file.siblings and type(error) is InputError:
                raise InputError(f"{error} {_if_not_series(file)}") from None
            raise
        file.advance(1.0)


def _read_through(file: Source) -> None:
    for block in build_series(decode(file), file):
        check_values(block.values, block.where)


def _channel_sets(files: list[Source]) -> Iterator[tuple[Source, SeriesSet]]:
    """All files make one set of series or, if their names recur, those of each folder do."""
    names_recur = len({file.relative.name for file in files}) < len(files)
    by_folder = names_recur and len({file.relative.parent for file in files}) < len(files)
    numbered = groupby(_each_file(files), lambda pair: pair[0].number)
    whole = (_joined(list(pairs)) for _, pairs in numbered)
    for _, pairs in groupby(whole, lambda pair: pair[0].relative.parent if by_folder else None):
        members, parts = zip(*pairs, strict=True)
        own = [
            f.relative.parent.name if names_recur and not by_folder else bare_name(f.relative)
            for f in members
        ]
        file = (
            members[0]
            if by_folder
            else replace(members[0], relative=Path(members[0].relative.name))
        )
        yield file, _stacked(members, parts, _channel_names(own))


def _joined(pairs: list[tuple[Source, SeriesSet]]) -> tuple[Source, SeriesSet]:
    return pairs[0][0], join([block for _, block in pairs], pairs[0][0].name)


def _channel_names(names: list[str]) -> list[str]:
    """Without the words that all share: `acc_x_train` and `acc_x_test` name one channel."""
    split = [re.split(r"[_\-. ]", name) for name in names]
    before, after = (
        len(list(takewhile(lambda words: len(set(words)) == 1, zip(*side, strict=False))))
        for side in (split, [words[::-1] for words in split])
    )
    short = ["_".join(words[before : len(words) - after]) for words in split]
    return short if all(short) else names


def _stacked(files: Sequence[Source], parts: Sequence[SeriesSet], names: list[str]) -> SeriesSet:
    first, aligned = parts[0], []
    for file, part in zip(files, parts, strict=True):
        if len(part) != len(first) or part.values.shape[2] != first.values.shape[2]:
            shapes = [f"{len(x):,} series of length {x.values.shape[2]:,}" for x in (part, first)]
            raise file.error(
                f"it has {shapes[0]}, but {files[0].name} has {shapes[1]}. With "
                "data.files_are=channels, all files must hold the same series."
            )
        if part.ids and first.ids and part.ids != first.ids:
            rows = {name: row for row, name in enumerate(part.ids)}
            if len(rows) < len(part) or set(first.ids) != set(rows):
                odd = name_some(set(first.ids) ^ set(rows) or part.ids)
                raise file.error(f"its ids are not those of {files[0].name}: see {odd}.")
            part = part.take(np.array([rows[name] for name in first.ids]))
        if part.labels is not None and first.labels is not None:
            pairs = zip(part.labels.tolist(), first.labels.tolist(), strict=True)
            for row, (own, other) in enumerate(pairs):
                if str(identity(own)) != str(identity(other)):
                    message = f"the label is {own!r}, but that in {files[0].name} is {other!r}."
                    raise file.error(
                        f"{message} Put the series in one order.", (part.lines or ())[row]
                    )
        first = replace(first, labels=part.labels) if first.labels is None else first
        first = described(first, as_found(part) | as_found(first))
        aligned.append(part.values)
    channels = [
        name if part.values.shape[1] == 1 else f"{name}_{inner}"
        for name, part in zip(names, parts, strict=True)
        for inner in part.channel_names or range(part.values.shape[1])
    ]
    trained_on = files[0].channel_names
    if (
        trained_on
        and len(trained_on) == len(channels)
        and not {*map(plain, trained_on)} & {*map(plain, channels)}
    ):
        files[0].warn(f"taking the files, in their order, as the channels {name_some(trained_on)}.")
        channels = trained_on
    return replace(first, values=np.concatenate(aligned, axis=1), channel_names=channels)


def _with_ids(block: SeriesSet, path: Path) -> SeriesSet:
    """A series must be traceable to its file."""
    if block.ids or not path.name:
        return block
    if len(block) == 1 and (
        block.reading.get("layout") != "rows" or list(block.lines or ()) <= [2]
    ):
        return changed(block, ids=[path.as_posix()], id_name=BY_FILE)
    return replace(
        block, ids=[f"{path.as_posix()}:{x}" for x in block.lines or ()], id_name=BY_PLACE
    )


def _like(block: SeriesSet, first: SeriesSet, file: Source, first_file: Source) -> SeriesSet:
    """`block` with the channels in the order of `first`, if the two can be one set."""
    remedy = _if_not_series(file)
    shared = [name for name in first.channel_names or () if name in (block.channel_names or ())]
    if shared and len(shared) < len({*(first.channel_names or ()), *(block.channel_names or ())}):
        remedy = f"Both have those of {as_settings({'value_columns': shared})[0]}."
    block = match_channels(block, first.channel_names, file, f"{first_file.name} has", remedy)
    if block.values.shape[1] != first.values.shape[1]:
        raise file.error(
            f"it has {counted(block.values.shape[1], 'channel')}, but {first_file.name} has "
            f"{first.values.shape[1]}. {remedy}"
        )
    if has_labels(block) != has_labels(first) and not file.labels:
        if file.preprocessor and not file.needs_labels:
            return block
        having, lacking = (file, first_file) if has_labels(block) else (first_file, file)
        raise lacking.error(f"it has no labels, but {having.name} has. {remedy}")
    if bool(block.ids) and first.id_name != block.id_name:
        return replace(block, id_name=first.id_name)
    return block


def _if_not_series(file: Source) -> str:
    """Advice on a file that does not fit in with the others."""
    if labels := file.report.likely_labels:
        return (
            f"If {labels.name} holds the labels, set {file.labels_key}={labels}; if it has "
            f"several stretches of each recording, {file.events_key}={labels}."
        )
    return f"If a file holds labels, give it as {file.labels_key}; if no series, move it away."


def _likely_labels(files: list[Source]) -> Path | None:
    named = [file for file in files if LABEL_FILE.search(file.relative.name)]
    return named[0].path if len(named) == 1 and str(named[0].path) == named[0].name else None
