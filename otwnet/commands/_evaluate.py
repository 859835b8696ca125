"""`otwnet evaluate`: score a model on labelled series, and show where it goes wrong."""

import logging
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf
from tqdm import tqdm

from otwnet._atomic import write_text
from otwnet._errors import InputError
from otwnet.commands.config._data_section import input_for
from otwnet.commands.config._paths import given_path
from otwnet.commands.config._targets import handed_over
from otwnet.commands.predicting._answering import answer, parts
from otwnet.commands.runs._folder import choose_folder, holds_results, locked, write_metrics
from otwnet.commands.training._assessment import Assessment
from otwnet.data._labels import name_some
from otwnet.data._series import SeriesSet, join
from otwnet.data._summary import Summary
from otwnet.data.reading._pipeline import read_blocks
from otwnet.data.reading._source import Source
from otwnet.distances._arguments import count
from otwnet.models._predictor import Predictor, load
from otwnet.models.tasks._classification import Classification
from otwnet.reporting._figures import shorten
from otwnet.reporting._score_plots import plot_reliability

log = logging.getLogger(__name__)


def evaluate(cfg: DictConfig) -> None:
    """Write the scores of `cfg.checkpoint` on `cfg.input`, pictures and the worst mistakes."""
    config: Any = OmegaConf.to_container(cfg)
    most = count("mistakes", cfg.mistakes, least=0)
    if cfg.output_dir is not None and holds_results(Path(cfg.output_dir)):
        raise InputError(f"{cfg.output_dir} already holds results. Choose another output_dir.")
    model = load(given_path(cfg, "checkpoint"), custom=handed_over(cfg.custom))
    source = input_for(cfg, model, needs_labels=True)
    series, answers = _answer_all(model, source)
    assert series.labels is not None
    y = model.task.encode(series.labels.tolist())
    result = Assessment("test", model.task, y, answers)

    folder = choose_folder("evaluate", {**config, "resume": False}, [])
    about = {"dataset": Path(str(source.name)).stem, "model": model.network.config["name"]}
    subject = f"{about['model']} on {shorten(about['dataset'], 40)}"
    worst = np.argsort(-model.task.misses(y, answers), kind="stable")
    with locked(folder):
        result.plot(folder, subject)
        if isinstance(model.task, Classification):
            if unseen := series.labels[y < 0].tolist():
                log.warning(
                    "%d series have a label not seen in training (%s). They count as errors.",
                    *(len(unseen), name_some(unseen)),
                )
            right = answers.argmax(1) == y
            plot_reliability(folder / "reliability.png", answers.max(1), right, title=subject)
            worst = worst[~right[worst]]
        write_text(folder / "mistakes.csv", result.table(series, worst[:most]).as_csv())
        write_metrics(folder, about | result.metrics)
    result.announce()
    log.info("The scores, the pictures and mistakes.csv are in %s", folder)


def _answer_all(model: Predictor, source: Source) -> tuple[SeriesSet, np.ndarray]:
    """What is known of each series, without its values, and the model's answers."""
    summary, known, answers, misfits = Summary(source.name), [], [], 0
    with (
        closing(read_blocks(source)) as blocks,
        tqdm(desc="Evaluating", unit=" series", delay=1, leave=False, disable=None) as bar,
    ):
        for part in (part for block in blocks for part in parts(block, model)):
            answers.append(answer(part, model)[1])
            known.append(replace(part, values=np.zeros((len(part), 1, 1)), channel_names=None))
            summary.add(part)
            misfits += model.preprocessor.misfits(part.values)
            bar.update(len(part))
    log.info("%s", summary)
    model.preprocessor.warn_of_misfits(misfits)
    return join(known, source.name), np.concatenate(answers)
