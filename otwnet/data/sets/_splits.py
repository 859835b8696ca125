"""Which series go where. No split separates a group, and each keeps the strata in proportion.

`strata` and `groups` are `(N,)` indices from 0: a stratum is a class, or a range of targets.
"""

import numpy as np

from otwnet._errors import InputError

TARGET_STRATA = 5
MOST_KINDS = 20  # of values in one of several targets, which then count as classes


def strata_of(y: np.ndarray) -> np.ndarray:
    """Class indices as they are; numeric targets in ranges that hold equally many."""
    if y.ndim == 2:
        return _rarest(y)
    if y.dtype.kind != "f":
        return y
    return y.argsort(kind="stable").argsort() * max(1, min(TARGET_STRATA, len(y) // 4)) // len(y)


def _rarest(y: np.ndarray) -> np.ndarray:
    """Of several targets with gaps: the rarest stratum that each series is in, of any target."""
    names, sizes = np.zeros(y.shape, int), np.full(y.shape, len(y) + 1)
    for index, column in enumerate(y.T):
        if (rows := ~np.isnan(column)).any():
            kinds, own = np.unique(column[rows], return_inverse=True)
            is_few = len(kinds) <= min(MOST_KINDS, rows.sum() / 2)
            own = own if is_few else strata_of(column[rows])
            names[rows, index], sizes[rows, index] = index * MOST_KINDS + own, np.bincount(own)[own]
    rarest = names[np.arange(len(y)), sizes.argmin(1)]
    _, strata, counts = np.unique(rarest, return_inverse=True, return_counts=True)
    # What is left of a common stratum must not pass for a rare one.
    strata[counts[strata] < sizes.min()] = counts.argmax()
    return np.unique(strata, return_inverse=True)[1]


def hold_out(
    strata: np.ndarray, groups: np.ndarray | None, fraction: float, seed: int
) -> np.ndarray:
    """A mask of about `fraction` of each stratum, which leaves some of each for training."""
    random, held = np.random.default_rng(seed), np.zeros(len(strata), dtype=bool)
    if groups is None:
        for stratum in range(strata.max() + 1):
            members = random.permutation(np.flatnonzero(strata == stratum))
            count = max(1, round(fraction * len(members)))
            held[members[: min(count, len(members) - 1)]] = True
        return held
    shares = _shares(strata, groups)
    taken, chosen = np.zeros(shares.shape[1]), np.zeros(len(shares), dtype=bool)
    for group in random.permutation(len(shares)):
        after = taken + shares[group]
        is_nearer = np.square(after - fraction).sum() < np.square(taken - fraction).sum()
        if (is_nearer or not chosen.any()) and (after < 1 - 1e-9).all():
            taken, chosen[group] = after, True
    return chosen[groups]


def folds(strata: np.ndarray, groups: np.ndarray | None, count: int, seed: int) -> np.ndarray:
    """The fold of each series, from 0 to `count - 1`."""
    available = len(strata) if groups is None else len(np.unique(groups))
    if count > available:
        what = "series" if groups is None else "groups of series that must stay together"
        raise InputError(f"cv={count} exceeds the {available} {what}. Ask for fewer folds.")
    random = np.random.default_rng(seed)
    if groups is None:
        return np.lexsort((random.random(len(strata)), strata)).argsort() % count
    shares = _shares(strata, groups)
    filled, fold_of = np.zeros((count, shares.shape[1])), np.empty(len(shares), np.int64)
    # The largest groups go first, each to the fold that has the least of its strata.
    for group in np.lexsort((random.random(len(shares)), -shares.max(1))):
        fold_of[group] = np.lexsort((filled.sum(1), filled @ shares[group]))[0]
        filled[fold_of[group]] += shares[group]
    return fold_of[groups]


def _shares(strata: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The share of each stratum that each group holds, `(groups, strata)`."""
    counts = np.zeros((groups.max() + 1, strata.max() + 1))
    np.add.at(counts, (groups, strata), 1)
    return counts / counts.sum(0).clip(min=1)
