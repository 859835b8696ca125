"""`otwnet report`: compare the runs under a folder."""

import logging
from dataclasses import replace
from pathlib import Path

from omegaconf import DictConfig

from otwnet._errors import InputError
from otwnet.commands.config._stored import completed
from otwnet.commands.runs._folder import Record
from otwnet.commands.runs._wandb import WandbLogger, is_wandb
from otwnet.reporting._report import Report, write_report
from otwnet.reporting._runs import find_runs

log = logging.getLogger(__name__)

WRITTEN = ("summary.csv", "report.md")


def report(cfg: DictConfig) -> None:
    for key in ("runs", "published", "output_dir"):
        if not isinstance(cfg[key], str) and (cfg[key] is not None or key == "runs"):
            raise InputError(f"{key} must be one path, not {cfg[key]}.")
    root = Path(cfg.runs)
    folder = Path(cfg.output_dir or root)
    published = Path(cfg.published) if cfg.published else None
    if published and published.resolve() in (folder.resolve() / name for name in WRITTEN):
        raise InputError(f"The report would overwrite published={published}. Rename that file.")
    runs = [replace(run, config=completed(run.command, run.config)) for run in find_runs(root)]
    written = write_report(root, runs, folder, metric=cfg.metric, published=published)
    for section in written.sections:
        log.info("%s\n", section.as_text())
    log.info("The report is %s, with summary.csv and the plots beside it.", folder / "report.md")
    if is_wandb(cfg.logger):
        _to_wandb(cfg, written, root, folder)


def _to_wandb(cfg: DictConfig, written: Report, root: Path, folder: Path) -> None:
    record = Record("report", name="report", sweep=root.resolve().name)
    logger = WandbLogger(cfg.logger, folder, record, {"runs": str(root)})
    logger.table("summary", written.summary.columns, written.summary.rows)
    for section in written.sections[1:]:
        name = section.title.split()[0].lower()
        logger.table(name, section.table.columns, section.table.rows)
    # With one setting its means are the result, which a W&B sweep over several seeds can follow.
    columns, rows = written.summary.columns, written.summary.rows
    cells = zip(columns, rows[0], strict=True) if len(rows) == 1 else ()
    logger.results({key: cell for key, cell in cells if key.endswith("_mean")}, written.pictures)
    logger.close(failed=False)
