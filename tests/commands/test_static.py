"""Static values through the commands."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from otwnet import load
from otwnet.commands import main
from otwnet.estimators import OTWNetClassifier
from tests.commands.support import metrics, rows
from tests.commands.test_recordings import send

SLIDING = ("model=sliding_otwnet", "model.hidden_sizes=[64]")
FILES = ("data=files", "data.train=train.csv", "logger=none")
STATIC = "data.static_columns=[age,site]"
STEPS = [f"t{step}" for step in range(24)]


def patients(count, seed):
    """The series tell fast from slow, and only the static values tell the old from the young."""
    random = np.random.default_rng(seed)
    is_fast, is_old = random.integers(0, 2, (2, count))
    phases = np.arange(24) * (0.5 + is_fast[:, None]) + random.uniform(0, 6, (count, 1))
    table = pd.DataFrame(np.sin(phases) + random.normal(0, 0.1, (count, 24)), columns=STEPS)
    age = (30 + 40 * is_old + random.normal(0, 5, count)).round(1)
    age[::17] = np.nan
    about = {"id": [f"p{seed}_{row}" for row in range(count)], "age": age}
    about["site"] = random.choice(["north", "south"], count)
    about["label"] = np.array(["slow", "fast", "old slow", "old fast"])[is_fast + 2 * is_old]
    return pd.concat([pd.DataFrame(about), table.round(4)], axis=1)


@pytest.fixture(autouse=True)
def _files(_empty_folder):
    patients(120, 0).to_csv("train.csv", index=False)
    patients(80, 1).to_csv("test.csv", index=False)


@pytest.fixture(scope="module")
def checkpoint(tmp_path_factory):
    folder = tmp_path_factory.mktemp("static")
    patients(120, 0).to_csv(folder / "train.csv", index=False)
    keys = "data=files", f"data.train={folder}/train.csv", "logger=none", f"output_dir={folder}/run"
    assert main(["train", *SLIDING, *keys, STATIC]) == 0
    return f"checkpoint={folder}/run/model.ckpt"


@pytest.mark.parametrize(
    "more",
    [
        (*SLIDING, "cv=2"),
        (*SLIDING, "data.stream=true"),
        ("model=otwnet", "model.hidden_sizes=[16,32]", "model.steps=150", "track_test=true"),
    ],
    ids=["folds", "streamed", "steps"],
)
def test_training_uses_them(otwnet, no_plots, more):
    otwnet("train", *FILES, STATIC, "data.test=test.csv", "output_dir=run", *more).succeeded()
    found = metrics("run")
    assert found["static"] == ["age", "site"]
    assert min(found["test_accuracy"], found.get("cv_accuracy", 1)) > 0.75  # 0.5 without them


def test_commands_find_them_by_name_and_agree_with_python(otwnet, checkpoint):
    new = patients(80, 1)
    model = load(checkpoint.partition("=")[2])
    expected = model.predict(new[STEPS].to_numpy(), static=new[["site", "age"]]).tolist()
    assert model.predict(new).tolist() == expected
    new[["id", *STEPS]].to_csv("series.csv", index=False)
    new[["site", "id", "age"]][::-1].to_csv("about.csv", index=False)
    for keys in (["input=test.csv"], ["input=series.csv", "labels=about.csv"]):
        otwnet("predict", checkpoint, *keys, "output=out.csv").succeeded()
        assert [row["label"] for row in rows("out.csv")] == expected
    otwnet("evaluate", checkpoint, "input=test.csv", "output_dir=scores").succeeded()
    assert metrics("scores")["test_accuracy"] == (new.label == expected).mean() > 0.85
    otwnet("predict", checkpoint, "input=series.csv", "output=no.csv").refused(
        "'age', 'site'", "lacks"
    )
    new.assign(site="east").to_csv("east.csv", index=False)
    assert (
        "'east'" in otwnet("predict", checkpoint, "input=east.csv", "output=no.csv").succeeded().err
    )
    new.assign(age="old").to_csv("words.csv", index=False)
    otwnet("predict", checkpoint, "input=words.csv", "output=no.csv").refused(
        "line 2", "'age' must be a number"
    )


def test_an_explanation_names_the_value_that_counts(otwnet, checkpoint):
    outcome = otwnet("explain", checkpoint, "input=test.csv", "series=1", "output_dir=why")
    assert f"age = {patients(80, 1).age[1]:.4g} counts most: +" in outcome.succeeded().out
    assert Path("why/series_1.png").exists()


def test_fine_tuning_takes_them_without_the_key(otwnet, no_plots, checkpoint):
    start = checkpoint.replace("checkpoint", "init_from", 1)
    otwnet("train", *FILES, start, "data.test=test.csv", "output_dir=run").succeeded()
    assert metrics("run")["static"] == ["age", "site"] and metrics("run")["test_accuracy"] > 0.85


def test_a_model_from_python_finds_them_in_a_file(otwnet):
    old, new = patients(120, 0), patients(80, 1)
    model = OTWNetClassifier("sliding_otwnet", hidden_sizes=[64], random_state=0)
    model.fit(old[STEPS].to_numpy(), old.label, static=old[["age", "site"]]).save("model.ckpt")
    otwnet("predict", "checkpoint=model.ckpt", "input=test.csv", "output=out.csv").succeeded()
    expected = model.predict(new[STEPS].to_numpy(), static=new[["age", "site"]])
    assert [row["label"] for row in rows("out.csv")] == expected.tolist()


def test_standard_input_may_have_them_if_they_stay(otwnet, no_plots, monkeypatch):
    old = patients(60, 0).dropna()
    long = old.loc[old.index.repeat(24), ["id", "age", "label"]].assign(x=old[STEPS].values.ravel())
    long.to_csv("train.csv", index=False)
    keys = "data.static_columns=age", "data.segment_length=24", "output_dir=run"
    otwnet("train", *SLIDING, *FILES, *keys).succeeded()
    stream = long[["age", "x"]][:240]
    stream.assign(age=71).to_csv("new.csv", index=False)
    otwnet("predict", "checkpoint=run/model.ckpt", "input=new.csv", "output=file.csv").succeeded()
    send(monkeypatch, Path("new.csv").read_text(), 300)
    otwnet("predict", "checkpoint=run/model.ckpt", "input=-", "output=live.csv").succeeded()
    assert rows("live.csv") == rows("file.csv")
    assert all(row["label"].startswith("old") for row in rows("live.csv"))
    send(monkeypatch, stream.to_csv(index=False), 300)
    otwnet("predict", "checkpoint=run/model.ckpt", "input=-").refused("'age' changes")


def test_inspect_lists_them_and_keeps_the_key(otwnet):
    printed = otwnet("inspect", "input=train.csv", STATIC).succeeded().out
    assert "age: numbers from" in printed and "8 missing" in printed and "north (" in printed
    assert f"'{STATIC}'" in printed


def test_what_cannot_use_them_says_so(otwnet, train):
    for command in ("knn", "cluster"):
        otwnet(command, *FILES, "data.test=test.csv", STATIC).refused("cannot use static values")
    keys = "query=test.csv", "output=no.csv", "input=train.csv", f"+{STATIC}"
    otwnet("find", *keys).refused("data.static_columns")
    train().succeeded()
    keys = "checkpoint=run/model.ckpt", "input=test.csv", "output=no.csv", STATIC
    otwnet("predict", *keys).refused("without static values")
