"""Where a run is logged besides its own folder: W&B, any of Lightning's loggers, or nowhere."""

import inspect
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from otwnet._errors import InputError
from otwnet.commands.config._targets import build, locate
from otwnet.commands.runs._folder import Record
from otwnet.commands.runs._logger_interface import RunLogger
from otwnet.commands.runs._ranks import is_follower
from otwnet.commands.runs._wandb import WandbLogger, is_wandb
from otwnet.reporting._runs import METRICS

_CSV = {"_target_": "lightning.pytorch.loggers.CSVLogger", "name": "csv"}
_WANDB_KEYS = ("mode", "project", "entity", "group", "tags", "log_model")


class _LightningLogger(RunLogger):
    """A Lightning logger, told of each epoch in batches: an epoch can be shorter than a write."""

    def __init__(self, options: dict[str, Any], folder: Path, config: dict[str, Any]) -> None:
        from lightning.pytorch.loggers import Logger, TensorBoardLogger

        kind = locate("logger", options)
        self._is_tensorboard = isinstance(kind, type) and issubclass(kind, TensorBoardLogger)
        if self._is_tensorboard and not (find_spec("tensorboard") or find_spec("tensorboardX")):
            raise InputError(
                "TensorBoard is not installed. Run `pip install 'otwnet[tensorboard]'`."
            )
        if "save_dir" in inspect.signature(kind).parameters and options.get("save_dir") is None:
            options = options | {"save_dir": str(folder)}
        self._logger, self._config = build("logger", options, Logger), config
        self._logger.log_hyperparams(config)

    def for_trainer(self) -> Any:
        return self._logger

    def epochs(self, rows: Sequence[Mapping[str, float]]) -> None:
        for row in rows:
            self._logger.log_metrics(dict(row), step=int(row["step"]))
        self._logger.save()

    def results(self, metrics: Mapping[str, Any], files: Sequence[Path]) -> None:
        numbers = {key: value for key, value in metrics.items() if type(value) in (int, float)}
        step = metrics.get("steps", 0)
        if not self._is_tensorboard:
            self._logger.log_metrics(numbers, step=step)
            return
        from matplotlib.image import imread

        self._logger.log_hyperparams(self._config, numbers, step=step)  # fills its table of runs
        for file in (file for file in files if file.suffix == ".png"):
            self._logger.experiment.add_image(file.stem, imread(file), step, dataformats="HWC")

    def close(self, *, failed: bool) -> None:
        self._logger.save()
        self._logger.finalize("failed" if failed else "success")


def _arguments(options: dict[str, Any]) -> dict[str, Any]:
    """`+logger._target_=...` is added to one of our files, whose keys are not for that class."""
    name = options.get("name")
    if name not in ("wandb", "csv", "none"):
        return options
    ours = ("name", *(_WANDB_KEYS if name == "wandb" else ()))
    named = inspect.signature(locate("logger", options)).parameters.keys() - {"name"}
    return {
        key: value
        for key, value in options.items()
        if key not in ours or (key in named and value not in (None, [], "auto"))
    }


@contextmanager
def run_logger(cfg: DictConfig) -> Iterator[RunLogger]:
    """Log a run. When the block ends, its metrics.json, pictures and model are logged too."""
    folder = Path(cfg.output_dir)
    config: Any = OmegaConf.to_container(cfg, resolve=True)
    options = config.get("logger", {"name": "none"})
    if is_follower(config):
        yield RunLogger()
        return
    if is_wandb(options):
        record = Record.read(folder) or Record("train")
        logger: RunLogger = WandbLogger(options, folder, record, config)
    elif "_target_" in options:
        logger = _LightningLogger(_arguments(options), folder, config)
    elif options["name"] == "csv":
        logger = _LightningLogger(_CSV, folder, config)
    else:
        logger = RunLogger()

    try:
        yield logger
        metrics = json.loads((folder / METRICS).read_text(encoding="utf-8"))
        logger.results(metrics, [*sorted(folder.glob("[!.]*.png")), *folder.glob("model.ckpt")])
    except BaseException:
        logger.close(failed=True)
        raise
    logger.close(failed=False)
