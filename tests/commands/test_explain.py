from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch

from otwnet.data.sets._dataset import Dataset
from otwnet.explanations._prototypes import explain_whole, integrated_gradients
from otwnet.models._config import model_config
from tests.models.toy import fit

NAMES = ["first", "second"]


def bumps():
    """Noise in two channels; class "bump" has one in the second."""
    x = np.random.default_rng(0).normal(3, 0.2, (24, 2, 64)).astype(np.float32)
    x[::2, 1, 40:48] += 4 * np.hanning(8)
    return x, np.array(["bump", "$flat$"] * 12)


@cache
def trained(name, **settings):
    config = model_config(name, hidden_sizes=[256 if "sliding" in name else 6], **settings)
    return fit(config, Dataset.of_arrays(*bumps()), max_epochs=0 if "sliding" in name else 3)


def panels_and_distances(model):
    series = torch.from_numpy(bumps()[0][0])
    panels = explain_whole(model.network, series, torch.tensor([-0.5, 0.5]), 6, NAMES)
    shown = [int(panel.title.split()[1].rstrip(":")) for panel in panels]
    assert sorted(shown) == list(range(6))
    return panels, model.network.features(series[None])[0, shown].detach()


@pytest.mark.parametrize("split_sign", [False, True])
def test_the_shaded_gap_is_the_distance(split_sign):
    model = trained("otwnet", window=(1, 5, 20), split_sign=split_sign, beta=0.0, waste_cost=1.0)
    panels, distances = panels_and_distances(model)
    areas = [np.abs(panel.series_sums - panel.prototype_sums).sum() for panel in panels]
    np.testing.assert_allclose(areas, distances, 1e-3, 1e-3)


def test_the_drawn_alignment_costs_the_distance():
    model = trained("dtwnet")
    panels, distances = panels_and_distances(model)
    unit = model.network.standardize.std.numpy()
    gaps = [one.series[:, one.path[:, 0]] - one.prototype[:, one.path[:, 1]] for one in panels]
    np.testing.assert_allclose([np.sum((gap / unit) ** 2) for gap in gaps], distances, 1e-3, 1e-3)


def test_influences_add_up_to_the_lead_of_the_class():
    torch.manual_seed(0)
    head = torch.nn.Sequential(torch.nn.Linear(9, 30), torch.nn.ReLU(), torch.nn.Linear(30, 4))
    features = 3 * torch.randn(9)
    change = (head(features) - head(0 * features)).detach()
    total = integrated_gradients(head, features, torch.eye(4)[2] - 0.25).sum()
    assert float(total) == pytest.approx(float(change[2] - change.mean()), abs=2e-3)


@pytest.fixture
def explain(otwnet):
    def run(name, *arguments):
        trained(name).save("model.ckpt")
        np.save("series.npy", bumps()[0])
        return otwnet("explain", "checkpoint=model.ckpt", "input=series.npy", *arguments)

    return run


@pytest.mark.parametrize("name", ["sliding_otwnet", "otwnet", "dtwnet", "softdtwnet", "mlp"])
def test_chosen_series_are_drawn(explain, name):
    outcome = explain(name, "series=4", "prototypes=2", "output_dir=why").succeeded()
    assert f"class {trained(name).predict(bumps()[0])[4]}" in outcome.out
    assert [path.name for path in Path("why").iterdir()] == ["series_4.png"]


def test_by_default_one_series_of_each_class_goes_to_a_new_folder(explain):
    explain("sliding_otwnet", "prototypes=1").succeeded()
    drawn = sorted(path.name for path in Path("outputs").glob("*/*.png"))
    assert drawn == ["series_0.png", "series_1.png", "summary.png"]


def test_a_series_is_found_by_its_id(otwnet):
    x, y = bumps()
    config = model_config("otwnet", hidden_sizes=[2])
    fit(config, Dataset.of_arrays(x[:, 1, 42:45], y), max_epochs=0).save("model.ckpt")
    Path("series.csv").write_text("id,t1,t2,t3\npump,3,3,3\nvalve,5,6,7\n")
    otwnet("explain", "checkpoint=model.ckpt", "input=series.csv", "series=valve", "output_dir=.")
    assert [path.name for path in Path().glob("*.png")] == ["series_1.png"]


@pytest.mark.parametrize(
    ("name", "argument", "message"),
    [
        ("otwnet", "series=[0,24]", "from 0 to 23"),
        ("otwnet", "series=-1", "from 0 to 23"),
        ("otwnet", "series=[]", "from 0 to 23"),
        ("otwnet", "prototypes=0", "prototypes must"),
        ("otwnet", "prototypes=99", "at most"),
        ("otwnet", "output_dir=series.npy", "is a file"),
    ],
)
def test_mistakes_are_named_before_anything_is_written(explain, name, argument, message):
    explain(name, argument).refused(message)
    assert not Path("outputs").exists()
