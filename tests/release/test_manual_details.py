"""Details that the manual gives and that no example of it runs, through public names alone."""

import json
from pathlib import Path

import numpy as np
import onnx
import pandas as pd
import pytest
import torch
from scipy.spatial.distance import cdist

import otwnet as package
from otwnet.estimators import KNeighborsOTWClassifier, OTWAnomalyDetector, OTWNetRegressor
from tests.commands.support import metrics, rows
from tests.models.toy import bumps

SLIDING = ("model=sliding_otwnet", "model.hidden_sizes=[32]", "data=files", "logger=none")


def test_the_soft_dtw_loss_stops_at_the_lengths():
    x, y = torch.randn(2, 2, 1, 9, generator=torch.Generator().manual_seed(0))
    loss = package.nn.SoftDTWLoss(reduction="none")
    padded = loss(x, y, input_lengths=[5, 9], target_lengths=[9, 4])
    alone = [loss(x[:1, :, :5], y[:1]), loss(x[1:], y[1:, :, :4])]
    torch.testing.assert_close(padded, torch.cat(alone))


def test_neighbours_without_their_distances():
    (X, y), new = bumps(), bumps(seed=1)[0]
    model = KNeighborsOTWClassifier(3, window=1, waste_cost=1.0, beta=0.0, split_sign=False)
    nearest = model.fit(X, y).kneighbors(new, return_distance=False)
    assert nearest.tolist() == cdist(new, X, "cityblock").argsort(1)[:, :3].tolist()


def test_the_decision_function_is_negative_for_an_anomaly():
    X = np.random.default_rng(0).normal(size=(60, 32))
    detector = OTWAnomalyDetector(n_prototypes=32, random_state=0).fit(X[2:])
    X[0, 9] = 40
    assert (detector.decision_function(X[:2]) < 0).tolist() == [True, False]


@pytest.mark.parametrize("name", ["fs", "sfreq", "srate", "sample_rate", "sampling_rate", "rate"])
def test_arrays_give_their_rate_and_channels_by_name(otwnet, name):
    x = np.random.default_rng(0).normal(size=(12, 2, 40))
    np.savez("a.npz", X=x, y=np.arange(12) % 2, ch_names=["left", "right"], **{name: 250})
    printed = otwnet("inspect", "input=a.npz", "output_dir=out").succeeded().out
    assert all(word in printed for word in ("250 Hz", "left", "right"))
    assert Path("out/spectra.png").exists()


def test_a_recording_gets_its_pictures_and_unsmoothed_scores(otwnet, no_plots):
    labels = np.arange(1600) // 200 % 2
    wave = np.sin(np.arange(1600) * (0.3 + 0.5 * labels))
    table = pd.DataFrame({"time": np.arange(1600) / 50, "x": wave, "label": labels})
    table["x"] += np.random.default_rng(0).normal(0, 1.0, 1600)
    table.to_csv("a.csv", index=False)
    keys = ("data.train=a.csv", "data.segment_length=20", "output_dir=run")
    otwnet("train", *SLIDING, *keys).succeeded()
    table.assign(x=wave + np.random.default_rng(1).normal(0, 1.0, 1600)).to_csv(
        "b.csv", index=False
    )
    using = ("checkpoint=run/model.ckpt", "input=b.csv")
    otwnet("evaluate", *using, "output_dir=smooth").succeeded()
    otwnet("evaluate", *using, "bout_cost=0", "output_dir=rough").succeeded()
    smooth, rough = metrics("smooth"), metrics("rough")
    assert smooth["test_unsmoothed_bouts"] == rough["test_bouts"] > smooth["test_bouts"]
    assert smooth["test_unsmoothed_sample_accuracy"] == rough["test_sample_accuracy"]

    otwnet("predict", *using, "output=labels.csv").succeeded()
    table[["x"]][300:340].to_csv("query.csv", index=False)
    otwnet("find", "query=query.csv", "input=a.csv", "output=matches.csv", "k=1").succeeded()
    assert rows("matches.csv")[0]["start"] == "300"
    assert Path("labels_timeline.png").exists() and Path("matches_matches.png").exists()


def test_an_exported_regressor_has_the_residuals_of_its_intervals(otwnet):
    X = bumps(40)[0]
    model = OTWNetRegressor(hidden_sizes=[32], random_state=0).fit(X, X[:, 7] + X[:, 2] ** 2)
    model.save("model.ckpt")
    otwnet("export", "checkpoint=model.ckpt", "output=model.onnx").succeeded()
    stored = {entry.key: entry.value for entry in onnx.load("model.onnx").metadata_props}
    widest = np.abs(json.loads(stored["residuals"])).max()
    halves = np.diff(model.predict_interval(X, coverage=0.9))[:, 0] / 2
    assert (widest / 10 < halves).all() and (halves <= widest).all()
