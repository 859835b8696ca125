"""`data.label_map`: labels that are merged, renamed or left out."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from otwnet.data._labels import identity, label_text, name_some
from otwnet.data._series import SeriesSet
from otwnet.data.reading._records import parse_labels
from otwnet.data.reading._source import Source

OTHERS = "*"  # the key for every label that has none of its own
# Stands for such a label until recordings are cut, as it has a vote in a segment's label.
LEFT_OUT = "<left out by data.label_map>"


def renamed(labels: np.ndarray, source: Source) -> np.ndarray:
    if not source.options.label_map:
        return labels
    mapping = {identity(old): new for old, new in source.options.label_map.items()}
    texts = list(map(label_text, labels.tolist()))
    names = {"": ""}
    for text in set(texts) - {""}:
        new = mapping.get(identity(text), mapping.get(OTHERS, text))
        names[text] = LEFT_OUT if new is None else new
        source.report.labels_met.add(identity(text))
    return parse_labels(names[text] for text in texts)


def is_left_out(labels: np.ndarray) -> np.ndarray:
    return labels == LEFT_OUT if labels.dtype.kind == "U" else np.zeros(len(labels), dtype=bool)


def with_new_names(blocks: Iterable[SeriesSet], source: Source) -> Iterator[SeriesSet]:
    for block in blocks:
        labels = None if block.labels is None else renamed(block.labels, source)
        yield replace(block, labels=labels)


def without_left_out(blocks: Iterable[SeriesSet], source: Source) -> Iterator[SeriesSet]:
    """A prediction has a row for every series, so there the map of training only takes labels."""
    keeps_all = "label_map" in source.optional and not source.needs_labels
    kept = dropped = 0
    for block in blocks:
        if block.labels is not None and (is_out := is_left_out(block.labels)).any():
            labels = np.where(is_out, "", block.labels)
            rows = np.flatnonzero(~is_out | keeps_all)
            dropped += len(block) - len(rows)
            block = replace(block.take(rows), labels=parse_labels(labels[rows].tolist()))
        if len(block):
            kept += len(block)
            yield block
    met = sorted(source.report.labels_met, key=str)
    if not kept:
        raise source.error(f"data.label_map leaves no series. The labels are {name_some(met, 12)}.")
    if dropped:
        source.tell("label map", f"leaving out {dropped:,} series, as data.label_map says")
    # Several targets get their new names later, and a label that is left out becomes a gap.
    if "target" in source.options.described:
        return
    unmet = [x for x in source.options.label_map or () if x != OTHERS and identity(x) not in met]
    if unmet and not source.preprocessor:
        source.warn(
            f"data.label_map names {name_some(unmet)}, which no series has. The labels are "
            f"{name_some(met, 12) or 'missing'}."
        )
