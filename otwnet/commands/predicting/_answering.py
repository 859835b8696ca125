"""The one pass of `predict` and `evaluate` over their input, a block of series at a time."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from math import inf

import numpy as np
from tqdm import tqdm

from otwnet.commands.predicting._assessment import Assessment
from otwnet.data._labels import name_some
from otwnet.data._novelty import NOVEL
from otwnet.data._preprocessing import Changes
from otwnet.data._series import SeriesSet, gathered
from otwnet.data._summary import Summary
from otwnet.data.reading._checks import missing_labels
from otwnet.data.reading._pipeline import read_blocks
from otwnet.data.reading._source import Source
from otwnet.data.sets._related import stated_groups
from otwnet.data.sets._spool import blocks_of
from otwnet.models._predictor import BLOCK_SERIES, BLOCK_VALUES, Answers, Predictor
from otwnet.models.tasks._task import Scored

logger = logging.getLogger(__name__)

FEW_SERIES = 512  # a file may hold one series; so many are gathered to be answered at once


class Answering:
    """Keeps no more than counts, and the answers for up to `most` series that have labels."""

    def __init__(
        self,
        model: Predictor,
        source: Source,
        verb: str,
        *,
        novelty: bool = False,
        most: float = inf,
    ) -> None:
        self._model, self._source, self._verb, self._novelty = model, source, verb, novelty
        self._most, self._share, self._random = most, 1.0, np.random.default_rng(0)
        self._summary, self._changes, self._novel = Summary(source.name), Changes(), 0
        self._labelled: list[tuple[np.ndarray, ...]] = []

    @contextmanager
    def steps(self) -> Iterator[Iterator[tuple[SeriesSet, Answers]]]:
        """Each block with its answers. After the last, what was read and found is told."""
        bar = tqdm(desc=self._verb, unit=" series", delay=1, leave=False, disable=None)
        with closing(read_blocks(self._source)) as blocks, bar:
            sized = gathered(blocks, FEW_SERIES, BLOCK_VALUES)
            yield (self._step(part, bar) for one in sized for part in blocks_of(one, BLOCK_SERIES))
        logger.info("%s", self._summary)
        self._model.preprocessor.tell(self._changes)
        if self._novel:
            logger.info("Unlike training, with a novelty above %g: %d series.", NOVEL, self._novel)

    def _step(self, part: SeriesSet, bar: tqdm) -> tuple[SeriesSet, Answers]:
        answers = self._model.answer(part, novelty=self._novelty, tell=False)
        self._summary.add(part)
        self._changes += answers.changes
        self._novel += 0 if answers.novelty is None else int((answers.novelty > NOVEL).sum())
        is_scored = ~missing_labels(part) & (self._random.random(len(part)) < self._share)
        if is_scored.any():
            self._keep(part.take(np.flatnonzero(is_scored)), answers.values[is_scored])
        share = self._source.report.share_read
        bar.total = round(self._summary.count / share) if 0 < share < 1 else None
        bar.update(len(part))
        return part, answers

    def _keep(self, known: SeriesSet, answers: np.ndarray) -> None:
        assert known.labels is not None
        kept, groups = (known.labels, answers, self._model.has_seen(known)), stated_groups(known)
        self._labelled.append(kept if groups is None else (*kept, groups))
        if sum(len(block[0]) for block in self._labelled) > self._most:
            columns = self._columns()
            stays = self._random.random(len(columns[0])) < 0.5
            self._labelled, self._share = [tuple(one[stays] for one in columns)], self._share / 2

    def _columns(self) -> list[np.ndarray]:
        return list(map(np.concatenate, zip(*self._labelled, strict=False)))

    def assessment(self) -> Assessment | None:
        """Of the series that have labels, if any has."""
        if not self._labelled:
            return None
        labels, answers, seen, *groups = self._columns()
        task = self._model.task
        if self._share < 1:
            logger.info(
                "A random %s series are scored. `otwnet evaluate` scores all.", f"{len(seen):,}"
            )
        y = task.encode(labels.tolist())
        for index, (name, own) in enumerate((task.each or {"": task}).items()):
            is_unseen = y.reshape(len(y), -1)[:, index] < 0
            if own.classes and (unseen := labels.reshape(len(y), -1)[is_unseen, index].tolist()):
                logger.warning(
                    "%d series have a label%s not seen in training (%s). They count as errors.",
                    *(len(unseen), f" of {name!r}" if name else "", name_some(unseen)),
                )
        scored = Scored(y, answers, groups[0] if groups else None, self._model.calibration)
        return Assessment("test", task, scored, seen)
