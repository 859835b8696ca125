"""`otwnet explain`: draw why series got their answers."""

import logging
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf
from tqdm import tqdm

from otwnet._errors import InputError
from otwnet.commands.config._data_section import input_for
from otwnet.commands.config._targets import handed_over
from otwnet.commands.predicting._each_target import labelled_by, models_of, paths_of
from otwnet.commands.runs._folder import choose_folder
from otwnet.data._labels import label_text, name_some
from otwnet.data._series import SeriesSet, lengths_of
from otwnet.data._summary import Summary
from otwnet.data.reading._pipeline import read_whole
from otwnet.distances._arguments import count
from otwnet.explanations._attribution import attribution, static_support
from otwnet.explanations._panels import panels_of
from otwnet.models._predictor import Predictor, load
from otwnet.reporting._explanation_plots import (
    Shaded,
    StaticSupport,
    plot_explanation,
    plot_summary,
)
from otwnet.reporting._figures import channel_names, shorten

log = logging.getLogger(__name__)

MOST_PROTOTYPES = 24  # in one picture
MOST_BY_DEFAULT = 8  # pictures of single series
SEARCHED = 1000  # series among which the default ones are sought
MOST_KINDS, MOST_OF_A_KIND, SUMMARISED = 64, 5, 48  # of the summary: panels, and series


def explain(cfg: DictConfig) -> None:
    """Write `series_<position>.png` for each chosen series; with none chosen, `summary.png` too."""
    config: Any = OmegaConf.to_container(cfg)
    if count("prototypes", cfg.prototypes) > MOST_PROTOTYPES:
        raise InputError(f"A picture holds at most prototypes={MOST_PROTOTYPES}. Ask for fewer.")
    model = load(cfg.checkpoint, custom=handed_over(cfg.custom))
    data = read_whole(source := input_for(cfg, model))
    log.info("%s", Summary(source.name).add(data))
    models = models_of(model)
    if cfg.target is not None:
        models = {(name := _target(str(cfg.target), list(model.task.each))): models[name]}
    rows = None if cfg.series is None else _rows(config["series"], data)
    model.answer(data.take(np.array(rows or _searched(data))))  # says what is odd in them, once
    folder = Path(choose_folder("explain", {**config, "resume": False}, []))
    for target, one in models.items():
        own = labelled_by(data, target)
        kinds = {} if rows else _kinds(one, own)
        chosen = rows or sorted(some[0] for some in kinds.values())[:MOST_BY_DEFAULT]
        needed = sorted({*chosen, *(row for some in kinds.values() for row in some)})
        shaded = {
            row: Shaded(own.values[row], *attribution(one, own.values[row], _one(own, row).static))
            for row in tqdm(needed, "Explaining", leave=False, disable=None, delay=1)
        }
        for row in chosen:
            path = paths_of(model, folder / f"series_{row}.png")[target]
            _draw_series(path, one, _one(own, row), shaded[row], cfg.prototypes, row, target)
        if kinds:
            summary = {kind: [shaded[row] for row in some] for kind, some in kinds.items()}
            what = f"answer for {shorten(target)}" if target else "answer"
            title = f"What speaks for each {what} in {shorten(Path(str(source.name)).name, 40)}"
            path = paths_of(model, folder / "summary.png")[target]
            plot_summary(path, summary, _channels(model), title=title)
            log.info("Wrote %s", path)


def _draw_series(
    path: Path,
    model: Predictor,
    series: SeriesSet,
    shaded: Shaded,
    prototypes: int,
    row: int,
    target: str,
) -> None:
    [answer], [choice], *_ = model.answer(series, watch=False, tell=False)
    title = f"Series {row}" + (f" ({shorten(series.ids[0])})" if series.ids else "")
    title += f", {shorten(target)}" if target else ""
    title += f": {shorten(model.task.statement(answer, choice), 80)}"
    truth = "" if series.labels is None else label_text(series.labels.tolist()[0])
    title += f" (its label is {shorten(truth)})" if truth not in ("", "nan") else ""
    names = _channels(model)
    panels, told = panels_of(model, series, prototypes, names), ""
    if support := static_support(model, series):
        panels.insert(0, StaticSupport({_stated(x, series): support[x] for x in support}))
        most = max(support, key=lambda name: abs(support[name]))
        told = f" Of the static values, {_stated(most, series)} counts most: {support[most]:+.3g}."
    plot_explanation(path, shaded, names, panels, title=title)
    placeless = f"{shaded.placeless:.0%} of that has no place in time"
    log.info("%s; %s.%s Wrote %s", title, placeless, told, path)


def _stated(name: str, series: SeriesSet) -> str:
    """A static value with its name. The length is one too."""
    if series.static is None or name not in series.static.columns:
        return f"{name} = {lengths_of(series.values)[0]:,}"
    value = series.static.columns[name][0]
    if series.static.gaps(name)[0]:
        return f"{shorten(name, 16)} missing"
    text = shorten(value, 12) if isinstance(value, str) else f"{value:.4g}"
    return f"{shorten(name, 16)} = {text}"


def _channels(model: Predictor) -> list[str]:
    return channel_names(model.preprocessor.channel_names, model.preprocessor.channels)


def _one(data: SeriesSet, row: int) -> SeriesSet:
    return data.take(slice(row, row + 1))


def _target(wanted: str, names: list[str]) -> str:
    if wanted not in names:
        known = f"Choose from {name_some(names, 12)}" if names else "It has one; remove the key"
        raise InputError(f"target={wanted} is not among the model's targets. {known}.")
    return wanted


def _searched(data: SeriesSet) -> np.ndarray:
    return np.unique(np.linspace(0, len(data) - 1, SEARCHED).round().astype(int))


def _kinds(model: Predictor, data: SeriesSet) -> dict[str, list[int]]:
    """A few series for each kind of answer, spread over the input, starting with the first."""
    rows = _searched(data)
    answers = model.answer(data.take(rows), watch=False, tell=False).values
    kinds = dict(islice(model.task.kinds(answers).items(), MOST_KINDS))
    most = max(2, min(MOST_OF_A_KIND, SUMMARISED // len(kinds)))
    return {
        kind: rows[found[:: max(1, len(found) // most)][:most]].tolist()
        for kind, found in kinds.items()
    }


def _rows(wanted: Any, data: SeriesSet) -> list[int]:
    def row(one: Any) -> int:
        if type(one) is int and 0 <= one < len(data):
            return one
        if isinstance(one, str) and data.ids and one in data.ids:
            return data.ids.index(one)
        ids = f", or an id as text, such as \"series='{data.ids[0]}'\"" if data.ids else ""
        raise InputError(
            f"The input has no series {one!r}. Give a position from 0 to {len(data) - 1}{ids}."
        )

    return list(
        dict.fromkeys(map(row, wanted if wanted and isinstance(wanted, list) else [wanted]))
    )
