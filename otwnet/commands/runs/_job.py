"""One run in its folder, alone or as a job of a sweep."""

import logging
import shutil
import traceback
from contextlib import suppress
from pathlib import Path

from omegaconf import OmegaConf

from otwnet._atomic import write_text
from otwnet._errors import InputError
from otwnet.commands.config._commands import Command
from otwnet.commands.config._stored import Config
from otwnet.commands.runs import _folder as folders
from otwnet.commands.runs._console import user_message
from otwnet.commands.runs._folder import Record
from otwnet.commands.runs._ranks import is_follower, run_ranks, starts_ranks
from otwnet.reporting._runs import FAILURE

log = logging.getLogger(__name__)


def run_alone(command: Command, config: Config, overrides: list[str]) -> None:
    """Run outside a sweep."""
    if is_follower(config):
        if config["output_dir"] is None:
            raise InputError("A run on several nodes needs an output_dir that all of them can see.")
        _call(command, folders.with_stored_defaults(Path(config["output_dir"]), config, overrides))
        return

    folder = folders.choose_folder(command.name, config, overrides)
    is_new = not folder.exists() or (config["output_dir"] is None and not any(folder.iterdir()))
    with folders.locked(folder):
        config = folders.with_stored_defaults(folder, config, overrides)
        if folders.holds_results(folder):
            if not config["resume"]:
                raise folders.refuse_overwrite(folder)
            folders.check_resumable(folder, command.name, config)
        if folders.is_finished(folder):
            log.info("This run has already finished; its results are in %s", folder)
            return
        try:
            folders.enrol(folder, Record(command.name), config)
            _attempt(command, {**config, "output_dir": str(folder)})
        except InputError:
            if is_new and not folders.holds_results(folder):  # bad input leaves nothing behind
                shutil.rmtree(folder, ignore_errors=True)
            raise
        except KeyboardInterrupt:
            raise KeyboardInterrupt("To continue, repeat the command with resume=true.") from None


def run_in_sweep(command: Command, folder: Path, *, progress_bar: bool = True) -> str | None:
    """Run the job that a sweep has set up in `folder`. Returns the cause if it fails."""
    try:
        config = folders.read_config(folder)
        if not progress_bar and "trainer" in config:
            config["trainer"]["enable_progress_bar"] = False
        if is_follower(config):
            _call(command, config)
            return None
        # After a launcher has broken down, the job may still be running from the first launch.
        with folders.locked(folder, wait=True):
            if not folders.is_finished(folder):
                _attempt(command, config)
    except Exception as error:
        return cause_of(error)
    return None


def cause_of(error: BaseException) -> str:
    return user_message(error) or f"{type(error).__name__}: {error}"


def record_failure(folder: Path, error: BaseException) -> None:
    details = "" if user_message(error) else "\n" + "".join(traceback.format_exception(error))
    with suppress(OSError):  # a full disk may be the failure itself
        write_text(folder / FAILURE, f"{cause_of(error)}\n{details}")


def _attempt(command: Command, config: Config) -> None:
    folder = Path(config["output_dir"])
    (folder / FAILURE).unlink(missing_ok=True)
    try:
        record = Record.read(folder) or Record(command.name)
        record.attempts += 1
        record.write(folder)
        _call(command, config)
    except Exception as error:
        record_failure(folder, error)
        raise


def _call(command: Command, config: Config) -> None:
    if starts_ranks(config):
        run_ranks(config)
    else:
        command.load()(OmegaConf.create(config, flags={"struct": True}))
