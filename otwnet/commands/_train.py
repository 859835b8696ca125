"""`otwnet train`: fit a model, test it once, and write the run's files."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from omegaconf import DictConfig

from otwnet.commands.runs._loggers import run_logger
from otwnet.commands.training import _sections as sections
from otwnet.commands.training._cross_validation import cross_validate
from otwnet.commands.training._history import History, import_ahead
from otwnet.commands.training._results import write_results
from otwnet.data.sets._dataset import Dataset
from otwnet.models._checkpoint import Parts
from otwnet.models._predictor import Predictor
from otwnet.models.fitting._held_out import calibrate, check_wanted
from otwnet.models.fitting._initialization import initialize_model, task_for

if TYPE_CHECKING:
    from lightning import LightningDataModule


def train(cfg: DictConfig) -> None:
    """Train in `cfg.output_dir`, going on from its last.ckpt if there is one."""
    sections.check(cfg)
    source, wanted = sections.model_to_fine_tune(cfg), sections.wanted(cfg)
    # Importing Lightning takes three seconds, and a closed-form fit often a tenth of one.
    if sections.needs_lightning(cfg):
        datamodule, dataset = sections.datamodule(cfg, source)
    else:
        datamodule, dataset = None, sections.dataset_alone(cfg, source)
    task = task_for(sections.model_config(cfg), dataset, source)
    sections.check_against(cfg, dataset, task)
    check_wanted(wanted, task)

    with run_logger(cfg) as logger:
        fit_to = partial(fit, cfg, source, datamodule)
        folds, fold_of = cross_validate(cfg, dataset, task, fit_to) if cfg.cv else (None, None)
        history = History(Path(cfg.output_dir), logger)
        parts = fit_to(dataset, history)
        result = calibrate(parts, dataset, wanted, folds=folds, work=sections.work(cfg))
        write_results(cfg, dataset, result, history, source, fold_of)


def fit(
    cfg: DictConfig,
    source: Predictor | None,
    datamodule: "LightningDataModule | None",
    dataset: Dataset,
    history: History,
) -> Parts:
    """One model of `dataset`, which may be a fold. Without a `datamodule`, no step is taken."""
    work, options = sections.work(cfg, history.folder, dataset), sections.module_options(cfg)
    config, custom = sections.model_config(cfg), options["custom"]
    import_ahead(cfg)
    with history.clock.running():
        parts = initialize_model(config, dataset, cfg.seed, source=source, custom=custom, work=work)
    history.set_columns(cfg, parts.task, dataset)
    if datamodule is None:
        return parts

    from lightning import Trainer

    from otwnet.commands.training._trainer import as_a_command, finish, trainer_options
    from otwnet.datamodules import datamodule_for
    from otwnet.module import OTWNetModule

    if history.is_fold:
        datamodule = datamodule_for(dataset, like=datamodule)
    module = OTWNetModule(parts, datamodule, use_logger=False, **options)
    with as_a_command():
        trainer = Trainer(**trainer_options(cfg, module, datamodule, dataset, history))
        if trainer.max_epochs:
            with history.clock.running():
                trainer.fit(module, datamodule, ckpt_path=history.resumable(), weights_only=True)
            finish(trainer, module, history)
        # This is for the user's hooks. The run's scores are those of the model that it saves.
        if sections.has_test_hooks(cfg) and dataset.test and not history.is_fold:
            trainer.test(module, datamodule, verbose=False)
    return module.parts
