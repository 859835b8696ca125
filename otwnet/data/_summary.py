"""The line that tells the user what was read."""

from dataclasses import dataclass, field

import numpy as np

from otwnet.data._labels import Label, identity, name_some
from otwnet.data._series import SeriesSet, lengths_of


def counted(count: int, singular: str, plural: str | None = None) -> str:
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


@dataclass
class Summary:
    """Counts over the blocks of one source."""

    source: object
    count: int = 0
    channels: int = 0
    gaps: int = 0
    lengths: set[int] = field(default_factory=set)
    classes: set[Label] = field(default_factory=set)
    targets: tuple[float, ...] = ()  # the lowest and the highest
    static: int = 0
    target_names: list[str] = field(default_factory=list)  # of several
    target_gaps: int = 0

    def add(self, series: SeriesSet) -> "Summary":
        lengths = lengths_of(series.values)
        self.count += len(series)
        self.channels = series.values.shape[1]
        self.gaps += int(lengths.sum() * self.channels - (~np.isnan(series.values)).sum())
        self.lengths.update(lengths.tolist())
        self.static = 0 if series.static is None else len(series.static.columns)
        if series.target_names and series.labels is not None:
            self.target_names = series.target_names
            self.target_gaps += int((~series.has_target()).sum())
        elif series.numeric_targets and series.labels is not None:
            known = [*series.labels[~np.isnan(series.labels)].tolist(), *self.targets]
            self.targets = (min(known), max(known)) if known else ()
        elif series.labels is not None:
            self.classes.update(map(identity, set(series.labels.tolist()) - {""}))
        return self

    def shape(self) -> str:
        shortest, longest = min(self.lengths), max(self.lengths)
        length = f"{longest:,}" if shortest == longest else f"{shortest:,} to {longest:,}"
        return f"{self.count:,} series, {counted(self.channels, 'channel')}, length {length}"

    def counts(self) -> str:
        labels = counted(len(self.classes), "class", "classes") if self.classes else "no labels"
        labels = "targets from {:.4g} to {:.4g}".format(*self.targets) if self.targets else labels
        if self.target_names:
            labels = f"the targets {name_some(self.target_names)}"
            labels += f" with {counted(self.target_gaps, 'gap')}" if self.target_gaps else ""
        gaps = f"; {counted(self.gaps, 'missing value')} to interpolate" if self.gaps else ""
        static = f", {counted(self.static, 'static value')}" if self.static else ""
        return f"{self.shape()}{static}, {labels}{gaps}"

    def __str__(self) -> str:
        return f"Read {self.source}: {self.counts()}"
