"""A Sphinx extension: a line that only links to a file of examples/ becomes that file's code."""

import re

from sphinx.application import Sphinx

LINK = re.compile(r"^\[(examples/\w+\.py)\]\((.*)\)$", re.M)
INCLUDE = r"```{literalinclude} \2\n:caption: \1\n```"


def include_examples(app: Sphinx, page: str, source: list[str]) -> None:
    source[0] = LINK.sub(INCLUDE, source[0])


def setup(app: Sphinx) -> None:
    app.connect("source-read", include_examples)
