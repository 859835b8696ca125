"""Where a run is logged besides its own folder: W&B, Lightning's CSV files, or nowhere."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from otwnet.commands.runs._folder import Record
from otwnet.commands.runs._logger_interface import RunLogger
from otwnet.commands.runs._wandb import WandbLogger
from otwnet.reporting._runs import METRICS


class _CSVLogger(RunLogger):
    def __init__(self, folder: Path, config: dict[str, Any]) -> None:
        from lightning.pytorch.loggers import CSVLogger

        self._logger = CSVLogger(folder, name="csv")
        self._logger.log_hyperparams(config)

    def epochs(self, rows: Sequence[Mapping[str, float]]) -> None:
        for row in rows:
            self._logger.log_metrics(dict(row), step=int(row["step"]))
        self._logger.save()

    def results(self, metrics: Mapping[str, Any], files: Sequence[Path]) -> None:
        numbers = {key: value for key, value in metrics.items() if type(value) in (int, float)}
        self._logger.log_metrics(numbers, step=metrics.get("steps", 0))

    def close(self, *, failed: bool) -> None:
        self._logger.finalize("failed" if failed else "success")


@contextmanager
def run_logger(cfg: DictConfig) -> Iterator[RunLogger]:
    """Log a run. When the block ends, its metrics.json, pictures and model are logged too."""
    folder = Path(cfg.output_dir)
    config: Any = OmegaConf.to_container(cfg, resolve=True)
    options = config.get("logger", {"name": "none"})
    if options["name"] == "wandb":
        record = Record.read(folder) or Record("train")
        logger: RunLogger = WandbLogger(options, folder, record, config)
    elif options["name"] == "csv":
        logger = _CSVLogger(folder, config)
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
