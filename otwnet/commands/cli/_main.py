"""The entry point: find the command, and turn whatever happens into a message and an exit code."""

import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from otwnet._errors import InputError
from otwnet._version import __version__
from otwnet.commands.cli._own_process import tune_process
from otwnet.commands.config._checks import suggest
from otwnet.commands.config._commands import COMMANDS
from otwnet.commands.runs._console import console, user_message

log = logging.getLogger(__name__)

INTERRUPTED = 130  # what a shell reports after Ctrl-C


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `otwnet <arguments>` in this process and return the exit code.

    Without `arguments`, the process is the command's own, and those of `sys.argv` count.
    """
    if arguments is None:
        tune_process()
    with console(), _sigterm_as_ctrl_c():
        try:
            return _dispatch(list(sys.argv[1:] if arguments is None else arguments))
        except KeyboardInterrupt as interrupt:
            log.error("\nInterrupted. %s", interrupt)
            return INTERRUPTED
        except BrokenPipeError:  # as in `otwnet train --help | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except Exception as error:
            message = user_message(error)
            if message is None or os.environ.get("HYDRA_FULL_ERROR") == "1":
                raise
            log.error("Error: %s", message)
            return 1


@contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    """By default SIGTERM ends Python at once, which leaves partial files and child processes.

    A program that calls `main` and has made its own arrangements keeps them.
    """

    def interrupt(*_: object) -> None:
        # Some senders, such as `timeout`, signal twice; the second must not cut the cleaning short.
        if not isinstance(sys.exc_info()[1], KeyboardInterrupt):
            raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _dispatch(arguments: list[str]) -> int:
    first, *rest = arguments or ["--help"]
    if first in ("--help", "-h", "help"):
        if rest and rest[0] in COMMANDS:
            return _dispatch([rest[0], "--help"])
        print(_overview())
        return 0
    if first == "--version":
        print(f"otwnet {__version__}")
        return 0
    if {"--shell-completion", "-sc"} & set(arguments):
        from otwnet.commands.cli._completion import shell_completion

        print(shell_completion(arguments[-1]))
        return 0
    if first not in COMMANDS:
        if "=" in first or first.startswith("-"):
            raise InputError(f"The command comes first, as in `otwnet train {first}`.")
        raise InputError(f"There is no command {first!r}. {suggest(first, COMMANDS)}")

    from otwnet.commands.cli._invoke import invoke

    return invoke(COMMANDS[first], rest)


def _overview() -> str:
    commands = "\n".join(f"  {name:9}{command.summary}" for name, command in COMMANDS.items())
    return f"""\
Time series classification with Optimal Transport Warping.

usage: otwnet <command> [key=value ...]

{commands}

To start:            otwnet train {COMMANDS["train"].example}
A command's keys:    otwnet train --help
Tab completion:      eval "$(otwnet --shell-completion install=bash)\""""
