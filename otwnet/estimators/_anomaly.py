"""`task=anomaly` as a scikit-learn detector of novelties."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils import Tags

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet.data._series import as_pandas
from otwnet.data.reading._by_id import for_each_series
from otwnet.data.sets._dataset import Dataset
from otwnet.data.sets._options import Options
from otwnet.distances._arguments import count
from otwnet.estimators._base import ModelEstimator, as_seed, group_indices
from otwnet.models._config import model_config
from otwnet.models.calibration._threshold import Wanted
from otwnet.training import fit


@exported("otwnet.estimators")
class OTWAnomalyDetector(ModelEstimator):
    """Learns what usual series are like, and flags new ones that are not.

    The signs are scikit-learn's: a lower score is stranger, and `predict` gives -1 for an anomaly.
    The training series themselves score too well, so there is no `fit_predict`.

    Args:
        false_alarm_rate: The share of new usual series that may be flagged. None is 0.01, or
            `1 / (N + 1)` with fewer than 99 series.
        n_prototypes: Rounded up to a multiple of 32.
        scale, unequal: The preprocessing, as for the DataModules.
        axes: "NCT" or "NTC", the order of a 3-D `X`.
        static_columns: As for `OTWNetClassifier`.
        random_state: An int acts as `seed` does for `otwnet train`.

    Attributes:
        offset_: What `decision_function` subtracts from `score_samples`.
    """

    def __init__(
        self,
        *,
        false_alarm_rate: float | None = None,
        n_prototypes: int = 1728,
        scale: str = "none",
        unequal: str = "auto",
        axes: str = "auto",
        static_columns: Sequence[str] | None = None,
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.false_alarm_rate = false_alarm_rate
        self.n_prototypes = n_prototypes
        self.scale = scale
        self.unequal = unequal
        self.axes = axes
        self.static_columns = static_columns
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        return replace(super().__sklearn_tags__(), estimator_type="outlier_detector")

    def fit(self, X: Any, y: Any = None, *, groups: Any = None, static: Any = None) -> Self:
        """Learn from usual series `X`: `(N, T)`, `(N, C, T)` or a list. `y` is ignored.

        `groups` names who or what each series is from; the threshold then holds for new groups.
        With `static` values, a series is also judged by how well it suits them.
        """
        series, seed = self._training_series(X := as_pandas(X)), as_seed(self.random_state)
        if len(series) == 1:
            raise InputError("One series (n_samples=1) does not show what is usual. Give more.")
        groups = for_each_series(groups, "groups", X, series)
        series = self._with_static(series, static, X)
        series = replace(series, labels=None, groups=group_indices(groups, len(series)))
        options = Options(scale=self.scale, unequal=self.unequal, seed=seed, task="anomaly")
        config = model_config(
            "sliding_otwnet", hidden_sizes=[count("n_prototypes", self.n_prototypes)]
        )
        wanted = Wanted(false_alarm_rate=self.false_alarm_rate)
        model = fit(config, Dataset.of("X", series, None, options), seed=seed, wanted=wanted).model
        assert model.calibration.alarm is not None
        self._predictor, self._preprocessor = model, model.preprocessor
        self.offset_ = -model.calibration.alarm.score
        return self

    def score_samples(self, X: Any, *, static: Any = None) -> np.ndarray:
        """Minus the `score` of `otwnet predict`, `(N,)`."""
        series = self._checked(X, static)
        return -self._predictor.anomaly_score(series)

    def decision_function(self, X: Any, *, static: Any = None) -> np.ndarray:
        """Below zero for an anomaly, `(N,)`."""
        return self.score_samples(X, static=static) - self.offset_

    def predict(self, X: Any, *, static: Any = None) -> np.ndarray:
        """-1 for an anomaly and 1 for a usual series, `(N,)`."""
        return np.where(self.decision_function(X, static=static) < 0, -1, 1)
