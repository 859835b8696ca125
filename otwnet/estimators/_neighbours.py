"""Nearest neighbours under OTW."""

from collections.abc import Sequence
from dataclasses import astuple, replace
from typing import Any, Literal, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet.data._series import SeriesSet, as_pandas
from otwnet.data._weights import ClassWeight, class_weights, sample_weights
from otwnet.data.reading._by_id import for_each_series
from otwnet.data.sets._part import Part
from otwnet.data.sets._related import Relations
from otwnet.distances._arguments import Span, count
from otwnet.estimators._base import SeriesEstimator, as_seed, group_indices
from otwnet.estimators._measures import OTW, Measure
from otwnet.estimators._selection import (
    check_selection,
    nearest_others,
    otw_candidates,
    validation_error,
)
from otwnet.estimators._votes import WEIGHTS, weighted_votes


@exported("otwnet.estimators")
class KNeighborsOTWClassifier(ClassifierMixin, SeriesEstimator):
    """A vote of the nearest training series under OTW.

    The search is exact and never holds the distance matrix. Of equally near series the earlier
    counts, and a tied vote goes to the first class. Training series that need no preprocessing
    are not copied, so do not change them after `fit`.

    Args:
        n_neighbors: How many series vote.
        weights: "uniform", or "distance" for votes by the inverse of the distance.
        class_weight: "balanced", or a mapping from class to weight. Neighbours are gathered until
            their weights add up to `n_neighbors`, where the heaviest class has the weight 1.
        window, waste_cost, beta, split_sign: As for `otwnet.otw`. Those that are "auto" are
            chosen together, by the error on the training set.
        selection: How that error is taken: "loo" leaves out each series in turn, and "holdout"
            a random fifth, as the paper does.
        scale, unequal: The preprocessing, as for the DataModules.
        axes: "NCT" or "NTC", the order of a 3-D `X`.
        random_state: Fixes the split of "holdout".

    Attributes:
        classes_: The labels, in the order of the columns of `predict_proba`.
        window_, waste_cost_, beta_, split_sign_: The settings in use; the window is in samples.
    """

    _counts: np.ndarray | None = None  # what each training series counts, unless that is 1

    def __init__(
        self,
        n_neighbors: int = 1,
        *,
        weights: str = "uniform",
        class_weight: ClassWeight = None,
        window: Span | Literal["auto"] = "auto",
        waste_cost: float | Literal["auto"] = "auto",
        beta: float | Literal["auto"] = "auto",
        split_sign: bool | Literal["auto"] = "auto",
        selection: str = "loo",
        scale: str = "none",
        unequal: str = "auto",
        axes: str = "auto",
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_neighbors = n_neighbors
        self.weights = weights
        self.class_weight = class_weight
        self.window = window
        self.waste_cost = waste_cost
        self.beta = beta
        self.split_sign = split_sign
        self.selection = selection
        self.scale = scale
        self.unequal = unequal
        self.axes = axes
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None) -> Self:
        """Keep series `X`, `(N, T)`, `(N, C, T)` or a list, with labels `y`, and settle "auto".

        A series of weight 3 counts as three copies. `groups` are left out whole in the choice.
        """
        check_selection(self.selection)
        if self.weights not in WEIGHTS:
            raise InputError(f"weights must be one of {', '.join(WEIGHTS)}, not {self.weights!r}.")
        series, y, sample_weight, groups = self._labelled_series(X, y, sample_weight, groups)
        x = self._prepared(self._fit_preprocessor(series))
        classes, labels = self._encoded(y, x)
        neighbours = _checked_count(self.n_neighbors, len(x))
        groups, counts = group_indices(groups, len(x)), sample_weights(sample_weight, len(x))
        counts = None if counts is None else counts / min(1, counts.max())
        if self.class_weight is not None:
            by_class = class_weights(self.class_weight, classes.tolist(), labels, counts)
            counts = (by_class / by_class.max())[labels] * (1 if counts is None else counts)
        self.classes_, self._series, self._labels, self._counts = classes, x, labels, counts
        tried = self._candidates(x)
        if len(tried) > 1 and len(classes) > 1:
            part = Part.of(SeriesSet(x, labels, groups=groups), labels, weights=counts)
            part = replace(part, groups=Relations.of(part).groups).distinct
            if len(part) > 1:
                tried = [self._best(self._candidates(part.series.values), part, neighbours)]
        self._keep(tried[0])
        return self

    def _candidates(self, x: np.ndarray) -> Sequence[Measure]:
        return otw_candidates(x, self.window, self.waste_cost, self.beta, self.split_sign)

    def _best(self, tried: Sequence[Measure], part: Part, neighbours: int) -> Measure:
        seed = as_seed(self.random_state) if self.selection == "holdout" else 0
        options: Any = {"selection": self.selection, "seed": seed, "neighbours": neighbours}
        return min(tried, key=lambda measure: validation_error(measure, part, **options))

    def _keep(self, measure: Measure) -> None:
        self.window_, self.waste_cost_, self.beta_, self.split_sign_ = astuple(measure)

    @property
    def _measure(self) -> Measure:
        return OTW(self.window_, self.waste_cost_, self.beta_, self.split_sign_)

    def kneighbors(
        self, X: Any = None, n_neighbors: int | None = None, return_distance: bool = True
    ) -> Any:
        """The distances and the indices of the nearest training series, each `(N, n_neighbors)`.

        Without `X`, the neighbours of each training series among the others.
        """
        check_is_fitted(self)
        wanted = self.n_neighbors if n_neighbors is None else n_neighbors
        wanted = _checked_count(wanted, len(self._series) - (X is None))
        if X is None:
            matches = nearest_others(self._measure, self._series, wanted)
        else:
            queries = self._prepared(self._new_values(X))
            matches = self._measure.nearest(queries, self._series, wanted)
        return matches if return_distance else matches[1]

    def predict_proba(self, X: Any) -> np.ndarray:
        """The share of each class in the vote for each series, `(N, classes)`."""
        values = self._new_values(X)
        queries = self._prepared(values)
        return weighted_votes(
            self._measure,
            queries,
            self._series,
            self._labels,
            np.ones(len(self._labels)) if self._counts is None else self._counts,
            classes=len(self.classes_),
            neighbours=_checked_count(self.n_neighbors, len(self._series)),
            by_distance=self.weights == "distance",
        )

    def predict(self, X: Any) -> np.ndarray:
        """The label with the most votes for each series, `(N,)`."""
        best = self.predict_proba(X).argmax(1)
        return self.classes_[best]

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The accuracy. `y` is matched to the series as in `fit`."""
        series = self._new_series(X := as_pandas(X))
        weights = for_each_series(sample_weight, "sample_weight", X, series)
        return super().score(X, for_each_series(y, "y", X, series), sample_weight=weights)


def _checked_count(n_neighbors: Any, available: int) -> int:
    if count("n_neighbors", n_neighbors) > available:
        raise InputError(
            f"n_neighbors={n_neighbors} exceeds the n_samples={available} series to choose from. "
            "Ask for fewer."
        )
    return int(n_neighbors)
