"""A sweep: give each job a folder, run those that are left, and report on all of them."""

import json
import logging
import shlex
from pathlib import Path

from omegaconf import DictConfig, OmegaConf

from otwnet._errors import InputError
from otwnet.commands.config._commands import COMMANDS, Command
from otwnet.commands.config._compose import Composer
from otwnet.commands.config._overrides import key_of
from otwnet.commands.config._stored import Config, as_released
from otwnet.commands.runs import _folder as folders
from otwnet.commands.runs._folder import Record
from otwnet.commands.runs._job import cause_of, record_failure
from otwnet.commands.runs._wandb import apart_from_agent, is_wandb
from otwnet.commands.sweeps._launchers import launch
from otwnet.commands.sweeps._plan import Job, plan
from otwnet.reporting._runs import CONFIG, FAILURE, RECORD

log = logging.getLogger(__name__)


def sweep(composer: Composer, overrides: list[str]) -> int:
    """Run every combination of the overrides' values, and return the exit code."""
    command = composer.command
    if not command.is_run:
        sweepable = ", ".join(name for name, other in COMMANDS.items() if other.is_run)
        raise InputError(f"`otwnet {command.name}` cannot be swept; {sweepable} can. Drop -m.")
    sweep_config = composer.sweep_config(overrides)
    jobs = plan(composer, sweep_config, overrides)
    common = next((job.config for job in jobs if job.config), None)
    if common is None:
        raise InputError(str(jobs[0].error))

    root = folders.choose_folder(command.name, common, overrides)
    with folders.locked(root):
        _check_root(root, resume=common["resume"])
        places = _assign_folders(command, root, jobs)
        try:
            with apart_from_agent():
                failures = _run(command, sweep_config, root, places)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("To continue, repeat the command with resume=true.") from None
        reported = _report(root, common) if len(failures) < len(places) else True

    if failures:
        lines = (f"  {places[folder].name}: {cause}" for folder, cause in failures.items())
        log.error(
            "\n%d of %d jobs failed:\n%s\nEach has a %s in its folder under %s. "
            "resume=true runs only these again.",
            *(len(failures), len(places), "\n".join(lines), FAILURE, root),
        )
    return 0 if reported and not failures else 1


def _job_folders(root: Path) -> list[Path]:
    return sorted(record.parent for record in root.glob(f"*/{RECORD}"))


def _check_root(root: Path, *, resume: bool) -> None:
    if (root / RECORD).exists() and folders.holds_results(root):
        raise InputError(f"{root} holds a single run, not a sweep. Choose another output_dir.")
    if not resume and any(map(folders.holds_results, [root, *_job_folders(root)])):
        raise folders.refuse_overwrite(root)


def _assign_folders(command: Command, root: Path, jobs: list[Job]) -> dict[Path, Job]:
    """Raises, with nothing written yet, if a job would land on the results of another config."""

    def identity(config: Config) -> str:
        return json.dumps(folders.settings(config), sort_keys=True)

    # Sweeping one more key renames every job, so earlier folders are also found by their config.
    earlier = {
        identity(folders.read_config(folder)): folder
        for folder in _job_folders(root)
        if (folder / CONFIG).exists()
    }
    places = {}
    for job in jobs:
        folder = root / job.folder_name
        if job.config is not None:
            if not folder.exists():
                released = as_released(job.config, set(map(key_of, job.overrides)))
                known = [key for key in map(identity, (job.config, released)) if key in earlier]
                folder = earlier.pop(known[0]) if known else folder
            job.config = folders.with_stored_defaults(folder, job.config, job.overrides)
        if folders.holds_results(folder):
            if job.config is None:
                raise InputError(f"Cannot resume {folder}: {job.error}")
            folders.check_resumable(folder, command.name, job.config)
        places[folder] = job
    return places


def _run(
    command: Command, sweep_config: DictConfig, root: Path, places: dict[Path, Job]
) -> dict[Path, str]:
    """Run the jobs that have not finished, and return the causes of those that failed."""
    failures, waiting = {}, {}
    for folder, job in places.items():
        if folders.is_finished(folder):
            continue
        record = Record(command.name, job.name, root.resolve().name)
        if job.error is not None:
            log.warning("%s cannot run: %s", job.name, job.error)
            record.write(folder)
            record_failure(folder, job.error)
            failures[folder] = str(job.error)
        elif job.config is not None:
            folders.enrol(folder, record, job.config)
            (folder / FAILURE).unlink(missing_ok=True)
            waiting[folder] = job.name
    finished = len(places) - len(waiting) - len(failures)
    skipped = f", of which {finished} already finished" if finished else ""
    log.info("Sweep of %d jobs in %s%s", len(places), root, skipped)
    failures |= launch(command, sweep_config, root, waiting)
    return {folder: failures[folder] for folder in places if folder in failures}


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
