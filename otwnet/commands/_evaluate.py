"""`otwnet evaluate`: score a model on labelled series, and show where it goes wrong."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf

from otwnet._atomic import write_text
from otwnet._errors import InputError
from otwnet.commands.config._data_section import input_for
from otwnet.commands.config._paths import given_path
from otwnet.commands.config._targets import handed_over
from otwnet.commands.predicting._answering import Answering
from otwnet.commands.predicting._bout_scoring import announce_bouts, score_bouts
from otwnet.commands.predicting._each_target import models_of, prefixed
from otwnet.commands.runs._folder import choose_folder, holds_results, locked, write_metrics
from otwnet.data._series import join
from otwnet.data.reading._checks import missing_labels
from otwnet.distances._arguments import count
from otwnet.models._predictor import load
from otwnet.models.recordings._bouts import checked_cost, without_values
from otwnet.reporting._figures import shorten

log = logging.getLogger(__name__)


def evaluate(cfg: DictConfig) -> None:
    """Write the scores of `cfg.checkpoint` on `cfg.input`, pictures and the worst mistakes."""
    config: Any = OmegaConf.to_container(cfg)
    most = count("mistakes", cfg.mistakes, least=0)
    if cfg.output_dir is not None and holds_results(Path(cfg.output_dir)):
        raise InputError(f"{cfg.output_dir} already holds results. Choose another output_dir.")
    model = load(given_path(cfg, "checkpoint"), custom=handed_over(cfg.custom))
    source = input_for(cfg, model, needs_labels=True)
    if cfg.bout_cost is not None:
        checked_cost(next(iter(models_of(model).values())), cfg.bout_cost, "bout_cost")
    answering = Answering(model, source, "Evaluating")
    with answering.steps() as answered:
        # Only what is known of each series is kept, and not its values.
        known = [without_values(part) for part, _ in answered]
    series, result = join(known, source.name), answering.assessment()
    if result is None:
        raise source.error("no series has any of the model's targets. Fill some in.")
    places = np.flatnonzero(~missing_labels(series))  # a series may lack all of several targets
    series = series.take(places)
    of_bouts = score_bouts(model, source, series, result.scored, cfg.bout_cost)

    folder = choose_folder("evaluate", {**config, "resume": False}, [])
    about = {"dataset": Path(str(source.name)).stem, "model": model.network.config["name"]}
    about |= {"targets": list(model.task.each)} if model.task.each else {}
    subject = f"{about['model']} on {shorten(about['dataset'], 40)}"
    with locked(folder):
        result.plot(folder, subject, in_detail=True)
        worst = model.task.mistakes(result.scored)[:most]
        write_text(folder / "mistakes.csv", result.table(series, worst, series=places).as_csv())
        metrics = about | result.metrics
        for target, scores in of_bouts.items():
            metrics |= prefixed("test", prefixed(target, scores))
        write_metrics(folder, metrics)
    result.announce()
    announce_bouts(of_bouts)
    log.info("The scores, the pictures and mistakes.csv are in %s", folder)
