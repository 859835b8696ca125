"""However series are related and however they are scored, no score flatters without a word."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from otwnet import load
from otwnet.data.sets._dataset import Dataset
from otwnet.estimators import OTWNetRegressor
from otwnet.models._config import model_config
from otwnet.models.tasks._classification import Classification
from otwnet.models.tasks._regression import Regression
from otwnet.models.tasks._task import Scored
from otwnet.training import fit
from tests.commands.support import metrics

pytestmark = pytest.mark.usefixtures("no_plots")

SOURCES, EACH, LENGTH = 240, 3, 24
SLIDING = ("model=sliding_otwnet", "model.hidden_sizes=[64]")
ENSEMBLE = ("model=otw_ensemble", "model.hidden_sizes=[32]", "model.trees=5")
FILES = ("data=files", "data.train=train.csv", "logger=none", "output_dir=run")


def write_related(relation, labels):
    """Three series from each source, whose label has nothing to do with it. Returns the keys."""
    random = np.random.default_rng(0)
    sources, rows = random.normal(size=(SOURCES, LENGTH + 2)), np.arange(SOURCES).repeat(EACH)
    if relation == "recordings":
        table = {
            "id": np.arange(SOURCES).repeat(LENGTH + 2),
            "time": np.tile(range(LENGTH + 2), SOURCES),
        }
        table |= {"value": sources.ravel(), "label": labels.repeat(LENGTH + 2)}
        pd.DataFrame(table).to_csv("train.csv", index=False)
        return f"data.segment_length={LENGTH}", "data.segment_step=1"
    x, error = sources[rows, :LENGTH], random.normal(size=(len(rows), LENGTH))
    if relation == "overlaps":
        x = np.stack([sources[row, start % EACH :][:LENGTH] for start, row in enumerate(rows)])
    x = x + {"near copies": 0.01, "groups": 0.3}.get(relation, 0) * error
    table = pd.DataFrame(x.round(4)).add_prefix("t").assign(label=labels[rows])
    table = table.assign(person=rows) if relation == "groups" else table
    table.sample(frac=1, random_state=0).to_csv("train.csv", index=False)
    return ("data.group_column=person",) if relation == "groups" else ()


@pytest.mark.parametrize("model", [SLIDING, pytest.param(ENSEMBLE, marks=pytest.mark.slow)])
@pytest.mark.parametrize("relation", ["copies", "near copies", "overlaps", "groups", "recordings"])
def test_meaningless_labels_score_at_chance_and_intervals_cover(otwnet, model, relation):
    keys = write_related(relation, np.arange(SOURCES) % 2)
    otwnet("train", *FILES, *model, *keys, "cv=3", "data.val_fraction=0.4").succeeded()
    for split in ("loo", "val", "cv"):  # from one draw to the next, these vary by about 0.05
        assert metrics("run")[f"{split}_accuracy"] < 0.68
        assert metrics("run")[f"{split}_accuracy_ci95"][0] < 0.6

    random = np.random.default_rng(1)
    write_related(relation, random.normal(size=SOURCES))
    new, truth = random.normal(size=(500, LENGTH)), random.normal(size=500)
    for name, more in {"loo": (), "cv": ("cv=3",)}.items():
        otwnet(
            "train", *FILES[:-1], f"output_dir={name}", *model, *keys, "task=regression", *more
        ).succeeded()
        lower, upper = load(f"{name}/model.ckpt").predict_interval(new).T
        assert ((lower <= truth) & (truth <= upper)).mean() > 0.8
        assert metrics(name)[f"{name}_r2"] < 0.15


@pytest.mark.slow
def test_the_ensemble_is_not_lucky_on_twenty_series_of_noise():
    random, config = (
        np.random.default_rng(0),
        model_config("otw_ensemble", hidden_sizes=[256], trees=20),
    )
    hits = []
    for _ in range(80):
        dataset = Dataset.of_arrays(random.normal(size=(20, 32)).cumsum(1), np.arange(20) % 2)
        hits.append(fit(config, dataset).held_out["loo"].answers.argmax(1) == dataset.train.y)
    assert np.mean(hits) <= 0.55


def test_intervals_hold_precise_targets():
    random = np.random.default_rng(0)
    y = random.uniform(0, 1, 400)
    X = np.sin(np.linspace(0, 6, 40) + 3 * y[:, None]) + 0.002 * random.normal(size=(400, 40))
    model = OTWNetRegressor("otw_ensemble", hidden_sizes=[64], random_state=0).fit(X[:100], y[:100])
    lower, upper = model.predict_interval(X[100:]).T
    assert ((lower <= y[100:]) & (y[100:] <= upper)).mean() > 0.8


def test_a_model_says_how_many_of_the_series_it_has_seen(otwnet):
    x, y = np.random.default_rng(0).normal(size=(100, 16)), np.arange(100) % 2
    np.savez("train.npz", X=x[:60], y=y[:60])
    np.savez("test.npz", X=x[55:], y=y[55:])
    np.savez("rounded.npz", X=x[50:].round(3), y=y[50:])
    keys = ("train", *SLIDING, "data=files", "data.train=train.npz", "logger=none")
    assert (
        "trained on 5 of these 45"
        in otwnet(*keys, "data.test=test.npz", "output_dir=run").succeeded().err
    )
    scored = otwnet(
        "evaluate", "checkpoint=run/model.ckpt", "input=rounded.npz", "output_dir=again"
    )
    assert "too good" in scored.succeeded().err
    assert (metrics("run")["test_seen"], metrics("again")["test_seen"]) == (5, 10)
    assert "loo_seen" not in metrics("run")
    tuned = otwnet(*keys, "init_from=run/model.ckpt", "data.val_fraction=0.2", "output_dir=tuned")
    assert "trained on 12 of these 12" in tuned.succeeded().err


def test_a_test_set_of_windows_from_the_training_recording_is_called_out(otwnet):
    windows = np.lib.stride_tricks.sliding_window_view(
        np.random.default_rng(0).normal(size=700), 30
    )[::5]
    for name, part in (("train", windows[::2]), ("test", windows[1::2])):
        np.savez(f"{name}.npz", X=part, y=np.arange(len(part)) // 10 % 2)
    files = ("data=files", "data.train=train.npz", "data.test=test.npz", "logger=none")
    assert (
        "Test series overlap training series" in otwnet("train", *SLIDING, *files).succeeded().out
    )


def test_without_groups_the_interval_of_an_accuracy_is_wilsons():
    scored = Scored(np.arange(50) % 2, np.eye(2)[np.r_[np.arange(41) % 2, np.arange(9) % 2]])
    expected = stats.binomtest(41, 50).proportion_ci(method="wilson")
    assert Classification([0, 1]).context(scored)["accuracy_ci95"] == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize(("count", "size"), [(6, 40), (25, 20), (200, 1)])
def test_the_interval_of_a_score_holds_the_truth_though_groups_err_together(count, size):
    random, groups, inside = np.random.default_rng(0), np.arange(count).repeat(size), []
    for _ in range(300):
        is_right = random.random(len(groups)) < random.beta(4, 1, count)[groups]
        scored = Scored(np.ones_like(groups), np.eye(2)[is_right * 1], groups)
        low, high = Classification([0, 1]).context(scored)["accuracy_ci95"]
        errors = 0.6 * random.normal(size=count)[groups] + 0.8 * random.normal(size=len(groups))
        least, most = Regression(0, 1).context(Scored(errors, 0 * errors[:, None], groups))[
            "rmse_ci95"
        ]
        inside.append([low <= 0.8 <= high, least <= 1 <= most])
    assert np.mean(inside, 0) == pytest.approx(0.95, abs=0.06 if count < 10 else 0.04)
