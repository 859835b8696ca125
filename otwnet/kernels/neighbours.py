"""Exact nearest neighbours under OTW on the CPU.

References pass by a panel at a time, and each query keeps its best so far. A query drops out of
a panel if a lower bound shows that no series in it can beat those. The bound is the same distance
between sums over segments of `L` steps, with smoothing `L·β`, which by Jensen's inequality is
never more.
"""

from typing import Any

import numpy as np
from numpy import ndarray

from otwnet._jit import inner, jit
from otwnet.kernels.otw_tiles import add_smooth
from otwnet.kernels.panels import REGISTERS, gather, scatter, width, windowed_sums
from otwnet.kernels.simd import bits, fma, item, load, splat, store
from otwnet.kernels.threads import run, share

MARGIN = 1.01  # a bound must exceed the best by this factor, which is far more than rounding


class Search:
    """The best matches of `queries`, `(Q, C, T)`, among the references that were added so far.

    `distances` and `indices` are `(Q, count)`, nearest first; of equals, the one added first.
    `levels` holds a number for each channel to take off all series. The benchmark switches
    `bound` off.
    """

    def __init__(
        self,
        queries: ndarray,
        count: int,
        levels: ndarray,
        settings: tuple[int, float, float],
        *,
        bound: bool = True,
    ) -> None:
        size, _, length = queries.shape
        self.distances = np.full((size, count), np.inf, queries.dtype)
        self.indices = np.tile(np.arange(count), (size, 1))
        self._added = 0

        sums = np.empty_like(queries)
        _transform(queries, width(queries), settings[0], levels, sums)
        segment = round(length**0.5)
        segments = (length - 1) // segment if bound else 0  # the last step has its own weight
        cut = sums[..., : segments * segment].reshape(*sums.shape[:2], segments, segment)
        # Sums over segments are rounded in proportion to their values, not to the gaps.
        slack = 4 * segment * np.finfo(sums.dtype).eps * np.abs(cut).sum((1, 2, 3))
        self._queries = sums.reshape(size, -1), cut.sum(-1).reshape(size, -1), slack
        self._settings = levels, *settings, segment

    def add(self, references: ndarray) -> None:
        """Search further series, `(N, C, T)`."""
        work = len(self.distances) * references.size // 4  # most of it is skipped
        found = self._added, self.distances, self.indices
        arguments = *self._queries, references, width(references), *self._settings, *found
        run(_search, work, *arguments)
        self._added += len(references)


@inner
def _advance(
    queries: ndarray,
    panel: ndarray,
    start: int,
    stop: int,
    weight: float,
    beta: float,
    limits: ndarray,
    totals: ndarray,
    alive: ndarray,
    count: int,
) -> int:
    """Add the costs of some steps to the `totals` of the queries `alive[:count]`, four at a time.

    Those with a total still under their limit move to the front of `alive`; returns how many.
    """
    kept, last = 0, count - 1
    scale = weight / beta if beta else 1.0
    for at in range(0, count, 4):
        q0, q1 = item(alive, at), item(alive, min(at + 1, last))
        q2, q3 = item(alive, min(at + 2, last)), item(alive, min(at + 3, last))
        s0 = s1 = s2 = s3 = splat(panel, 0.0, REGISTERS)
        if beta:
            for t in range(start, stop):
                row = load(panel, (t, 0), REGISTERS)
                s0 = add_smooth(row - item(queries, (q0, t)), beta, s0)
                s1 = add_smooth(row - item(queries, (q1, t)), beta, s1)
                s2 = add_smooth(row - item(queries, (q2, t)), beta, s2)
                s3 = add_smooth(row - item(queries, (q3, t)), beta, s3)
        else:
            for t in range(start, stop):
                row = load(panel, (t, 0), REGISTERS)
                s0 = fma(abs(row - item(queries, (q0, t))), weight, s0)
                s1 = fma(abs(row - item(queries, (q1, t))), weight, s1)
                s2 = fma(abs(row - item(queries, (q2, t))), weight, s2)
                s3 = fma(abs(row - item(queries, (q3, t))), weight, s3)
        kept = _settle(q0, s0 * scale, start > 0, limits, totals, alive, kept)
        if at + 1 < count:
            kept = _settle(q1, s1 * scale, start > 0, limits, totals, alive, kept)
        if at + 2 < count:
            kept = _settle(q2, s2 * scale, start > 0, limits, totals, alive, kept)
        if at + 3 < count:
            kept = _settle(q3, s3 * scale, start > 0, limits, totals, alive, kept)
    return kept


@inner
def _settle(
    query: int, costs: Any, begun: bool, limits: ndarray, totals: ndarray, alive: ndarray, kept: int
) -> int:
    if begun:
        costs += load(totals, (query, 0), REGISTERS)
    store(totals, (query, 0), costs)
    alive[np.uintp(kept)] = query
    return kept + (bits(costs < item(limits, query)) != 0)


@inner
def _segment_sums(panel: ndarray, segment: int, sums: ndarray) -> None:
    for row in range(len(sums)):
        total = splat(panel, 0.0, REGISTERS)
        for t in range(row * segment, (row + 1) * segment):
            total += load(panel, (t, 0), REGISTERS)
        store(sums, (row, 0), total)


@inner
def _insert(distance: float, index: int, distances: ndarray, indices: ndarray) -> None:
    """Put a match in its place in a sorted row, whose last one it beats."""
    place = len(distances) - 1
    while place and distance < distances[place - 1]:
        distances[place], indices[place] = distances[place - 1], indices[place - 1]
        place -= 1
    distances[place], indices[place] = distance, index


@jit
def _transform(series: ndarray, across: int, window: int, levels: ndarray, sums: ndarray) -> None:
    """Windowed sums, made as those of the references are, so that equal series are 0 apart."""
    panels = np.empty((2, series.shape[2], across), series.dtype)
    for first in range(0, len(series), across):
        for channel in range(series.shape[1]):
            gather(series, first, channel, panels[0])
            windowed_sums(panels[0], window, levels[channel], panels[1])
            scatter(panels[1], sums, first, channel)


@jit
def _search(
    part: int,
    parts: int,
    sums: ndarray,
    coarse: ndarray,
    slack: ndarray,
    references: ndarray,
    across: int,
    levels: ndarray,
    window: int,
    waste_cost: float,
    beta: float,
    segment: int,
    offset: int,
    distances: ndarray,
    indices: ndarray,
) -> None:
    size, channels, length = references.shape
    segments = coarse.shape[1] // channels
    values = np.empty((length, across), sums.dtype)
    panel = np.empty((channels * length, across), sums.dtype)
    coarse_panel = np.empty((channels * segments, across), sums.dtype)
    totals = np.empty((len(sums), across), sums.dtype)
    tight, loose = np.empty(len(sums), sums.dtype), np.empty(len(sums), sums.dtype)
    alive = np.empty(len(sums), np.intp)
    mine = share(len(sums), part, parts)
    for query in mine:
        tight[query] = distances[query, -1]
        loose[query] = MARGIN * tight[query] + slack[query]

    for first in range(0, size, across):
        for channel in range(channels):
            rows = panel[channel * length : (channel + 1) * length]
            gather(references, first, channel, values)
            windowed_sums(values, window, levels[channel], rows)
            _segment_sums(rows, segment, coarse_panel[channel * segments :][:segments])
        count = mine.stop - mine.start
        for at in range(count):
            alive[at] = mine.start + at
        start: Any = np.intp(0)  # not a literal, for which numba would compile `_advance` again
        stop = len(coarse_panel)
        count = _advance(
            coarse, coarse_panel, start, stop, 1.0, segment * beta, loose, totals, alive, count
        )
        while count and start < len(panel):
            last = start - start % length + length - 1
            stop = last + 1 if start == last else last
            weight = waste_cost if start == last else 1.0
            count = _advance(sums, panel, start, stop, weight, beta, tight, totals, alive, count)
            start = stop
        for query in alive[:count]:
            for lane in range(min(across, size - first)):
                if totals[query, lane] < distances[query, -1]:
                    index = offset + first + lane
                    _insert(totals[query, lane], index, distances[query], indices[query])
            tight[query] = distances[query, -1]
            loose[query] = MARGIN * tight[query] + slack[query]
