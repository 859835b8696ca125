"""A trained model as its users hold it."""

import io
import os
from copy import deepcopy
from functools import partial
from typing import Any, TypeVar

import numpy as np
import torch

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet.data._preprocessing import Preprocessor
from otwnet.data.reading._objects import as_values
from otwnet.models import _checkpoint
from otwnet.models._custom_network import Custom
from otwnet.models._network import Network
from otwnet.models.tasks._classification import Classification
from otwnet.models.tasks._regression import Regression
from otwnet.models.tasks._task import Task

BATCH_VALUES = 1 << 22

Kind = TypeVar("Kind", bound=Task)


class _OtherTaskError(InputError, AttributeError):
    """The user's mistake, and also what `hasattr(model, "classes_")` has to meet."""


class Predictor:
    """A network with its preprocessing and its task.

    `X` is an array, a tensor or a DataFrame of shape `(T,)`, `(N, T)` or `(N, C, T)`, or a list
    of series of any lengths. A series gets the same answer alone as in any batch.
    """

    def __init__(self, network: Network, preprocessor: Preprocessor, task: Task) -> None:
        self.network = network.cpu().eval()
        self.preprocessor = preprocessor
        self.task = task
        # Matrix products round differently for each batch size; in float64 that does not show.
        self._head = deepcopy(self.network.head).double()

    @property
    def classes_(self) -> np.ndarray:
        """The class labels, in the order of the columns of `predict_proba`."""
        return np.array(self._task_of(Classification, "classes_").classes)

    def predict(self, X: Any) -> np.ndarray:
        """The most likely label of each series, or its predicted target, `(N,)`."""
        return self.task.decode(self.answers(self.prepared(X)))

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each class for each series, `(N, classes)`."""
        self._task_of(Classification, "predict_proba")
        return self.answers(self.prepared(X))

    def predict_interval(self, X: Any, *, coverage: float = 0.9) -> np.ndarray:
        """Bounds `(N, 2)` that hold the target of about a share `coverage` of new series."""
        task = self._task_of(Regression, "predict_interval")
        return task.interval(self.answers(self.prepared(X)), coverage)

    def with_task(self, task: Task) -> "Predictor":
        """The same model under other names for its outputs."""
        other = object.__new__(Predictor)
        vars(other).update(vars(self), task=task)
        return other

    def prepared(self, X: Any) -> torch.Tensor:
        """`X` as the network takes it."""
        return torch.from_numpy(self.preprocessor.transform(as_values(X, self.preprocessor)))

    def _task_of(self, kind: type[Kind], wanted: str) -> Kind:
        if not isinstance(self.task, kind):
            raise _OtherTaskError(f"{wanted} is for {kind.name}; this model does {self.task.name}.")
        return self.task

    @torch.no_grad()
    def answers(self, x: torch.Tensor) -> np.ndarray:
        """The task's answers for series `(N, C, T)` that are already preprocessed."""
        size = max(1, min(self.network.batch_series, BATCH_VALUES // x[0].numel()))
        outputs = [self._head(self.network.features(batch).double()) for batch in x.split(size)]
        answers = self.task.answers(torch.cat(outputs)).numpy()
        if (failed := ~np.isfinite(answers).all(1)).any():
            raise InputError(
                f"Series {failed.argmax() + 1} is so far outside the range of the training data "
                "that the model overflows. Check its units."
            )
        return answers

    def checkpoint(self) -> _checkpoint.Checkpoint:
        """The content of a checkpoint that predicts."""
        about = _checkpoint.describe(self.network, self.preprocessor, self.task)
        return {"otwnet": about, "state_dict": self.network.state_dict(prefix=_checkpoint.PREFIX)}

    def save(self, path: str | os.PathLike[str]) -> None:
        _checkpoint.write_checkpoint(path, self.checkpoint())

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds a checkpoint, so there is one format to keep, and no private name."""
        custom = getattr(self.network, "custom", None)
        return partial(load, custom=custom) if custom else load, (
            _checkpoint.in_memory(self.checkpoint()),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of format 1 hold the objects themselves, which are built anew from their data."""
        network = state["network"]
        about = {"format_version": 1, "model": network.config, "classes": state["classes"]}
        about["preprocessing"] = vars(state["preprocessor"])
        stored = {"otwnet": about, "state_dict": network.state_dict(prefix=_checkpoint.PREFIX)}
        vars(self).update(vars(load(_checkpoint.in_memory(stored))))

    def __repr__(self) -> str:
        shape = f"channels={self.preprocessor.channels}, length={self.preprocessor.length}"
        return f"<{self.network.config['name']} model: {shape}, {self.task}>"


@exported("otwnet")
def load(path: str | os.PathLike[str] | io.BytesIO, *, custom: Custom | None = None) -> Predictor:
    """Open `model.ckpt` or `last.ckpt` as a model on the CPU, wherever it was trained.

    The model has `predict(X)`, `predict_proba(X)` and `classes_`. Loading never imports or calls
    anything that the file names: for a model with your own layer or network, `custom` is its class.
    """
    return Predictor(*_checkpoint.restore(_checkpoint.read_checkpoint(path), path, custom))
