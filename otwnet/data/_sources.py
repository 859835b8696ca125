"""One DataModule for each place that series come from."""

import logging
from typing import Any

import numpy as np

from otwnet._errors import InputError
from otwnet.data._archive import load_archive
from otwnet.data._module import SeriesDataModule
from otwnet.data._names import Root, resolve_name
from otwnet.data._series import SeriesSet, as_values
from otwnet.data._summary import Summary
from otwnet.data._synthetic import make_synthetic, resolve_synthetic

logger = logging.getLogger(__name__)


def _announced(name: str, train: SeriesSet, test: SeriesSet) -> tuple[SeriesSet, SeriesSet]:
    logger.info("%s", Summary(f"{name} (train)").add(train))
    logger.info("%s", Summary(f"{name} (test)").add(test))
    return train, test


class UCRDataModule(SeriesDataModule):
    """A dataset of the UCR archive, or any folder `<root>/<name>/<name>_{TRAIN,TEST}.tsv`.

    Args:
        name: In any letter case.
        root: Searched first; the default is `$OTWNET_DATA`. Then come the datasets that aeon
            bundles, the user's cache, and a download.
        **options: `batch_size`, `val_fraction`, `scale`, `unequal` and `seed`.
    """

    def __init__(self, name: str, *, root: Root = None, **options: Any) -> None:
        super().__init__(resolve_name(str(name), root), **options)
        self.root = root

    def _load(self) -> tuple[SeriesSet, SeriesSet]:
        return _announced(self.name, *load_archive(self.name, self.root))


class SyntheticDataModule(SeriesDataModule):
    """Squares and triangles, on the left or the right, with noise.

    Args:
        name: "synthetic1", "synthetic2" or "synthetic3", in rising difficulty.
        **options: `batch_size`, `val_fraction`, `scale`, `unequal` and `seed`.
    """

    def __init__(self, name: str = "synthetic1", **options: Any) -> None:
        super().__init__(resolve_synthetic(str(name)), **options)

    def _load(self) -> tuple[SeriesSet, SeriesSet]:
        return _announced(self.name, *make_synthetic(self.name))


class ArrayDataModule(SeriesDataModule):
    """Training series that are already in memory, in any form that `as_values` takes."""

    def __init__(self, X: Any, y: Any, *, name: str = "X", **options: Any) -> None:
        super().__init__(name, **options)
        values, labels = as_values(X), np.asarray(y)
        if labels.shape != (len(values),):
            raise InputError(f"y must have shape ({len(values)},) to match X; got {labels.shape}.")
        self._series = SeriesSet(values, labels)

    def _load(self) -> tuple[SeriesSet, None]:
        return self._series, None
