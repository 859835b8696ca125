"""Series from files, from the UCR archive and from a generator, and their DataModules."""

from typing import TYPE_CHECKING

from otwnet._lazy import lazy_exports

if TYPE_CHECKING:
    from otwnet.data.modules._modules import FileDataModule, SyntheticDataModule, UCRDataModule
    from otwnet.data.reading._pipeline import read_series

__all__ = ["FileDataModule", "SyntheticDataModule", "UCRDataModule", "read_series"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "FileDataModule": ".modules._modules",
        "SyntheticDataModule": ".modules._modules",
        "UCRDataModule": ".modules._modules",
        "read_series": ".reading._pipeline",
    },
)
