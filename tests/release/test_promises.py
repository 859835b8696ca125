"""Programs keep working."""

import re

import pytest

from tests.release.public_interface import LIST, public_interface

RELEASED = sorted(LIST.with_name("interfaces").glob("*.txt"))
_ARGUMENT = re.compile(r"(?:\*{0,2}\w+(?:=(?:'[^']*'|[^,]*))?|\*)")


def test_the_public_interface_is_the_listed_one():
    """To add to the list: python -m tests.release.public_interface"""
    assert public_interface() == LIST.read_text(encoding="utf-8").splitlines()


def broken_promises(released, present):
    """The released lines that a caller could no longer rely on."""

    def parse(line):
        name, _, arguments = line.removesuffix(")").rpartition("(")
        if not line.endswith(")"):
            return line, [], []
        words = _ARGUMENT.findall(arguments)
        star = words.index("*") if "*" in words else len(words)
        return name, words[:star], words[star + 1 :]

    now = {name: rest for name, *rest in map(parse, present)}

    def is_kept(line):
        name, positional, named = parse(line)
        if name not in now:
            return False
        old, new = positional + named, now[name][0] + now[name][1]
        in_order = [word for word in positional if not word.startswith("**")]
        return (
            now[name][0][: len(in_order)] == in_order
            and set(old) <= set(new)
            and all("=" in word or word.startswith("*") for word in set(new) - set(old))
        )

    return [line for line in released if not is_kept(line)]


@pytest.mark.parametrize("path", RELEASED, ids=lambda path: path.stem)
def test_a_released_name_stays_and_gains_only_optional_arguments(path):
    assert broken_promises(path.read_text(encoding="utf-8").splitlines(), public_interface()) == []


@pytest.mark.parametrize(
    ("present", "is_broken"),
    [
        ("f(x, y=None, z=1, *, a='b, c', d=0)", False),
        ("g(x, y=None, *, a='b, c')", True),
        ("f(x, z=1, y=None, *, a='b, c')", True),
        ("f(x, y=None, *, a='b, c', d)", True),
        ("f(x, y=0, *, a='b, c')", True),
        ("f(x, *, y=None, a='b, c')", True),
    ],
)
def test_what_counts_as_a_break(present, is_broken):
    assert bool(broken_promises(["f(x, y=None, *, a='b, c')"], [present])) == is_broken
