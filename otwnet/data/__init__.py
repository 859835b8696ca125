"""Series from files, from the UCR archive and from a generator, and their DataModules."""

from typing import TYPE_CHECKING

from otwnet._lazy import lazy_exports

if TYPE_CHECKING:
    from otwnet.data.reading._pipeline import read_series
    from otwnet.datamodules import (
        ArrayDataModule,
        FileDataModule,
        SyntheticDataModule,
        UCRDataModule,
    )

__all__ = [
    "ArrayDataModule",
    "FileDataModule",
    "SyntheticDataModule",
    "UCRDataModule",
    "read_series",
]

__getattr__, __dir__ = lazy_exports(
    __name__, dict.fromkeys(__all__, "..datamodules") | {"read_series": ".reading._pipeline"}
)
