"""`key=value` arguments as people type them, made fit for Hydra's grammar."""

import ast
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from otwnet._errors import InputError
from otwnet.reporting._settings import as_typed, flatten

_PATHS_WRITTEN = ("output_dir", "output")
_PATHS_READ = ("checkpoint", "init_from", "input", "labels", "runs", "published", "data.root")
_DATA_FILES = ("data.train", "data.test", "data.train_labels", "data.test_labels")
_EVENTS = ("events", "data.train_events", "data.test_events")  # paths, or own
PATH_KEYS = _PATHS_WRITTEN + _PATHS_READ + _DATA_FILES + _EVENTS
# The commas and brackets in these are their own.
_PATTERNS = ("data.label_pattern", "data.group_pattern", "data.date_format")
_ALIASES = {"hydra.run.dir": "output_dir", "hydra.sweep.dir": "output_dir"}
# Values that are in Hydra's grammar on purpose: quoted, lists, and its sweep functions.
_GRAMMAR = re.compile(r"""'.*'|".*"|\[.*\]|\{.*\}|null|(choice|glob|range|shuffle|sort)\(.*\)""")


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def parse(override: str) -> Override:
    return OverridesParser.create().parse_overrides([override])[0]


def as_shown(override: str) -> str:
    """Without the quotes that `prepare` would put back."""
    left, _, value = override.partition("=")
    bare = f"{left}={value[1:-1]}"
    return bare if re.fullmatch(r"'[^',]+'", value) and prepare(bare) == override else override


def from_flag(flag: str) -> list[str]:
    """`--key=value` as `wandb agent` writes it, with Python's None and nested dictionaries."""
    key, _, text = flag.removeprefix("--").partition("=")
    if text == "None" or text.startswith(("{", "[")):
        with suppress(ValueError, SyntaxError):
            return [f"{k}={_literal(v)}" for k, v in flatten({key: ast.literal_eval(text)})]
    return [f"{key}={text}"]


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_literal, value))}]"
    return quoted(value) if isinstance(value, str) else as_typed(value)


def _names_in(text: str) -> list[str | int]:
    """The items of a list whose names Hydra cannot take bare, such as `温度` or `Acc [g]`."""
    items = [x.strip() for x in re.findall(r"""\s*(?:"[^"]*"|'[^']*'|[^,]+)""", text)]
    return [int(x) if re.fullmatch(r"-?[0-9]+", x) else x.strip("'\"") for x in items]


def prepare(argument: str) -> str:
    """Quote what Hydra would refuse or misread: accents, brackets, `=`, a folder named 007."""
    left, equals, value = argument.partition("=")
    left = _ALIASES.get(left, left)
    key = key_of(left)
    if left.startswith("~"):
        raise InputError(f"{key} cannot be removed. Give it another value: {key}=...")
    if not equals:
        raise InputError(
            f"{argument!r} is not of the form key=value. If it is part of a path with spaces, "
            "put the whole argument in quotes."
        )
    if key in PATH_KEYS and not value:
        raise InputError(f"{key}= is empty. Give it a path.")

    if key == "data" and "" in value.split(","):
        raise InputError(f"{argument} lacks a name. Give a dataset, as in data=GunPoint.")

    whole = f"{left}={quoted(value)}"
    each = f"{left}={','.join(quoted(piece) for piece in value.split(','))}"
    if key in _PATTERNS and value != "null" and not value.startswith(("'", '"', "choice(")):
        candidates = [whole]
    elif key in PATH_KEYS and re.fullmatch(r"\[[^][\'\"]+\]", value):  # a list of paths
        candidates = [f"{left}={_literal([path.strip() for path in value[1:-1].split(',')])}"]
    elif _GRAMMAR.fullmatch(value) or value.startswith(("'", '"')):
        candidates = [
            f"{left}={value}",
            *([whole] if key in (*PATH_KEYS, "data.label_map") else []),
        ]
        if key.startswith("data.") and value.startswith("[") and not re.search(r"\],\s*\[", value):
            candidates.append(f"{left}={_literal(_names_in(value[1:-1]))}")
    elif key in PATH_KEYS:
        is_one_path = key in _PATHS_WRITTEN or Path(value).expanduser().exists()
        candidates = [whole if is_one_path else each]
    elif key == "data":
        candidates = [each]
    else:
        candidates = [argument, each] if not value.startswith(("[", "{")) else [argument]

    for candidate in candidates:
        try:
            parse(candidate)
        except HydraException:
            continue
        return candidate
    raise InputError(
        f"Cannot read {argument!r}. Write key=value; a list is 'key=[1,2]', and a sweep is "
        "-m key=1,2 or -m 'key=range(5)'."
    )
