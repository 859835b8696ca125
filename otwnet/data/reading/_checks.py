"""What series must be like to be of use, whatever they were read from."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from otwnet._errors import InputError
from otwnet.data._labels import label_text, name_some
from otwnet.data._limits import check_shape
from otwnet.data._series import SeriesSet, check_values
from otwnet.data.reading._records import parse_targets
from otwnet.data.reading._sorting_out import sorted_out
from otwnet.data.reading._source import Source
from otwnet.data.reading.tables._vocabulary import plain


def checked(block: SeriesSet, source: Source) -> SeriesSet:
    block = sorted_out(match_channels(block, source.channel_names, source), source)
    check_shape(len(block), block.values.shape[1], block.values.shape[2], source.name)
    check = source.preprocessor.check if source.preprocessor else check_values
    check(block.values, block.where)
    if source.numeric_targets or block.numeric_targets:
        targets = block.labels
        if targets is not None and not block.target_names:
            targets = parse_targets(targets, block.where)
        block = replace(block, labels=targets, numeric_targets=True)
    if source.needs_labels:
        require_labels(block, source)
    if block.groups is not None and "" in (groups := block.groups.tolist()):
        raise InputError(f"{block.where(groups.index(''))}: the series has no group. Add one.")
    wants_groups = source.options.group_column not in (None, "none")
    if wants_groups and block.groups is None and source.preprocessor is None:
        raise source.error(
            f"data.group_column={source.options.group_column} is not a column or an array of "
            f"the input, nor of a file given as {source.labels_key}."
        )
    return block


def match_channels(
    block: SeriesSet,
    wanted: list[str] | None,
    source: Source,
    owner: str = "the model takes",
    remedy: str = "Rename them, or list them in data.value_columns.",
) -> SeriesSet:
    """Put named channels in the order of `wanted`, which are those of `owner`."""
    by_position = source.options.value_columns and "value_columns" not in source.optional
    if not wanted or not block.channel_names or (by_position and source.preprocessor):
        return block
    if block.channel_names == wanted or len(wanted) == len(block.channel_names) == 1:
        return block  # a lone channel may have any name
    found, order = list(block.channel_names), list(wanted)
    if sorted(found) != sorted(order):
        found, order = list(map(plain, found)), list(map(plain, order))
    if sorted(found) != sorted(order):
        if by_position:
            return block
        raise source.error(
            f"the channels are {name_some(block.channel_names)}, but {owner} "
            f"{name_some(wanted)}. {remedy}"
        )
    if found == order:
        return block
    rows = np.empty(len(order), dtype=int)
    rows[np.argsort(order, kind="stable")] = np.argsort(found, kind="stable")
    return replace(block, values=block.values[:, rows], channel_names=wanted)


def missing_labels(series: SeriesSet) -> np.ndarray:
    """A mask of the series that have no label."""
    if series.labels is None:
        return np.ones(len(series), dtype=bool)
    if series.target_names:
        return series.has_target().sum(axis=1) == 0
    return np.isnan(series.labels) if series.numeric_targets else series.labels.astype(str) == ""


def require_labels(series: SeriesSet, source: Source) -> None:
    what = "target" if source.numeric_targets or series.numeric_targets else "label"
    if series.labels is None:
        raise source.error(f"no {what}s were found. {where_labels_could_be(series, source)}")
    if not series.target_names and (missing := missing_labels(series)).any():
        raise InputError(
            f"{series.where(int(missing.argmax()))}: the series has no {what}. Add one or remove "
            f"the series; if the file is whole and has no {what}s in that column, set "
            "data.label_column."
        )


def where_labels_could_be(series: SeriesSet, source: Source) -> str:
    elsewhere = f"If they are in another file, give it as {source.labels_key}."
    layout = series.reading.get("layout")
    if names := source.known_names("target") or source.options.described.get("target"):
        return f"They must be in the columns {name_some(names, 12)}. {elsewhere}"
    if source.path.suffix.lower() == ".npy" and layout is None:
        return elsewhere
    if "signals" in series.reading.get("form", {}):
        name = series.ids[0] if series.ids else source.path.name
        return (
            f"If they are in names such as {name!r}, set data.label_pattern, as in '(.+?)_'. "
            f"{source.events_key}=own takes them from the recording's annotations, and "
            f"{source.events_key}=<file> from a table of events. {elsewhere}"
        )
    if series.ids and (layout == "columns" or len(source.inputs) > 1 or not source.path.is_file()):
        return (
            f"If they are in names such as {series.ids[0]!r}, set data.label_pattern, as in "
            f"'([a-z]+)'; if in a column, data.label_column. {elsewhere}"
        )
    if layout == "recording" and series.spans is None:
        return (
            "The file was read as one recording: set data.label_column and data.segment_length "
            f"to cut it into series, or data.layout=columns if each column is one. {elsewhere}"
        )
    numbers = "" if source.numeric_targets else " (and task=regression if they are quantities)"
    return f"If it has them, set data.label_column{numbers}. {elsewhere}"


def looks_continuous(series: SeriesSet) -> bool:
    """Whether the labels are decimals, of which few recur."""
    if series.target_names and series.labels is not None:
        return any(looks_continuous(series.target(k)[1]) for k in range(len(series.target_names)))
    labels = series.labels
    if labels is None or labels.dtype.kind != "f" or series.numeric_targets:
        return False
    return len(np.unique(labels)) > max(5, len(labels) / 2)


NAMES_AS_LABELS = (
    "most labels occur once, as names do. If the class is a part of the name, "
    "data.label_pattern picks it out, as in '([a-z]+)_'."
)


def looks_like_names(series: SeriesSet) -> bool:
    labels = series.labels
    if labels is None or labels.dtype.kind != "U":
        return False
    return len(np.unique(labels)) > max(20, 0.75 * len(labels))


def check_for_training(series: SeriesSet, source: Source) -> None:
    for index, name in enumerate(series.target_names or ()):
        rows, target = series.target(index)
        if not len(rows):
            raise source.error(f"no series has the target {name!r}. Check data.label_column.")
        if looks_continuous(target):
            raise source.error(
                f"{name!r} has decimals of which few recur, so it looks like a quantity and not "
                "like classes. Set task=regression; the targets of a model are all numbers or all "
                "classes."
            )
    if looks_continuous(series):
        raise source.error(
            "the labels are decimals of which few recur, so they look like quantities and not "
            "classes. Set task=regression, or choose another data.label_column."
        )
    if looks_like_names(series):
        source.warn(NAMES_AS_LABELS)
    if series.values.shape[2] == 1:
        source.warn(
            "each series has one sample, so there is no shape to learn. Check data.layout and "
            "data.axes."
        )


def watch_for_cut_label(blocks: Iterable[SeriesSet], source: Source) -> Iterator[SeriesSet]:
    """A file that is cut within its last label would gain a class of one series."""
    labels = list(source.classes)
    is_watched = (source.needs_labels or not source.preprocessor) and not source.numeric_targets
    for block in blocks:
        if is_watched and block.labels is not None and not block.numeric_targets:
            labels += block.labels.tolist()
        yield block
    if len(labels) == len(source.classes) or source.unended is None:
        return
    number, line = source.unended
    *others, last = map(label_text, labels)
    cells = re.split(r"[\t,;:|]", line)
    ends_with_it = cells[0].strip() != last and last in (cells[-1].strip(), line.split()[-1])
    whole = [other for other in others if other.startswith(last)]
    if last and ends_with_it and whole and last not in whole:
        raise source.error(
            f"the file ends in {last!r}, the start of the label {whole[0]!r}, so it seems to be "
            "cut off. If it is whole, add a line end.",
            number,
        )
