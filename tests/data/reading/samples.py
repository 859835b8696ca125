"""One small dataset, and the means to write it in many ways."""

from dataclasses import replace

import numpy as np

from otwnet.data._labels import sorted_classes
from otwnet.data._preprocessing import Preprocessor
from otwnet.data.reading._options import ReadOptions
from otwnet.data.reading._pipeline import read_whole
from otwnet.data.reading._source import Source

X = np.random.default_rng(0).normal(size=(8, 6)).round(3)
NUMBERS = [1, 2, 1, 2, 2, 1, 1, 2]
WORDS = ["walk", "run", "walk", "run", "run", "walk", "walk", "run"]
IDS = [f"s{i}" for i in range(8)]
NAMES = [f"t{i}" for i in range(6)]


def rows(*, before=(), after=(), values=X):
    """Rows of cells: the columns in `before`, the values, the columns in `after`."""
    return [
        [*(column[i] for column in before), *row, *(column[i] for column in after)]
        for i, row in enumerate(np.asarray(values).tolist())
    ]


def text(table, delimiter=",", end="\n"):
    return "".join(delimiter.join(map(str, row)) + end for row in table)


def long_rows(times=range(6), labels=WORDS):
    return [[IDS[i], time, X[i, t], labels[i]] for i in range(8) for t, time in enumerate(times)]


def assert_read(result, values=X, labels=NUMBERS):
    found, y = result
    values = np.asarray(values, dtype=float)
    np.testing.assert_array_equal(found, values if values.ndim == 3 else values[:, None])
    assert (y if y is None else y.tolist()) == labels


def waves(count=6, channels=3, length=24, *, smooth=True):
    """(N, C, T) values of three decimals: slow waves, or white noise."""
    random = np.random.default_rng([count, channels, length])
    phases = random.uniform(0, 6, (count, channels, 1)) + np.arange(length) * 0.3
    noise = random.normal(size=(count, channels, length))
    return (np.sin(phases) + 0.05 * noise if smooth else noise).round(3)


def moves(count=6):
    return ["sit", "jog"] * (count // 2)


def instants(values, *keys):
    """A row for each instant: what `keys` give for series i at time t, then the channels."""
    return [
        [*(key(i, t) for key in keys), *values[i, :, t].tolist()]
        for i in range(len(values))
        for t in range(values.shape[2])
    ]


def warnings_in(caplog):
    return [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]


def read(path, *, labels=None, after=None, **keys):
    """All that reading gives. `after` is the training set of a model that is to take the series."""
    known = {}
    if after is not None:
        fitted = Preprocessor.fit(after.values, channel_names=after.channel_names)
        classes = [] if after.labels is None else sorted_classes(after.labels)
        known = {"preprocessor": replace(fitted, reading=after.reading), "classes": classes}
    return read_whole(Source.of(path, ReadOptions(**keys), labels=labels, **known))


def sine(hertz, rate, seconds):
    return np.sin(2 * np.pi * hertz * np.arange(round(rate * seconds)) / rate)


def columns(**named):
    """The text of a table with these columns."""
    cells = (np.asarray(column).tolist() for column in named.values())
    return text([list(named), *zip(*cells, strict=True)])
