"""`init_from`: a network that starts from a checkpoint's weights."""

import logging
import os
from dataclasses import replace

import torch

from otwnet._errors import InputError
from otwnet.data._labels import label_text
from otwnet.data._preprocessing import Preprocessor
from otwnet.data.modules._series_module import SeriesDataModule
from otwnet.models._chance import DrawingFrom
from otwnet.models._config import Config
from otwnet.models._custom_network import Custom
from otwnet.models._network import Network
from otwnet.models._predictor import Predictor, load
from otwnet.models.ensemble._network import EnsembleNetwork
from otwnet.models.tasks._classification import Classification
from otwnet.models.tasks._regression import Regression
from otwnet.models.tasks._task import Task
from otwnet.models.tasks._task_table import task_of
from otwnet.models.training._preparation import training_set

logger = logging.getLogger(__name__)

# These say how a network is trained. The others say what it is.
TRAINING_KEYS = (
    *("name", "steps", "lr", "prototype_lr", "weight_decay", "optimizer", "scheduler"),
    *("label_smoothing", "dropout", "shift"),
)
STEPS = 100  # for a model whose `steps: auto` would take none, and so learn nothing new


def fine_tuned(
    path: str | os.PathLike[str],
    config: Config,
    data: SeriesDataModule,
    generator: torch.Generator,
    custom: Custom | None,
) -> tuple[Network, Task]:
    """The network to train, and its task. `data` takes on the checkpoint's preprocessing."""
    source = load(path, custom=custom)
    config = _merged(config, {"robust": False} | source.network.config, path)  # format 1 lacks it
    data._preprocess_with(_preprocessor(source.preprocessor, data.preprocessor, path))
    data._report_on_preprocessing()
    task = task_of(data)
    kept_task = _continued(source.task, task)
    goes_on = kept_task is not None and _head_sizes(config) == _head_sizes(source.network.config)
    # Steps train only one small member of the ensemble, so it would learn next to nothing new.
    is_ensemble = isinstance(source.network, EnsembleNetwork)
    goes_on = goes_on and not is_ensemble
    task = kept_task if kept_task is not None and goes_on else task
    if goes_on and config["steps"] == "auto":
        config["steps"] = STEPS
    shape = source.preprocessor
    with DrawingFrom(generator):
        network = type(source.network)(
            config, channels=shape.prepared_channels, length=shape.length, task=task
        ).float()
    if goes_on:
        network.load_state_dict(source.network.state_dict())
        logger.info("Going on from all the weights of %s, with its preprocessing.", path)
        return network, task

    kept = _first_layer(source, network)
    network.load_state_dict(kept, strict=False)
    network.start_head(training_set(data, task), generator)
    what = "prototypes" if any(name.endswith("prototypes") for name in kept) else "first layer"
    what = "weights that fit" if "_target_" in config else what
    why = "other hidden sizes" if kept_task else f"other labels ({task}; it had {source.task})"
    why = "an ensemble is always fitted anew" if kept_task and is_ensemble else f"there are {why}"
    logger.info(
        "Keeping the %s and the preprocessing of %s. The head is new, as %s.", what, path, why
    )
    return network, task


def _merged(config: Config, stored: Config, path: object) -> Config:
    """How to train comes from `config`. What the first layer is must be as `stored`."""

    def first_layer(of: Config, key: str) -> object:
        return of[key][:1] if key == "hidden_sizes" and isinstance(of[key], list) else of[key]

    keys = [key for key in stored if key in config and key not in TRAINING_KEYS]
    given = [key for key in keys if config[key] != "auto"]
    if clashes := [key for key in given if first_layer(config, key) != first_layer(stored, key)]:
        clashes = ["layer"] if "layer" in clashes else clashes  # the others follow from it
        raise InputError(
            f"init_from={path} does not fit: it is a {stored.get('name')} model with "
            + " and ".join(f"model.{key}={stored[key]}, not {config[key]}" for key in clashes)
            + ". Use its values, or train without init_from."
        )
    training = {key: config[key] for key in TRAINING_KEYS if key in config}
    chosen = {
        k: stored[k] for k in training if training[k] == "auto" and k in stored and k != "steps"
    }
    kept = {key: value for key, value in stored.items() if key not in ("optimizer", "scheduler")}
    return kept | {key: config[key] for key in given} | training | chosen


def _head_sizes(config: Config) -> list[int]:
    return config.get("hidden_sizes", [])[1:]


def _preprocessor(stored: Preprocessor, new: Preprocessor, path: object) -> Preprocessor:
    """The weights expect series as the checkpoint prepared them."""
    names = stored.channel_names, new.channel_names
    if stored.channels != new.channels or (all(names) and names[0] != names[1]):
        was, now = (one.channel_names or one.channels for one in (stored, new))
        problem = f"its channels are {was}, and those of the data {now}. Give it the same, in order"
    elif stored.scale != new.scale:
        problem = f"it was trained with data.scale={stored.scale}. Use that"
    elif stored.fixed_length and new.fixed_length and stored.length != new.length:
        problem = (
            f"its series have length {stored.length}, and these {new.length}. "
            "Add data.unequal=resample or data.unequal=pad"
        )
    else:
        return stored if new.fixed_length else replace(stored, unequal=new.unequal)
    raise InputError(f"init_from={path} does not fit: {problem}.")


def _continued(stored: Task, new: Task) -> Task | None:
    """The task under which the stored head still serves, if there is one."""
    if isinstance(stored, Classification) and isinstance(new, Classification):
        same = list(map(label_text, stored.classes)) == list(map(label_text, new.classes))
        return new if same else None
    if isinstance(stored, Regression) and isinstance(new, Regression):
        # Targets of quite another level or spread are another quantity.
        alike = abs(new.mean - stored.mean) <= 2 * stored.std and 0.25 <= new.std / stored.std <= 4
        return replace(stored, residuals=None) if alike else None
    return None


def _first_layer(source: Predictor, network: Network) -> dict[str, torch.Tensor]:
    """The tensors to keep. A perceptron's first layer is the first linear one of its head."""
    shapes = {name: tensor.shape for name, tensor in network.state_dict().items()}
    is_perceptron = network.config.get("layer") == "Linear"
    return {
        name: tensor
        for name, tensor in source.network.state_dict().items()
        if ("head" not in name.split(".")[:-1] or (is_perceptron and name.startswith("head.1.")))
        and shapes.get(name) == tensor.shape
    }
