"""`otwnet explain`: draw why series got their answers."""

import logging
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import torch
from omegaconf import DictConfig, OmegaConf
from tqdm import tqdm

from otwnet._errors import InputError
from otwnet.commands.config._data_section import input_for
from otwnet.commands.config._targets import handed_over
from otwnet.commands.runs._folder import choose_folder
from otwnet.data._labels import label_text
from otwnet.data._series import SeriesSet, lengths_of
from otwnet.data._summary import Summary
from otwnet.data.reading._pipeline import read_whole
from otwnet.distances._arguments import count
from otwnet.explanations._attribution import attribution
from otwnet.explanations._frequencies import frequency_panels
from otwnet.explanations._prototypes import prototype_panels
from otwnet.models._predictor import Predictor, load
from otwnet.reporting._explanation_plots import Shaded, plot_explanation, plot_summary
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
    kinds = {} if cfg.series is not None else _kinds(model, data)
    firsts = sorted(rows[0] for rows in kinds.values())[:MOST_BY_DEFAULT]
    chosen = firsts or _rows(config["series"], data)
    folder = choose_folder("explain", {**config, "resume": False}, [])

    fitted = model.preprocessor
    names = channel_names(fitted.channel_names, fitted.channels)
    needed = sorted({*chosen, *(row for rows in kinds.values() for row in rows)})
    shaded = {
        row: Shaded(data.values[row], *attribution(model, data.values[row]))
        for row in tqdm(needed, "Explaining", leave=False, disable=None, delay=1)
    }
    for row in chosen:
        x = torch.from_numpy(fitted.transform(data.values[[row]], warn=False))
        [answer], [choice], *_ = model.answer(data.take(np.array([row])))
        title = f"Series {row}" + (f" ({shorten(data.ids[row])})" if data.ids else "")
        title += f": {shorten(model.task.statement(answer, choice), 80)}"
        truth = "" if data.labels is None else label_text(data.labels.tolist()[row])
        title += f" (its label is {shorten(truth)})" if truth not in ("", "nan") else ""
        direction = torch.from_numpy(model.task.direction(answer)).float()
        seen = [*names, "length"] if fitted.length_channel else names
        rate = fitted.rate
        if rate and fitted.unequal == "resample":  # the model sees the series stretched
            rate *= fitted.length / lengths_of(data.values[[row]])[0]
        panels = [
            *frequency_panels(model.network, x[0], direction, names, rate),
            *prototype_panels(model.network, x[0], direction, cfg.prototypes, seen),
        ]
        path = Path(folder) / f"series_{row}.png"
        plot_explanation(path, shaded[row], names, panels, title=title)
        placeless = f"{shaded[row].placeless:.0%} of that has no place in time"
        log.info("%s; %s. Wrote %s", title, placeless, path)
    if kinds:
        summary = {kind: [shaded[row] for row in rows] for kind, rows in kinds.items()}
        title = f"What speaks for each answer in {shorten(Path(str(source.name)).name, 40)}"
        plot_summary(Path(folder) / "summary.png", summary, names, title=title)
        log.info("Wrote %s", Path(folder) / "summary.png")


def _kinds(model: Predictor, data: SeriesSet) -> dict[str, list[int]]:
    """A few series for each kind of answer, spread over the input, starting with the first."""
    rows = np.unique(np.linspace(0, len(data) - 1, SEARCHED).round().astype(int))
    answers = model.answer(data.take(rows), tell=False).values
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
