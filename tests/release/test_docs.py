"""The README and the docs: examples run, commands compose, and links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from otwnet.commands import main
from otwnet.commands.config._commands import COMMANDS
from otwnet.commands.config._compose import Composer
from otwnet.commands.sweeps._plan import plan
from otwnet.commands.sweeps._search import Searcher

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
OURS = re.compile(r"(?<![\w=])otwnet (\w+)|python (?:train\.py|scripts/run\.py train)")


def blocks(page, language):
    pattern = rf"^( *)```{language}\n(.*?)^\1```"
    for indent, code in re.findall(pattern, page.read_text(encoding="utf-8"), re.M | re.S):
        yield re.sub(rf"^{indent}", "", code, flags=re.M)


def command_lines(page):
    """The command and the arguments of each line that calls otwnet."""
    for code in blocks(page, "bash"):
        for line in code.replace("\\\n", " ").splitlines():
            if match := OURS.search(line.partition("#")[0]):
                yield match[1] or "train", shlex.split(line[match.end() :], comments=True)


def pages_with(examples):
    having = [page for page in PAGES if any(examples(page))]
    return pytest.mark.parametrize("page", having, ids=lambda page: page.name)


@pytest.mark.slow
@pages_with(lambda page: blocks(page, "python"))
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page.name == "README.md":  # its Python goes on from its commands
        for name, arguments in command_lines(page):
            if "output_dir=run" in arguments:
                assert main([name, *arguments]) == 0
    namespace = {"__name__": "example"}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), namespace)


@pages_with(command_lines)
def test_command_lines_compose(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, arguments in command_lines(page):
        if {"--help", "--config-dir"} & set(arguments):
            continue
        composer = Composer(COMMANDS[name])
        overrides = composer.prepare([word for word in arguments if "=" in word])
        if "hydra/sweeper=optuna" in overrides:
            Searcher(composer, composer.sweep_config(overrides), overrides)  # checks, runs nothing
            continue
        jobs = plan(composer, composer.sweep_config(overrides), overrides)
        assert [job.error for job in jobs if job.error] == [], arguments
        swept = {"-m", "--multirun"} & set(arguments) or composer.is_sweep(overrides)
        assert len(jobs) == 1 or swept, arguments


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    text = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
