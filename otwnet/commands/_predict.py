"""`otwnet predict`: give an answer for each series in the input, a block at a time."""

import csv
import logging
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from otwnet._atomic import atomic_path
from otwnet._errors import InputError
from otwnet._load import load
from otwnet.commands.config._data_section import input_for
from otwnet.commands.config._paths import given_path, output_file
from otwnet.commands.config._targets import handed_over
from otwnet.commands.predicting._answering import FEW_SERIES, Answering
from otwnet.commands.predicting._timeline import Timeline
from otwnet.data._labels import spreadsheet_text
from otwnet.data._series import SeriesSet, gathered, parts_of
from otwnet.data.reading._pipeline import read_blocks
from otwnet.data.reading._source import Source
from otwnet.models._predictor import BLOCK_VALUES, Answers, Predictor

logger = logging.getLogger(__name__)

MOST_SCORED = 200_000  # series; of more, a sample is scored, so that memory does not grow


def predict(cfg: DictConfig) -> None:
    """Write a row for each series in `cfg.input`, and score the series that have labels."""
    checkpoint = given_path(cfg, "checkpoint")
    model = load(checkpoint, custom=handed_over(cfg.custom))
    source = input_for(cfg, model)
    output = output_file(
        cfg, ".csv", input=source.inputs, labels=source.labels, checkpoint=checkpoint
    )
    if not isinstance(model, Predictor):
        _place_in_clusters(model, source, output, cfg)
        return
    model = model.to(cfg.device)
    if not isinstance(cfg.novelty, bool):
        raise InputError(f"novelty must be true or false, not {cfg.novelty!r}.")
    if cfg.interval is not None:
        model.task.require("interval")

    answering, timeline = (
        Answering(model, source, "Predicting", novelty=cfg.novelty, most=MOST_SCORED),
        Timeline(model),
    )
    with answering.steps() as answered:
        steps = ((part, one, _columns(model, one, cfg)) for part, one in answered)
        first = next(steps)  # most faults show here, before even a folder is made
        with (
            atomic_path(output) as partial,
            partial.open("w", encoding="utf-8", newline="") as file,
        ):
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow([*_place_names(first[0], taken=list(first[2])), *first[2]])
            for part, answers, columns in chain([first], steps):
                writer.writerows(zip(*_places(part), *columns.values(), strict=True))
                timeline.add(part, answers.chosen)

    if assessment := answering.assessment():
        assessment.announce()
    logger.info("Wrote %s", output)
    timeline.draw(output.with_name(f"{output.stem}_timeline.png"), source.name)


def _place_in_clusters(model: Any, source: Source, output: Path, cfg: DictConfig) -> None:
    if cfg.novelty or cfg.interval is not None or cfg.device != "cpu":
        raise InputError("A clustering takes none of novelty, interval and device. Remove them.")
    with (
        closing(read_blocks(source)) as blocks,
        atomic_path(output) as partial,
        partial.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        for index, part in enumerate(gathered(blocks, FEW_SERIES, BLOCK_VALUES)):
            if not index:
                writer.writerow([*_place_names(part, taken=["cluster"]), "cluster"])
            writer.writerows(zip(*_places(part), model._place(part.values).tolist(), strict=True))
    logger.info("Wrote %s", output)


def _columns(model: Predictor, answers: Answers, cfg: DictConfig) -> dict[str, list[str]]:
    columns = model.task.columns(answers.values, answers.chosen)
    if cfg.interval is not None:
        bounds = model.calibration.intervals.around(answers.chosen, cfg.interval).T.tolist()
        columns |= {"lower": list(map(repr, bounds[0])), "upper": list(map(repr, bounds[1]))}
    if answers.novelty is not None:
        columns["novelty"] = [f"{score:.8g}" for score in answers.novelty.tolist()]
    return columns


def _place_names(part: SeriesSet, taken: list[str]) -> list[str]:
    """The names of the columns that say which series a row is about."""
    spans = ["start", "end"] * (part.spans is not None)
    names = parts_of(part.id_name) if part.ids else ()
    other = "id" if len(names) == 1 else "id_{}"
    return [other.format(x) if x in taken + spans else spreadsheet_text(x) for x in names] + spans


def _places(part: SeriesSet) -> list[Any]:
    count = len(parts_of(part.id_name))
    ids = (
        (*map(spreadsheet_text, parts_of(name)), *[""] * count)[:count] for name in part.ids or ()
    )
    return [*zip(*ids, strict=True), *([] if part.spans is None else part.spans.T.tolist())]
