"""Series from files, from the UCR archive and from a generator, and their DataModules."""

from typing import TYPE_CHECKING

from otwnet._lazy import lazy_exports

if TYPE_CHECKING:
    from otwnet.data._read import read_series
    from otwnet.data._sources import FileDataModule, SyntheticDataModule, UCRDataModule

__all__ = ["FileDataModule", "SyntheticDataModule", "UCRDataModule", "read_series"]

__getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "FileDataModule": "._sources",
        "SyntheticDataModule": "._sources",
        "UCRDataModule": "._sources",
        "read_series": "._read",
    },
)
