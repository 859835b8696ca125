"""What Lightning's loop and our callbacks add to an epoch."""

import contextlib
import csv
import io
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import torch

from benchmarks.timing import MOTE_STRAIN, Ratio
from otwnet.commands import main
from otwnet.data import UCRDataModule
from otwnet.models._config import model_config
from otwnet.models.fitting._optimization import make_optimizer
from otwnet.module import OTWNetModule

ROUNDS = 5


def measure() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as folder:
        yield from _epoch(Path(folder))


def _epoch(folder: Path) -> Iterator[Ratio]:
    """Epochs of `otwnet train`, with all its callbacks, by its own history."""
    ours, bare = [], []
    for round_ in range(ROUNDS):
        run = folder / f"epochs-{round_}"
        with contextlib.redirect_stdout(io.StringIO()):
            code = main(
                [*MOTE_STRAIN, "logger=none", "trainer.accelerator=cpu", f"output_dir={run}"]
            )
        if code:
            raise RuntimeError("Training on MoteStrain failed.")
        with (run / "history.csv").open() as file:
            seconds = [float(row["seconds"]) for row in csv.DictReader(file)]
        ours.append((seconds[-1] - seconds[0]) / (len(seconds) - 1))
        bare.append(_bare_epoch(len(seconds)))
    yield Ratio(
        "an epoch of `otwnet train` on MoteStrain",
        "a bare PyTorch loop of the same steps",
        statistics.median(ours),
        statistics.median(bare),
        at_most=2,
    )


def _bare_epoch(epochs: int) -> float:
    data = UCRDataModule("MoteStrain")
    network = OTWNetModule(model_config("otwnet"), data).network
    optimizer = make_optimizer(network, network, None, None)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, epochs)
    generator = torch.Generator()
    x, y = data.train  # twenty series: one batch
    ends = []
    for _ in range(epochs):
        order = torch.randperm(len(y))
        logits = network.training_outputs(x[order], generator)
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(logits, y[order], label_smoothing=0.1).backward()
        optimizer.step()
        schedule.step()
        ends.append(time.perf_counter())
    return (ends[-1] - ends[0]) / (epochs - 1)
