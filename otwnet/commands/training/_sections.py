"""From the sections of a `train` config to the objects that they name.

Lightning is imported only where the config needs it.
"""

import inspect
import logging
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from otwnet._errors import InputError
from otwnet.commands.config._checks import suggest
from otwnet.commands.config._data_section import READERS, build_datamodule, read_series_of
from otwnet.commands.config._stored import defaults_of
from otwnet.commands.config._targets import build, custom_class, factory, locate
from otwnet.commands.runs._devices import choose_devices
from otwnet.commands.runs._ranks import cluster_environment, cpu_group, is_distributed, is_follower
from otwnet.data._labels import label_text
from otwnet.data._room import free_memory
from otwnet.data.sets._dataset import Dataset
from otwnet.data.sets._options import Options
from otwnet.data.sets._sources import ReadContext
from otwnet.models._config import TIMING_KEYS, Config, takes_steps, with_rate_of
from otwnet.models._predictor import Predictor, load
from otwnet.models._work import Work
from otwnet.models.calibration._threshold import Wanted
from otwnet.models.fitting._scores import OwnScores
from otwnet.models.tasks._task import Task

log = logging.getLogger(__name__)

UNEVEN = 8  # the largest class over the smallest, from which class weights are suggested
# Arguments of the Trainer that the command sets, and what to use in place of two of them.
RESERVED = {"enable_checkpointing", "enable_model_summary", "num_sanity_val_steps", "plugins"}
RESERVED |= {"use_distributed_sampler", "default_root_dir", "callbacks", "logger"}
INSTEAD = {"callbacks": "Use +callbacks.<name>._target_=...", "logger": "Use logger=..."}


def plain(cfg: DictConfig) -> Any:
    return OmegaConf.to_container(cfg, resolve=True)


def check(cfg: DictConfig) -> None:
    """Refuse, before any data is read, what could not be built."""
    choose_devices(cfg.trainer)
    named(cfg, "callbacks")
    options = module_options(cfg)
    for name in ("optimizer", "scheduler"):
        if name in options and not _takes_steps(cfg):
            log.warning("No step is taken, so model.%s is unused. Set model.steps.", name)
    if added := cfg.trainer.keys() - defaults_of("train", plain(cfg))["trainer"].keys():
        from lightning import Trainer

        allowed = inspect.signature(Trainer).parameters.keys() - RESERVED
        for key in map(str, added - allowed):
            advice = "otwnet sets it." if key in RESERVED else suggest(key, sorted(allowed))
            raise InputError(f"trainer.{key} cannot be set. {INSTEAD.get(key, advice)}")


def check_against(cfg: DictConfig, dataset: Dataset, task: Task) -> None:
    """Refuse, before any training, what these data cannot give."""
    if cfg.early_stopping.patience and dataset.val is None:
        raise InputError(
            "Early stopping needs a validation split, as the test set must choose nothing. "
            "Add data.val_fraction=0.2."
        )
    if cfg.track_test and dataset.test is None:
        raise InputError("track_test=true needs a test set. Add data.test=..., or leave it out.")
    OwnScores(metrics(cfg), task)
    if is_follower(cfg):
        return
    log.info("Training %s on %s.", cfg.model.name, dataset.name)
    if cfg.class_weight is None and dataset.task == "classification":
        _suggest_weights(dataset)


def needs_lightning(cfg: DictConfig) -> bool:
    return _takes_steps(cfg) or has_test_hooks(cfg)


def _takes_steps(cfg: DictConfig) -> bool:
    epochs, steps = cfg.trainer.max_epochs, cfg.trainer.get("max_steps", -1)
    if epochs is None and steps == -1:
        return takes_steps(plain(cfg.model))
    return bool(steps if epochs is None else epochs)


def has_test_hooks(cfg: DictConfig) -> bool:
    """Whether the user has callbacks or a DataModule, which a Trainer must call."""
    return bool(named(cfg, "callbacks")) or cfg.data.get("_target_") not in READERS


def datamodule(cfg: DictConfig, source: Predictor | None) -> tuple[Any, Dataset]:
    """The DataModule that `data._target_` names, and its series."""
    from otwnet.data.sets._loaders import dataset_of_loaders, loaders_of
    from otwnet.datamodules import SeriesDataModule

    keys, target = _task_keys(cfg), locate("data", cfg.data)
    if isinstance(target, type) and not issubclass(target, SeriesDataModule):
        keys.pop("task", None)  # which then says how its labels are read
    built = build_datamodule(cfg, **keys)
    if isinstance(built, SeriesDataModule):
        built.context = _context(cfg, source)
        built.setup()
        return built, built.dataset
    loaders = loaders_of(built, ("train", "val", "test"))
    options, classes = Options(seed=cfg.seed, task=cfg.task), source.task.classes if source else ()
    return built, dataset_of_loaders(loaders, options, name=type(built).__name__, classes=classes)


def dataset_alone(cfg: DictConfig, source: Predictor | None) -> Dataset:
    """The series that one of our DataModules would hold."""
    context = _context(cfg, source)
    return read_series_of(cfg, context, **_task_keys(cfg)).dataset(context.classes)


def _task_keys(cfg: DictConfig) -> dict[str, Any]:
    """Only those that are set, as a DataModule of the user's need not take them."""
    keys = plain(OmegaConf.masked_copy(cfg, ["task", "class_weight", "usual"]))
    return {key: value for key, value in keys.items() if value not in ("auto", None)}


def _context(cfg: DictConfig, source: Predictor | None) -> ReadContext:
    # Either all processes stream or none does, so all go by the one that has the least memory.
    folder, memory = Path(cfg.output_dir), min(work(cfg).each(free_memory()))
    if source is None:
        return ReadContext(folder=folder, memory=memory)
    return ReadContext(
        source.preprocessor, source.task.classes, [*source.task.each], folder, memory
    )


def model_config(cfg: DictConfig) -> Config:
    return with_rate_of(_factories(cfg).get("optimizer"), plain(cfg.model))


def model_to_fine_tune(cfg: DictConfig) -> Predictor | None:
    return load(cfg.init_from, custom=custom_class(plain(cfg.model))) if cfg.init_from else None


def module_options(cfg: DictConfig) -> dict[str, Any]:
    """The keywords of `OTWNetModule`."""
    options = {"seed": cfg.seed, "init_from": cfg.init_from, "metrics": metrics(cfg)}
    return options | {"custom": custom_class(plain(cfg.model))} | _factories(cfg)


def _factories(cfg: DictConfig) -> dict[str, Any]:
    """Those of the user's optimiser and scheduler, as far as there are any."""
    model, factories = plain(cfg.model), {}
    for name, kind, ours in (("optimizer", Optimizer, ()), ("scheduler", LRScheduler, TIMING_KEYS)):
        if isinstance(section := model.get(name), dict):
            section = {key: value for key, value in section.items() if key not in ours}
        if section is not None:
            factories[name] = factory(f"model.{name}", section, kind)
    return factories


def metrics(cfg: DictConfig) -> dict[str, Any]:
    return {
        name: build(f"metrics.{name}", keys, object) for name, keys in named(cfg, "metrics").items()
    }


def wanted(cfg: DictConfig) -> Wanted:
    return Wanted(cfg.positive, cfg.sensitivity, cfg.specificity, cfg.false_alarm_rate)


def work(cfg: DictConfig, folder: Path | None = None, dataset: Dataset | None = None) -> Work:
    """The device that a Trainer would give this process, and where a fit of `dataset` is saved."""
    (accelerator, devices), device = choose_devices(cfg.trainer), "cpu"
    if accelerator == "cuda":
        rank = cluster_environment(cfg).local_rank() if is_distributed(cfg) else 0
        device = f"cuda:{rank if isinstance(devices, int) else devices[rank]}"
    saving = folder, cfg.checkpoint_seconds, dataset.train.digest() if dataset else ""
    return Work(device, cpu_group(cfg), cfg.trainer.enable_progress_bar, *saving)


def named(cfg: DictConfig, key: str) -> dict[str, Any]:
    """The sections under `key`, each of which has a name of the user's choice and a class."""
    sections = (plain(cfg[key]) if OmegaConf.is_config(cfg[key]) else cfg[key]) or {}
    if not isinstance(sections, dict) or "_target_" in sections:
        raise InputError(f"Each {key[:-1]} needs a name, as in +{key}.<name>._target_=...")
    sections = {name: section for name, section in sections.items() if section is not None}
    for name, section in sections.items():
        locate(f"{key}.{name}", section)
    return sections


def _suggest_weights(dataset: Dataset) -> None:
    """Of several targets, the first that is uneven is named."""
    columns = dataset.train.y.reshape(len(dataset.train), -1).T
    targets = dataset.target_classes or {"": dataset.classes}
    for (name, classes), y in zip(targets.items(), columns, strict=True):
        sizes = np.bincount(y[~np.isnan(y)].astype(int), minlength=1)
        if sizes.max() >= UNEVEN * max(1, sizes.min()):
            log.info(
                "The classes%s are uneven: %r has %d training series and %r has %d. If the rare "
                "ones matter as much, add class_weight=balanced.",
                f" of {name}" if name else "",
                *(label_text(classes[sizes.argmax()]), sizes.max()),
                *(label_text(classes[sizes.argmin()]), sizes.min()),
            )
            return
