"""A trained model as its users hold it."""

import io
import os
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch

from otwnet._errors import InputError
from otwnet._legacy import checkpoint_of_pickled_predictor
from otwnet.data._preprocessing import Changes
from otwnet.data._series import SeriesSet
from otwnet.data.reading._objects import as_series
from otwnet.data.sets._spool import SpooledSet, blocks_of
from otwnet.distances._backend import usable_device
from otwnet.models import _checkpoint
from otwnet.models._arrays import on_arrays
from otwnet.models._checkpoint import Parts
from otwnet.models._static_input import with_models_static
from otwnet.models._watch import Watch
from otwnet.models.heads._problem import batches_of
from otwnet.models.networks._custom import Custom
from otwnet.models.tasks._task import about_target

if TYPE_CHECKING:
    from pandas import DataFrame

    from otwnet.models.recordings._live import Live

BLOCK_SERIES, BLOCK_VALUES = 2048, 1 << 22  # that are preprocessed at once


class Answers(NamedTuple):
    """Of several targets, the `values` are side by side, and `chosen` is `(N, K)`."""

    values: np.ndarray  # (N, outputs): the probability of each class, or the predicted number
    chosen: np.ndarray  # (N,): the index of the class that is named, or that number
    changes: Changes  # what preprocessing did to the series
    novelty: np.ndarray | None = None  # (N,), if it was asked for


class Predictor:
    """A network with its preprocessing, its task and its calibration.

    `X` is an array, a tensor or a DataFrame of shape `(T,)`, `(N, T)` or `(N, C, T)`, or a list
    of series of any lengths. For a model of several channels, `(C, T)` is one series. A series
    gets the same answer alone as in any batch. A model that was trained with static values takes
    them as `static`: a table or a dict with their names, or an array with a row for each series.

    With K targets, answers have one more axis after the first, or are lists of K, as in
    scikit-learn. `targets` has a model for each.
    """

    path: object = "the given model"  # that it was loaded from, for messages
    outputs: slice | None = None  # of the network, if this is one of its several targets

    def __init__(self, parts: Parts, device: torch.device | None = None) -> None:
        """The network becomes this object's own, and must not be trained any further."""
        self.parts, self._device = parts, device or torch.device("cpu")
        self.network, self.preprocessor, self.task, self.calibration, *_ = parts
        self.network.cpu().eval()
        self._features = self.network.features_of_arrays(self._device)
        # Matrix products round differently for each batch size; in float64 that does not show.
        self._head = on_arrays(self.network.head, wide=True)
        self._watch = parts.novelty_scale and Watch(parts.novelty_scale)

    @property
    def targets(self) -> dict[str, "Predictor"]:
        """If it has several targets: by name, the same network as a model of each alone."""
        views, calibrations = {}, self.calibration.of_each(len(self.task.each))
        for (name, task, outputs), own in zip(self.task.places(), calibrations, strict=True):
            views[name] = self.replacing(task=task, calibration=own)
            views[name].outputs = outputs
        return views

    def split(self, answers: Answers) -> dict[str, Answers]:
        """The `answers` of a model with several targets, as those of each."""
        return {
            name: answers._replace(values=answers.values[:, at], chosen=chosen)
            for (name, _, at), chosen in zip(self.task.places(), answers.chosen.T, strict=True)
        }

    @property
    def classes_(self) -> Any:
        """The class labels, in the order of the columns of `predict_proba`."""
        self.task.require("classes_")
        return [one.classes_ for one in self.targets.values()] or np.array(self.task.classes)

    def predict(self, X: Any, *, static: Any = None) -> np.ndarray:
        """The label of each series, or its predicted target, `(N,)`."""
        return self.task.decode(self.answer(X, static=static).chosen)

    def predict_proba(self, X: Any, *, static: Any = None) -> Any:
        """The probability of each class for each series, `(N, classes)`."""
        self.task.require("predict_proba")
        values = self.answer(X, static=static).values
        return [values[:, at] for *_, at in self.task.places()] or values

    def predict_interval(self, X: Any, *, coverage: float = 0.9, static: Any = None) -> np.ndarray:
        """Bounds `(N, 2)` that hold the target of about a share `coverage` of new series."""
        self.task.require("predict_interval")
        chosen = self.answer(X, static=static).chosen
        if not self.task.each:
            return self.calibration.intervals.around(chosen, coverage)
        bounds = []
        for (name, one), own in zip(self.targets.items(), chosen.T, strict=True):
            with about_target(name):
                bounds.append(one.calibration.intervals.around(own, coverage))
        return np.stack(bounds, 1)

    def anomaly_score(self, X: Any, *, static: Any = None) -> np.ndarray:
        """Of a model of anomalies: how strange each series is, `(N,)`. Usual ones are near 0."""
        self.task.require("anomaly_score")
        return self.answer(X, static=static).values[:, 0]

    def predict_recording(
        self,
        x: Any,
        *,
        rate: float | None = None,
        step: int | str | None = None,
        static: Any = None,
    ) -> "DataFrame":
        """A row for each segment of a recording, as in the file of `otwnet predict`.

        Args:
            x: `(C, T)`, or a DataFrame with a row for each instant.
            rate: Samples a second, if `x` has no times and is not at the rate of training.
            step: From one segment to the next, in samples or as in "500ms". None is as in training.
            static: The static values of the whole recording, such as `{"age": 61}`.
        """
        from otwnet.models.recordings._whole import predict_recording

        return predict_recording(self, x, rate, step, static)

    def bouts(
        self,
        x: Any,
        *,
        rate: float | None = None,
        step: int | str | None = None,
        cost: float | None = None,
        static: Any = None,
    ) -> "DataFrame":
        """A row for each stretch of one class. A higher `cost` of a change gives fewer."""
        from otwnet.models.recordings._whole import bouts

        return bouts(self, x, rate, step, cost, static)

    def live(self, *, step: int | str | None = None, static: Any = None) -> "Live":
        """An object whose `push(samples)` answers each segment as soon as it is complete."""
        from otwnet.models.recordings._live import Live

        return Live(self, step, static)

    def novelty(self, X: Any) -> np.ndarray:
        """How unlike the training series each series is, `(N,)`, from 0 to 1.

        About 1% of series like those of training are above 0.99.
        """
        return self._novelty_of(self.preprocessor.transform(self._series_in(X).values))

    def answer(
        self,
        X: Any,
        *,
        static: Any = None,
        novelty: bool = False,
        watch: bool = True,
        tell: bool = True,
    ) -> Answers:
        """The one way from series, in any form or as a `SeriesSet`, to all that is said of them.

        With `watch`, the first call in which many series are novel says so. With `tell`, so are
        the changes that preprocessing makes.
        """
        series, fitted = self._series_in(X, static), self.preprocessor
        if in_memory := not isinstance(series, SpooledSet):
            fitted.check(series.values, series.where)
        # Short series grow when they are resampled, so the size goes by the model's length.
        most = max(1, min(BLOCK_SERIES, BLOCK_VALUES // (fitted.channels * fitted.length)))
        values, novelties, changes, done = [], [], Changes(), 0
        for block in [series] if in_memory and len(series) <= most else blocks_of(series, most):
            x, changed = fitted.apply(block.values, is_checked=in_memory)
            coded = None
            if fitted.static:
                coded, strange = fitted.coded(block, where=partial(_place, series, done))
                changed += strange
            values.append(self.values_for(x, coded))
            if not np.isfinite(values[-1]).all():
                failed = ~np.isfinite(values[-1]).all(1)
                raise InputError(
                    f"{series.where(done + int(failed.argmax()))}: the series is so far outside "
                    "the range of the training data that the model overflows. Check its units."
                )
            if novelty:
                novelties.append(self._novelty_of(x))
            elif watch and self._watch and not self.calibration.alarm:
                self._watch.look(x)
            changes, done = changes + changed, done + len(block)
        if tell:
            fitted.tell(changes)
        answers = values[0] if len(values) == 1 else np.concatenate(values)
        chosen = self.task.choose(answers, self.calibration)
        return Answers(answers, chosen, changes, np.concatenate(novelties) if novelty else None)

    @np.errstate(all="ignore")  # as in torch, what overflows goes on as NaN
    def values_for(self, x: np.ndarray, static: np.ndarray | None = None) -> np.ndarray:
        """The last step of `answer`, for series and static values that are already preprocessed."""
        outputs, size = [], self.network.head_series
        for batch in batches_of(x, static, self.network.batch_series):
            features = self._features(*batch)
            outputs += [self._head(features[i : i + size]) for i in range(0, len(features), size)]
        joined = outputs[0] if len(outputs) == 1 else np.concatenate(outputs)
        own = torch.from_numpy(joined if self.outputs is None else joined[:, self.outputs])
        return self.task.answers(self.task.sharpened(own, self.calibration)).numpy()

    def has_seen(self, series: SeriesSet) -> np.ndarray:
        """A mask of the series that are copies of those it was trained on, as far as it knows."""
        if (known := self.parts.fingerprints) is None:
            return np.zeros(len(series), dtype=bool)
        return np.concatenate([known.match(one.values) for one in blocks_of(series, BLOCK_SERIES)])

    def _series_in(self, X: Any, static: Any = None) -> SeriesSet:
        if static is not None:
            return with_models_static(self._series_in(X), static, self.preprocessor, X)
        if isinstance(X, SeriesSet):
            return X
        is_matrix = isinstance(X, np.ndarray | torch.Tensor) and X.ndim == 2
        is_window = is_matrix and len(X) == self.preprocessor.channels > 1
        return as_series(X[None] if is_window else X, self.preprocessor)

    def _novelty_of(self, x: np.ndarray) -> np.ndarray:
        if self.parts.novelty_scale is None:
            raise InputError(
                "This model was trained by otwnet 0.1, which kept nothing of the training series "
                "to measure novelty against. Train it again."
            )
        return self.parts.novelty_scale.novelty(x)

    def replacing(self, **parts: Any) -> "Predictor":
        """The same network with another task or calibration."""
        other = object.__new__(Predictor)
        vars(other).update(vars(self), parts=self.parts._replace(**parts), **parts)
        return other

    def to(self, device: str | torch.device) -> "Predictor":
        """The same model, predicting with its first layer on `device`, such as "cuda"."""
        device = usable_device(device)
        other = self.replacing() if device == self._device else Predictor(self.parts, device)
        other.outputs = self.outputs
        return other

    def checkpoint(self) -> _checkpoint.Checkpoint:
        """The content of a checkpoint that predicts."""
        if self.outputs is not None:
            raise InputError(
                "One of several targets cannot be stored alone. Store the whole model."
            )
        about = _checkpoint.describe(self.parts)
        state = self.network.state_dict(prefix=_checkpoint.PREFIX)
        return {"otwnet": about, "state_dict": state} | _checkpoint.lightning_keys(about["model"])

    def save(self, path: str | os.PathLike[str]) -> None:
        _checkpoint.write_checkpoint(path, self.checkpoint())

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds a checkpoint, so there is one format to keep, and no private name."""
        custom = getattr(self.network, "custom", None)
        public = import_module("otwnet").load
        return public if custom is None else partial(public, custom=custom), (
            _checkpoint.in_memory(self.checkpoint()),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of format 1 hold the objects themselves, which are built anew from their data."""
        stored = checkpoint_of_pickled_predictor(state)
        vars(self).update(vars(load(_checkpoint.in_memory(stored))))

    def __repr__(self) -> str:
        shape = f"channels={self.preprocessor.channels}, length={self.preprocessor.length}"
        return f"<{self.network.config['name']} model: {shape}, {self.task}>"


def _place(series: SeriesSet, first: int, index: int) -> str:
    return series.where(first + index)


Checkpointed = str | os.PathLike[str] | io.BytesIO | Predictor


def load(path: Checkpointed, *, custom: Custom | None = None) -> Predictor:
    """The predictor in a checkpoint, or the one given. `otwnet.load` also opens a clustering."""
    if isinstance(path, Predictor):
        return path
    model = Predictor(_checkpoint.restore(_checkpoint.read_checkpoint(path), path, custom))
    model.path = path
    return model
