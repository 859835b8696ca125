"""The stretches of recordings that are most like a query."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn.functional import max_pool1d

from otwnet._errors import InputError
from otwnet.distances._arguments import Span, count, flag, number, samples
from otwnet.distances._otw import sign_parts, smoothing
from otwnet.distances._otw_plain import windowed_sums

BLOCK_VALUES = 1 << 17  # of a recording that are held at once

# From a block `(C, T)` and a limit to the distance at each start; see `kernels.stretches`.
Scan = Callable[..., np.ndarray]


class _Pair(NamedTuple):
    starts: np.ndarray
    distances: np.ndarray


class Matches(_Pair):
    """Unpacks as `starts, distances`. `recordings` says in which recording each start is."""

    recordings: np.ndarray


def find(
    query: Any,
    recording: Any,
    *,
    k: int | None = None,
    threshold: float | None = None,
    distance: str = "otw",
    normalize: bool = True,
    window: Span = 0.05,
    waste_cost: float = 1.0,
    beta: float = 0.0,
    split_sign: bool = False,
    band: Span = 0.05,
) -> Matches:
    """The stretches of a recording that are nearest to `query` and do not overlap, best first.

    The search is exact: each match is the nearest stretch of the query's length that overlaps no
    better match. A stretch with NaN or infinity is never a match.

    Args:
        query: `(m,)` or `(C, m)`, or a DataFrame with a column for each channel.
        recording: Likewise, of any length; it is read in blocks, so it may be a memory map. Several
            recordings are a list, an iterator or `(N, C, T)`.
        k: The most matches to give. The default is one or, with a `threshold`, all.
        threshold: The greatest distance that is a match.
        distance: "otw", or "dtw" as `otwnet.dtw` gives it, without a square root.
        normalize: Bring each channel of the query, and of each stretch, to mean 0 and standard
            deviation 1. A stretch is then no match if it is flat in a channel where the query
            is not.
        window, waste_cost, beta, split_sign: As for `otw`. A share is of the query's length.
        band: As for `dtw`.

    Returns:
        The arrays `starts, distances`, shorter than `k` if no more stretches qualify. The pair has
        these as attributes too, and `recordings`, the index of each match's recording.
    """
    if k is None and threshold is None:
        k = 1
    most = None if k is None else count("k", k)
    limit = math.inf if threshold is None else number("threshold", threshold)
    columns = getattr(query, "columns", None)
    pattern = _floats("query", _channels_first("query", query, None))
    channels, length = pattern.shape
    scan = _scan(pattern, distance, normalize, window, waste_cost, beta, split_sign, band)

    best, longest = _Best(most, limit), 0
    for index, (name, one) in enumerate(_recordings(recording, channels)):
        values = _channels_first(name, one, columns)
        if len(values) != channels:
            raise InputError(
                f"The query has shape {pattern.shape} and {name} has {tuple(values.shape)}, but "
                "both must be (channels, time) with the same channels. Give several recordings as "
                "a list."
            )
        longest = max(longest, values.shape[1])
        for starts, distances in _matches(name, values, length, scan, best):
            best.add(index, starts, distances)
    if longest < length:
        raise InputError(
            f"The query has {length:,} samples, but the longest recording has {longest:,}. "
            "Give the shorter series as the query."
        )
    return best.matches()


class _Best:
    """The best matches so far, and the distance beyond which no other can join them."""

    def __init__(self, most: int | None, limit: float) -> None:
        self.most, self.limit = most, min(limit, np.finfo(float).max)
        self._parts = [(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))]

    def add(self, recording: int, starts: np.ndarray, distances: np.ndarray) -> None:
        self._parts.append((np.full(len(starts), recording), starts, distances))
        if self.most and len(kept := self.matches().distances) == self.most:
            self.limit = float(kept[-1])

    def matches(self) -> Matches:
        recordings, starts, distances = map(np.concatenate, zip(*self._parts, strict=True))
        order = distances.argsort(kind="stable")[: self.most]
        self._parts = [(recordings[order], starts[order], distances[order])]
        found = Matches(starts[order], distances[order])
        found.recordings = recordings[order]
        return found


def _matches(
    name: str, values: Any, length: int, scan: Scan, best: _Best
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Starts and distances of the matches in one recording, as soon as they are certain."""
    from otwnet.kernels.stretches import without_overlaps

    total, done = values.shape[1] - length + 1, 0
    pending = np.empty(0)  # the distances of the last starts, where matches may still change
    while done < total:
        # The first blocks are small, since no limit spares work on them.
        size = max(8 * length, min(done, BLOCK_VALUES // len(values)), len(pending))
        block = _floats(name, values[:, done : done + size + length - 1])
        pending = np.concatenate([pending, scan(block, limit=best.limit)])
        done = min(done + size, total)
        near = np.flatnonzero(pending <= best.limit)
        ranked = near[pending[near].argsort(kind="stable")]
        starts = np.flatnonzero(without_overlaps(ranked, length, len(pending)))
        settled = len(pending)
        if done < total and len(near):
            settled = _settled(pending, starts, length) or near[0]
        if len(starts := starts[starts < settled]):
            yield starts + (done - len(pending)), pending[starts]
        pending = pending[settled:]


def _settled(distances: np.ndarray, starts: np.ndarray, length: int) -> int:
    """How many of `distances` the rest of the recording cannot affect, given the matches `starts`.

    A match that no later stretch overlaps and beats is certain, and shields all before it.
    """
    for start in starts[::-1]:
        end = start + length
        if end <= len(distances) and not (distances[start:end] < distances[start]).any():
            return int(end)
    return 0


def _scan(
    query: np.ndarray,
    distance: str,
    normalize: bool,
    window: Span,
    waste_cost: float,
    beta: float,
    split_sign: bool,
    band: Span,
) -> Scan:
    from otwnet.kernels.stretches import ROUNDING, distances

    channels, length = query.shape
    if length < 2:
        raise InputError(f"The query must be (channels, time) and have two samples: {query.shape}.")
    if not np.isfinite(query).all():
        raise InputError("The query has a gap or an infinite value. Fill it in, or take another.")
    varies = None
    if flag("normalize", normalize):
        centred = query - query[:, :1]
        centred -= centred.mean(1, keepdims=True)
        varies = centred.std(1) > ROUNDING * np.abs(query[:, 0])
        if not varies.any():
            raise InputError("The query is flat, so it has no shape to find. Turn normalize off.")
        query = centred / np.where(varies, centred.std(1), np.inf)[:, None]
    values, otw, radius = torch.from_numpy(query)[None], None, None
    if distance == "otw":
        size, split = samples("window", window, length), flag("split_sign", split_sign)
        otw = size, number("waste_cost", waste_cost), smoothing(beta), split
        rows = windowed_sums(sign_parts(values) if split else values, size)
    elif distance == "dtw":
        radius = samples("band", band, length, least=0)
        highest = partial(max_pool1d, kernel_size=2 * radius + 1, stride=1, padding=radius)
        rows = torch.cat([values, -highest(-values), highest(values)])
    else:
        raise InputError(f"distance must be otw or dtw, not {distance!r}.")
    table = rows.reshape(-1, channels, length).contiguous().numpy()
    return partial(distances, query=table, varies=varies, otw=otw, band=radius)


def _recordings(given: Any, channels: int) -> Iterable[tuple[str, Any]]:
    """Each recording, and what a message calls it."""
    if isinstance(given, list | tuple) and given:
        is_many = _dimensions(given[0]) >= min(channels, 2)
    else:
        is_many = isinstance(given, Iterator) or _dimensions(given) == 3
    if is_many:
        return ((f"recording[{index}]", one) for index, one in enumerate(given))
    return [("the recording", given)]


def _dimensions(series: Any) -> int:
    if isinstance(series, list | tuple):
        return 1 + (_dimensions(series[0]) if series else 0)
    return getattr(series, "ndim", 2 * hasattr(series, "columns"))


def _channels_first(name: str, series: Any, columns: Any) -> Any:
    """`series` as `(C, T)`, not copied if it can be sliced. A frame gives the query's `columns`."""
    if isinstance(series, str) or hasattr(series, "__fspath__"):
        raise InputError(f"{name} is a path. Read the file with otwnet.data.read_series.")
    if hasattr(series, "columns"):
        if columns is not None and (lacking := [x for x in columns if x not in series.columns]):
            raise InputError(f"The query has the column {lacking[0]!r}, but {name} has not.")
        series = np.asarray(series if columns is None else series[list(columns)]).T
    elif getattr(series, "ndim", 0) != 2:
        series = series if isinstance(series, np.ndarray | torch.Tensor) else _floats(name, series)
        series = series[None] if series.ndim == 1 else series
    if series.ndim != 2 or not len(series):
        raise InputError(f"{name} must be (time,) or (channels, time), not {tuple(series.shape)}.")
    return series


def _floats(name: str, values: Any) -> np.ndarray:
    """`values` as the kernel takes them, with NaN where they are masked."""
    if isinstance(values, torch.Tensor):
        values = values.detach().cpu()
        values = values.double() if values.is_floating_point() else values
    try:
        array = np.asanyarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"it holds {array.dtype}")
        return np.require(
            np.ma.filled(array.astype(float, copy=False), np.nan), None, ["C", "W", "A"]
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers, in rows of one length: {error}") from None
