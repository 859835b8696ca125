"""`otwnet explain`: draw why series got their classes."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import torch
from omegaconf import DictConfig, OmegaConf

from otwnet._errors import InputError
from otwnet.commands.config._data_section import input_for
from otwnet.commands.runs._folder import choose_folder
from otwnet.data._labels import label_text
from otwnet.data._series import SeriesSet
from otwnet.data._summary import Summary
from otwnet.data.reading._pipeline import read_whole
from otwnet.distances._arguments import count
from otwnet.explanations._prototypes import explain_sliding, explain_whole
from otwnet.models._predictor import Predictor, load
from otwnet.models._prototype_network import PrototypeNetwork
from otwnet.models._sliding_network import SlidingNetwork
from otwnet.reporting._explanation_plots import plot_explanation
from otwnet.reporting._figures import shorten

log = logging.getLogger(__name__)

MOST_PROTOTYPES = 24  # in one picture
MOST_BY_DEFAULT = 8  # pictures
SEARCHED = 1000  # series among which the default ones are sought


def explain(cfg: DictConfig) -> None:
    """Write `series_<position>.png` for each chosen series of `cfg.input`."""
    config: Any = OmegaConf.to_container(cfg)
    if count("prototypes", cfg.prototypes) > MOST_PROTOTYPES:
        raise InputError(f"A picture holds at most prototypes={MOST_PROTOTYPES}. Ask for fewer.")
    model = load(cfg.checkpoint)
    if isinstance(model.network, SlidingNetwork):
        evidence = partial(explain_sliding, model.network)
    elif isinstance(model.network, PrototypeNetwork):
        evidence = partial(explain_whole, model.network)
    else:
        raise InputError(
            f"The model {model.network.config['name']} has no prototypes to draw. "
            "Train model=sliding_otwnet, otwnet, dtwnet or softdtwnet."
        )
    data = read_whole(source := input_for(cfg, model))
    log.info("%s", Summary(source.name).add(data))
    rows = _one_of_each_class(model, data) if cfg.series is None else _rows(config["series"], data)

    shape = model.preprocessor
    names = shape.channel_names or [f"channel {index}" for index in range(shape.channels)]
    folder = choose_folder("explain", {**config, "resume": False}, [])
    for row in rows:
        x = torch.from_numpy(shape.transform(data.values[[row]]))
        probabilities = model.answers(x)[0]
        label = int(probabilities.argmax())
        title = f"Series {row}" + (f" ({shorten(data.ids[row])})" if data.ids else "")
        title += f": class {shorten(label_text(model.classes_.tolist()[label]))}"
        title += f", with probability {probabilities[label]:.2f}"
        if data.labels is not None and (truth := label_text(data.labels.tolist()[row])):
            title += f" (its label is {shorten(truth)})"
        path = Path(folder) / f"series_{row}.png"
        plot_explanation(path, evidence(x[0], label, cfg.prototypes, names), title=title)
        log.info("%s. Wrote %s", title, path)


def _one_of_each_class(model: Predictor, data: SeriesSet) -> list[int]:
    """The first series to be given each class."""
    predicted = model.predict_proba(data.values[:SEARCHED]).argmax(1).tolist()
    return [predicted.index(label) for label in dict.fromkeys(predicted)][:MOST_BY_DEFAULT]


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
