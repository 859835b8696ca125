"""`data.stream`: whether the series that are read stay in memory or go to disk."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np

from otwnet._errors import InputError
from otwnet.data import _limits
from otwnet.data._room import free_memory
from otwnet.data._series import SeriesSet, join
from otwnet.data._summary import Summary
from otwnet.data.reading._source import Source
from otwnet.data.sets._spool import Spool, SpooledSet

logger = logging.getLogger(__name__)

# Bytes for each value held in memory: as read and joined in float64, and while it is preprocessed.
LEAST_BYTES, MOST_BYTES = 16, 48
SHARE = 0.5  # of the free memory, for the series; the model needs the rest


@dataclass
class Streaming:
    """`memory` is in bytes; the default is what is free when the reading starts."""

    mode: bool | str = "auto"
    folder: Path | None = None
    memory: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.mode, bool) and self.mode != "auto":
            raise InputError(f"data.stream must be auto, true or false; got {self.mode!r}.")

    def gather(self, blocks: Iterable[SeriesSet], source: Source) -> SeriesSet:
        """One set from the `blocks` of `source`."""
        memory = free_memory() if self.memory is None else self.memory
        most = memory / LEAST_BYTES if self.mode is False else SHARE * memory / MOST_BYTES
        most = 0 if self.mode is True else min(most, _limits.MAX_VALUES)
        kept: list[SeriesSet] = []
        spool, summary, moved = None, Summary(source.name), 0
        count = width = 0
        for block in blocks:
            kept.append(block)
            count, width = count + len(block), max(width, block.values.shape[2])
            if count * block.values.shape[1] * width <= most:
                continue
            if self.mode is False:
                raise InputError(
                    f"{source.name}: the series exceed the limit of {most:,.0f} values that can be "
                    "held in memory here. Set data.stream=auto."
                )
            spool = spool or Spool(self.folder)
            for index in range(moved, len(kept)):
                summary.add(kept[index])
                spool.append(kept[index].values)
                kept[index] = replace(kept[index], values=kept[index].values[:, :, :0].copy())
            moved = len(kept)
        series = join(kept, source.name)
        if spool is None:
            return series
        logger.info("%s. They are streamed from %.2g GB on disk.", summary, spool.size / 1e9)
        return SpooledSet(
            **{field.name: getattr(series, field.name) for field in fields(SeriesSet)},
            spool=spool,
            places=np.arange(count),
            width=width if source.preprocessor else int(spool.lengths.max()),
        )
