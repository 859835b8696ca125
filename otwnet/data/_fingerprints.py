"""Knowing a series again, from a few numbers that cannot rebuild it.

A series has a key, which only its exact copies share, and a point. Points are about as far apart
as their series. Values are `(N, C, T)` with gaps, and neither depends on the padding. Both are
stored in checkpoints, so the way that they are made is part of the format.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from otwnet.data._euclidean import nearest_apart, squares_between

DIMENSIONS = 32
MOST_POINTS = 2048  # that a model keeps; of further series it knows only exact copies
SAME = 0.02  # of the distance to the nearest other series: nearer than that is a rounded copy
SAMPLE_VALUES = 1 << 18  # that set the units
BLOCK_VALUES = 1 << 14  # which stay in the cache


def keys_of(values: np.ndarray) -> np.ndarray:
    """A hash of each series, `(N,)` int64."""
    factors = _random_bits(values.shape[1:]) | np.uint64(1)
    keys = []
    for block in _blocks(values):
        bits = (block + 0.0).view(np.uint64) + np.uint64(1)  # the sum makes 0.0 of -0.0
        mixed = np.where(np.isnan(block), np.uint64(0), bits ^ (bits >> np.uint64(31)))
        keys.append((mixed * factors).sum((1, 2)))
    return np.concatenate(keys).view(np.int64)


def units_of(values: np.ndarray) -> np.ndarray:
    """The level and the spread of each channel, `(2, C, 1)`, which wild values do not move."""
    some = values[:: -(-values.size // SAMPLE_VALUES)].swapaxes(0, 1).reshape(values.shape[1], -1)
    ordered, known = np.sort(some), (~np.isnan(some)).sum(1, keepdims=True)  # gaps come last
    places = ((known - 1) * np.array([0.05, 0.5, 0.95])).round().astype(int)
    low, level, high = np.take_along_axis(ordered, places, 1).astype(np.float64).T[..., None]
    return np.stack([level, np.where(high > low, high - low, 1.0)])


def points_of(values: np.ndarray, units: np.ndarray) -> np.ndarray:
    """`(N, DIMENSIONS)`: each sample is added, with a random sign, to one coordinate."""
    signs = np.where(_random_bits(values.shape[1:]) >> np.uint64(63), 1.0, -1.0) / units[1]
    points = []
    for block in _blocks(values):
        signed = ((block - units[0]) * signs).swapaxes(1, 2).reshape(len(block), -1)
        signed[np.isnan(signed)] = 0.0
        signed = np.pad(signed, ((0, 0), (0, -signed.shape[1] % DIMENSIONS)))
        points.append(signed.reshape(len(block), -1, DIMENSIONS).sum(1))
    return np.concatenate(points).clip(-1e30, 1e30).astype(np.float32)


@dataclass(frozen=True)
class Fingerprints:
    """What a model keeps of its training series, to tell whether it is being tested on them."""

    keys: np.ndarray  # (series,), ascending
    units: np.ndarray  # (2, C, 1)
    points: np.ndarray  # (some series, DIMENSIONS)
    radii: np.ndarray  # (some series,): within these of a point lie rounded copies

    @classmethod
    def of(cls, keys: np.ndarray, values: np.ndarray) -> Self:
        """From the `keys` of all training series, and the `values` of all or of a sample."""
        units = units_of(values)
        points = np.unique(points_of(values[:: -(-len(values) // MOST_POINTS)], units), axis=0)
        radii = SAME * np.nan_to_num(nearest_apart(points, np.arange(len(points))), posinf=0.0)
        return cls(np.unique(keys), units, points, radii.astype(np.float32))

    def with_keys(self, keys: np.ndarray) -> Self:
        """Also knowing exact copies of further training series, which have these `keys`."""
        return replace(self, keys=np.union1d(self.keys, keys))

    def match(self, values: np.ndarray) -> np.ndarray:
        """A mask of the series in `values` that are copies of training series, `(N,)`."""
        keys = keys_of(values)
        is_exact = self.keys[np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)] == keys
        blocks = squares_between(points_of(values, self.units), self.points)
        bounds = self.radii.astype(np.float64) ** 2
        return is_exact | np.concatenate([(squares < bounds).any(1) for squares in blocks])


def _random_bits(shape: tuple[int, ...]) -> np.ndarray:
    """`(C, T)` uint64, each the same whatever `T` is. This is the generator SplitMix64."""
    channels, length = shape
    bits = np.arange(1, channels * length + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits.reshape(length, channels).T.copy()


def _blocks(values: np.ndarray) -> Iterator[np.ndarray]:
    size = max(1, BLOCK_VALUES // values[0].size)
    return (
        values[first : first + size].astype(np.float64) for first in range(0, len(values), size)
    )
