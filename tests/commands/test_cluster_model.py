"""What `otwnet cluster` saves and chooses."""

import numpy as np
import pytest
import torch

from otwnet import load
from otwnet._errors import InputError
from tests.commands.support import metrics, rows

WAVES = ("cluster", "data=files", "data.train=waves.npy", "output_dir=run")


@pytest.fixture
def waves():
    """Three kinds, on a level and a scale that a model must know of."""
    random, kind = np.random.default_rng(0), np.arange(36) % 3
    clean = np.sin(np.arange(30) * (1 + kind[:, None, None]) / np.array([[5], [7]]))
    x = 500 + 40 * (clean + 0.1 * random.normal(size=clean.shape))
    np.save("waves.npy", x[:30])
    return x


@pytest.mark.parametrize(
    "keys", [(), ("distance=dtw", "method=kmeans"), ("distance=soft_dtw",), ("distance=sliding",)]
)
def test_the_saved_model_places_raw_series(otwnet, waves, keys):
    out = otwnet(*WAVES, *keys, "n_clusters=auto", "max_clusters=5", "data.scale=standard").out
    found = metrics("run")
    assert "Chose 3 clusters. The choice is clear." in out
    assert (found["n_clusters"], found["choice"]) == (3, "clear")
    assert found["silhouette"] == max(found["silhouettes"].values())
    clusters = [int(row["cluster"]) for row in rows("run/clusters.csv")]
    model = load("run/model.ckpt")
    assert model.predict(waves).tolist() == clusters + clusters[:6]
    assert model.cluster_centers_.shape == (3, 2, 30)
    np.save("new.npy", waves[30:])
    files = "checkpoint=run/model.ckpt", "input=new.npy"
    otwnet("predict", *files, "output=new.csv").succeeded()
    assert [int(row["cluster"]) for row in rows("new.csv")] == clusters[:6]
    otwnet("evaluate", *files).refused("is a clustering")


@pytest.mark.parametrize("distance", ["otw", "sliding"])
def test_noise_is_said_to_have_no_clusters(otwnet, distance):
    np.save("waves.npy", np.random.default_rng(0).normal(size=(60, 40)))
    out = otwnet(*WAVES, f"distance={distance}", "n_clusters=auto").succeeded().out
    assert "No number gives well separated clusters" in out
    assert metrics("run")["choice"] == "weak"


def test_a_model_with_parts_missing_is_refused(otwnet, waves):
    otwnet(*WAVES, "n_clusters=3").succeeded()
    checkpoint = torch.load("run/model.ckpt", weights_only=True)
    checkpoint["otwnet"]["clustering"]["_preprocessor"]["unknown"] = 1
    torch.save(checkpoint, "run/model.ckpt")
    with pytest.raises(InputError, match="does not describe a clustering"):
        load("run/model.ckpt")


def test_methods_can_be_swept_and_reported(otwnet):
    sweep = ("data=Tiny", "method=agglomerative,kmeans", "n_clusters=2,auto", "max_clusters=3")
    otwnet("cluster", "-m", *sweep, "output_dir=sweep").succeeded()
    assert "kmeans" in otwnet("report", "runs=sweep").succeeded().out
