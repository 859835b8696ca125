"""`otwnet predict`: give an answer for each series in the input, a block at a time."""

import csv
import logging
from contextlib import closing
from itertools import chain
from typing import Any

import numpy as np
from omegaconf import DictConfig
from tqdm import tqdm

from otwnet._atomic import atomic_path
from otwnet._errors import InputError
from otwnet.commands.config._data_section import input_for
from otwnet.commands.config._paths import given_path, output_file
from otwnet.commands.config._targets import handed_over
from otwnet.commands.predicting._answering import STEP_VALUES, answer, parts
from otwnet.commands.predicting._tally import Tally
from otwnet.commands.predicting._timeline import Timeline
from otwnet.data._labels import spreadsheet_text
from otwnet.data._series import SeriesSet, gathered, parts_of
from otwnet.data._summary import Summary
from otwnet.data.reading._pipeline import read_blocks
from otwnet.models._predictor import Predictor, load
from otwnet.models.tasks._regression import Regression

logger = logging.getLogger(__name__)

FEW_SERIES = 512  # a file may hold one series; so many are gathered to be answered at once


def predict(cfg: DictConfig) -> None:
    """Write a row for each series in `cfg.input`, and score the series that have labels."""
    checkpoint = given_path(cfg, "checkpoint")
    model = load(checkpoint, custom=handed_over(cfg.custom)).to(cfg.device)
    source = input_for(cfg, model)
    output = output_file(
        cfg, ".csv", input=source.inputs, labels=source.labels, checkpoint=checkpoint
    )
    if not isinstance(cfg.novelty, bool):
        raise InputError(f"novelty must be true or false, not {cfg.novelty!r}.")
    if cfg.interval is not None and not isinstance(model.task, Regression):
        raise InputError("interval is for regression; a classifier gives probabilities. Remove it.")

    summary, tally, timeline = Summary(source.name), Tally(model), Timeline(model)
    with closing(read_blocks(source)) as blocks:
        sized = gathered(blocks, FEW_SERIES, STEP_VALUES)
        steps = (
            (part, *_answer(part, model, cfg)) for block in sized for part in parts(block, model)
        )
        first = next(steps)  # most faults show here, before even a folder is made
        with (
            atomic_path(output) as partial,
            partial.open("w", encoding="utf-8", newline="") as file,
            tqdm(desc="Predicting", unit=" series", delay=1, mininterval=0.5, leave=False) as bar,
        ):
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow([*_place_names(first[0], taken=list(first[2])), *first[2]])
            for part, answers, columns in chain([first], steps):
                writer.writerows(zip(*_places(part), *columns.values(), strict=True))
                summary.add(part)
                tally.add(part, answers, columns.get("novelty", []))
                timeline.add(part, answers)
                is_streamed = 0 < source.report.share_read < 1
                bar.total = round(summary.count / source.report.share_read) if is_streamed else None
                bar.update(len(part))

    logger.info("%s", summary)
    tally.report()
    logger.info("Wrote %s", output)
    timeline.draw(output.with_name(f"{output.stem}_timeline.png"), source.name)


def _answer(
    part: SeriesSet, model: Predictor, cfg: DictConfig
) -> tuple[np.ndarray, dict[str, list[str]]]:
    """The model's answers, and the columns that show them."""
    x, answers = answer(part, model, warn=not cfg.novelty)
    columns = model.task.columns(answers)
    if cfg.interval is not None and isinstance(model.task, Regression):
        bounds = model.task.interval(answers, cfg.interval).T.tolist()
        columns |= {"lower": list(map(repr, bounds[0])), "upper": list(map(repr, bounds[1]))}
    if cfg.novelty:
        columns["novelty"] = [f"{score:.8g}" for score in model.novelty_of(x).tolist()]
    return answers, columns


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
