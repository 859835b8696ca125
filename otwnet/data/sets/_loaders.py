"""A `Dataset` from anybody's DataLoaders, so that a network can be initialised from their series.

Their labels mean what they do to PyTorch's losses: integers are class indices, and rows of
probabilities are soft labels.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule, Trainer
from lightning.pytorch.utilities import CombinedLoader
from lightning.pytorch.utilities.data import sized_len
from lightning.pytorch.utilities.model_helpers import is_overridden
from torch import Tensor

from otwnet._errors import InputError
from otwnet.data._labels import Label
from otwnet.data._limits import check_shape
from otwnet.data._series import SeriesSet, join
from otwnet.data.sets._dataset import Dataset, series_of_arrays
from otwnet.data.sets._options import Options
from otwnet.data.sets._part import Part
from otwnet.data.sets._spool import SAMPLE_SERIES, SAMPLE_VALUES

Loaders = dict[str, Any]  # by split, in any form that a Trainer takes

_REMEDY = "Or initialise the module from data=otwnet.data.ArrayDataModule(X, y)."


def loaders_of(source: Any, splits: Sequence[str] = ("train", "val")) -> Loaders:
    """Those of a Trainer that is about to fit, of a DataModule, or of a training loader alone."""
    if isinstance(source, Trainer):
        # In `setup`, a Trainer has no public way to the loaders that `fit` was given.
        loops = {"train": source.fit_loop, "val": source.fit_loop.epoch_loop.val_loop}
        given = {split: loop._data_source for split, loop in loops.items()}  # type: ignore[attr-defined]
        return {split: one.dataloader() for split, one in given.items() if one.is_defined()}
    if not isinstance(source, LightningDataModule):
        return {"train": source}
    splits = [split for split in splits if is_overridden(f"{split}_dataloader", source)]
    source.prepare_data()
    for stage in ["fit", "test"] if "test" in splits else ["fit"]:
        source.setup(stage)
    return {split: getattr(source, f"{split}_dataloader")() for split in splits}


def trains_copies(trainer: Trainer) -> bool:
    """Whether it spawns or forks, so that only weights come back. Lightning has no public test."""
    return "MultiProcessing" in type(trainer.strategy.launcher).__name__


def dataset_of_loaders(
    loaders: Loaders,
    options: Options,
    *,
    name: str = "the DataLoader",
    classes: Sequence[Label] = (),
    is_sampled: bool = False,
    allows_any_target: bool = False,
) -> Dataset:
    """One pass over each of the `loaders`.

    Args:
        classes: What the class indices stand for, if a model already knows.
        is_sampled: Whether the first series of a large or endless loader are enough.
        allows_any_target: Whether the user's own loss gives meaning to targets that are no classes.
    """
    # The same pass in every process and on resuming, which leaves the user's generator as it was.
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(options.seed)
        batches = {split: _read(loader, is_sampled) for split, loader in loaders.items()}
    batches = {split: some for split, some in batches.items() if some}
    if "train" not in batches:
        raise InputError(f"There are no training batches to initialise the network. {_REMEDY}")
    series = {k: join((SeriesSet(x) for x, _, _ in some), name) for k, some in batches.items()}
    options = replace(options, batch_size=len(batches["train"][0][0]))
    targets = [y for _, y, _ in batches["train"]]
    if allows_any_target and options.task == "auto" and not _are_classes(targets):
        train = replace(series["train"], labels=np.zeros(len(series["train"])))
        dataset = Dataset.of(name, train, None, replace(options, task="regression"))
        return replace(dataset, has_targets=False)

    if any(y is None for some in batches.values() for _, y, _ in some):
        raise InputError(f"A batch must have labels after its series, as (x, y). {_REMEDY}")
    y = {split: torch.cat([y for _, y, _ in some]) for split, some in batches.items()}
    options = replace(options, task=_task_of(y["train"], options.task))
    labels = {split: y[split].double().numpy() for split in y}
    if options.task == "classification":
        classes, labels = _class_labels(y, classes)
    series = {split: series_of_arrays(series[split], labels[split]) for split in series}
    given = [weights for _, _, weights in batches["train"] if weights is not None]
    weights = torch.cat(given).double().numpy() if given else None
    sets = series["train"], series.get("test")
    # The Trainer gets the loaders as they are, so the dataset may leave out no series either.
    dataset = Dataset.of(name, *sets, options, weights, keeps_split=True, classes=classes)
    if "val" not in series:
        return dataset
    val_y = _hard(y["val"]) if classes else labels["val"]
    return replace(dataset, val=Part.of(series["val"], val_y))


def _read(loaders: Any, is_sampled: bool) -> list[tuple[np.ndarray, Any, Tensor | None]]:
    """The series, the labels and any weights of each batch."""
    batches, total = [], 0
    combined = loaders if isinstance(loaders, CombinedLoader) else CombinedLoader(loaders)
    for loader in combined.flattened:
        if isinstance(loader, Iterator):
            raise InputError(f"An iterator would be used up. Give a DataLoader. {_REMEDY}")
        count = 0
        for batch in loader:
            x, y, weights, static = unpack(batch)
            if not isinstance(x, Tensor) or not isinstance(y, Tensor | None):
                raise InputError(f"A batch must begin with two tensors, as (x, y). {_REMEDY}")
            if static is not None:
                raise InputError("For static values, use otwnet.data.ArrayDataModule(static=...).")
            values = as_values(x)
            batches.append((values, y if y is None or y.shape[1:] != (1,) else y[:, 0], weights))
            count, total = count + len(x), total + len(x)
            is_enough = count >= SAMPLE_SERIES and sized_len(loader) is None
            if is_sampled and (is_enough or count * values[0].size >= SAMPLE_VALUES):
                break
            check_shape(total, values.shape[1], values.shape[2], "the DataLoader")
    return batches


def unpack(batch: Any) -> tuple[Tensor, Any, Tensor | None, Tensor | None]:
    """The series, labels, weights and static values of a batch. It may lack all but the first."""
    items: list[Any] = [batch] if isinstance(batch, Tensor) else list(batch)
    x, y, more = items[0], items[1] if len(items) > 1 else None, items[2:]
    # Integers and text after the labels are indices or ids, which are none of our business.
    floats = {t.ndim: t for t in more if isinstance(t, Tensor) and t.is_floating_point()}
    return x, y, floats.get(1), floats.get(2)


def as_values(x: Tensor) -> np.ndarray:
    """A batch of series as an array `(N, C, T)`."""
    if x.ndim not in (2, 3):
        raise InputError(f"A batch of series must be (N, C, T) or (N, T), not {tuple(x.shape)}.")
    values = (x if x.dtype == torch.float64 else x.float()).numpy(force=True)
    return values if x.ndim == 3 else values[:, None]


def _are_classes(targets: list[Any]) -> bool:
    """Whether these batches hold indices or soft labels, of more than one class."""

    def is_label(y: Tensor) -> bool:
        return _is_soft(y) or (y.ndim == 1 and not y.is_floating_point() and bool(y.min() >= 0))

    are_labels = all(y is not None and is_label(y) for y in targets)
    return are_labels and bool(np.ptp(np.concatenate(list(map(_hard, targets)))))


def _is_soft(y: Tensor) -> bool:
    return y.ndim == 2 and bool((y >= 0).all() and ((y.sum(1) - 1).abs() < 1e-2).all())


def _hard(y: Tensor) -> np.ndarray:
    return (y.float().argmax(1) if _is_soft(y) else y.long()).numpy()


def _task_of(y: Tensor, stated: str) -> str:
    if y.ndim > 2:
        raise InputError(
            f"Targets of shape {tuple(y.shape)} need a network and a loss of your own: "
            "OTWNetModule(network, loss=...)."
        )
    if stated != "auto":
        return stated
    if _is_soft(y) or not y.is_floating_point():
        return "classification"
    if y.frac().nan_to_num().any():
        return "regression"
    raise InputError(
        "The labels are floats that hold whole numbers, so they may be classes or quantities. "
        "Give the module task='classification' or task='regression'."
    )


def _class_labels(
    y: dict[str, Tensor], classes: Sequence[Label]
) -> tuple[list[Label], dict[str, np.ndarray]]:
    """The classes, and the labels of each split. Several targets keep their indices."""
    indices = {split: _hard(y[split]) for split in y}
    every = np.concatenate(list(indices.values()))
    if every.ndim == 2:
        if any(column.max() + 1 != len(np.unique(column)) for column in indices["train"].T):
            raise InputError(f"The classes of each target must be 0, 1, 2 and so on. {_REMEDY}")
        return [], indices
    count = y["train"].shape[1] if y["train"].ndim == 2 else every.max() + 1
    classes = list(classes) if len(classes) >= count else list(range(count))
    if every.min() < 0 or (y["train"].ndim == 1 and y["train"].double().frac().any()):
        raise InputError(f"Labels in a DataLoader must be class indices, from 0. {_REMEDY}")
    return classes, {split: np.array(classes)[indices[split]] for split in y}
