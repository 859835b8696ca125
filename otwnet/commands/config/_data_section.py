"""The DataModule that a config describes."""

from typing import TYPE_CHECKING, Any

from hydra.utils import get_class
from omegaconf import DictConfig, OmegaConf

from otwnet._errors import InputError

if TYPE_CHECKING:
    from otwnet.data.modules._series_module import SeriesDataModule


def build_data(cfg: DictConfig, **more: Any) -> "SeriesDataModule":
    """The DataModule of `cfg.data` and `more` options, set up."""
    # Hydra's `instantiate` would wrap an InputError in an error of its own.
    options: Any = OmegaConf.to_container(cfg.data, resolve=True)
    target = options.pop("_target_")
    try:
        kind = get_class(target)
    except (ImportError, ValueError):
        raise InputError(f"data._target_={target} is not a class that can be imported.") from None
    try:
        data = kind(**options, **more)
    except TypeError as error:
        if unknown := [key for key in options if f"argument {key!r}" in str(error)]:
            raise InputError(f"{kind.__name__} has no key data.{unknown[0]}. Remove it.") from None
        raise
    data.setup()
    return data
