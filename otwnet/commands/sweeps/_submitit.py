"""Jobs on Slurm, or in submitit's local mode, with the settings of Hydra's submitit launcher.

That launcher raises at the first task that dies, and keeps no handle on those that still run.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from otwnet._errors import InputError

_UNKNOWN_CAUSE = "Its process died, perhaps for lack of memory or time."


@dataclass(frozen=True)
class _Task:
    work: Callable[[Path], object]

    def __call__(self, folder: Path) -> None:
        self.work(folder)

    def checkpoint(self, folder: Path) -> Any:
        """submitit queues this again after a preemption or a timeout; it goes on from last.ckpt."""
        from submitit.helpers import DelayedSubmission

        return DelayedSubmission(self, folder)


def submit(
    settings: dict[str, Any], work: Callable[[Path], object], folders: list[Path]
) -> dict[Path, str]:
    """Run one array of tasks until every one has ended. Returns the causes of those that died."""
    from submitit.core.utils import FailedJobError, FailedSubmissionError

    try:
        jobs = _executor(settings).map_array(_Task(work), folders)
    except (FailedJobError, FailedSubmissionError) as error:
        raise InputError(f"The launcher could not start any job. {error}") from None
    try:
        errors = [job.exception() for job in jobs]
    except BaseException:  # after Ctrl-C nothing may be left in the queue
        for job in jobs:
            job.cancel(check=False)
        raise
    return {
        folder: f"{_UNKNOWN_CAUSE} Its log is in {job.paths.folder}."
        for folder, job, error in zip(folders, jobs, errors, strict=True)
        if error is not None
    }


def _executor(settings: dict[str, Any]) -> Any:
    from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf
    from submitit import AutoExecutor

    # submitit wants the keys that only one kind of cluster has under that cluster's name.
    cluster = "slurm" if settings["_target_"].endswith("SlurmLauncher") else "local"
    common = {field.name for field in fields(BaseQueueConf)}
    options = {k if k in common else f"{cluster}_{k}": value for k, value in settings.items()}
    del options[f"{cluster}__target_"]
    at_start = {key: options.pop(key) for key in ["slurm_max_num_timeout"] if key in options}
    executor = AutoExecutor(options.pop("submitit_folder"), cluster, **at_start)
    executor.update_parameters(**options)
    return executor
