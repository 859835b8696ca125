"""`key=value` arguments as people type them, made fit for Hydra's grammar."""

import re
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from otwnet._errors import InputError

_PATHS_WRITTEN = ("output_dir", "output")
_PATHS_READ = ("checkpoint", "input", "runs", "published", "data.root", "data.train", "data.test")
PATH_KEYS = _PATHS_WRITTEN + _PATHS_READ
_ALIASES = {"hydra.run.dir": "output_dir", "hydra.sweep.dir": "output_dir"}
# Values that are in Hydra's grammar on purpose: quoted, lists, and its sweep functions.
_GRAMMAR = re.compile(r"""'.*'|".*"|\[.*\]|\{.*\}|null|(choice|glob|range|shuffle|sort)\(.*\)""")


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def parse(override: str) -> Override:
    return OverridesParser.create().parse_overrides([override])[0]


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
    if _GRAMMAR.fullmatch(value) or value.startswith(("'", '"')):
        candidates = [f"{left}={value}"]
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
