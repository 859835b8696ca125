"""The networks as a scikit-learn classifier and regressor."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet.data._labels import encode
from otwnet.data._series import SeriesSet
from otwnet.data._weights import ClassWeight, class_weights, sample_weights
from otwnet.data.sets._dataset import Dataset, Options
from otwnet.estimators._base import ScoredById, SeriesEstimator, as_seed, group_indices
from otwnet.models._config import model_config
from otwnet.models._predictor import Predictor
from otwnet.models.calibration._threshold import Wanted
from otwnet.models.fitting._fit import fit
from otwnet.models.tasks._classification import Classification


class _NetworkEstimator(SeriesEstimator):
    _predictor: Predictor

    def __init__(
        self,
        model: str = "sliding_otwnet",
        *,
        hidden_sizes: Sequence[int] | None = None,
        model_params: Mapping[str, Any] | None = None,
        max_epochs: int | None = None,
        batch_size: int = 64,
        scale: str = "none",
        unequal: str = "auto",
        axes: str = "auto",
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.model = model
        self.hidden_sizes = hidden_sizes
        self.model_params = model_params
        self.max_epochs = max_epochs
        self.batch_size = batch_size
        self.scale = scale
        self.unequal = unequal
        self.axes = axes
        self.random_state = random_state

    @property
    def network_(self) -> torch.nn.Module:
        """The trained network."""
        check_is_fitted(self)
        return self._predictor.network

    def novelty(self, X: Any) -> np.ndarray:
        """How unlike the training series each is, `(N,)`; about 1% of like ones pass 0.99."""
        series = self._checked(X)
        return self._predictor.novelty(series)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, which `otwnet.load` and the commands read."""
        check_is_fitted(self)
        self._as_saved().save(path)

    def _as_saved(self) -> Predictor:
        return self._predictor

    def _checked(self, X: Any) -> SeriesSet:
        return SeriesSet(self._new_values(X))

    def _train(
        self, series: SeriesSet, y: np.ndarray, weights: Any, groups: Any, task: str, **more: Any
    ) -> None:
        if not isinstance(self.model_params, Mapping | None):
            raise InputError(f"model_params must be a dict or None, not {self.model_params!r}.")
        sizes = {} if self.hidden_sizes is None else {"hidden_sizes": self.hidden_sizes}
        config = model_config(self.model, **{**(self.model_params or {}), **sizes})
        groups, seed = group_indices(groups, len(y)), as_seed(self.random_state)
        series = replace(series, labels=y, groups=groups)
        if weights is not None and not weights.all():  # their classes too are as if absent
            series, weights = series.take(np.flatnonzero(weights)), weights[weights > 0]
        options = Options(self.batch_size, 0.0, self.scale, self.unequal, seed, task)
        dataset = Dataset.of("X", series, None, options, weights)
        self._predictor = fit(config, dataset, seed=seed, max_epochs=self.max_epochs, **more).model
        self._preprocessor = self._predictor.preprocessor


@exported("otwnet.estimators")
class OTWNetClassifier(ScoredById, ClassifierMixin, _NetworkEstimator):
    """Any of the package's networks, trained on the CPU without output or files.

    Args:
        model: A value of `model=`, such as "otwnet", "sliding_otwnet" or "otw_ensemble".
        hidden_sizes: The number of prototypes, then the hidden layers. None keeps the model's.
        model_params: Other keys of the model's config, such as `{"window": 0.05, "lr": 1e-3}`.
        max_epochs: None trains for the model's own budget of steps.
        batch_size: The most series in a step.
        class_weight: "balanced", or a mapping from class to weight.
        positive, sensitivity, specificity: A class, and one of the two rates. `predict` then names
            that class by a threshold, which is chosen on held-out answers to give the rate.
        scale, unequal: The preprocessing, as for the DataModules.
        axes: "NCT" or "NTC", the order of a 3-D `X`.
        random_state: An int acts as `seed` does for `otwnet train`.

    Attributes:
        classes_: The labels, in the order of the columns of `predict_proba`.
    """

    def __init__(
        self,
        model: str = "otwnet",
        *,
        hidden_sizes: Sequence[int] | None = None,
        model_params: Mapping[str, Any] | None = None,
        max_epochs: int | None = None,
        batch_size: int = 64,
        class_weight: ClassWeight = None,
        positive: Any = None,
        sensitivity: float | None = None,
        specificity: float | None = None,
        scale: str = "none",
        unequal: str = "auto",
        axes: str = "auto",
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        super().__init__(
            model,
            hidden_sizes=hidden_sizes,
            model_params=model_params,
            max_epochs=max_epochs,
            batch_size=batch_size,
            scale=scale,
            unequal=unequal,
            axes=axes,
            random_state=random_state,
        )
        self.class_weight = class_weight
        self.positive = positive
        self.sensitivity = sensitivity
        self.specificity = specificity

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None) -> Self:
        """Train on series `X`, `(N, T)`, `(N, C, T)` or a list, with labels `y`.

        `groups` names who or what each series is from; the model's own choices then keep each
        group together.
        """
        series, y, sample_weight, groups = self._labelled_series(X, y, sample_weight, groups)
        classes, labels = self._encoded(y, series.values)
        weights = sample_weights(sample_weight, len(labels))
        if self.class_weight is not None:
            by_class = class_weights(self.class_weight, classes.tolist(), labels, weights)
            weights = by_class[labels] * (1 if weights is None else weights)
        wanted = Wanted(self.positive, self.sensitivity, self.specificity)
        wanted.check(classes.tolist())
        if wanted:  # the network knows each class by its index
            wanted = replace(wanted, positive=int(encode([self.positive], classes.tolist())[0]))
        self._train(series, labels, weights, groups, "classification", wanted=wanted)
        self.classes_ = classes
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each class for each series, `(N, classes)`."""
        series = self._checked(X)
        answers = self._predictor.predict_proba(series)
        # The network does not know a class whose series all had the weight 0.
        probabilities = np.zeros((len(answers), len(self.classes_)))
        probabilities[:, self._predictor.classes_] = answers
        return probabilities

    def predict(self, X: Any) -> np.ndarray:
        """The label of each series, `(N,)`: the most likely, unless there is a threshold."""
        series = self._checked(X)
        return self.classes_[self._predictor.predict(series)]

    def _as_saved(self) -> Predictor:
        """With the labels in place of their indices."""
        labels = self.classes_[self._predictor.classes_].tolist()
        labels = [one.item() if isinstance(one, np.generic) else one for one in labels]
        plain = [one if isinstance(one, int | float | str) else str(one) for one in labels]
        return self._predictor.replacing(task=Classification(plain))


@exported("otwnet.estimators")
class OTWNetRegressor(ScoredById, RegressorMixin, _NetworkEstimator):
    """Predicts a number for each series. The options are those of `OTWNetClassifier`."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None) -> Self:
        """Train on series `X`, `(N, T)`, `(N, C, T)` or a list, with targets `y`."""
        series, y, sample_weight, groups = self._labelled_series(X, y, sample_weight, groups)
        targets = self._column(y, series.values, dtype=np.float64)
        weights = sample_weights(sample_weight, len(targets))
        self._train(series, targets, weights, groups, "regression")
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The predicted target of each series, `(N,)`."""
        series = self._checked(X)
        return self._predictor.predict(series)

    def predict_interval(self, X: Any, *, coverage: float = 0.9) -> np.ndarray:
        """Bounds `(N, 2)` that hold the target of about a share `coverage` of new series."""
        series = self._checked(X)
        return self._predictor.predict_interval(series, coverage=coverage)
