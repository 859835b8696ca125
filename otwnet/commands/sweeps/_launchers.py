"""Running a sweep's jobs: one after another here, or through one of Hydra's launchers."""

import copy
import gc
import logging
import os
import shutil
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf, open_dict

from otwnet._errors import InputError
from otwnet.commands.config._commands import Command
from otwnet.commands.config._compose import Composer
from otwnet.commands.config._overrides import quoted
from otwnet.commands.runs._console import console
from otwnet.commands.runs._cores import THREAD_VARIABLES, core_count, threads_each
from otwnet.commands.runs._folder import Record, is_finished
from otwnet.commands.runs._job import record_failure, run_in_sweep
from otwnet.commands.sweeps._ray import ray_session
from otwnet.commands.sweeps._submitit import submit
from otwnet.reporting._runs import read_failure

log = logging.getLogger(__name__)

# A job's folder, log and copy of the config are ours, so Hydra is to make none of its own.
_QUIET = [
    "hydra/job_logging=none",
    "hydra/hydra_logging=none",
    "hydra.output_subdir=null",
    "hydra.sweep.subdir=.",
    "hydra.job.chdir=false",
]
_FORWARDED = ("OTWNET_DATA", "WANDB_MODE")


def launch(
    command: Command, sweep_config: DictConfig, root: Path, jobs: dict[Path, str]
) -> dict[Path, str]:
    """Run the jobs, given as folder and name. Returns the causes of those that failed."""
    if not jobs:
        return {}
    kind = _kind(sweep_config)
    if kind == "BasicLauncher":
        return _one_by_one(command, jobs)
    if kind == "SlurmLauncher" and shutil.which("sbatch") is None:
        raise InputError(
            "hydra/launcher=submitit_slurm needs Slurm's sbatch, which is not on the PATH. "
            "On one machine use hydra/launcher=joblib."
        )

    folders = list(jobs)
    at_once = jobs_at_once(sweep_config, len(folders))
    worker = _Worker(
        command,
        str(Path.cwd()),
        {name: os.environ[name] for name in _FORWARDED if name in os.environ},
        threads_each(at_once) if at_once else None,
    )
    config = copy.deepcopy(sweep_config)
    config.hydra.sweep.dir = str(root.resolve())
    if kind == "JoblibLauncher":
        config.hydra.launcher.n_jobs, config.hydra.launcher.batch_size = at_once, "1"
    if kind in ("SlurmLauncher", "LocalLauncher"):
        causes = _through_submitit(config, worker, folders, at_once)
    else:
        with launcher_session(config):
            launcher = _Launcher(config, root, worker)
            launcher.run_all(folders)
        causes = launcher.causes
    return {
        folder: read_failure(folder) or causes.get(folder) or "The job did not finish."
        for folder in folders
        if not is_finished(folder)
    }


def _one_by_one(command: Command, jobs: dict[Path, str]) -> dict[Path, str]:
    """Hydra's own basic launcher would compose each config again and keep them all in memory."""
    failures = {}
    for number, (folder, name) in enumerate(jobs.items(), start=1):
        log.info("\n%s%s", f"[{number}/{len(jobs)}] " if len(jobs) > 1 else "", name)
        if (cause := run_in_sweep(command, folder)) is not None:
            log.warning("Failed: %s", cause)
            failures[folder] = cause
        gc.collect()  # Trainers and figures hold large arrays in reference cycles
    return failures


def _through_submitit(
    config: DictConfig, worker: "_Worker", folders: list[Path], at_once: int | None
) -> dict[Path, str | None]:
    settings: Any = OmegaConf.to_container(config.hydra.launcher, resolve=True)
    batch = at_once or len(folders)  # the local mode starts all that it is given at the same time
    causes: dict[Path, str | None] = {}
    for start in range(0, len(folders), batch):
        for folder, cause in submit(settings, worker.run, folders[start : start + batch]).items():
            causes[folder] = cause
            if not _has_ended(folder):
                record_failure(folder, InputError(cause))
    return causes


def launcher_session(sweep_config: DictConfig) -> AbstractContextManager[None]:
    """Keeps up what the launcher needs, so that several calls of `launch` can share it."""
    if _kind(sweep_config) == "RayLauncher":
        return ray_session(sweep_config.hydra.launcher.ray.init)
    return nullcontext()


def jobs_at_once(sweep_config: DictConfig, jobs: int) -> int | None:
    """How many jobs share this machine's cores; None where a scheduler gives each its own."""
    kind, launcher = _kind(sweep_config), sweep_config.hydra.launcher
    if kind == "JoblibLauncher":
        if launcher.n_jobs == 0:
            raise InputError("hydra.launcher.n_jobs must be 1 or more, or -1 for every core.")
        wanted = launcher.n_jobs if launcher.n_jobs > 0 else core_count() + 1 + launcher.n_jobs
        return max(1, min(wanted, jobs))
    if kind == "LocalLauncher":
        return max(1, min(core_count() // (launcher.cpus_per_task or 1), jobs))
    return 1 if kind == "BasicLauncher" else None


def _kind(sweep_config: DictConfig) -> str:
    return sweep_config.hydra.launcher._target_.rpartition(".")[2]


@dataclass(frozen=True)
class _Worker:
    """What a launcher calls in another process."""

    command: Command
    directory: str
    environment: dict[str, str]
    threads: int | None

    def __call__(self, cfg: DictConfig) -> str | None:
        """Hydra's launchers pass a config, here `{folder: <path>}`."""
        return self.run(Path(cfg.folder))

    def run(self, folder: Path) -> str | None:
        os.chdir(self.directory)
        os.environ.update(self.environment)
        # Ray sets OMP_NUM_THREADS to the job's share; Slurm leaves that to us.
        granted = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("OMP_NUM_THREADS")
        threads = self.threads or (int(granted) if granted and granted.isdigit() else None)
        if threads:
            os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
            import torch

            torch.set_num_threads(threads)
        with console(logging.WARNING):
            cause = run_in_sweep(self.command, folder, progress_bar=False)
        gc.collect()
        print(f"{'Failed' if cause else 'Finished'}: {folder.name}", flush=True)
        return cause


class _Launcher:
    """One of Hydra's launchers, made to carry on when a job takes its process down."""

    def __init__(self, config: DictConfig, root: Path, worker: _Worker) -> None:
        with open_dict(config):
            config.hydra.hydra_logging = {"root": None}
            config.hydra.job.config_name = None  # the worker reads the config from the folder
            config.hydra.overrides.hydra = [
                *_QUIET,
                f"hydra.sweep.dir={quoted(str(root.resolve()))}",
            ]
        context = HydraContext(Composer(worker.command).loader, Callbacks())
        self._plugin = Plugins.instance().instantiate_launcher(context, worker, config)
        self.causes: dict[Path, str | None] = {}

    def run_all(self, folders: list[Path]) -> None:
        while folders:
            before = {folder: _attempts(folder) for folder in folders}
            breakdown = self._try(folders)
            if breakdown is None:
                return
            started = [folder for folder in folders if _attempts(folder) > before[folder]]
            if not started:
                raise InputError(f"The launcher could not start any job. {breakdown}")
            # The launcher does not say whose process died, so each suspect runs again on its own.
            for folder in started:
                if not _has_ended(folder) and (alone := self._try([folder])):
                    cause = f"Its process died, perhaps for lack of memory or time. {alone}"
                    record_failure(folder, InputError(cause))
            folders = [folder for folder in folders if folder not in started]

    def _try(self, folders: list[Path]) -> str | None:
        """Launch jobs and wait for them. Returns the launcher's error, if it breaks down."""
        overrides = [[f"+folder={quoted(str(folder))}"] for folder in folders]
        try:
            results = self._plugin.launch(overrides, initial_job_idx=0)
            self.causes |= {f: r.return_value for f, r in zip(folders, results, strict=True)}
        except Exception as error:
            return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
        return None


def _attempts(folder: Path) -> int:
    record = Record.read(folder)
    return record.attempts if record else 0


def _has_ended(folder: Path) -> bool:
    return is_finished(folder) or read_failure(folder) is not None
