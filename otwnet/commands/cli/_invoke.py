"""From the arguments of one command to its run, its sweep or its help."""

import argparse
import logging
import os
import re
import sys
from contextlib import nullcontext
from typing import NoReturn

from omegaconf import OmegaConf

from otwnet._errors import InputError
from otwnet.commands.cli._help import command_help
from otwnet.commands.cli._read_only_home import use_temporary_folders_if_needed
from otwnet.commands.config._commands import Command
from otwnet.commands.config._compose import Composer
from otwnet.commands.config._overrides import from_flag
from otwnet.commands.config._unread import unread_hydra_keys
from otwnet.commands.runs._job import run_alone
from otwnet.commands.sweeps._sweep import sweep
from otwnet.reporting._painter import painter

log = logging.getLogger(__name__)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(
            f"{message[0].upper()}{message[1:]}. Settings are written key=value, without dashes; "
            f"`{self.prog} --help` lists them."
        )


def _parse(command: Command, arguments: list[str]) -> argparse.Namespace:
    """Hydra's flags, under Hydra's names."""
    parser = _Parser(prog=f"otwnet {command.name}", add_help=False, allow_abbrev=False)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--help", "-h", action="store_true")
    parser.add_argument("--multirun", "-m", action="store_true")
    parser.add_argument("--cfg", "-c", choices=["job", "hydra", "all"])
    parser.add_argument("--resolve", action="store_true")
    parser.add_argument("--package", "-p")
    parser.add_argument("--config-dir", "-cd")
    parser.add_argument("--config-name", "-cn")
    words = []
    for word in arguments:
        is_setting = re.match(r"--\+*[\w./]+=", word) and not word.startswith(
            ("--cfg=", "--package=")
        )
        words += from_flag(word) if is_setting else [word]
    return parser.parse_intermixed_args(words)


def invoke(command: Command, arguments: list[str]) -> int:
    """Carry out `otwnet <command> <arguments>` and return the exit code."""
    flags = _parse(command, arguments)
    composer = Composer(command, flags.config_dir, flags.config_name)
    overrides = composer.prepare(flags.overrides)
    if flags.help:
        print(command_help(composer, overrides))
        return 0
    if flags.cfg:
        print(composer.show(overrides, flags.cfg, flags.package, flags.resolve), end="")
        return 0

    use_temporary_folders_if_needed()
    is_sweep = flags.multirun or composer.is_sweep(overrides)
    for warning in unread_hydra_keys(overrides, is_sweep=is_sweep):
        log.warning("%s", warning)
    if is_sweep:
        return sweep(composer, overrides)

    config = composer.job(overrides)
    # A painter pays only if it can start on a spare core while torch is imported.
    is_worth_it = "torch" not in sys.modules and (os.cpu_count() or 1) > 1
    with painter() if command.is_painted and is_worth_it else nullcontext():
        if command.is_run:
            run_alone(command, config, overrides)
        else:
            command.load()(OmegaConf.create(config, flags={"struct": True}))
    return 0
