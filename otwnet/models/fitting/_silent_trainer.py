"""Optimiser steps without a run folder: no output and no files."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from lightning import Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.warnings import PossibleUserWarning

from otwnet._quiet import quiet
from otwnet.data.modules._modules import GivenDataModule
from otwnet.models.fitting._lightning_module import OTWNetModule
from otwnet.models.fitting._start import Started


def train_silently(started: Started, epochs: int) -> None:
    with quiet_lightning():
        Trainer(
            max_epochs=epochs,
            accelerator="cpu",
            devices=1,
            barebones=True,
            limit_val_batches=0,
            plugins=[LightningEnvironment()],  # one process, even inside a Slurm job
        ).fit(OTWNetModule._around(started), GivenDataModule(started.dataset))


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hold back Lightning's notes on devices and its advice, none of which applies here."""
    with quiet("lightning.pytorch", "lightning.fabric", below=logging.WARNING):
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", module=r"lightning\.")
        warnings.filterwarnings("ignore", ".*LeafSpec.*")
        yield
