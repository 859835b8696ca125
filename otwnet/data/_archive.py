"""Datasets by name: from the user's folder, from aeon's bundle, from the cache, or downloaded."""

import numpy as np

from otwnet.data._labels import label_array, parse_label
from otwnet.data._names import Root, datasets_on_disk, find_on_disk, resolve_name
from otwnet.data._series import SeriesSet, as_values

__all__ = ["datasets_on_disk", "load_archive"]


def load_archive(name: str, root: Root = None) -> tuple[SeriesSet, SeriesSet]:
    """The training and the test set of a dataset."""
    files = find_on_disk(resolve_name(name, root), root)
    if files is None:
        raise FileNotFoundError(name)
    sets = []
    for path in files:
        if path.suffix == ".tsv":
            table = np.loadtxt(path, delimiter="\t")
            values, labels = table[:, None, 1:], table[:, 0]
        else:
            lines = path.read_text(encoding="utf-8").split("@data")[1].split()
            rows = [line.split(":") for line in lines]
            values = as_values([[part.split(",") for part in row[:-1]] for row in rows])
            labels = [row[-1] for row in rows]
        sets.append(SeriesSet(values, label_array([parse_label(str(x)) for x in labels])))
    return sets[0], sets[1]
