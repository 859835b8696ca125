import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

from otwnet.commands.config._commands import COMMANDS
from otwnet.commands.config._compose import Composer
from otwnet.commands.sweeps._plan import plan
from tests.commands.support import CHECKOUT, snapshot

SCRIPTS = CHECKOUT / "scripts" / "paper"


@pytest.fixture
def script(monkeypatch):
    """Run a script with arguments; without any, give its names."""
    monkeypatch.syspath_prepend(SCRIPTS)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *arguments])
        return runpy.run_path(str(SCRIPTS / name), run_name="__main__" if arguments else None)

    return run


def jobs(command, *arguments):
    composer = Composer(COMMANDS[command])
    overrides = composer.prepare(list(arguments))
    return [job.config for job in plan(composer, composer.sweep_config(overrides), overrides)]


def test_the_networks_have_the_papers_sizes_and_epochs():
    mote = {job["model"]["name"]: job for job in jobs("train", "experiment=paper_motestrain")}
    assert mote["otwnet"]["model"]["hidden_sizes"] == [500, 500, 500]
    assert mote["dtwnet"]["model"]["hidden_sizes"] == [100, 500, 500]
    assert mote["dtwnet"]["model"]["band"] is None
    assert {(j["data"]["name"], j["trainer"]["max_epochs"]) for j in mote.values()} == {
        ("MoteStrain", 5000)
    }
    synthetic = jobs("train", "experiment=paper_synthetic")
    sizes = [(job["model"]["hidden_sizes"], job["trainer"]["max_epochs"]) for job in synthetic]
    assert sizes == [([1, 128, 128], 500)] * 12


def test_the_datasets_are_the_papers(script, shared):
    listed = script("experiment.py")["paper_datasets"]
    for name, table in (("paper_knn", "paper_1nn"), ("paper_clustering", "paper_clustering")):
        expected = pd.read_csv(shared / "reference" / f"{table}.csv").dataset
        assert sorted(listed(name)) == sorted(expected)


def test_wins_ties_and_the_papers_count(script):
    ours = [0.1, 0.33333, 0.35, 0.5]
    table = pd.DataFrame({f"{name}_error": ours for name in ("loo", "holdout", "l1", "paper")})
    table = table.assign(type="Image", archive_dtw_error=0.3333, holdout_ci95=0.05, paper_ci95=0)
    counts = script("knn.py")["summarise"](table).loc["All"]
    assert counts[["loo_wins", "loo_ties", "loo_losses", "holdout_within"]].tolist() == [1, 1, 2, 3]


def test_the_exponent_is_that_of_the_longest_lengths(script):
    seconds = pd.Series({32: 1.0, 64: 1.0, 128: 4.0, 256: 16.0, 512: None})
    assert script("scaling.py")["exponent"](seconds) == pytest.approx(2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["knn", "clustering"])
def test_an_archive_script_writes_the_committed_columns_and_resumes(script, name):
    arguments = f"{name}.py", "--datasets", "Tiny", "--output", "out"
    script(*arguments)
    written, committed = (Path(f) / f"results/paper_{name}.csv" for f in ("out", CHECKOUT / "docs"))
    assert list(pd.read_csv(written)) == list(pd.read_csv(committed))
    before = {path: file for path, file in snapshot("out").items() if path.name == "metrics.json"}
    script(*arguments)
    assert before
    assert before.items() <= snapshot("out").items()


@pytest.mark.slow
def test_scaling_resumes_and_refuses_a_missing_device(script, capsys):
    script("scaling.py", "--longest", "32", "--output", "out")
    first = pd.read_csv("out/results/paper_scaling_cpu.csv")
    script("scaling.py", "--longest", "64", "--limit", "0", "--output", "out")
    second = pd.read_csv("out/results/paper_scaling_cpu.csv")
    assert (first > 0).all(axis=None)
    pd.testing.assert_frame_equal(second.dropna(), first)
    with pytest.raises(SystemExit):
        script("scaling.py", "--device", "cuda:99")
    assert "cannot be used" in capsys.readouterr().err
