"""Tab completion of commands, groups, their options and keys."""

import glob
import os
from typing import Any

from omegaconf import OmegaConf

from otwnet._errors import InputError
from otwnet.commands.config import _dataset_names
from otwnet.commands.config._commands import COMMANDS
from otwnet.commands.config._compose import Composer
from otwnet.commands.config._overrides import PATH_KEYS
from otwnet.reporting._settings import flatten

# Bash splits words at "=", so it is given only the part of each answer that it is completing.
_BASH = """\
_otwnet() {
    local line="${COMP_LINE:0:COMP_POINT}" IFS=$'\\n'
    local word="${line##* }"
    COMPREPLY=($(COMP_LINE="$line" otwnet --shell-completion query=bash))
    if [[ $word == *=* && $COMP_WORDBREAKS == *=* ]]; then COMPREPLY=("${COMPREPLY[@]#*=}"); fi
}
complete -o nospace -F _otwnet otwnet"""
_SCRIPTS = {
    "install=bash": _BASH,
    "install=zsh": f"autoload -Uz bashcompinit && bashcompinit\n{_BASH}",
    "uninstall=bash": "complete -r otwnet",
}


def shell_completion(request: str) -> str:
    """The script that installs completion, or the answer to that script's query."""
    if request.startswith("query="):
        return "\n".join(complete(os.environ.get("COMP_LINE", "")))
    if request not in _SCRIPTS:
        raise InputError('Use eval "$(otwnet --shell-completion install=bash)", or install=zsh.')
    return _SCRIPTS[request]


def complete(line: str) -> list[str]:
    """The ways to finish the last word of a command line."""
    *before, word = line.split(" ")
    name = next((w.removesuffix(".py") for w in before if w.removesuffix(".py") in COMMANDS), None)
    if name is None:
        return [f"{name} " for name in COMMANDS if name.startswith(word)]

    key, equals, values = word.partition("=")
    begun = values.rpartition(",")[2]
    stem = word.removesuffix(begun)
    if equals and key in PATH_KEYS:
        paths = sorted(glob.glob(f"{glob.escape(begun)}*"))  # noqa: PTH207 (keeps "./")
        return [f"{stem}{path}{'/' if os.path.isdir(path) else ' '}" for path in paths]  # noqa: PTH112
    composer = Composer(COMMANDS[name])
    if not equals:
        return [f"{key}=" for key in _keys(composer, before) if key.startswith(word)]
    options = composer.loader.get_group_options(key) if key else []
    if key == "data":
        options = [*options, _dataset_names.ON_DISK, *_dataset_names.all_names()]
    return [f"{stem}{option}" for option in options if option.lower().startswith(begun.lower())]


def _keys(composer: Composer, typed: list[str]) -> list[str]:
    groups = composer.loader.list_groups("")
    chosen = [word.partition(",")[0] for word in typed if word.partition("=")[0] in groups]
    try:
        cfg = composer.load(composer.prepare(chosen))
    except InputError:
        cfg = composer.load([])
    config: Any = OmegaConf.to_container(cfg)
    choices = [group for group in config.pop("hydra")["runtime"]["choices"] if "/" not in group]
    launcher = ["hydra/launcher"] if composer.command.is_run else []
    keys = [key for key, _ in flatten(config) if not key.endswith("_target_")]
    return sorted([*choices, *launcher, *keys])
