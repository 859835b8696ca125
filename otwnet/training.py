"""A whole fit in Python, without output or files. The estimators and the scripts call this."""

from otwnet._quiet import quiet_lightning
from otwnet.data.sets._dataset import Dataset
from otwnet.distances._arguments import count
from otwnet.models._config import Config
from otwnet.models._predictor import Checkpointed, load
from otwnet.models.calibration._threshold import Wanted
from otwnet.models.fitting._held_out import FitResult, calibrate, check_wanted
from otwnet.models.fitting._initialization import default_epochs, initialize_model


def fit(
    config: Config,
    dataset: Dataset,
    *,
    seed: int = 0,
    max_epochs: int | None = None,
    init_from: Checkpointed | None = None,
    wanted: Wanted | None = None,
) -> FitResult:
    """Initialise a model, take any optimiser steps on the CPU, and calibrate it.

    Args:
        config: The keys of a file in conf/model.
        max_epochs: None is the model's own budget. With none, Lightning is not imported.
        init_from: A model to fine-tune.
        wanted: What a threshold is to give.
    """
    source = None if init_from is None else load(init_from)
    wanted = Wanted() if wanted is None else wanted
    parts = initialize_model(config, dataset, seed=seed, source=source)
    check_wanted(wanted, parts.task)
    epochs = default_epochs(parts.network, dataset) if max_epochs is None else max_epochs
    if epochs != 0:
        from lightning import Trainer
        from lightning.pytorch.plugins.environments import LightningEnvironment

        from otwnet.datamodules import datamodule_for
        from otwnet.module import OTWNetModule

        datamodule = datamodule_for(dataset)
        module = OTWNetModule(parts, datamodule, seed=seed, init_from=source)
        with quiet_lightning():
            Trainer(
                max_epochs=count("max_epochs", epochs),
                accelerator="cpu",
                devices=1,
                barebones=True,
                limit_val_batches=0,
                plugins=[LightningEnvironment()],  # one process, even inside a Slurm or DDP job
            ).fit(module, datamodule)
        parts = module.parts
    return calibrate(parts, dataset, wanted)
