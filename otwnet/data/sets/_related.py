"""Who belongs with whom. Every split and every held-out answer keeps such series together.

Series are related through a stated group, a recording that they were cut from, samples that they
share, or by being copies or near copies. Otherwise one would vouch for another, and labels that
mean nothing would score well.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from otwnet.data._fingerprints import points_of, units_of
from otwnet.data._labels import label_text, name_some
from otwnet.data._series import SeriesSet
from otwnet.data._summary import counted
from otwnet.data.sets._likeness import components, near_copies, overlaps
from otwnet.data.sets._part import Part, numbered
from otwnet.data.sets._splits import strata_of
from otwnet.data.sets._spool import SpooledSet, blocks_of

ENOUGH_RECORDINGS = 5  # with fewer, too little would be left to learn from without one of them
STRETCHES = 10  # into which recordings that cannot be held out whole are cut, all together
MOSTLY = 0.5  # of a group must have copies in another, for the two to count as one


@dataclass(frozen=True)
class Relations:
    """Of the series of one source."""

    groups: np.ndarray | None  # (N,), or None where every series stands alone
    spans: np.ndarray | None  # (N, 2) along all recordings end to end, if they were cut from any
    notes: list[str]  # what was found, for the user
    caveat: str | None = None  # how held-out scores flatter all the same

    @classmethod
    def of(cls, part: Part) -> Self:
        series, distinct = part.series, part.distinct
        recordings, spans = series.recordings, series.spans
        if spans is None and series.groups is None and not isinstance(series, SpooledSet):
            recordings, spans = overlaps(series.values)
        if recordings is not None and spans is not None:
            recordings = np.unique(recordings, return_inverse=True)[1]
            spans = spans + recordings[:, None] * spans.max()

        groups, notes, caveat = np.arange(len(part)), [], None
        if series.groups is not None:
            groups = np.unique(series.groups.astype(str), return_inverse=True)[1]
            notes.append(f"No split separates any of the {groups.max() + 1} groups.")
        elif recordings is not None and spans is not None:
            groups, caveat = _by_recording(part, recordings, spans)
            kind = "stretches of time" if caveat else "recordings"
            found = "Some series overlap, as segments of a recording do. " * (series.spans is None)
            notes.append(f"{found}No split separates any of the {groups.max() + 1} {kind}.")

        # Each series is led by the first of its copies and near copies.
        _, first, twin = np.unique(part.keys, return_index=True, return_inverse=True)
        alike = distinct.rows[np.unique(distinct.keys, return_index=True)[1]]
        units = units_of(distinct.at_hand(0)[0])
        points = np.concatenate([points_of(block.values, units) for block in blocks_of(series)])
        smallest = np.unique(strata_of(part.y[alike]), return_counts=True)[1].min()
        first[twin[alike]] = alike[near_copies(points[alike], fewer_than=smallest)]
        joined = _joined(groups, groups[first[twin]])
        if copies := int((joined != groups).any() and (first[twin] != part.rows).sum()):
            what = counted(
                copies, "series is a copy or a near copy", "series are copies or near copies"
            )
            notes.append(f"{what} of others. No split separates them.")
        return cls(numbered(joined), spans, notes, caveat)

    def apart_from(self, held: np.ndarray) -> np.ndarray:
        """A mask of the series that are not `held`, and share no sample with one that is."""
        if self.spans is None:
            return ~held
        begun = np.searchsorted(np.sort(self.spans[held, 0]), self.spans[:, 1])
        ended = np.searchsorted(np.sort(self.spans[held, 1]), self.spans[:, 0], side="right")
        return ~held & (begun == ended)

    def inside(self) -> np.ndarray | None:
        """A mask of the series that share no sample with another group, unless all are such."""
        if self.spans is None or self.groups is None:
            return None
        order = self.spans[:, 0].argsort(kind="stable")
        groups, (starts, ends) = self.groups[order], self.spans[order].T
        run = np.r_[0, (groups[1:] != groups[:-1]).cumsum()]  # of one group, along the recordings
        firsts = np.flatnonzero(np.r_[True, np.diff(run)])
        before = np.r_[0, np.maximum.accumulate(ends)[firsts[1:] - 1]][run]
        after = np.r_[starts[firsts[1:]], ends.max()][run]
        inside = ((starts >= before) & (ends <= after))[order.argsort()]
        return None if inside.all() else inside


def _by_recording(
    part: Part, recordings: np.ndarray, spans: np.ndarray
) -> tuple[np.ndarray, str | None]:
    """Each recording is a group, but those that training cannot do without are cut in stretches."""
    count, cut = recordings.max() + 1, np.unique(recordings)
    caveat = f"there {'is' if count == 1 else 'are'} only {counted(count, 'recording')}"
    if count >= ENOUGH_RECORDINGS:
        classes = part.y if part.y.dtype.kind != "f" else np.zeros_like(recordings)
        pairs = np.unique(np.c_[classes, recordings], axis=0)
        alone = pairs[np.bincount(pairs[:, 0])[pairs[:, 0]] == 1]
        if not len(cut := np.unique(alone[:, 1])):
            return recordings, None
        assert part.series.labels is not None
        names = map(label_text, part.series.labels[np.isin(classes, alone[:, 0])].tolist())
        caveat = f"{name_some(names)} {'has' if len(alone) == 1 else 'have'} only one recording"
    groups = recordings * STRETCHES
    for recording in cut:
        rows = np.flatnonzero(recordings == recording)
        stretches = max(2, round(STRETCHES * len(rows) / len(recordings)))
        groups[rows] += spans[rows, 0].argsort().argsort() * stretches // len(rows)
    caveat = f"As {caveat}, stretches of a recording vouch for each other. New ones may do worse."
    return np.unique(groups, return_inverse=True)[1], caveat


def _joined(groups: np.ndarray, leading: np.ndarray) -> np.ndarray:
    """`groups`, where each series has a copy in its `leading` group.

    One flat series that everybody has must not make one group of all.
    """
    pairs, counts = np.unique(np.c_[groups, leading], axis=0, return_counts=True)
    pairs = pairs[counts >= MOSTLY * np.bincount(groups)[pairs[:, 0]]]
    return components(groups.max() + 1, *pairs.T)[groups]


def stated_groups(series: SeriesSet) -> np.ndarray | None:
    """What the source says of who or what each series is from. A score's interval goes by this."""
    return series.recordings if series.groups is None else series.groups.astype(str)
