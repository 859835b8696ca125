"""What a user waits for: whole fits and commands, one answer, an export, a shared machine."""

import os
import statistics
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
import torch
from aeon.classification.convolution_based import MiniRocketClassifier
from torch import nn

import otwnet
from benchmarks.otw import BATCH, PROTOTYPES, otw_step, step
from benchmarks.sliding import DATASETS, fit_and_predict, ours, peer
from benchmarks.timing import OTWNET, Ratio, process, side_by_side
from otwnet.data.datasets._archive import load_archive

MODELS = ("sliding_otwnet", "otw_ensemble")
ROUNDS = 3


def measure() -> Iterator[Ratio]:
    yield from against_minirocket()
    yield from growth()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        yield from commands(folder)
        yield from answers(folder)
        if sys.platform != "win32":  # which does not tell the CPU time of child processes
            yield two_at_once(folder)
    yield from smooth_layer()


def against_minirocket() -> Iterator[Ratio]:
    for name in DATASETS:
        train, test = load_archive(name)
        data = train.values.astype(np.float64), train.labels, test.values.astype(np.float64)
        fitters = ours("sliding_otwnet"), peer(MiniRocketClassifier)
        calls = (partial(fit_and_predict, fitter, *data) for fitter in fitters)
        times = side_by_side(*calls)
        work = f"sliding_otwnet, fit and predict, {name}"
        yield Ratio(work, "aeon's MiniRocket", *times, at_most=0.3)


def growth() -> Iterator[Ratio]:
    train, _ = load_archive("ElectricDevices")
    order = np.random.default_rng(0).permutation(len(train.labels))
    for model in MODELS:
        calls = (
            partial(ours(model), train.values[rows], train.labels[rows])
            for rows in (order[:4000], order[:400])
        )
        work = f"{model}, fitting 4,000 series of ElectricDevices"
        yield Ratio(work, "400 of them", *side_by_side(*calls, rounds=ROUNDS), at_most=14)


def _command(folder: Path, *arguments: str) -> Callable[[], Any]:
    return process([*OTWNET, *arguments], cwd=folder)


def commands(folder: Path) -> Iterator[Ratio]:
    """Leaves a checkpoint and an ONNX file of each model in `folder`."""
    train = "train", "data=GunPoint", "logger=none"
    cases = {"`otwnet train model=sliding_otwnet data=GunPoint logger=none`": 1.7}
    calls = [_command(folder, *train, "model=sliding_otwnet")]
    for model in MODELS:
        _command(folder, *train, f"model={model}", f"output_dir={model}")()
        files = f"checkpoint={model}/model.ckpt", f"output={model}.onnx"
        cases[f"`otwnet export` of {model}"] = 3
        calls.append(_command(folder, "export", *files))
    importing = process([sys.executable, "-c", "import torch"])
    *times, bare = side_by_side(*calls, importing, rounds=ROUNDS)
    for (work, limit), seconds in zip(cases.items(), times, strict=True):
        yield Ratio(f"{work}, whole process", "`import torch`", seconds, bare, at_most=limit)


def answers(folder: Path) -> Iterator[Ratio]:
    x = load_archive("GunPoint")[1].values.astype(np.float32)
    for model in MODELS:
        predict = otwnet.load(folder / model / "model.ckpt").predict
        one, batch = side_by_side(partial(predict, x[:1]), partial(predict, x))
        share = f"its share of a batch of {len(x)}"
        yield Ratio(f"{model}, one series of GunPoint", share, one, batch / len(x), at_most=4)

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = torch.get_num_threads()
    session = onnxruntime.InferenceSession(folder / "sliding_otwnet.onnx", options)
    predict = otwnet.load(folder / "sliding_otwnet" / "model.ckpt").predict
    times = side_by_side(partial(session.run, None, {"series": x}), partial(predict, x))
    work = f"sliding_otwnet in ONNX Runtime, {len(x)} series of GunPoint"
    yield Ratio(work, "our own prediction", *times, at_most=6)


def two_at_once(folder: Path) -> Ratio:
    """Each job takes all cores, as it does by default."""
    train = "train", "model=otw_ensemble", "data=SwedishLeaf", "logger=none"
    jobs = [_command(folder, *train, f"seed={seed}") for seed in range(2)]

    def cpu_seconds(at_once: int) -> float:
        before = os.times()
        with ThreadPoolExecutor(at_once) as pool:
            list(pool.map(lambda job: job(), jobs))
        after = os.times()
        user = after.children_user - before.children_user
        return user + after.children_system - before.children_system

    rounds = [(cpu_seconds(2), cpu_seconds(1)) for _ in range(ROUNDS)]
    times = map(statistics.median, zip(*rounds, strict=True))
    work = "CPU time of two trainings at once, otw_ensemble on SwedishLeaf"
    return Ratio(work, "the same two in turn", *times, at_most=1.5)


def smooth_layer() -> Iterator[Ratio]:
    for length in (90, 500, 3000):
        linear = step(nn.Linear(length, PROTOTYPES), BATCH, length)
        times = side_by_side(otw_step(length=length, beta=1.0), linear)
        work = f"OTWLayer forward and backward, beta=1, length {length:,}"
        yield Ratio(work, "nn.Linear", *times, at_most=2)
