"""The networks as a scikit-learn classifier and regressor."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet.data._weights import ClassWeight, class_weights, sample_weights
from otwnet.estimators._base import SeriesEstimator, as_seed, group_indices
from otwnet.estimators._copies import merge_copies
from otwnet.models._config import model_config
from otwnet.models._predictor import Predictor
from otwnet.models.tasks._classification import Classification
from otwnet.models.tasks._regression import Regression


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
        x = self._for_the_network(X)
        return self._predictor.novelty_of(x)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, which `otwnet.load` and the commands read."""
        check_is_fitted(self)
        self._as_saved().save(path)

    def _as_saved(self) -> Predictor:
        return self._predictor

    def _answers(self, X: Any) -> np.ndarray:
        x = self._for_the_network(X)
        return self._predictor.answers(x)

    def _for_the_network(self, X: Any) -> torch.Tensor:
        values = self._new_values(X)
        return torch.from_numpy(self._predictor.preprocessor.transform(values))

    def _train(
        self, values: np.ndarray, y: np.ndarray, weights: Any, groups: Any, **options: Any
    ) -> None:
        from otwnet.data.modules._sources import ArrayDataModule
        from otwnet.models.training._fit import fit

        if not isinstance(self.model_params, Mapping | None):
            raise InputError(f"model_params must be a dict or None, not {self.model_params!r}.")
        sizes = {} if self.hidden_sizes is None else {"hidden_sizes": self.hidden_sizes}
        config = model_config(self.model, **{**(self.model_params or {}), **sizes})
        groups, seed = group_indices(groups, len(y)), as_seed(self.random_state)
        rows, weights = merge_copies(values, y, weights, groups)
        data = ArrayDataModule(
            values[rows],
            y[rows],
            sample_weight=weights,
            groups=None if groups is None else groups[rows],
            channel_names=self._preprocessor.channel_names,
            reading=self._preprocessor.reading,
            batch_size=self.batch_size,
            scale=self.scale,
            unequal=self.unequal,
            seed=seed,
            **options,
        )
        self._predictor = fit(config, data, seed=seed, max_epochs=self.max_epochs)


@exported("otwnet.estimators")
class OTWNetClassifier(ClassifierMixin, _NetworkEstimator):
    """Any of the package's networks, trained on the CPU without output or files.

    Args:
        model: A value of `model=`, such as "otwnet", "sliding_otwnet" or "otw_ensemble".
        hidden_sizes: The number of prototypes, then the hidden layers. None keeps the model's.
        model_params: Other keys of the model's config, such as `{"window": 0.05, "lr": 1e-3}`.
        max_epochs: None trains for the model's own budget of steps.
        batch_size: The most series in a step.
        class_weight: "balanced", or a mapping from class to weight.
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

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None) -> Self:
        """Train on series `X`, `(N, T)`, `(N, C, T)` or a list, with labels `y`.

        `groups` names who or what each series is from; the model's own choices then keep each
        group together.
        """
        values = self._training_values(X)
        classes, labels = self._encoded(y, values)
        weights = sample_weights(sample_weight, len(labels))
        if self.class_weight is not None:
            by_class = class_weights(self.class_weight, classes.tolist(), labels, weights)
            weights = by_class[labels] * (1 if weights is None else weights)
        self._train(values, labels, weights, groups)
        self.classes_ = classes
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each class for each series, `(N, classes)`."""
        answers = self._answers(X)
        # The network does not know a class whose series all had the weight 0.
        probabilities = np.zeros((len(answers), len(self.classes_)))
        probabilities[:, self._predictor.classes_] = answers
        return probabilities

    def predict(self, X: Any) -> np.ndarray:
        """The most likely label of each series, `(N,)`."""
        best = self.predict_proba(X).argmax(1)
        return self.classes_[best]

    def _as_saved(self) -> Predictor:
        """With the labels in place of their indices."""
        labels = self.classes_[self._predictor.classes_].tolist()
        labels = [one.item() if isinstance(one, np.generic) else one for one in labels]
        plain = [one if isinstance(one, int | float | str) else str(one) for one in labels]
        return self._predictor.with_task(Classification(plain))


@exported("otwnet.estimators")
class OTWNetRegressor(RegressorMixin, _NetworkEstimator):
    """Predicts a number for each series. The options are those of `OTWNetClassifier`."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None) -> Self:
        """Train on series `X`, `(N, T)`, `(N, C, T)` or a list, with targets `y`."""
        values = self._training_values(X)
        targets = self._column(y, values, dtype=np.float64)
        weights = sample_weights(sample_weight, len(targets))
        self._train(values, targets, weights, groups, task="regression")
        return self

    def predict(self, X: Any) -> np.ndarray:
        """The predicted target of each series, `(N,)`."""
        return self._answers(X)[:, 0]

    def predict_interval(self, X: Any, *, coverage: float = 0.9) -> np.ndarray:
        """Bounds `(N, 2)` that hold the target of about a share `coverage` of new series."""
        answers, task = self._answers(X), self._predictor.task
        assert isinstance(task, Regression)
        return task.interval(answers, coverage)
