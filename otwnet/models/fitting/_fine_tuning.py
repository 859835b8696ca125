"""`init_from`: a network that starts from a checkpoint's weights."""

import logging
import math
from dataclasses import replace

import torch

from otwnet._errors import InputError
from otwnet.data._labels import UNSEEN, encode, name_some
from otwnet.data._preprocessing import Preprocessor
from otwnet.data.sets._dataset import Dataset
from otwnet.models._config import Config
from otwnet.models._predictor import Predictor
from otwnet.models._training_set import TrainingSet, encoded
from otwnet.models._work import Work
from otwnet.models.networks._network import Network
from otwnet.models.tasks._task import Task

logger = logging.getLogger(__name__)

# These say how a network is trained. The others say what it is.
TRAINING_KEYS = (
    *("name", "steps", "lr", "prototype_lr", "weight_decay", "optimizer", "scheduler"),
    *("label_smoothing", "dropout", "shift"),
)


def task(source: Predictor, config: Config, new: Task) -> Task:
    """That of `source`, with all its classes, if its head still serves. Otherwise the `new` one."""
    same_sizes = (
        config.get("hidden_sizes", [])[1:] == source.network.config.get("hidden_sizes", [])[1:]
    )
    return source.task if same_sizes and source.task.continues(new) else new


def network(
    source: Predictor,
    config: Config,
    train: TrainingSet,
    generator: torch.Generator,
    work: Work,
) -> Network:
    """The network to train: all of `source`, or its first layer under a new head."""
    old, path = source.network, source.path
    if any(one.threshold for one in (source.calibration, *source.calibration.each)):
        logger.info("The threshold of %s is not kept. For a new one, set positive again.", path)
    if train.task is source.task:
        members = {key: old.config[key] for key in ("members",) if key in old.config}
        new = old.blank(config | members, train, generator)
        new.load_state_dict(old.state_dict())
        ones = torch.ones(train.task.size).float()
        new.adapt(train, train.task.sharpened(ones, source.calibration), generator)
        logger.info("Going on from all the weights of %s, with its preprocessing.", path)
        return new

    new = old.blank(config, train, generator)
    kept = _first_layer(old, new)
    new.load_state_dict(kept, strict=False)
    new.start_head(train, generator, work)
    if lost := [one for one in source.task.classes if encode([one], train.task.classes) == UNSEEN]:
        logger.warning("The new model cannot name %s, which %s could.", name_some(lost), path)
    what = "prototypes" if any(name.endswith("prototypes") for name in kept) else "first layer"
    what = "weights that fit" if "_target_" in config else what
    why = f"labels ({train.task}; it had {source.task})"
    why = "hidden sizes" if source.task.continues(train.task) else why
    logger.info(
        "Keeping the %s and the preprocessing of %s. The head is new, as there are other %s.",
        *(what, path, why),
    )
    return new


def present_classes(dataset: Dataset, task: Task) -> torch.Tensor | None:
    """The indices of the classes that the new data have, if they lack some of the model's."""
    if task.each or not task.classes:
        return None
    present = encoded(dataset.train, task).unique()
    return present if 1 < len(present) < task.size else None


def merged(config: Config, source: Predictor) -> Config:
    """How to train comes from `config`. What the first layer is must be as in `source`."""
    stored = {"robust": False} | source.network.config  # as a config without the key means

    def first_layer(of: Config, key: str) -> object:
        return of[key][:1] if key == "hidden_sizes" and isinstance(of[key], list) else of[key]

    keys = [key for key in stored if key in config and key not in TRAINING_KEYS]
    given = [key for key in keys if config[key] != "auto"]
    if clashes := [key for key in given if first_layer(config, key) != first_layer(stored, key)]:
        clashes = ["layer"] if "layer" in clashes else clashes  # the others follow from it
        raise InputError(
            f"init_from={source.path} does not fit: it is a {stored.get('name')} model with "
            + " and ".join(f"model.{key}={stored[key]}, not {config[key]}" for key in clashes)
            + ". Use its values, or train without init_from."
        )
    training = {key: config[key] for key in TRAINING_KEYS if key in config}
    chosen = {
        k: stored[k] for k in training if training[k] == "auto" and k in stored and k != "steps"
    }
    kept = {key: value for key, value in stored.items() if key not in ("optimizer", "scheduler")}
    return kept | {key: config[key] for key in given} | training | chosen


def preprocessor(source: Predictor, dataset: Dataset) -> Preprocessor:
    """The weights expect series as the checkpoint prepared them."""
    stored, new = source.preprocessor, dataset.preprocessor()
    names = stored.channel_names, new.channel_names
    if stored.channels != new.channels or (all(names) and names[0] != names[1]):
        was, now = (one.channel_names or one.channels for one in (stored, new))
        problem = f"its channels are {was}, and those of the data {now}. Give it the same, in order"
    elif set(stored.static_names) != set(new.static_names) and _has_names(dataset, stored):
        had, has = (name_some(one.static_names, 12) or "none" for one in (stored, new))
        problem = f"its static values are {had}, and those of the data {has}. Give it the same"
    elif stored.rate and new.rate and not math.isclose(stored.rate, new.rate, rel_tol=0.01):
        problem = f"the data are at {new.rate:g} Hz. Add data.resample_rate={stored.rate:g}"
    elif stored.scale != new.scale:
        problem = f"it was trained with data.scale={stored.scale}. Use that"
    elif stored.fixed_length and new.fixed_length and stored.length != new.length:
        problem = (
            f"its series have length {stored.length}, and these {new.length}. "
            "Add data.unequal=resample or data.unequal=pad"
        )
    else:
        unequal = stored.unequal if new.fixed_length else new.unequal
        return dataset.checked(replace(stored, unequal=unequal, reading=new.reading))
    raise InputError(f"init_from={source.path} does not fit: {problem}.")


def _has_names(dataset: Dataset, stored: Preprocessor) -> bool:
    """False for an array of static values, which the stored model takes by position."""
    static = dataset.train.series.static
    return static is None or static.is_named or not stored.static_names


def _first_layer(source: Network, network: Network) -> dict[str, torch.Tensor]:
    """The tensors to keep. A perceptron's first layer is the first linear one of its head."""
    shapes = {name: tensor.shape for name, tensor in network.state_dict().items()}
    is_perceptron = network.config.get("layer") == "Linear"
    return {
        name: tensor
        for name, tensor in source.state_dict().items()
        if ("head" not in name.split(".")[:-1] or (is_perceptron and name.startswith("head.1.")))
        and shapes.get(name) == tensor.shape
    }
