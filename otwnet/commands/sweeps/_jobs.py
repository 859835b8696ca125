"""Giving the jobs of a sweep their folders, and running those that have not finished."""

import json
import logging
from pathlib import Path

from omegaconf import DictConfig

from otwnet._errors import InputError
from otwnet.commands.config._commands import Command
from otwnet.commands.config._overrides import key_of
from otwnet.commands.config._stored import Config, as_released
from otwnet.commands.runs import _folder as folders
from otwnet.commands.runs._folder import Record
from otwnet.commands.runs._job import record_failure
from otwnet.commands.sweeps._launchers import launch
from otwnet.commands.sweeps._plan import Job
from otwnet.reporting._runs import CONFIG, FAILURE, RECORD

log = logging.getLogger(__name__)


def job_folders(root: Path) -> list[Path]:
    return sorted(record.parent for record in root.glob(f"*/{RECORD}"))


def check_root(root: Path, *, resume: bool) -> None:
    if (root / RECORD).exists() and folders.holds_results(root):
        raise InputError(f"{root} holds a single run, not a sweep. Choose another output_dir.")
    if not resume and any(map(folders.holds_results, [root, *job_folders(root)])):
        raise folders.refuse_overwrite(root)


def assign_folders(
    command: Command, root: Path, jobs: list[Job], *, may_be_renamed: bool = False
) -> dict[Path, Job]:
    """Raises, with nothing written yet, if a job would land on the results of another config."""

    def identity(config: Config) -> str:
        return json.dumps(folders.settings(config), sort_keys=True)

    # Sweeping one more key renames every job, so earlier folders are also found by their config.
    earlier = {
        identity(folders.read_config(folder)): folder
        for folder in (job_folders(root) if may_be_renamed else [])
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


def run_jobs(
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
    failures |= launch(command, sweep_config, root, waiting)
    return {folder: failures[folder] for folder in places if folder in failures}
