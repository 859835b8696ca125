"""`hydra/sweeper=optuna`, with the real Optuna."""

import json
import re
import shlex
import sys
from pathlib import Path

import pytest
import yaml

from tests.commands.support import finished, metrics, snapshot

optuna = pytest.importorskip("optuna")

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


def test_a_search_passes_over_metrics_that_are_no_numbers_and_refuses_to_follow_one(train):
    train(*SEARCH, RATE, "hydra.sweeper.n_trials=1").succeeded()
    more = {"val_accuracy_ci95": [0.1, 0.9], "members": {"sliding": 1.0}}
    Path("run/trial-000/metrics.json").write_text(json.dumps(metrics("run/trial-000") | more))
    again = (*SEARCH, RATE, "hydra.sweeper.n_trials=2", "resume=true")
    train(*again, "hydra.sweeper.metric=val_accuracy_ci95").refused("no val_accuracy_ci95 to")
    assert "Of 2 with a score" in train(*again, "hydra.sweeper.metric=val_accuracy").succeeded().out


def searched(sampler, count, *, space=None, earlier=(), together=1, direction="minimize"):
    """The trials of a search whose score is `x`, with no training behind it."""
    from otwnet.commands.sweeps._study import Study
    from otwnet.reporting._search import Trial

    space = space or {"x": optuna.distributions.FloatDistribution(0, 1)}
    section = {"seed": 0, **sampler, "_target_": f"optuna.samplers.{sampler['_target_']}"}
    study, trials = Study(space, section, together), list(earlier)
    while new := study.propose(trials, min(together, count - len(trials)), direction):
        trials += [Trial("a trial", values, {}, values["x"]) for values in new]
    return trials


@pytest.mark.parametrize(("direction", "low"), [("minimize", True), ("maximize", False)])
def test_proposals_follow_the_scores(direction, low):
    trials = searched({"_target_": "TPESampler"}, 25, direction=direction)
    assert [trial.score < 0.5 for trial in trials[-5:]] == [low] * 5


@pytest.mark.parametrize("together", [1, 3])
@pytest.mark.parametrize(
    "sampler",
    [
        {"_target_": "TPESampler", "n_startup_trials": 3},
        {"_target_": "QMCSampler", "scramble": True},
        {"_target_": "NSGAIISampler", "population_size": 3},
    ],
    ids=lambda sampler: sampler["_target_"],
)
def test_a_resumed_sampler_has_the_state_that_it_had(sampler, together, caplog):
    whole = searched(sampler, 12, together=together)
    assert len({trial.score for trial in whole}) == 12
    assert searched(sampler, 12, earlier=whole[:6], together=together) == whole
    assert "earlier state" not in caplog.text


def test_a_sampler_that_cannot_get_its_state_back_says_so_and_learns_from_the_scores(caplog):
    earlier = searched({"_target_": "RandomSampler", "seed": 1}, 20)
    trials = searched({"_target_": "TPESampler"}, 24, earlier=earlier)
    assert caplog.text.count("not its earlier state") == 1
    assert all(trial.score < 0.5 for trial in trials[20:])


@pytest.mark.parametrize(
    "sampler",
    [{"_target_": "BruteForceSampler"}, {"_target_": "GridSampler", "search_space": {"x": [1, 2]}}],
    ids=lambda sampler: sampler["_target_"],
)
def test_an_exhaustive_sampler_ends_at_its_last_setting(sampler):
    trials = searched(sampler, 5, space={"x": optuna.distributions.IntDistribution(1, 2)})
    assert sorted(trial.score for trial in trials) == [1, 2]


def test_a_sampler_that_lacks_a_package_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cmaes", None)
    space = dict.fromkeys("xy", optuna.distributions.FloatDistribution(0, 1))
    with pytest.raises(ValueError, match=r"package that is missing.*cmaes"):
        searched({"_target_": "CmaEsSampler"}, 4, space=space)


@pytest.mark.slow
def test_a_quasi_random_search_follows_its_sequence_across_a_resumption(train):
    search = (*SEARCH, "model.label_smoothing=interval(0,0.8)")
    search += ("hydra.sweeper.sampler._target_=optuna.samplers.QMCSampler",)
    train(*search, "hydra.sweeper.n_trials=3").succeeded()
    outcome = train(*search, "hydra.sweeper.n_trials=5", "resume=true").succeeded()
    # Optuna draws the first at random, to learn the space. The others are Sobol's points.
    assert [values["model.label_smoothing"] for values in drawn("run")[1:]] == [0, 0.4, 0.6, 0.2]
    assert "earlier state" not in outcome.err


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
