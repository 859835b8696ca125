"""Series that are related although nobody said so, found from their values."""

import numpy as np

from otwnet.data._euclidean import squares_between

GAP = 0.15  # near copies are so much nearer to each other than to any other series
MOST_COPIES = 32
BLOCK = 1024  # more series than twice this are compared only with neighbours along one axis
SHARED = 8  # distinct values, at least, that two series have in common if they overlap
FILTER_BITS = 8  # one hash in 2 ** 8 passes a first filter by chance
MIXER = 0x9E3779B97F4A7C15
MOST_TRIALS = 16  # of places where a series may begin inside others, for each series


def components(count: int, firsts: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """For each of `count` things, the least that a chain of the given pairs joins it to."""
    least = np.arange(count)
    while (least[firsts] != least[seconds]).any():
        ends = np.sort([least[firsts], least[seconds]], 0)
        np.minimum.at(least, ends[1], ends[0])
        while (least[least] != least).any():
            least = least[least]
    return least


def near_copies(points: np.ndarray, *, fewer_than: int) -> np.ndarray:
    """For each of the `points`, the first of its near copies, which may be itself.

    A whole class may lie close together for good reason, so a set of near copies must have
    `fewer_than` some number of members, and at most half of that where it is more than a pair.
    """
    most = min(MOST_COPIES, max(2, fewer_than // 2), fewer_than - 1, len(points) - 1)
    pairs, order = [np.empty((2, 0), int)], points[:, 0].argsort(kind="stable")
    for first in range(0, len(points) if most > 1 else 0, BLOCK):
        rows, others = order[first : first + BLOCK], order[max(0, first - BLOCK) :][: 3 * BLOCK]
        for squares in squares_between(points[rows], points[others]):
            nearest = np.sort(np.partition(squares, most)[:, : most + 1])
            before_gap = nearest[:, :-1] < GAP**2 * nearest[:, 1:]
            # Every point has a gap after itself, which says nothing.
            reach = np.where(before_gap[:, 1:], nearest[:, 1:-1], -1.0).max(1)
            found = np.flatnonzero(reach >= 0)
            row, other = np.nonzero(squares[found] <= reach[found, None])
            pairs.append(np.stack([rows[found[row]], others[other]]))
            rows = rows[len(squares) :]
    return components(len(points), *np.hstack(pairs))


def overlaps(values: np.ndarray) -> tuple[np.ndarray, np.ndarray] | tuple[None, None]:
    """If many series `(N, C, T)` begin inside others: the recording of each, and its span there."""
    count, _, length = values.shape
    parent, shift = np.arange(count), np.zeros(count, int)
    trials = _beginnings(values[:, 0])[: MOST_TRIALS * count]
    # Most fail already at the last sample that the two would share.
    ends = values[trials[:, 0], 0, length - 1 - trials[:, 2]], values[trials[:, 1], 0, -1]
    for row, other, step in trials[(ends[0] == ends[1]) | np.isnan(ends[1])].tolist():
        if parent[row] != row:
            continue
        shared = values[row, :, : length - step]
        is_same = np.array_equal(shared, values[other, :, step:], equal_nan=True)
        if is_same and len(np.unique(shared)) >= SHARED:
            parent[row], shift[row] = other, step
    if (parent != np.arange(count)).mean() < 0.25:
        return None, None
    for _ in range(count.bit_length()):  # each pass doubles the steps back towards the first
        parent, shift = parent[parent], shift + shift[parent]
    if (parent[parent] != parent).any() or shift[parent].any():  # in a circle: an exact period
        return None, None
    return parent, np.c_[shift, shift + length]


def _beginnings(x: np.ndarray) -> np.ndarray:
    """Rows of: a series, another that has its first samples, and where. The nearest come first."""
    if x.shape[1] <= SHARED:
        return np.empty((0, 3), int)

    def hashes(rows: np.ndarray) -> np.ndarray:
        bits = rows.astype(np.float32).view(np.uint32).astype(np.uint64)
        for step in (1, 2, 4):  # each doubles the samples that a hash covers, up to `SHARED`
            bits = (bits[:, :-step] * np.uint64(MIXER**step % (1 << 64))) + bits[:, step:]
        return bits * np.uint64(MIXER)

    varied = np.flatnonzero((np.diff(x[:, :SHARED]) != 0).sum(1) >= SHARED // 2)
    keys, first = np.unique(hashes(x[varied, :SHARED])[:, 0], return_index=True)
    width = len(keys).bit_length() + FILTER_BITS
    is_key, rest = np.zeros(1 << width, bool), np.uint64(64 - width)
    is_key[keys >> rest] = True
    found, size = [], max(1, (1 << 16) // x.shape[1])
    for start in range(0, len(x), size):
        inner = hashes(x[start : start + size, 1:])
        other, step = np.nonzero(is_key[inner >> rest])
        place = np.searchsorted(keys, inner[other, step]).clip(max=len(keys) - 1)
        hits = np.c_[varied[first[place]], start + other, step + 1]
        found.append(hits[(keys[place] == inner[other, step]) & (hits[:, 0] != hits[:, 1])])
    hits = np.concatenate(found)
    return hits[hits[:, 2].argsort(kind="stable")]
