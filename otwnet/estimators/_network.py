"""The networks as a scikit-learn classifier and regressor."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import Tags

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet.data._labels import encode
from otwnet.data._series import SeriesSet, label_table
from otwnet.data._weights import ClassWeight, class_weights
from otwnet.estimators._network_base import NetworkEstimator
from otwnet.estimators._outputs import Outputs
from otwnet.models._predictor import Predictor
from otwnet.models.calibration._threshold import Wanted
from otwnet.models.tasks._classification import Classification


@exported("otwnet.estimators")
class OTWNetClassifier(ClassifierMixin, NetworkEstimator):
    """Any of the package's networks, trained on the CPU without output or files.

    Args:
        model: A value of `model=`, such as "otwnet", "sliding_otwnet" or "otw_ensemble".
        hidden_sizes: The number of prototypes, then the hidden layers. None keeps the model's.
        model_params: Other keys of the model's config, such as `{"window": 0.05, "lr": 1e-3}`.
        max_epochs: None trains for the model's own budget of steps.
        batch_size: The most series in a step.
        class_weight: "balanced", or a mapping from class to weight. With several targets it
            applies to each, unless it is a list with an item for each.
        positive, sensitivity, specificity: A class, and one of the two rates. `predict` then names
            that class by a threshold, which is chosen on held-out answers to give the rate.
        scale, unequal: The preprocessing, as for the DataModules.
        axes: "NCT" or "NTC", the order of a 3-D `X`.
        static_columns: The columns of a table `X` that hold static values. They then travel with
            `X` through any scorer or pipeline, which `static=` does not.
        random_state: An int acts as `seed` does for `otwnet train`.

    Attributes:
        classes_: The labels, in the order of the columns of `predict_proba`. With several targets,
            a list with those of each.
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
        static_columns: Sequence[str] | None = None,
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
            static_columns=static_columns,
            random_state=random_state,
        )
        self.class_weight = class_weight
        self.positive = positive
        self.sensitivity = sensitivity
        self.specificity = specificity

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None, static: Any = None
    ) -> Self:
        """Train on series `X`, `(N, T)`, `(N, C, T)` or a list, with labels `y`.

        `y` is `(N,)`, or `(N, K)` for several targets, which may have gaps. `groups` names who or
        what each series is from; the model's own choices then keep each group together. `static`
        is a table, a dict or an array of numbers and categories, with a row for each series.
        """
        series, y, weights = self._given(X, y, sample_weight, groups, static)
        wanted = Wanted(self.positive, self.sensitivity, self.specificity)
        if isinstance(y, Outputs):
            self._fit_several(series, y, weights, wanted)
            return self
        classes, labels = self._encoded(y, series.values)
        if self.class_weight is not None:
            by_class = class_weights(self.class_weight, classes.tolist(), labels, weights)
            weights = by_class[labels] * (1 if weights is None else weights)
        if (positive := _positive_among(classes, wanted)) is not None:
            wanted = replace(wanted, positive=positive)  # the network knows a class by its index
        series = replace(series, labels=labels, target_names=None)
        self._train(series, weights, "classification", wanted=wanted)
        self.classes_: Any = classes
        return self

    def _fit_several(self, series: SeriesSet, y: Outputs, weights: Any, wanted: Wanted) -> None:
        """Indices count from the positive class, so that it has the same one in every target."""
        labels, all_classes, firsts, weighing = np.full(y.values.shape, None), [], [], {}
        asked = _for_each_target(self.class_weight, y.names)
        for column, (name, (rows, known)) in enumerate(zip(y.names, y.known(), strict=True)):
            if not len(known):
                raise InputError(f"No series has the target {name!r}. Leave it out of y.")
            classes, indices = self._encoded(known, known)
            first = _positive_among(classes, wanted) or 0
            labels[rows, column] = (indices - first).tolist()
            if asked[name] is not None:
                own = None if weights is None else weights[rows]
                by_class = class_weights(asked[name], classes.tolist(), indices, own)
                weighing[name] = dict(enumerate(by_class.tolist(), start=-first))
            all_classes.append(classes)
            firsts.append(first)
        series = replace(series, labels=labels, target_names=y.names)
        wanted = replace(wanted, positive=0) if wanted else wanted
        self._train(series, weights, "classification", weighing or None, wanted=wanted)
        self.classes_, self._firsts = all_classes, firsts

    def _targets(self) -> list[tuple[np.ndarray, int, np.ndarray]]:
        """Of each: its classes, the index from which the network counts, and those it knows.

        It does not know a class whose series all had the weight 0.
        """
        if not self._predictor.task.each:
            return [(self.classes_, 0, self._predictor.classes_)]
        each = zip(self.classes_, self._firsts, self._predictor.classes_, strict=True)
        return [(classes, first, known + first) for classes, first, known in each]

    def predict_proba(self, X: Any, *, static: Any = None) -> Any:
        """The probability of each class, `(N, classes)`; a list of such for several targets."""
        series = self._checked(X, static)
        answers: Any = self._predictor.predict_proba(series)
        is_one, found = not self._predictor.task.each, []
        for (classes, _, known), own in zip(
            self._targets(), [answers] if is_one else answers, strict=True
        ):
            found.append(np.zeros((len(own), len(classes))))
            found[-1][:, known] = own
        return found[0] if is_one else found

    def predict(self, X: Any, *, static: Any = None) -> np.ndarray:
        """The labels, `(N,)` or `(N, K)`: the most likely, unless there is a threshold."""
        series = self._checked(X, static)
        indices = self._predictor.predict(series)
        if indices.ndim == 1:
            return self.classes_[indices]
        pairs = zip(self._targets(), indices.astype(int).T, strict=True)
        columns = [classes[column + first] for (classes, first, _), column in pairs]
        are_alike = len({column.dtype.kind for column in columns}) == 1
        return np.stack(columns, axis=1, dtype=None if are_alike else object)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, static: Any = None) -> float:
        """The accuracy. With several targets, a series is right if all those that it has are."""
        y, predicted, weights = self._to_score(X, y, sample_weight, static)
        if not isinstance(y, Outputs):
            return float(accuracy_score(y, predicted, sample_weight=weights))
        is_right, counts = np.ones(len(predicted), bool), np.zeros(len(predicted), bool)
        for (rows, truth), column in zip(y.known(), predicted.T, strict=True):
            is_right[rows] &= truth == column[rows]
            counts |= rows
        return float(np.average(is_right, weights=counts * (1 if weights is None else weights)))

    def _as_saved(self) -> Predictor:
        """With the labels in place of their indices."""
        task: Any = self._predictor.task
        tasks = [Classification(_plain(classes[known])) for classes, _, known in self._targets()]
        if not task.each:
            return self._predictor.replacing(task=tasks[0])
        each = dict(zip(task.each, tasks, strict=True))
        return self._predictor.replacing(task=replace(task, each=each))


@exported("otwnet.estimators")
class OTWNetRegressor(RegressorMixin, NetworkEstimator):
    """Predicts a number, or several, for each series. The options are `OTWNetClassifier`'s."""

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None, static: Any = None
    ) -> Self:
        """Train on series `X`, `(N, T)`, `(N, C, T)` or a list, with targets `y`.

        `y` is `(N,)`, or `(N, K)` for several targets, which may have gaps. `groups` and `static`
        are as for `OTWNetClassifier.fit`.
        """
        series, y, weights = self._given(X, y, sample_weight, groups, static)
        if isinstance(y, Outputs):
            series = replace(series, labels=label_table(y.values.T), target_names=y.names)
        else:
            targets = self._column(y, series.values, dtype=np.float64)
            series = replace(series, labels=targets, target_names=None)
        self._train(series, weights, "regression")
        return self

    def predict(self, X: Any, *, static: Any = None) -> np.ndarray:
        """The predicted target of each series, `(N,)`, or `(N, K)` for several."""
        series = self._checked(X, static)
        return self._predictor.predict(series)

    def predict_interval(self, X: Any, *, coverage: float = 0.9, static: Any = None) -> np.ndarray:
        """Bounds `(N, 2)`, or `(N, K, 2)`, that hold about a share `coverage` of new targets."""
        series = self._checked(X, static)
        return self._predictor.predict_interval(series, coverage=coverage)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, static: Any = None) -> float:
        """R², or its mean over the targets, each on the series that have it."""
        y, predicted, weights = self._to_score(X, y, sample_weight, static)
        if not isinstance(y, Outputs):
            return float(r2_score(y, predicted, sample_weight=weights))
        scores = [
            r2_score(truth, column[rows], sample_weight=None if weights is None else weights[rows])
            for (rows, truth), column in zip(y.known(), predicted.T, strict=True)
            if len(truth) > 1
        ]
        return float(np.mean(scores)) if scores else np.nan


def _positive_among(classes: np.ndarray, wanted: Wanted) -> int | None:
    wanted.check(classes.tolist())
    return int(encode([wanted.positive], classes.tolist())[0]) if wanted else None


def _for_each_target(class_weight: Any, names: list[str]) -> dict[str, Any]:
    """From one setting for all, a list as in scikit-learn, or a mapping from their names."""
    if isinstance(class_weight, list | tuple):
        if len(class_weight) != len(names):
            raise InputError(
                f"class_weight lists {len(class_weight)} items, and y has {len(names)} targets."
            )
        return dict(zip(names, class_weight, strict=True))
    if isinstance(class_weight, Mapping) and class_weight.keys() <= set(names):
        return {name: class_weight.get(name) for name in names}
    return dict.fromkeys(names, class_weight)


def _plain(classes: np.ndarray) -> list[Any]:
    labels = [one.item() if isinstance(one, np.generic) else one for one in classes.tolist()]
    return [one if isinstance(one, int | float | str) else str(one) for one in labels]
