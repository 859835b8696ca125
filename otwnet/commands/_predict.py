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
from otwnet.reporting._tables import as_cells

logger = logging.getLogger(__name__)

MOST_SCORED = 200_000  # series; of more, a sample is scored, so that memory does not grow


def predict(cfg: DictConfig) -> None:
    """Write a row for each series in `cfg.input`, and score the series that have labels."""
    checkpoint = given_path(cfg, "checkpoint")
    model = load(checkpoint, custom=handed_over(cfg.custom))
    source = input_for(cfg, model)
    inputs: Any = {"input": source.inputs, "labels": source.labels, "events": source.event_files}
    output = output_file(cfg, ".csv", checkpoint=checkpoint, **inputs)
    if not isinstance(model, Predictor):
        _place_in_clusters(model, source, output, cfg)
        return
    model = model.to(cfg.device)
    if not isinstance(cfg.novelty, bool):
        raise InputError(f"novelty must be true or false, not {cfg.novelty!r}.")
    if cfg.interval is not None:
        model.task.require("interval")
    if (least := cfg.min_confidence) is not None:
        model.task.require("min_confidence")
        if type(least) not in (int, float) or not 0 <= least <= 1:
            raise InputError(f"min_confidence must be a probability such as 0.8, not {least!r}.")

    answering = Answering(model, source, "Predicting", novelty=cfg.novelty, most=MOST_SCORED)
    timeline, unanswered = Timeline(model), 0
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
                unanswered += 0 if least is None else columns["label"].count("")

    if assessment := answering.assessment():
        assessment.announce()
    if least is not None:
        scored = " The scores count them all the same." if assessment else ""
        logger.info("%d series are below min_confidence, and have no label.%s", unanswered, scored)
    logger.info("Wrote %s", output)
    timeline.draw(output.with_name(f"{output.stem}_timeline.png"), source.name)


def _place_in_clusters(model: Any, source: Source, output: Path, cfg: DictConfig) -> None:
    if cfg.novelty or cfg.device != "cpu" or (cfg.interval, cfg.min_confidence) != (None, None):
        raise InputError(
            "A clustering takes none of novelty, interval, min_confidence and device. Remove them."
        )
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
    if cfg.min_confidence is not None:
        is_sure = answers.values[range(len(answers.chosen)), answers.chosen] >= cfg.min_confidence
        columns["label"] = [
            one * sure for one, sure in zip(columns["label"], is_sure.tolist(), strict=True)
        ]
    if cfg.interval is not None:
        bounds = model.calibration.intervals.around(answers.chosen, cfg.interval).T.tolist()
        columns |= {"lower": list(map(repr, bounds[0])), "upper": list(map(repr, bounds[1]))}
    if answers.novelty is not None:
        columns["novelty"] = [f"{score:.8g}" for score in answers.novelty.tolist()]
    return columns


def _place_names(part: SeriesSet, taken: list[str]) -> list[str]:
    """The names of the columns that say which series a row is about."""
    spans = list(part.place_columns())
    names = parts_of(part.id_name) if part.ids else ()
    other = "id" if len(names) == 1 else "id_{}"
    return [other.format(x) if x in taken + spans else spreadsheet_text(x) for x in names] + spans


def _places(part: SeriesSet) -> list[Any]:
    count = len(parts_of(part.id_name))
    ids = (
        (*map(spreadsheet_text, parts_of(name)), *[""] * count)[:count] for name in part.ids or ()
    )
    return [*zip(*ids, strict=True), *map(as_cells, part.place_columns().values())]
