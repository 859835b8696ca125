"""`hydra/sweeper=optuna`, with the real Optuna."""

import json
import re
import shlex
from pathlib import Path

import pytest
import yaml

from tests.commands.support import finished, metrics, snapshot

pytest.importorskip("optuna")

SEARCH = ("-m", "hydra/sweeper=optuna", "trainer.max_epochs=1", "data.val_fraction=0.3")
RATE = "model.lr=tag(log,interval(0.0001,0.1))"


@pytest.fixture(autouse=True)
def _no_search_plot(no_plots, monkeypatch):
    monkeypatch.setattr("otwnet.reporting._report.plot_search", lambda *_: None)


def drawn(root):
    return json.loads(Path(root, "search.json").read_text())["values"]


@pytest.mark.slow
def test_a_search_resumes_as_if_unbroken_and_its_command_repeats_the_best_trial(train, otwnet):
    space = (RATE, "data.batch_size=range(4,13,4)", "model.hidden_sizes=choice([4],[8,8])")
    search = (*SEARCH, *space, "hydra.sweeper.metric=val_loss")
    search += ("+hydra.sweeper.sampler.n_startup_trials=2",)
    train(*search, "hydra.sweeper.n_trials=2").succeeded()
    Path("run/trial-001/metrics.json").unlink()  # as if it had been killed
    first = snapshot("run/trial-000")
    outcome = train(*search, "hydra.sweeper.n_trials=3", "resume=true").succeeded()
    assert snapshot("run/trial-000") == first
    train(*search, "hydra.sweeper.n_trials=3", "output_dir=whole").succeeded()
    assert drawn("run") == drawn("whole")

    for folder, values in zip(finished("run"), drawn("run"), strict=True):
        config = yaml.safe_load(Path("run", folder, "config.yaml").read_text())
        assert 0.0001 <= config["model"]["lr"] == values["model.lr"] <= 0.1
        assert config["data"]["batch_size"] in (4, 8, 12)
    (command,) = re.findall("^otwnet (train .*)$", outcome.out, re.M)
    assert command in Path("run/report.md").read_text()
    otwnet(*shlex.split(command), "logger=none", "output_dir=best").succeeded()
    lowest = min(metrics(f"run/{folder}")["val_loss"] for folder in finished("run"))
    assert metrics("best")["val_loss"] == lowest

    train(*search, "resume=true", "model.lr=interval(0.1,0.2)").refused("which searched")
    train(*search, "resume=true", "model.steps=9").refused("model.steps was 300")
    train(*search).refused("already holds results")


@pytest.mark.slow
def test_it_survives_failed_trials_and_repeats_no_setting(train):
    outcome = train(*SEARCH, "model.lr=-1,0.01,0.02").succeeded()
    assert sorted(values["model.lr"] for values in drawn("run")) == ["-1", "0.01", "0.02"]
    assert len(finished("run")) == 2
    assert "1 of 3 jobs failed" in outcome.err
    assert "val_accuracy" in outcome.out


@pytest.mark.parametrize(("direction", "low"), [("minimize", True), ("maximize", False)])
def test_proposals_follow_the_scores(direction, low):
    from optuna.distributions import FloatDistribution

    from otwnet.commands.sweeps._space import propose
    from otwnet.reporting._search import Trial

    trials = [Trial("", {"x": step / 30}, {}, step / 30) for step in range(31)]
    sampler = {"_target_": "optuna.samplers.TPESampler", "seed": 0}
    proposed = propose({"x": FloatDistribution(0, 1)}, trials, 5, sampler, direction)
    assert [values["x"] < 0.5 for values in proposed] == [low] * 5


@pytest.mark.parametrize(
    ("settings", "phrase"),
    [
        ((RATE, "hydra.sweeper.metric=test_accuracy"), "the test set must choose nothing"),
        ((RATE, "hydra.sweeper.metric=lowest_test_error"), "the test set must choose nothing"),
        ((RATE, "data.val_fraction=0"), "Add cv=5 or data.val_fraction=0.2"),
        ((RATE, "hydra.sweeper.n_trials=0"), "n_trials must be"),
        ((RATE, "hydra.sweeper.n_trails=5"), "n_trials"),
        (("model.lr=tag(log,interval(0,1))",), "Optuna cannot search"),
        (("model.lrr=1,2",), "Did you mean lr?"),
        ((), "nothing to search"),
    ],
)
def test_a_search_that_cannot_work_is_refused_before_it_starts(train, settings, phrase):
    train(*SEARCH, *settings).refused(phrase)
    assert not Path("run").exists()
