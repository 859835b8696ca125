"""Training without a run folder: no output and no files."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from lightning import Trainer
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.warnings import PossibleUserWarning

from otwnet._quiet import quiet
from otwnet.data.modules._series_module import SeriesDataModule
from otwnet.distances._arguments import count
from otwnet.models._config import Config
from otwnet.models._predictor import Predictor
from otwnet.models.training._lightning_module import OTWNetModule


def fit(
    config: Config, data: SeriesDataModule, *, seed: int = 0, max_epochs: int | None = None
) -> Predictor:
    """Train on the CPU for `max_epochs`, or for the model's own budget of steps."""
    module = OTWNetModule(config, data, seed=seed)
    module._uses_logger = False
    epochs = module.default_epochs if max_epochs is None else max_epochs
    if epochs != 0:
        with quiet_lightning():
            Trainer(
                max_epochs=count("max_epochs", epochs),
                accelerator="cpu",
                devices=1,
                barebones=True,
                limit_val_batches=0,
                plugins=[LightningEnvironment()],  # one process, even inside a Slurm job
            ).fit(module, data)
    if left_out := module._left_out(data):
        module.task = module.task.calibrated(*left_out)
    return module.predictor()


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hold back Lightning's notes on devices and its advice, none of which applies here."""
    with quiet("lightning.pytorch", "lightning.fabric", below=logging.WARNING):
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", module=r"lightning\.")
        warnings.filterwarnings("ignore", ".*LeafSpec.*")
        yield
