"""Logging to Weights & Biases. It never prompts, and no failure of it reaches the run."""

import functools
import logging
import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from otwnet.commands.runs._folder import Record
from otwnet.commands.runs._logger_interface import RunLogger

log = logging.getLogger(__name__)

CONNECT_SECONDS = 20
UPLOAD_SECONDS = 120
_AGENT_VARIABLES = ("WANDB_SWEEP_ID", "WANDB_RUN_ID", "WANDB_SWEEP_PARAM_PATH")
# Any other file may show series, or hold them as a checkpoint does, and needs `logger.log_model`.
SCORE_PICTURES = re.compile(
    r"(curves|confusion|roc|predicted|selection|dendrogram|map|search|pairwise|error_vs_time"
    r"|critical_difference)(_.+)?\.png"
)


def is_wandb(options: Mapping[str, Any]) -> bool:
    """Whether the `logger` section asks for this logger."""
    return options.get("name") == "wandb" and "_target_" not in options


@contextmanager
def apart_from_agent() -> Iterator[None]:
    """`wandb agent` gives a command one run id, which W&B forces on every run that it starts.

    Runs started in this block, here or in other processes, keep their own.
    """
    if "WANDB_SWEEP_ID" not in os.environ:
        yield
        return
    hidden = {name: os.environ.pop(name) for name in _AGENT_VARIABLES if name in os.environ}
    try:
        yield
    finally:
        os.environ.update(hidden)
        _stop_service()  # W&B reads the environment only when it starts


def _guarded(method: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(method)
    def call(self: "WandbLogger", *arguments: Any, **options: Any) -> None:
        if self._run is None:
            return
        try:
            method(self, *arguments, **options)
        except Exception as error:
            log.warning("W&B failed (%s). The run goes on without it.", _brief(error))
            run, self._run = self._run, None
            with suppress(Exception):
                run.finish(exit_code=1)
            _stop_service()

    return call


def _stop_service() -> None:
    """After a failure the service may be dead, or hold the run's id. The next run starts anew."""
    with suppress(Exception):
        sys.modules["wandb"].teardown()


class WandbLogger(RunLogger):
    """One W&B run, which a resumed run continues under the same id."""

    def __init__(
        self, options: Mapping[str, Any], folder: Path, record: Record, config: Mapping[str, Any]
    ) -> None:
        self._folder, self._record = folder, record
        self._run: Any = None
        self._is_shared, self._log_model = False, options.get("log_model", False)
        for mode in _modes_to_try(options["mode"]):
            try:
                self._run = _start(mode, options, folder, record, config)
                break
            except Exception as error:
                remedy = "Logging offline" if mode == "online" else "The run goes on without it"
                log.warning("W&B could not start %s (%s). %s.", mode, _brief(error), remedy)
                _stop_service()
        if self._run is not None and self._run.id != record.id and Record.read(folder) == record:
            record.id = self._run.id  # an agent chose it, and resuming must continue that run
            record.write(folder)

    def for_trainer(self) -> Any:
        from lightning.pytorch import loggers

        self._is_shared = True
        return self._run and loggers.WandbLogger(experiment=self._run, save_dir=self._folder)

    @_guarded
    def epochs(self, rows: Sequence[Mapping[str, float]]) -> None:
        first = self._run.step
        for row in rows:
            if self._is_shared:  # callbacks advance W&B's step, which then cannot be the epoch
                self._run.log(dict(row))
            elif row["epoch"] >= first:  # W&B has the earlier ones of a resumed run
                self._run.log(dict(row), step=int(row["epoch"]), commit=True)

    @_guarded
    def table(self, name: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        import wandb

        self._run.log({name: wandb.Table(list(columns), [list(row) for row in rows])})

    @_guarded
    def results(self, metrics: Mapping[str, Any], files: Sequence[Path]) -> None:
        import wandb

        self._run.summary.update(dict(metrics))
        files = [file for file in files if self._log_model or SCORE_PICTURES.fullmatch(file.name)]
        pictures = {file.stem: wandb.Image(str(file)) for file in files if file.suffix == ".png"}
        if pictures:
            self._run.log(pictures)
        for model in (file for file in files if file.suffix == ".ckpt"):
            self._run.log_artifact(str(model), name=f"model-{self._run.id}", type="model")

    @_guarded
    def close(self, *, failed: bool) -> None:
        offline, url = self._run.offline, None if self._run.offline else self._run.url
        self._run.finish(exit_code=int(failed))
        self._run = None
        if not offline:
            log.info("W&B: %s", url)
        elif not failed and (self._record.command == "report" or not self._record.sweep):
            # The jobs of a sweep say nothing; its report prints one command that uploads them all.
            places = [
                f"{shlex.quote(str(self._folder))}/{pattern}"
                for pattern in ("wandb/offline-run-*", "*/wandb/offline-run-*")
                if any(self._folder.glob(pattern))
            ]
            log.info("W&B is offline. To upload: wandb login && wandb sync %s", " ".join(places))


def _modes_to_try(mode: str) -> list[str]:
    if mode == "auto":
        mode = os.environ.get("WANDB_MODE") or _saved_mode()
    if mode == "disabled":
        return []
    if mode in ("offline", "dryrun"):
        return ["offline"]
    if is_logged_in():
        return ["online", "offline"]
    if mode == "online":
        log.warning("You are not logged in to W&B, so the run is logged offline.")
    return ["offline"]


def _settings() -> Any:
    """What W&B has gathered from its files and the environment, without starting its service."""
    from wandb.sdk import wandb_setup

    return wandb_setup.singleton().settings


def _saved_mode() -> str:
    """What `wandb offline` or `wandb disabled` has chosen, if anything."""
    with suppress(Exception):
        if _settings().mode != "online":
            return str(_settings().mode)
    return "auto"


def is_logged_in() -> bool:
    """Whether W&B would find a key without asking for one."""
    try:
        # `wandb.login` would go to the server with no time limit, and rewrite the user's settings.
        from wandb.sdk.lib.wbauth import authenticate_session

        host = _settings().base_url
        found = authenticate_session(host=host, source="otwnet", prompt=False, update_session=False)
    except Exception as error:
        log.warning("W&B cannot use your login (%s).", _brief(error))
        return False
    return found is not None


def _start(
    mode: Any, options: Mapping[str, Any], folder: Path, record: Record, config: Mapping[str, Any]
) -> Any:
    import wandb

    settings = {
        "silent": True,
        "console": "off",
        "init_timeout": CONNECT_SECONDS,
        "finish_timeout": UPLOAD_SECONDS,
        # Surveying the machine and its packages takes longer than many a run.
        "disable_git": True,
        "x_disable_meta": True,
        "x_disable_stats": True,
        "x_disable_machine_info": True,
        "x_save_requirements": False,
    }
    known: Any = {key: settings[key] for key in settings if key in wandb.Settings.model_fields}
    tags = options["tags"] if isinstance(options["tags"], list) else [options["tags"]]
    group = options["group"] or record.sweep
    run = wandb.init(
        mode=mode,
        project=str(options["project"]),
        entity=options["entity"],
        group=str(group) if group else None,
        name=record.name or os.environ.get("WANDB_NAME") or _name(config),
        job_type=record.command,
        tags=[str(tag) for tag in tags if tag is not None] or None,  # None leaves it to WANDB_TAGS
        id=record.id,
        resume="allow" if mode == "online" else None,
        reinit="create_new",
        dir=folder,
        config=dict(config),
        settings=wandb.Settings(**known),
    )
    if record.command == "train":
        run.define_metric("*", step_metric="epoch")
    return run


def _name(config: Mapping[str, Any]) -> str:
    parts = [config.get(key) for key in ("model", "distance", "data")]
    names = [part.get("name") if isinstance(part, Mapping) else part for part in parts]
    return " ".join([*(str(name) for name in names if name), f"seed={config.get('seed')}"])


def _brief(error: Exception) -> str:
    return str(error).partition("\n")[0][:200].rstrip(".") or type(error).__name__
