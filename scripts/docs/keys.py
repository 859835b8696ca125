"""A Sphinx extension: the reference of keys, from the YAML files of conf/ and their comments."""

import html
import re
from collections.abc import Iterator
from pathlib import Path

import yaml
from sphinx.application import Sphinx

from otwnet._conf import CONF_DIR
from otwnet.commands.config._commands import COMMANDS

MARK = "<!-- keys -->"
GROUPS = ("model", "data_base", "data", "trainer", "logger", "hydra/sweeper")
# These choose a file or the code behind it, and are not for the user to set.
STRUCTURE = ("defaults", "_target_")

Row = tuple[str, str, str]  # a key, its default, its meaning


def setup(app: Sphinx) -> None:
    app.connect("source-read", insert_reference)


def insert_reference(app: Sphinx, page: str, source: list[str]) -> None:
    if MARK in source[0]:
        source[0] = source[0].replace(MARK, "\n\n".join(_reference()))


def _reference() -> Iterator[str]:
    shown: dict[tuple[Row, ...], str] = {}
    yield "## Commands"
    for name, command in COMMANDS.items():
        yield from _section(f"otwnet {name}", command.summary, CONF_DIR / f"{name}.yaml", "", shown)
    for folder in GROUPS:
        group = folder.removesuffix("_base")
        if folder != "data":  # it goes on from data_base
            yield f"## The group `{group}`"
        for path in sorted((CONF_DIR / folder).glob("*.yaml")):
            title = f"{group}={path.stem if folder == group else 'GunPoint'}"
            yield from _section(title, _about(path), path, f"{group.replace('/', '.')}.", shown)
    yield "## The group `experiment`"
    experiments = sorted((CONF_DIR / "experiment").glob("*.yaml"))
    yield _table(["`experiment=`", "runs"], [[f"`{x.stem}`", _about(x)] for x in experiments])


def _section(
    title: str, about: str, path: Path, prefix: str, shown: dict[tuple[Row, ...], str]
) -> Iterator[str]:
    """A table for each paragraph of the file, or a link where `shown` has the same keys."""
    yield f"### `{title}`\n\n{about}"
    for paragraph in path.read_text(encoding="utf-8").split("\n\n"):
        content = yaml.safe_load(paragraph) or {}
        if defaults := [x for x in content.get("defaults", ()) if x != "_self_"]:
            chosen = (
                [f"{group}={option or 'null'}" for group, option in x.items()]
                if isinstance(x, dict)
                else [f"{path.parent.name}={x}"]
                for x in defaults
            )
            yield f"It starts from {', '.join(f'`{x}`' for some in chosen for x in some)}."
        rows = tuple(keys_in(paragraph, prefix))
        if rows and shown.setdefault(rows, title) != title:
            anchor = re.sub(r"[^\w-]", "", shown[rows].replace(" ", "-")).lower()
            link = f"[`{shown[rows]}`](#{anchor})"
            yield f"It also has the keys `{rows[0][0]}` to `{rows[-1][0]}` of {link}."
        elif rows:
            cells = [
                [f"`{key}`", "required" if default == "???" else f"`{default}`", _plain(meaning)]
                for key, default, meaning in rows
            ]
            yield _table(["key", "default", "meaning"], cells)


def keys_in(text: str, prefix: str) -> Iterator[Row]:
    """Each key with its value as it is written, and the comment at the end of its line."""

    def below(node: yaml.MappingNode, prefix: str) -> Iterator[Row]:
        for key, value in node.value:
            if key.value in STRUCTURE and node is root:
                continue
            if isinstance(value, yaml.MappingNode) and not value.flow_style:
                yield from below(value, f"{prefix}{key.value}.")
            else:
                start, end = value.start_mark.index, value.end_mark.index
                comment = text[end:].partition("\n")[0].partition("#")[2]
                yield prefix + key.value, text[start:end], comment.strip()

    if root := yaml.compose(text):
        yield from below(root, prefix)


def _about(path: Path) -> str:
    """The comment that opens a file."""
    opening = re.match(r"(?:#.*\n)*", path.read_text(encoding="utf-8"))
    lines = opening[0].splitlines() if opening else []
    return _plain(" ".join(line.lstrip("# ") for line in lines if "@package" not in line))


def _plain(text: str) -> str:
    """Text that Markdown leaves as it is."""
    return re.sub(r"[*_|$\[\]]", lambda sign: f"&#{ord(sign[0])};", html.escape(text, quote=False))


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
