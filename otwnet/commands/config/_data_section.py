"""The data that a config describes: a DataModule, or the input of a trained model."""

from typing import TYPE_CHECKING, Any

from omegaconf import DictConfig, OmegaConf

from otwnet._errors import InputError
from otwnet.commands.config._targets import locate

if TYPE_CHECKING:
    from otwnet.data.modules._series_module import SeriesDataModule
    from otwnet.data.reading._source import Source
    from otwnet.models._predictor import Predictor


def build_data(cfg: DictConfig, **more: Any) -> "SeriesDataModule":
    """The DataModule of `cfg.data` and `more` options, set up."""
    data = data_module(cfg, **more)
    data.setup()
    return data


def data_module(cfg: DictConfig, **more: Any) -> "SeriesDataModule":
    # Hydra's `instantiate` would wrap an InputError in an error of its own.
    options: Any = OmegaConf.to_container(cfg.data, resolve=True)
    kind = locate("data", options)
    del options["_target_"]
    try:
        return kind(**options, **more)
    except TypeError as error:
        if unknown := [key for key in options if f"argument {key!r}" in str(error)]:
            raise InputError(f"{kind.__name__} has no key data.{unknown[0]}. Remove it.") from None
        raise


def input_for(cfg: DictConfig, model: "Predictor", *, needs_labels: bool = False) -> "Source":
    """`cfg.input` and `cfg.labels`, to be read as the model's training data was.

    The keys in `cfg.data` win. Without `needs_labels`, a series that has no label gets "" for
    one, or NaN for a target.
    """
    from otwnet.data.reading._options import ReadOptions
    from otwnet.data.reading._source import Source

    config: Any = OmegaConf.to_container(cfg, resolve=True)
    return Source.of(
        config["input"],
        ReadOptions(**config["data"]),
        labels=config["labels"],
        preprocessor=model.preprocessor,
        classes=getattr(model.task, "classes", ()),
        needs_labels=needs_labels,
        numeric_targets=model.task.name == "regression",
    )
