"""The first half of every fit: the preprocessing, and a network initialised from the series.

For the sliding models and the ensemble this includes the closed-form solution, so optimiser steps
are optional.
"""

import math
from itertools import pairwise

import torch
from torch import nn

from otwnet._errors import InputError
from otwnet.data._fingerprints import Fingerprints
from otwnet.data._novelty import NoveltyScale
from otwnet.data._preprocessing import Preprocessor
from otwnet.data._room import free_memory
from otwnet.data.sets._dataset import NAMES, Dataset
from otwnet.data.sets._part import Part
from otwnet.distances._arguments import count, flag, number
from otwnet.models._checkpoint import Parts
from otwnet.models._config import Config, plain
from otwnet.models._predictor import Predictor
from otwnet.models._training_set import TrainingSet, encoded
from otwnet.models._work import Work
from otwnet.models.calibration._calibration import Calibration
from otwnet.models.fitting import _fine_tuning
from otwnet.models.heads._ridge import TUNED_SERIES
from otwnet.models.networks._custom import Custom, GivenNetwork
from otwnet.models.networks._network import Network, hidden_sizes
from otwnet.models.networks._table import network_class
from otwnet.models.tasks._several import Several
from otwnet.models.tasks._table import task_of
from otwnet.models.tasks._task import Task

SURELY_FREE = 1e8  # bytes, for which the system is not asked
DERIVED_KEYS = ("length_channel", "members", "static")  # of a config; they follow from the data


def initialize_model(
    config: Config,
    dataset: Dataset,
    seed: int,
    *,
    source: Predictor | None = None,
    custom: Custom | None = None,
    work: Work | None = None,
) -> Parts:
    """A model that is ready for optimiser steps, or for `calibrate`. No argument is changed.

    Args:
        config: The keys of a file in conf/model.
        source: A model to fine-tune, whose weights and preprocessing are taken over.
        custom: The user's class that the config names, or the user's network itself.
        work: The device, the processes and the folder of a closed-form fit.
    """
    config, work = _checked(plain(config)), work or Work()
    if source and isinstance(custom, nn.Module):
        raise InputError("init_from is for our models. Load a network's own state dict into it.")
    task, generator = task_for(config, dataset, source), torch.Generator().manual_seed(seed)
    if source is None:
        config = task.settings(config)
        preprocessor = dataset.preprocessor(robust=flag("robust", config.get("robust", False)))
    else:
        config = _fine_tuning.merged(config, source)
        preprocessor = _fine_tuning.preprocessor(source, dataset)
    keeps_head = source is not None and source.task is task
    if isinstance(task, Several):  # its classes have weights for each target, not each series
        labels = encoded(dataset.train, task).numpy()
        task = task.weighted(dataset.options.class_weight, labels, dataset.train.weights)
        source = source.replacing(task=task) if source and keeps_head else source
    for name, part in dataset.parts.items():
        values = part.at_hand(seed)[0]
        sampled = f"{len(values):,} sampled " * (len(values) < len(part))
        preprocessor.report_on(values, sampled + NAMES[name])
    config = {key: config[key] for key in config if key not in DERIVED_KEYS}
    config |= {"static": preprocessor.static.sizes} if preprocessor.static else {}
    config |= {"length_channel": True} if preprocessor.length_channel else {}

    distinct = dataset.train.distinct
    if "hidden_sizes" in config:
        _check_memory(config, len(distinct), preprocessor)
    train = _training_set(distinct, preprocessor, task, dataset.options.seed)
    fingerprints = Fingerprints.of(distinct.keys, distinct.at_hand(seed)[0])
    network: Network
    if source is not None:
        network = _fine_tuning.network(source, config, train, generator, work).cpu()
        if earlier := source.parts.fingerprints:
            fingerprints = fingerprints.with_keys(earlier.keys)
    elif isinstance(custom, nn.Module):
        network = GivenNetwork(custom, config)
        task = network.task_for(train, has_targets=dataset.has_targets)
    else:
        network = network_class(config, custom).from_data(config, train, generator, work).cpu()
    count("steps", network.config["steps"], least=0)
    if network.held_out and train.places is not None:  # from rows of the sample to those of all
        network.held_out = network.held_out._replace(rows=train.places[network.held_out.rows])

    groups = None if train.groups is None else train.groups.numpy()
    novelty = NoveltyScale.fit(train.x.numpy(), groups, seed)
    calibration = source.calibration.only_sharpness() if source and keeps_head else Calibration()
    return Parts(network, preprocessor, task, calibration, novelty, fingerprints)


def task_for(config: Config, dataset: Dataset, source: Predictor | None) -> Task:
    """The task that a fit with these arguments has."""
    task = task_of(dataset)
    if source is None:
        return task
    for either in (task, source.task):
        either.require("init_from")
    return _fine_tuning.task(source, _fine_tuning.merged(config, source), task)


def default_epochs(network: Network, dataset: Dataset) -> int:
    """The model's own budget of steps, in whole epochs on one device."""
    batches = math.ceil(len(dataset.train.distinct) / dataset.options.batch_size)
    return math.ceil(network.config["steps"] / batches)


def _checked(config: Config) -> Config:
    number("lr", config["lr"], positive=True)
    number("weight_decay", config["weight_decay"])
    if (smoothing := number("label_smoothing", config.get("label_smoothing", 0.0))) >= 1:
        raise InputError(f"label_smoothing must be below 1, not {smoothing:g}.")
    return config


def _check_memory(config: Config, series: int, preprocessor: Preprocessor) -> None:
    """Refuse, before any of it is built, a network that is plainly too large."""
    sizes, values = hidden_sizes(config), preprocessor.channels * preprocessor.length
    # A sliding prototype has four features for each series; a weight, a gradient and two moments.
    first = min(series, TUNED_SERIES) if "taps" in config else values
    needed = 16 * sum(a * b for a, b in pairwise([first, *sizes]))
    if needed > SURELY_FREE and needed > (free := free_memory()):
        raise InputError(
            f"model.hidden_sizes={sizes} needs at least {needed / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB are free. Use smaller sizes."
        )


def _training_set(part: Part, preprocessor: Preprocessor, task: Task, seed: int) -> TrainingSet:
    """The series of `part` or, if they are streamed, their sample."""
    weights = None if part.weights is None else torch.tensor(part.weights, dtype=torch.float32)
    groups = None if part.groups is None else torch.from_numpy(part.groups)
    x, static = part.split(preprocessor).x, part.static(preprocessor)
    whole = TrainingSet(x, encoded(part, task), task, weights, groups, static=static)
    if (sample := part.sample(seed)) is None:
        return whole
    places = torch.from_numpy(sample)
    return whole.take(places)._replace(x=whole.x[places], whole=whole, places=places)
