"""The networks as a scikit-learn classifier."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet.estimators._base import SeriesEstimator, as_seed
from otwnet.models._config import model_config


@exported("otwnet.estimators")
class OTWNetClassifier(ClassifierMixin, SeriesEstimator):
    """Any of the package's networks, trained on the CPU without output or files.

    Args:
        model: A value of `model=`, such as "otwnet", "sliding_otwnet", "dtwnet" or "mlp".
        hidden_sizes: The number of prototypes, then the hidden layers. None keeps the model's.
        model_params: Other keys of the model's config, such as `{"window": 0.05, "lr": 1e-3}`.
        max_epochs: None trains for the model's own budget of steps.
        batch_size: The most series in a step.
        scale, unequal: The preprocessing, as for the DataModules.
        random_state: An int gives the model that `otwnet train` makes with that `seed`.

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
        scale: str = "none",
        unequal: str = "auto",
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.model = model
        self.hidden_sizes = hidden_sizes
        self.model_params = model_params
        self.max_epochs = max_epochs
        self.batch_size = batch_size
        self.scale = scale
        self.unequal = unequal
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Train on series `X`, `(N, T)`, `(N, C, T)` or a list, with labels `y`."""
        from otwnet.data.modules._sources import ArrayDataModule
        from otwnet.models._fit import fit

        config = model_config(self.model, **self._overrides())
        values = self._training_values(X)
        classes, labels = self._encoded(y, values)
        seed = as_seed(self.random_state)
        options: Any = {"batch_size": self.batch_size, "scale": self.scale, "unequal": self.unequal}
        data = ArrayDataModule(values, labels, seed=seed, **options)
        self._predictor = fit(config, data, seed=seed, max_epochs=self.max_epochs)
        self.classes_ = classes
        return self

    @property
    def network_(self) -> torch.nn.Module:
        """The trained network."""
        check_is_fitted(self)
        return self._predictor.network

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each class for each series, `(N, classes)`."""
        values = self._new_values(X)
        return self._predictor.predict_proba(values)

    def predict(self, X: Any) -> np.ndarray:
        """The most likely label of each series, `(N,)`."""
        best = self.predict_proba(X).argmax(1)
        return self.classes_[best]

    def _overrides(self) -> dict[str, Any]:
        if not isinstance(self.model_params, Mapping | None):
            raise InputError(f"model_params must be a dict or None, not {self.model_params!r}.")
        sizes = {} if self.hidden_sizes is None else {"hidden_sizes": self.hidden_sizes}
        return {**(self.model_params or {}), **sizes}
