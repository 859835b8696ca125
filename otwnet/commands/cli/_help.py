"""`otwnet <command> --help`: the groups, and each key with its value and its comment."""

import re
import shutil
import textwrap
from typing import Any

from omegaconf import OmegaConf

from otwnet.commands.config._compose import Composer
from otwnet.commands.config._dataset_names import ON_DISK
from otwnet.data.datasets._names import ARCHIVE_NAMES, datasets_on_disk
from otwnet.reporting._settings import as_typed, flatten

_KEY_WIDTH = 36
_FLAGS = (
    ("--cfg job [--resolve]", "print the config instead of running"),
    ("--config-dir FOLDER", "look for config files in a folder of your own too"),
    ("--config-name NAME", "start from another file there, such as a run's config.yaml"),
)


def command_help(composer: Composer, overrides: list[str]) -> str:
    command = composer.command
    cfg = composer.load(overrides)
    choices = {
        group: option
        for group, option in cfg.hydra.runtime.choices.items()
        if not group.startswith("hydra/")
    }
    config: Any = OmegaConf.to_container(cfg)
    del config["hydra"]
    comments = _comments(composer, choices)
    keys = [
        (f"{key}={as_typed(value)}", comments.get(key, ""))
        for key, value in flatten(config)
        if not key.endswith("_target_")
    ]
    groups = [
        (f"{group}={as_typed(choices[group])}", _options(composer, group)) for group in choices
    ]
    sweeping = [("-m, --multirun", "run every combination, as in -m seed=0,1,2")]
    sections = (
        f"{command.summary}\n\nusage: otwnet {command.name} [key=value ...]\n"
        f"   as: otwnet {command.name} {command.example}",
        _section("Groups (add one before --help to see its keys)", sorted(groups)),
        _section("Keys (??? must be given)" if "???" in str(config) else "Keys", keys),
        _section("Flags", [*(sweeping if command.is_run else []), *_FLAGS]),
    )
    return "\n\n".join(filter(None, sections))


def _options(composer: Composer, group: str) -> str:
    text = ", ".join(composer.options(group))
    if group != "data":
        return text
    on_disk = datasets_on_disk()
    some = ", ".join(on_disk[:10]) + (f" and {len(on_disk) - 10} more" if on_disk[10:] else "")
    return (
        f"{text}; any of the archive's {len(ARCHIVE_NAMES)} names, such as MoteStrain; any folder "
        f"under $OTWNET_DATA; or {ON_DISK}, to sweep those that need no download: {some}"
    )


def _comments(composer: Composer, choices: dict[str, str | None]) -> dict[str, str]:
    """The comment at the end of each key's line in the YAML files."""
    files = [
        ("", composer.command.name),
        ("data.", "data_base/ucr"),
        ("trainer.", "trainer/default"),
    ]
    files += [(f"{group}.", f"{group}/{option}") for group, option in choices.items()]
    comments = {}
    for prefix, name in files:
        for path in (folder / f"{name}.yaml" for folder in composer.folders):
            section = ""
            text = path.read_text(encoding="utf-8") if path.is_file() else ""
            for indent, key, comment in re.findall(r"^( *)(\w+):.*?(?: # (.*))?$", text, re.M):
                if comment:
                    comments[f"{prefix}{section if indent else ''}{key}"] = comment
                section = section if indent else f"{key}."
    return comments


def _section(title: str, rows: list[tuple[str, str]]) -> str:
    width = max(80, min(120, shutil.get_terminal_size((100, 0)).columns))
    lines = [
        textwrap.fill(
            comment,
            width,
            initial_indent=f"  {left}  ".ljust(_KEY_WIDTH),
            subsequent_indent=" " * _KEY_WIDTH,
        )
        or f"  {left}"
        for left, comment in rows
    ]
    return "\n".join([f"{title}:", *lines]) if rows else ""
