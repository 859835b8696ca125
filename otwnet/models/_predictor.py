"""A trained model as its users hold it."""

import io
import logging
import os
from copy import deepcopy
from functools import partial
from typing import Any, TypeVar

import numpy as np
import torch

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet.data._novelty import NOVEL
from otwnet.data._preprocessing import Preprocessor
from otwnet.data.reading._objects import as_values
from otwnet.distances._backend import usable_device
from otwnet.models import _checkpoint
from otwnet.models._custom_network import Custom
from otwnet.models._network import Network
from otwnet.models.tasks._classification import Classification
from otwnet.models.tasks._regression import Regression
from otwnet.models.tasks._task import Task

logger = logging.getLogger(__name__)

BATCH_VALUES = 1 << 22
WATCHED = 32  # series of each call whose novelty is looked at unasked
MUCH = 0.25  # of those must be novel for a warning,
FEWEST_NOVEL, VERY_NOVEL = 3, 0.999  # and either so many, or one that is so novel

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
        self._has_warned = False
        self._working, self._device = self.network, torch.device("cpu")  # for the features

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

    def novelty(self, X: Any) -> np.ndarray:
        """How unlike the training series each series is, `(N,)`, from 0 to 1.

        About 1% of series like those of training are above 0.99.
        """
        return self.novelty_of(self.prepared(X))

    def novelty_of(self, x: torch.Tensor) -> np.ndarray:
        """`novelty` for series that are already preprocessed."""
        if self.network.familiar is None:
            raise InputError(
                "This model was trained by otwnet 0.1, which kept nothing of the training series "
                "to measure novelty against. Train it again."
            )
        return self.network.familiar.novelty(x.numpy())

    def _warn_of_novelty(self, x: torch.Tensor) -> None:
        if self._has_warned or self.network.familiar is None:
            return
        novelty = self.novelty_of(x[np.linspace(0, len(x) - 1, min(len(x), WATCHED)).astype(int)])
        count = int((novelty > NOVEL).sum())
        if count >= MUCH * len(novelty) and (count >= FEWEST_NOVEL or novelty.max() > VERY_NOVEL):
            self._has_warned = True
            logger.warning(
                "%d of %d series checked are unlike the training series, so their answers may be "
                "wrong however sure they look. Check their units and channels. predict "
                "novelty=true, or novelty(X) in Python, says which they are.",
                *(count, len(novelty)),
            )

    def with_task(self, task: Task) -> "Predictor":
        """The same model under other names for its outputs."""
        other = object.__new__(Predictor)
        vars(other).update(vars(self), task=task)
        return other

    def to(self, device: str | torch.device) -> "Predictor":
        """The same model, predicting with its first layer on `device`, such as "cuda"."""
        other = self.with_task(self.task)
        other._device = usable_device(device)
        on_cpu = other._device.type == "cpu"
        other._working = self.network if on_cpu else deepcopy(self.network).to(other._device)
        return other

    def prepared(self, X: Any) -> torch.Tensor:
        """`X` as the network takes it."""
        return torch.from_numpy(self.preprocessor.transform(as_values(X, self.preprocessor)))

    def _task_of(self, kind: type[Kind], wanted: str) -> Kind:
        if not isinstance(self.task, kind):
            raise _OtherTaskError(f"{wanted} is for {kind.name}; this model does {self.task.name}.")
        return self.task

    @torch.no_grad()
    def answers(self, x: torch.Tensor, *, warn: bool = True) -> np.ndarray:
        """The task's answers for series `(N, C, T)` that are already preprocessed.

        With `warn`, the first call in which many of them are novel says so.
        """
        size = max(1, min(self.network.batch_series, BATCH_VALUES // x[0].numel()))
        features = (self._working.features(batch.to(self._device)) for batch in x.split(size))
        parts = (part for batch in features for part in batch.cpu().split(self.network.head_series))
        outputs = [self._head(part.double()) for part in parts]
        answers = self.task.answers(torch.cat(outputs)).numpy()
        if (failed := ~np.isfinite(answers).all(1)).any():
            raise InputError(
                f"Series {failed.argmax() + 1} is so far outside the range of the training data "
                "that the model overflows. Check its units."
            )
        if warn:
            self._warn_of_novelty(x)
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

    The model has `predict(X)`, `predict_proba(X)`, `novelty(X)` and `classes_`. Loading never
    imports or calls anything that the file names: for a model with your own layer or network,
    `custom` is its class.
    """
    return Predictor(*_checkpoint.restore(_checkpoint.read_checkpoint(path), path, custom))
