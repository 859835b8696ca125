"""A sweep, which is a grid or a search: run the jobs that are left, and report on all of them."""

import logging
import shlex
from importlib.util import find_spec
from pathlib import Path
from typing import Protocol

from omegaconf import DictConfig, OmegaConf

from otwnet._errors import InputError
from otwnet.commands.config._commands import COMMANDS
from otwnet.commands.config._compose import Composer
from otwnet.commands.config._stored import Config
from otwnet.commands.runs import _folder as folders
from otwnet.commands.runs._job import cause_of
from otwnet.commands.runs._wandb import apart_from_agent, is_wandb
from otwnet.commands.sweeps._jobs import assign_folders, check_root, run_jobs
from otwnet.commands.sweeps._plan import Job, plan
from otwnet.reporting._runs import FAILURE
from otwnet.reporting._search import SEARCH

log = logging.getLogger(__name__)


class _Sweeper(Protocol):
    common: Config  # of any one job, for the keys that are the same in all

    def run(self, root: Path) -> tuple[dict[Path, Job], dict[Path, str]]:
        """Returns the job in each folder, and the causes of the failures."""


class _Grid:
    """Every combination of the overrides' values."""

    def __init__(self, composer: Composer, sweep_config: DictConfig, overrides: list[str]) -> None:
        self._command, self._sweep_config = composer.command, sweep_config
        self._jobs = plan(composer, sweep_config, overrides)
        configs = [job.config for job in self._jobs if job.config]
        if not configs:
            raise InputError(str(self._jobs[0].error))
        self.common = configs[0]

    def run(self, root: Path) -> tuple[dict[Path, Job], dict[Path, str]]:
        if (root / SEARCH).exists():
            raise InputError(f"{root} holds a search. Add hydra/sweeper=optuna to continue it.")
        places = assign_folders(self._command, root, self._jobs, may_be_renamed=True)
        finished = sum(map(folders.is_finished, places))
        skipped = f", of which {finished} already finished" if finished else ""
        log.info("Sweep of %d jobs in %s%s", len(places), root, skipped)
        return places, run_jobs(self._command, self._sweep_config, root, places)


def sweep(composer: Composer, overrides: list[str]) -> int:
    """Run the sweep that the overrides describe, and return the exit code."""
    command = composer.command
    if not command.is_run:
        sweepable = ", ".join(name for name, other in COMMANDS.items() if other.is_run)
        raise InputError(f"`otwnet {command.name}` cannot be swept; {sweepable} can. Drop -m.")
    sweeper = _choose_sweeper(composer, overrides)
    root = folders.choose_folder(command.name, sweeper.common, overrides)
    with folders.locked(root):
        check_root(root, resume=sweeper.common["resume"])
        try:
            with apart_from_agent():
                places, failures = sweeper.run(root)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("To continue, repeat the command with resume=true.") from None
        reported = len(failures) < len(places) and _report(root, sweeper.common)

    if failures:
        lines = (f"  {places[folder].name}: {cause}" for folder, cause in failures.items())
        log.error(
            "\n%d of %d jobs failed:\n%s\nEach has a %s in its folder under %s. "
            "resume=true runs only these again.",
            *(len(failures), len(places), "\n".join(lines), FAILURE, root),
        )
    # A search is expected to meet settings that fail; a grid with a gap is incomplete.
    return 0 if reported and not (failures and isinstance(sweeper, _Grid)) else 1


def _choose_sweeper(composer: Composer, overrides: list[str]) -> _Sweeper:
    sweep_config = composer.sweep_config(overrides)
    target = sweep_config.hydra.sweeper._target_
    if target.endswith("BasicSweeper"):
        return _Grid(composer, sweep_config, overrides)
    if target != "optuna.create_study":
        raise InputError("hydra/sweeper must be basic, which is a grid, or optuna.")
    if find_spec("optuna") is None:
        raise InputError("Optuna is not installed. Run `pip install 'otwnet[optuna]'`.")
    from otwnet.commands.sweeps._search import Searcher

    return Searcher(composer, sweep_config, overrides)


def _report(root: Path, common: Config) -> bool:
    """Run `otwnet report` on the sweep. A fault there must not hide the list of failures."""
    logger = common["logger"] if is_wandb(common.get("logger", {})) else {"name": "none"}
    config = {"runs": str(root), "output_dir": None, "metric": None, "published": None}
    try:
        log.info("")
        COMMANDS["report"].load()(OmegaConf.create({**config, "logger": logger}))
    except Exception as error:
        log.error(
            "The results are saved, but the report failed: %s\nTo try again: otwnet report %s",
            *(cause_of(error), shlex.quote(f"runs={root}")),
        )
        return False
    return True
