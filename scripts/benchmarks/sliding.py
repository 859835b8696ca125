"""Sliding OTW-Net against aeon's RDST and MiniRocket, and its cost on large datasets."""

import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from aeon.classification.convolution_based import MiniRocketClassifier
from aeon.classification.shapelet_based import RDSTClassifier

from benchmarks.timing import Ratio, peak_memory, side_by_side
from otwnet.data.datasets._archive import load_archive
from otwnet.data.sets._dataset import Dataset
from otwnet.models._config import model_config
from otwnet.training import fit

DATASETS = ("ItalyPowerDemand", "GunPoint", "SwedishLeaf", "OSULeaf", "HouseTwenty")
LARGE_DATASETS = ("ElectricDevices", "FordA")

Fit = Callable[[np.ndarray, np.ndarray], Any]


def ours(model: str) -> Fit:
    return lambda x, y: fit(model_config(model), Dataset.of_arrays(x, y)).model


def peer(classifier: Any) -> Fit:
    return lambda x, y: classifier(n_jobs=torch.get_num_threads(), random_state=0).fit(x, y)


def fit_and_predict(fitter: Fit, x: np.ndarray, y: np.ndarray, test: np.ndarray) -> None:
    fitter(x, y).predict(test)


def against_peers(name: str) -> Iterator[Ratio]:
    train, test = load_archive(name)
    data = (train.values.astype(np.float64), train.labels, test.values.astype(np.float64))
    sizes = f"{name} ({len(data[0])} + {len(data[2])} series of {data[0].shape[2]})"
    fitters = (ours("sliding_otwnet"), peer(RDSTClassifier))
    calls = (partial(fit_and_predict, fitter, *data) for fitter in fitters)
    sliding, rdst = side_by_side(*calls, rounds=3)
    work = f"sliding_otwnet, fit and predict, {sizes}"
    yield Ratio(work, "aeon's RDST", sliding, rdst, at_least=15)

    fitters = (ours("sliding_otwnet_compact"), peer(MiniRocketClassifier))
    calls = (partial(fitter(*data[:2]).predict, data[2]) for fitter in fitters)
    compact, rocket = side_by_side(*calls, rounds=5)
    work = f"sliding_otwnet_compact, predict, {name}"
    yield Ratio(work, "aeon's MiniRocket", compact, rocket, at_least=3)


def memory(name: str) -> Ratio:
    with tempfile.TemporaryDirectory() as folder:
        settings = ["model=sliding_otwnet", f"data={name}", f"output_dir={folder}", "logger=none"]
        command = [sys.executable, "-m", "otwnet", "train", *settings]
        peak = peak_memory(command)
    work = f"peak memory of `otwnet train model=sliding_otwnet data={name}`"
    return Ratio(work, "4 GB", peak, 4.0, at_most=1, unit="GB")


def measure() -> Iterator[Ratio]:
    warnings.filterwarnings("ignore", "Some invalid values")  # RDST, on flat stretches
    for name in DATASETS:
        yield from against_peers(name)
    if sys.platform != "win32":
        yield from map(memory, LARGE_DATASETS)
