"""The data that a config describes: labelled series, or the input of a trained model."""

from typing import TYPE_CHECKING, Any

from omegaconf import DictConfig, OmegaConf

from otwnet._errors import InputError
from otwnet.commands.config._targets import locate

if TYPE_CHECKING:
    from otwnet.data._series import SeriesSet
    from otwnet.data.reading._source import Source
    from otwnet.data.sets._sources import ReadContext, TrainAndTest

# The function in `data/sets/_sources.py` by which each of our DataModules reads. A command that
# needs no loaders calls it directly, which spares it the import of Lightning.
READERS = {
    "otwnet.data.UCRDataModule": "read_archive",
    "otwnet.data.SyntheticDataModule": "read_synthetic",
    "otwnet.data.FileDataModule": "read_files",
}


def build_datamodule(cfg: DictConfig, **more: Any) -> Any:
    """The DataModule that `data._target_` names, with `more` options."""
    return _call(locate("data", cfg.data), cfg, more)


def read_series_of(cfg: DictConfig, context: "ReadContext", **more: Any) -> "TrainAndTest":
    """What the DataModule of `cfg.data` reads."""
    from otwnet.data.sets import _sources

    if reader := READERS.get(cfg.data.get("_target_")):
        return _call(getattr(_sources, reader), cfg, {"context": context, **more})
    if not hasattr(datamodule := build_datamodule(cfg, **more), "read"):
        raise InputError("Only `otwnet train` takes a DataModule that is not built on otwnet's.")
    datamodule.context = context
    return datamodule.read()


def _call(target: Any, cfg: DictConfig, more: dict[str, Any]) -> Any:
    # Hydra's `instantiate` would wrap an InputError in an error of its own.
    options: Any = OmegaConf.to_container(cfg.data, resolve=True)
    name = options.pop("_target_").rpartition(".")[2]
    try:
        return target(**options, **more)
    except TypeError as error:
        if unknown := [key for key in (*options, *more) if f"argument {key!r}" in str(error)]:
            key = unknown[0] if unknown[0] in more else f"data.{unknown[0]}"
            raise InputError(f"{name} has no key {key}. Remove it.") from None
        raise


def refuse_described(command: str, series: "SeriesSet") -> None:
    """For a command that goes by the distances between series."""
    if series.static is not None:
        raise InputError(
            f"`otwnet {command}` compares series alone, and cannot use static values. Remove "
            "data.static_columns; data.value_columns keeps such columns out of the series."
        )
    if series.target_names:
        raise InputError(
            f"`otwnet {command}` takes one label for each series, and there are "
            f"{len(series.target_names)} targets. Set data.label_column to one of them."
        )


def input_for(cfg: DictConfig, model: Any, *, needs_labels: bool = False) -> "Source":
    """`cfg.input` and `cfg.labels`, to be read as the model's training data was.

    The keys in `cfg.data` win. Without `needs_labels`, a series that has no label gets "" for
    one, or NaN for a target.
    """
    from otwnet.data.reading._options import ReadOptions
    from otwnet.data.reading._source import Source

    config: Any = OmegaConf.to_container(cfg, resolve=True)
    task = getattr(model, "task", None)  # a clustering has none
    fitted = model.preprocessor if task else model._preprocessor
    options, targets = ReadOptions(**config["data"]), list(task.each if task else ())
    if "static" in options.described and not fitted.static_names:
        raise InputError(
            "The model was made without static values, so it cannot use them. Remove "
            "data.static_columns; data.value_columns keeps such columns out of the series."
        )
    return Source.of(
        config["input"],
        options,
        labels=config["labels"],
        preprocessor=fitted,
        classes=task.classes if task else (),
        target_names=targets,
        is_for_one_target=task is not None and not targets,
        needs_labels=needs_labels,
        numeric_targets=task is not None and task.name == "regression",
    )
