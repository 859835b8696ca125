"""`otwnet predict`: give an answer for each series in the input, a block at a time."""

import csv
import logging
import sys
from contextlib import ExitStack, closing, redirect_stdout
from itertools import chain
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from omegaconf import DictConfig

from otwnet._atomic import atomic_path
from otwnet._errors import InputError
from otwnet._load import load
from otwnet.commands.config._data_section import input_for
from otwnet.commands.config._paths import given_path, output_file
from otwnet.commands.config._targets import handed_over
from otwnet.commands.predicting._answering import FEW_SERIES, Answering
from otwnet.commands.predicting._each_target import answers_of, models_of, paths_of, prefixed
from otwnet.commands.predicting._following import follow
from otwnet.commands.predicting._timeline import Timeline
from otwnet.data._labels import spreadsheet_text
from otwnet.data._series import SeriesSet, gathered, join, parts_of
from otwnet.data._summary import counted
from otwnet.data.reading._pipeline import read_blocks
from otwnet.data.reading._source import Source
from otwnet.models._predictor import BLOCK_VALUES, Answers, Predictor
from otwnet.models.recordings._bouts import Bouts, bouts_of, checked_cost, without_values
from otwnet.reporting._tables import as_cells

logger = logging.getLogger(__name__)

MOST_SCORED = 200_000  # series; of more, a sample is scored, so that memory does not grow


def predict(cfg: DictConfig) -> None:
    """Write a row for each series in `cfg.input`, and score the series that have labels."""
    checkpoint = given_path(cfg, "checkpoint")
    model = load(checkpoint, custom=handed_over(cfg.custom))
    source = input_for(cfg, model)
    inputs: Any = {"input": source.inputs, "labels": source.labels, "events": source.event_files}
    inputs["checkpoint"] = checkpoint
    if cfg.input == "-":
        _follow_input(model, source, cfg, checkpoint)
        return
    if cfg.output is None:
        raise InputError("output must be the path of one file, as in output=answers.csv.")
    output = output_file(cfg, ".csv", **inputs)
    if not isinstance(model, Predictor):
        _place_in_clusters(model, source, output, cfg)
        return
    model, least = _checked(model, cfg), cfg.min_confidence
    models = models_of(model)
    if cfg.bouts is not None:
        cost = checked_cost(next(iter(models.values())), cfg.bout_cost, "bout_cost")
        bouts_file = _bouts_file(cfg, inputs)

    answering = Answering(model, source, "Predicting", novelty=cfg.novelty, most=MOST_SCORED)
    timelines = {target: Timeline(one, target) for target, one in models.items()}
    unanswered, segments, values = 0, [], {target: list[np.ndarray]() for target in models}
    with answering.steps() as answered:
        steps = ((part, one, _columns(model, one, cfg)) for part, one in answered)
        first = next(steps)  # most faults show here, before even a folder is made
        if cfg.bouts is not None and first[0].spans is None:
            raise InputError(
                "bouts needs a recording that is cut into segments, and these are whole series. "
                "Give a recording, or set data.segment_length."
            )
        with (
            atomic_path(output) as partial,
            partial.open("w", encoding="utf-8", newline="") as file,
        ):
            for index, (part, answers, columns) in enumerate(chain([first], steps)):
                _write(file, part, columns, header=not index)
                segments += [without_values(part)] if cfg.bouts is not None else []
                for target, own in answers_of(model, answers).items():
                    timelines[target].add(part, own.chosen)
                    unanswered += 0 if least is None else int((~_is_sure(own, least)).sum())
                    values[target] += [own.values] if cfg.bouts is not None else []

    if assessment := answering.assessment():
        assessment.announce()
    if least is not None:
        more = " The scores count them all the same." if assessment else ""
        what = "answers" if model.task.each else "series"
        logger.info("%d %s are below min_confidence, and have no label.%s", unanswered, what, more)
    logger.info("Wrote %s", output)
    bouts = {}
    if cfg.bouts is not None:
        whole = join(segments, source.name)
        bouts = {x: bouts_of(models[x], whole, np.concatenate(values[x]), cost) for x in models}
        _write_bouts(bouts_file, models, bouts, least or 0)
    for target, path in paths_of(model, output.with_name(f"{output.stem}_timeline.png")).items():
        timelines[target].draw(path, source.name, bouts.get(target))


def _checked(model: Predictor, cfg: DictConfig) -> Predictor:
    """The model on its device, if it offers all that is asked for."""
    if not isinstance(cfg.novelty, bool):
        raise InputError(f"novelty must be true or false, not {cfg.novelty!r}.")
    task = next(iter(models_of(model).values())).task  # all targets are of one kind
    if cfg.interval is not None:
        task.require("interval")
    if (least := cfg.min_confidence) is not None:
        task.require("min_confidence")
        if type(least) not in (int, float) or not 0 <= least <= 1:
            raise InputError(f"min_confidence must be a probability such as 0.8, not {least!r}.")
    if cfg.bout_cost is not None and cfg.bouts is None:
        raise InputError("bout_cost needs bouts=<file> too.")
    return model.to(cfg.device)


def _bouts_file(cfg: DictConfig, inputs: dict[str, Any]) -> Path:
    path = output_file(cfg, ".csv", key="bouts", **inputs)
    if path.resolve() == given_path(cfg, "output").resolve():
        raise InputError("bouts and output name the same file. Choose another name for one.")
    return path


def _write_bouts(
    path: Path, models: dict[str, Predictor], found: dict[str, Bouts], least: float
) -> None:
    """Those of several targets come one after the other, with a column that says whose each is."""
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        for index, (target, bouts) in enumerate(found.items()):
            labels = models[target].task.decode(bouts.chosen).astype(object)
            labels = np.where(bouts.confidence < least, "", labels)
            columns = {
                **({"target": [spreadsheet_text(target)] * len(labels)} if target else {}),
                "label": list(map(spreadsheet_text, labels.tolist())),
                "confidence": [f"{share:.8g}" for share in bouts.confidence.tolist()],
            }
            _write(file, bouts.places, columns, header=not index)
    count = sum(len(bouts.chosen) for bouts in found.values())
    logger.info("Wrote %s, with %s.", path, counted(count, "bout"))


def _follow_input(model: Any, source: Source, cfg: DictConfig, checkpoint: Path) -> None:
    """Write each row as soon as its segment has come in on standard input."""
    if not isinstance(model, Predictor):
        raise InputError("A clustering cannot follow standard input. Give it a file.")
    if cfg.bouts is not None or source.labels or source.has_events:
        raise InputError("bouts, labels and events need a whole file, not input=-. Remove them.")
    model = _checked(model, cfg)
    with ExitStack() as stack:
        file: TextIO = sys.stdout
        if cfg.output in (None, "-"):
            stack.enter_context(redirect_stdout(sys.stderr))  # notes must not get among the rows
        else:
            output = output_file(cfg, ".csv", checkpoint=checkpoint)
            output.parent.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(output.open("w", encoding="utf-8", newline=""))
        for index, (part, answers) in enumerate(follow(model, source, novelty=cfg.novelty)):
            _write(file, part, _columns(model, answers, cfg), header=not index)
            file.flush()


def _write(file: TextIO, part: SeriesSet, columns: dict[str, Any], *, header: bool) -> None:
    writer = csv.writer(file, lineterminator="\n")
    if header:
        writer.writerow([*_place_names(part, taken=list(columns)), *map(spreadsheet_text, columns)])
    writer.writerows(zip(*_places(part), *columns.values(), strict=True))


def _place_in_clusters(model: Any, source: Source, output: Path, cfg: DictConfig) -> None:
    keys = cfg.interval, cfg.min_confidence, cfg.bouts, cfg.bout_cost
    if cfg.novelty or cfg.device != "cpu" or any(key is not None for key in keys):
        raise InputError(
            "A clustering takes none of novelty, interval, min_confidence, bouts and device. "
            "Remove them."
        )
    with (
        closing(read_blocks(source)) as blocks,
        atomic_path(output) as partial,
        partial.open("w", encoding="utf-8", newline="") as file,
    ):
        for index, part in enumerate(gathered(blocks, FEW_SERIES, BLOCK_VALUES)):
            _write(file, part, {"cluster": model._place(part.values).tolist()}, header=not index)
    logger.info("Wrote %s", output)


def _columns(model: Predictor, answers: Answers, cfg: DictConfig) -> dict[str, list[str]]:
    columns, models = dict[str, list[str]](), models_of(model)
    for target, own in answers_of(model, answers).items():
        columns |= prefixed(target, _columns_of_target(models[target], own, cfg))
    if answers.novelty is not None:
        columns["novelty"] = [f"{score:.8g}" for score in answers.novelty.tolist()]
    return columns


def _is_sure(answers: Answers, least: float) -> np.ndarray:
    return answers.values[range(len(answers.chosen)), answers.chosen] >= least


def _columns_of_target(model: Predictor, answers: Answers, cfg: DictConfig) -> dict[str, list[str]]:
    columns = model.task.columns(answers.values, answers.chosen)
    if cfg.min_confidence is not None:
        is_sure = _is_sure(answers, cfg.min_confidence)
        columns["label"] = [
            one * sure for one, sure in zip(columns["label"], is_sure.tolist(), strict=True)
        ]
    if cfg.interval is not None:
        bounds = model.calibration.intervals.around(answers.chosen, cfg.interval).T.tolist()
        columns |= {"lower": list(map(repr, bounds[0])), "upper": list(map(repr, bounds[1]))}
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
