"""What the networks' classifier and regressor share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from otwnet._errors import InputError
from otwnet.data._series import SeriesSet, as_pandas
from otwnet.data._weights import sample_weights
from otwnet.data.reading._by_id import for_each_series
from otwnet.data.sets._dataset import Dataset
from otwnet.data.sets._options import Options
from otwnet.estimators._base import ModelEstimator, as_seed, group_indices
from otwnet.estimators._outputs import Outputs, outputs_in
from otwnet.models._config import model_config
from otwnet.training import fit


class NetworkEstimator(ModelEstimator):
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
        static_columns: Sequence[str] | None = None,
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
        self.static_columns = static_columns
        self.random_state = random_state

    @property
    def network_(self) -> torch.nn.Module:
        """The trained network."""
        check_is_fitted(self)
        return self._predictor.network

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags

    def novelty(self, X: Any) -> np.ndarray:
        """How unlike the training series each is, `(N,)`; about 1% of like ones pass 0.99."""
        series = self._checked(X)
        return self._predictor.novelty(series)

    def _given(self, X: Any, y: Any, weights: Any, groups: Any, static: Any) -> tuple[Any, ...]:
        """The training series with their groups and static values, then `y` and the weights."""
        series = self._training_series(X := as_pandas(X))
        groups = group_indices(for_each_series(groups, "groups", X, series), len(series))
        series = replace(self._with_static(series, static, X), groups=groups)
        y, weights = _matched(y, weights, X, series)
        return series, y, sample_weights(weights, len(series))

    def _to_score(self, X: Any, y: Any, weights: Any, static: Any) -> tuple[Any, Any, Any]:
        """The truth, the predictions and the weights, in one order."""
        y, weights = _matched(y, weights, X := as_pandas(X), self._new_series(X))
        if names := list(self._predictor.task.each):
            if not isinstance(y, Outputs):
                raise InputError(f"The model has {len(names)} targets, and y has one.")
            y = y.like(names)
        elif isinstance(y, Outputs):
            raise InputError(f"The model has one target, and y has {len(y.names)}.")
        weights = None if weights is None else np.asarray(weights)
        return y, self.predict(X, static=static), weights

    def _train(
        self, series: SeriesSet, weights: Any, task: str, class_weight: Any = None, **more: Any
    ) -> None:
        if not isinstance(self.model_params, Mapping | None):
            raise InputError(f"model_params must be a dict or None, not {self.model_params!r}.")
        sizes = {} if self.hidden_sizes is None else {"hidden_sizes": self.hidden_sizes}
        config = model_config(self.model, **{**(self.model_params or {}), **sizes})
        if weights is not None and not weights.all():  # their classes too are as if absent
            series, weights = series.take(np.flatnonzero(weights)), weights[weights > 0]
        seed = as_seed(self.random_state)
        options = Options(self.batch_size, 0.0, self.scale, self.unequal, seed, task, class_weight)
        dataset = Dataset.of("X", series, None, options, weights)
        self._predictor = fit(config, dataset, seed=seed, max_epochs=self.max_epochs, **more).model
        self._preprocessor = self._predictor.preprocessor


def _matched(y: Any, weights: Any, X: Any, series: SeriesSet) -> tuple[Any, Any]:
    """`y`, as `Outputs` if it has several columns, and `weights`, in the order of the series."""
    y = outputs_in(y, X, series) or for_each_series(y, "y", X, series)
    return y, for_each_series(weights, "sample_weight", X, series)
