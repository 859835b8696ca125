"""What the estimators share: series in any of the package's forms, by scikit-learn's rules."""

import inspect
import os
from numbers import Integral
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import torch
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_array, check_consistent_length, check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from otwnet._errors import InputError
from otwnet._legacy import upgrade_estimator
from otwnet.data._preprocessing import Preprocessor
from otwnet.data._series import SeriesSet, as_floats, as_pandas
from otwnet.data.reading._by_id import for_each_series
from otwnet.data.reading._objects import as_series
from otwnet.data.reading._static_objects import with_static
from otwnet.models._static_input import with_models_static

if TYPE_CHECKING:
    from otwnet.models._predictor import Predictor


class SeriesEstimator(BaseEstimator):
    """An estimator with the options `scale` and `unequal`, whose features are time steps."""

    scale: str
    unequal: str
    axes: str
    static_columns: Any = None  # an option of those that take static values
    _preprocessor: Preprocessor

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """Plain values in place of our own objects, whose private names a pickle would freeze."""
        state = dict(super().__getstate__())
        if "_preprocessor" in state:
            state["_preprocessor"] = self._preprocessor.state()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An option that is newer than the pickle has its default."""
        options = inspect.signature(type(self)).parameters.values()
        state = upgrade_estimator(state)
        super().__setstate__({option.name: option.default for option in options} | state)
        if stored := state.get("_preprocessor"):
            self._preprocessor = Preprocessor.from_state(stored)

    def _training_series(self, X: Any) -> SeriesSet:
        series = self._series_in(X := as_pandas(X))
        self._check_features(X, series.values, reset=True)
        return series

    def _training_values(self, X: Any) -> np.ndarray:
        """`X` as `(N, C, T)`. Fits the preprocessing."""
        return self._fit_preprocessor(self._training_series(X))

    def _fit_preprocessor(self, series: SeriesSet) -> np.ndarray:
        self._preprocessor = Preprocessor.fit(
            series.values,
            scale=self.scale,
            unequal=self.unequal,
            channel_names=series.channel_names,
            reading=series.reading,
        )
        return series.values

    def _new_values(self, X: Any) -> np.ndarray:
        return self._new_series(X).values

    def _new_series(self, X: Any) -> SeriesSet:
        """The series of `X`, if they are like those of training. Named channels go by name."""
        check_is_fitted(self)
        series = self._series_in(X := as_pandas(X), self._preprocessor)
        if self._preprocessor.fixed_length:
            self._check_features(X, series.values, reset=False)
        return series

    def _labelled_series(self, X: Any, y: Any, weights: Any, groups: Any) -> tuple[Any, ...]:
        """The training series, and then `y`, `weights` and `groups` in their order."""
        series = self._training_series(X := as_pandas(X))
        given = {"y": y, "sample_weight": weights, "groups": groups}
        return series, *(for_each_series(given[name], name, X, series) for name in given)

    def _prepared(self, values: np.ndarray) -> np.ndarray:
        """Preprocessed values. If nothing is to be done, they are neither copied nor cast."""
        self._preprocessor.check(values)
        is_whole = values.shape[2] == self._preprocessor.length and not np.isnan(values.max())
        if is_whole and self._preprocessor.scale == "none":
            return values
        return self._preprocessor.transform(values, may_widen=True)

    def _encoded(self, y: Any, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The classes in `y`, and the index of each series' class."""
        y = self._column(y, values, dtype=None)
        check_classification_targets(y)
        return np.unique(y, return_inverse=True)

    def _column(self, y: Any, values: np.ndarray, *, dtype: Any) -> np.ndarray:
        """`y` as `(N,)`, with nothing missing."""
        if y is None:
            name = type(self).__name__
            raise InputError(f"{name} requires y to be passed, but the target y is None.")
        if len(shape := np.shape(np.asarray(y))) == 2 and shape[1] > 1:
            raise InputError(
                f"y should be a 1d array, not {shape}: {type(self).__name__} takes one target. "
                "OTWNetClassifier and OTWNetRegressor take several."
            )
        y = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=dtype, input_name="y")
        check_consistent_length(values, y)
        return y

    def _series_in(self, X: Any, fitted: Preprocessor | None = None) -> SeriesSet:
        if np.ma.isMaskedArray(X):  # scikit-learn would drop the mask
            X = as_floats(X, "X")
        if not isinstance(X, pd.DataFrame | torch.Tensor) and not _holds_series(X):
            options = {"allow_nd": True, "ensure_all_finite": "allow-nan", "input_name": "X"}
            X = check_array(X, dtype=[np.float64, np.float32], estimator=self, **options)
        columns = None if fitted else self.static_columns  # a model knows its own
        return as_series(X, fitted, axes=self.axes, static_columns=columns)

    def _check_features(self, X: Any, values: np.ndarray, *, reset: bool) -> None:
        """To scikit-learn the features are the time steps, which a frame's columns may name."""
        has_steps = isinstance(X, pd.DataFrame) and (len(X), values.shape[1]) == (len(values), 1)
        has_steps &= self.static_columns is None  # which new series may have as `static` instead
        validate_data(self, X if has_steps else values[:, 0], reset=reset, skip_check_array=True)


class ModelEstimator(SeriesEstimator):
    """One around a `Predictor`, which may take static values."""

    _predictor: "Predictor"

    # Unlike weights, static values are of no use to anything else, so nobody need ask for them.
    __metadata_request__fit: ClassVar = {"static": True}
    __metadata_request__score: ClassVar = {"static": True}
    __metadata_request__predict: ClassVar = {"static": True}
    __metadata_request__predict_proba: ClassVar = {"static": True}
    __metadata_request__decision_function: ClassVar = {"static": True}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, which `otwnet.load` and the commands read."""
        check_is_fitted(self)
        self._as_saved().save(path)

    def _as_saved(self) -> "Predictor":
        return self._predictor

    def _with_static(self, series: SeriesSet, static: Any, X: Any) -> SeriesSet:
        """The training `series` of `X`, with `static`."""
        if static is not None and series.static is not None:
            raise InputError("static_columns and static are both given. Keep one of them.")
        return with_static(series, static, X)

    def _checked(self, X: Any, static: Any = None) -> SeriesSet:
        """New series with their static values, and nothing else that `X` says of them."""
        series = self._new_series(X := as_pandas(X))
        if static is not None:
            series = with_models_static(series, static, self._preprocessor, X)
        return SeriesSet(series.values, static=series.static)


def as_seed(random_state: Any) -> int:
    """An int is its own seed; from anything else that scikit-learn allows, one is drawn."""
    random = check_random_state(random_state)
    return int(random_state if isinstance(random_state, Integral) else random.randint(2**31 - 1))


def group_indices(groups: Any, count: int) -> np.ndarray | None:
    """The index of each series' group, numbered in the order of their names."""
    if groups is None:
        return None
    if np.shape(groups) != (count,) or pd.isna(np.asarray(groups)).any():
        raise InputError(f"groups must name the group of each of the {count} series.")
    return np.unique(np.asarray(groups).astype(str), return_inverse=True)[1]


def _holds_series(X: Any) -> bool:
    """Whether `X` lists series one by one, so that their lengths may differ."""
    is_list = isinstance(X, list | tuple | pd.Series) or (isinstance(X, np.ndarray) and X.ndim == 1)
    return is_list and np.ndim(next(iter(X), 0)) > 0
