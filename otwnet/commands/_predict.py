"""`otwnet predict`: classify the series in a file, a block at a time."""

import csv
import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import torch
from omegaconf import DictConfig, OmegaConf
from tqdm import tqdm

from otwnet._atomic import atomic_path
from otwnet._errors import InputError
from otwnet.commands.config._paths import given_path, output_file
from otwnet.data._labels import UNSEEN, Label, encode, name_some, spreadsheet_text
from otwnet.data._series import SeriesSet
from otwnet.data._summary import Summary
from otwnet.data.reading._pipeline import read_blocks
from otwnet.data.reading._source import ReadOptions, Source
from otwnet.models._predictor import Predictor, load

logger = logging.getLogger(__name__)

STEP_SERIES = 2048  # classified and written at once
STEP_VALUES = 1 << 22


def predict(cfg: DictConfig) -> None:
    """Write a row for each series in `cfg.input`, and score the series that have labels."""
    checkpoint, path = given_path(cfg, "checkpoint"), given_path(cfg, "input")
    output = output_file(cfg, ".csv", input=path, checkpoint=checkpoint)
    options: Any = OmegaConf.to_container(cfg.data)
    model = load(checkpoint)
    source = Source(path, ReadOptions(**options), model.preprocessor, model.classes_.tolist())
    blocks = read_blocks(source)
    first = next(blocks)  # most faults show here, before even a folder is made

    summary, score, misfits = Summary(path), _Score(model.classes_.tolist()), 0
    with (
        atomic_path(output) as partial,
        partial.open("w", encoding="utf-8", newline="") as file,
        tqdm(desc="Predicting", unit=" series", delay=1, mininterval=0.5, leave=False) as progress,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_header(first, model))
        for block in chain([first], blocks):
            summary.add(block)
            misfits += model.preprocessor.misfits(block.values)
            progress.total = round(summary.count / source.share_read)
            for part, probabilities in _classify(block, model, source):
                chosen = probabilities.argmax(axis=1)
                columns = list(model.task.columns(probabilities).values())
                if block.ids is not None:
                    columns.insert(0, [spreadsheet_text(name) for name in block.ids[part]])
                writer.writerows(zip(*columns, strict=True))
                if block.labels is not None:
                    score.add(block.labels[part], chosen)
                progress.update(len(chosen))

    logger.info("%s", summary)
    model.preprocessor.warn_of_misfits(misfits)
    score.report()
    logger.info("Wrote %s", output)


def _header(block: SeriesSet, model: Predictor) -> list[str]:
    columns = list(model.task.columns(np.empty((0, model.task.size))))
    if block.ids is None:
        return columns
    return ["id" if block.id_name in columns else spreadsheet_text(block.id_name), *columns]


def _classify(
    block: SeriesSet, model: Predictor, source: Source
) -> Iterator[tuple[slice, np.ndarray]]:
    """Probabilities for each part of a block. Short series grow when they are resampled."""
    shape = model.preprocessor
    step = max(1, min(STEP_SERIES, STEP_VALUES // (shape.channels * shape.length)))
    for start in range(0, len(block), step):
        part = slice(start, start + step)
        x = torch.from_numpy(shape.transform(block.values[part], warn=False))
        try:
            probabilities = model.answers(x)
        except InputError:  # it counts series within `x`; the user needs the line
            for one, line in zip(x.split(1), (block.lines or ())[part], strict=True):
                _refuse_overflow(one, model, source.where(line))
            raise
        yield part, probabilities


def _refuse_overflow(series: torch.Tensor, model: Predictor, where: str) -> None:
    try:
        model.answers(series)
    except InputError:
        raise InputError(
            f"{where}: the series is so far outside the range of the training data that the model "
            "overflows. Check its units."
        ) from None


@dataclass
class _Score:
    classes: list[Label]
    labelled: int = 0
    right: int = 0
    unseen: int = 0
    examples: dict[Label, None] = field(default_factory=dict)

    def add(self, labels: np.ndarray, chosen: np.ndarray) -> None:
        given = np.array([label != "" for label in labels.tolist()])
        truth = encode(labels[given].tolist(), self.classes)
        self.labelled += len(truth)
        self.right += int((truth == chosen[given]).sum())
        self.unseen += int((truth == UNSEEN).sum())
        if len(self.examples) < 3:
            self.examples |= dict.fromkeys(labels[given][truth == UNSEEN].tolist())

    def report(self) -> None:
        if self.unseen:
            logger.warning(
                "Labels not seen in training, such as %s, count as errors: %d series.",
                name_some(list(self.examples)[:3]),
                self.unseen,
            )
        if self.labelled:
            accuracy = self.right / self.labelled
            logger.info(
                "Accuracy %.4f, error %.4f (%d of %d labelled series are right)",
                *(accuracy, 1 - accuracy, self.right, self.labelled),
            )
