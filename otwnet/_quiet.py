"""Holding back what other libraries say, where none of it is for our users."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def quiet(*names: str, below: int) -> Iterator[None]:
    """Mute the named loggers below a level. Warning filters set in the block end with it."""
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    try:
        for logger in levels:
            logger.setLevel(below)
        with warnings.catch_warnings():
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hold back Lightning's notes on devices and its advice, none of which applies here."""
    from lightning.pytorch.utilities.warnings import PossibleUserWarning

    with quiet("lightning.pytorch", "lightning.fabric", below=logging.WARNING):
        warnings.simplefilter("ignore", PossibleUserWarning)
        warnings.filterwarnings("ignore", module=r"lightning\.")
        warnings.filterwarnings("ignore", ".*LeafSpec.*")
        yield
