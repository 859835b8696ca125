"""Reading the code in a page of the manual, and running it."""

import re
import shlex
from pathlib import Path

from otwnet.commands import main

ROOT = Path(__file__).resolve().parents[2]


def blocks(page, *languages):
    """The language and the text of each fenced block in one of `languages`."""
    pattern = r"^( *)```(\w*)\n(.*?)^\1```"
    for indent, language, code in re.findall(pattern, page.read_text("utf-8"), re.M | re.S):
        if language in languages:
            yield language, re.sub(rf"^{indent}", "", code, flags=re.M)


def shell_lines(code):
    return code.replace("\\\n", " ").splitlines()


def follow(page, languages=("bash", "python")):
    """Run a page from top to bottom in the working folder, as its reader would."""
    namespace = {"__name__": "example"}
    for language, code in blocks(page, *languages):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            continue
        for words in filter(None, (shlex.split(x, comments=True) for x in shell_lines(code))):
            assert words[0] == "otwnet", f"{words} may not work in an empty folder"
            assert main(words[1:]) == 0, words
