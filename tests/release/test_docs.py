"""The README and the docs: examples run, commands compose, and links lead somewhere."""

import json
import os
import re
import runpy
import shlex
from pathlib import Path
from unittest.mock import patch

import matplotlib.pyplot as plt
import pytest

from otwnet.commands.config._commands import COMMANDS
from otwnet.commands.config._compose import Composer
from otwnet.commands.sweeps._plan import plan
from otwnet.commands.sweeps._search import Searcher
from tests.release.pages import ROOT, blocks, follow, shell_lines

README, TUTORIALS = ROOT / "README.md", ROOT / "docs" / "tutorials"
PAGES = [README, ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Every line of these is run. The commands of the other pages name files that the reader has.
GUIDES = [TUTORIALS / f"{name}.md" for name in ("vibration", "wearable", "heartbeats")]
FOLLOWED = [README, TUTORIALS / "recordings.md", TUTORIALS / "research.md", *GUIDES]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
OURS = re.compile(r"(?<![\w=])otwnet (\w+)|python (?:train\.py|scripts/run\.py train)")


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with patch.dict(os.environ):  # a page may call `seed_everything`
        yield


def command_lines(page):
    """The command and the arguments of each line that calls otwnet."""
    for _, code in blocks(page, "bash"):
        for line in shell_lines(code):
            if match := OURS.search(line.partition("#")[0]):
                yield match[1] or "train", shlex.split(line[match.end() :], comments=True)


def pages_with(examples):
    having = [page for page in PAGES if page not in FOLLOWED and any(examples(page))]
    return pytest.mark.parametrize("page", having, ids=lambda page: page.name)


def without_figures(text):
    return re.sub(r"\d+\.\d+", "#", text)


@pytest.mark.slow
@pytest.mark.parametrize("page", FOLLOWED, ids=lambda page: page.name)
def test_a_page_runs_as_written_in_an_empty_folder(page, capfd, monkeypatch):
    monkeypatch.setattr("otwnet.data.datasets._download.download", None)  # so that one fails
    follow(page)
    printed = without_figures(capfd.readouterr().out)
    for _, quoted in blocks(page, "text"):
        assert [x for x in without_figures(quoted).splitlines() if x not in printed] == []
    text = page.read_text(encoding="utf-8")
    assert [x for x in re.findall(r"`(\w+/\w+\.\w+)`", text) if not Path(x).exists()] == []
    if page.name != "research.md" and page not in GUIDES:  # which assert for themselves
        assert json.loads(Path("run/metrics.json").read_text())["cv_accuracy"] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_an_example_draws_its_picture_of_the_gallery(example):
    runpy.run_path(str(example))
    plt.close("all")
    picture = f"{example.stem}.png"
    assert plt.imread(picture).shape == plt.imread(ROOT / "docs/images/gallery" / picture).shape
    assert f"/examples/{example.name})" in (TUTORIALS / "gallery.md").read_text(encoding="utf-8")


@pytest.mark.slow
@pages_with(lambda page: blocks(page, "python"))
def test_python_examples_run(page):
    follow(page, ["python"])


@pages_with(command_lines)
def test_command_lines_compose(page):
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


def test_every_picture_and_result_file_is_cited():
    cited = set()
    for page in PAGES:
        links = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
        cited |= {(page.parent / link).resolve() for link in links}
    kept = [x for folder in ("images", "results") for x in (ROOT / "docs" / folder).rglob("*.*")]
    # A table that a script writes may keep its raw figures beside it.
    assert [x.name for x in kept if not {x, x.with_suffix(".md")} & cited] == []


def test_the_race_of_the_readme_varies_nothing_but_the_distance():
    composer = Composer(COMMANDS["train"])
    jobs = plan(composer, composer.sweep_config(["experiment=race"]), ["experiment=race", "seed=0"])
    otw, dtw = (job.config["model"] for job in jobs)
    assert {key for key in otw.keys() & dtw.keys() if otw[key] != dtw[key]} == {"name", "layer"}
