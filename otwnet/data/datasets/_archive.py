"""Datasets by name: from the user's folder, from aeon's bundle, from the cache, or downloaded."""

from pathlib import Path

from otwnet.data._series import SeriesSet
from otwnet.data.datasets._names import (
    ARCHIVE_NAMES,
    Root,
    datasets_on_disk,
    find_on_disk,
    resolve_name,
)
from otwnet.data.reading._checks import match_channels
from otwnet.data.reading._options import ReadOptions
from otwnet.data.reading._pipeline import read_whole
from otwnet.data.reading._source import Source

__all__ = ["datasets_on_disk", "load_archive", "locate"]

_UCR_LAYOUT = ReadOptions(
    layout="rows", label_column=0, id_column="none", time_column="none", header=False
)


def locate(name: str, root: Root = None) -> tuple[Path, Path]:
    """The training and the test file of a dataset, downloaded if need be."""
    name = resolve_name(name, root)
    if files := find_on_disk(name, root):
        return files
    from otwnet.data.datasets._download import download

    return download(name, root)


def load_archive(
    name: str, root: Root = None, *, numeric_targets: bool = False
) -> tuple[SeriesSet, SeriesSet]:
    """The training and the test set of a dataset."""
    files = locate(name, root)
    # The archive's own files need no detection; a user's folder may hold anything.
    is_standard = files[0].parent.name in ARCHIVE_NAMES and files[0].suffix == ".tsv"
    options = _UCR_LAYOUT if is_standard else ReadOptions()
    train, test = (
        read_whole(Source(path, options, needs_labels=True, numeric_targets=numeric_targets))
        for path in files
    )
    return train, match_channels(test, train.channel_names, Source(files[1]))
