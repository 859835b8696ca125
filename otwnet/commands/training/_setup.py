"""What a config asks of every fit, checked before any work. It imports Lightning on demand."""

import inspect
from math import ceil
from typing import Any

from omegaconf import DictConfig, OmegaConf
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from otwnet._errors import InputError
from otwnet.commands.config._checks import suggest
from otwnet.commands.config._stored import defaults_of
from otwnet.commands.config._targets import build, custom_class, factory, locate
from otwnet.commands.runs._devices import choose_devices
from otwnet.commands.runs._ranks import cluster_environment, is_distributed
from otwnet.models._config import TIMING_KEYS, with_rate_of
from otwnet.models._predictor import load
from otwnet.models.fitting._start import Started

# The command has its own logger, checkpoints and progress bar, and the loaders shard themselves.
FIXED = {
    "logger": False,
    "enable_checkpointing": True,
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "use_distributed_sampler": False,
}
_RESERVED = {*FIXED, "callbacks", "plugins", "default_root_dir"} - {"enable_progress_bar"}
_INSTEAD = {"callbacks": "Use +callbacks.<name>._target_=...", "logger": "Use logger=..."}


class Setup:
    """The sections `model`, `trainer`, `callbacks` and `metrics`, with the user's classes."""

    data_module: Any = None  # the user's own, whose hooks a Trainer must call

    def __init__(self, cfg: DictConfig) -> None:
        config: Any = OmegaConf.to_container(cfg, resolve=True)
        self.cfg, trainer, model = cfg, config["trainer"], config["model"]
        _check_keys(trainer.keys() - defaults_of("train", config)["trainer"].keys())
        accelerator, devices = choose_devices(trainer)
        self.trainer = trainer | {"accelerator": accelerator, "devices": devices}
        self.device = "cpu"
        if accelerator == "cuda":  # the one that a Trainer will give this process
            rank = cluster_environment(cfg).local_rank() if is_distributed(cfg) else 0
            self.device = f"cuda:{rank if isinstance(devices, int) else devices[rank]}"

        self.callbacks = _named(config, "callbacks")
        self.metrics = {
            k: build(f"metrics.{k}", v, object) for k, v in _named(config, "metrics").items()
        }
        self.factories = {}
        for name, kind, ours in (
            ("optimizer", Optimizer, ()),
            ("scheduler", LRScheduler, TIMING_KEYS),
        ):
            if isinstance(section := model.get(name), dict):
                section = {key: value for key, value in section.items() if key not in ours}
            if section is not None:
                self.factories[name] = factory(f"model.{name}", section, kind)
        self.model = with_rate_of(self.factories.get("optimizer"), model)
        self.custom = custom_class(model)
        path = config.get("init_from")
        self.init_from = load(path, custom=self.custom) if path else None

    @property
    def wants_lightning(self) -> bool:
        """Whether the user has parts that a Trainer must call, even where there are no steps."""
        return bool(self.callbacks) or self.data_module is not None

    def budget(self, started: Started) -> dict[str, int]:
        """`max_epochs` and, where training ends inside an epoch, `max_steps`.

        The model's budget is the steps of its default epochs on one device. More devices,
        accumulated gradients or a limit on the batches shorten an epoch, so they need more epochs.
        """
        options, dataset = self.trainer, started.dataset
        if options["max_epochs"] is not None:
            return {"max_epochs": options["max_epochs"]}
        series, size = len(dataset.train.distinct), dataset.options.batch_size
        if (steps := options.get("max_steps", -1)) == -1:
            steps = started.default_epochs * ceil(series / size)
        batches = ceil(ceil(series / started.work.size) / size)
        if (limit := options.get("limit_train_batches")) is not None:
            batches = min(batches, limit) if isinstance(limit, int) else int(batches * limit)
        each = max(1, ceil(batches / options.get("accumulate_grad_batches", 1)))
        return {"max_epochs": ceil(steps / each), **({"max_steps": steps} if steps % each else {})}


def _check_keys(added: set[str]) -> None:
    if not added:
        return
    from lightning import Trainer

    allowed = inspect.signature(Trainer).parameters.keys() - _RESERVED
    for key in added - allowed:
        advice = "otwnet sets it." if key in _RESERVED else suggest(key, sorted(allowed))
        raise InputError(f"trainer.{key} cannot be set. {_INSTEAD.get(key, advice)}")


def _named(config: dict[str, Any], key: str) -> dict[str, Any]:
    """The sections under `key`, each of which has a name of the user's choice and a class."""
    sections = config.get(key) or {}
    if not isinstance(sections, dict) or "_target_" in sections:
        raise InputError(f"Each {key[:-1]} needs a name, as in +{key}.<name>._target_=...")
    named = {name: section for name, section in sections.items() if section is not None}
    for name, section in named.items():
        locate(f"{key}.{name}", section)
    return named
