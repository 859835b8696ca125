"""The sliding features, for a model of the user's own."""

import warnings
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from sklearn import get_config
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet.data._series import as_pandas
from otwnet.data.reading._by_id import rows_by_id, series_index
from otwnet.distances._arguments import Span, count
from otwnet.distances._sliding_plain import KINDS
from otwnet.estimators._base import SeriesEstimator, as_seed
from otwnet.kernels.sliding_constants import GROUP
from otwnet.models._seeding import DrawingFrom
from otwnet.models.features._sliding import CONSTANT, SlidingFeatures

SAMPLE = 2048  # training series from which the scale of the features is taken
BLOCK = 256  # series whose features are held at once
VARIANCE = 10.0  # of all features together; it suits the default penalties of RidgeClassifierCV


@exported("otwnet.estimators")
class SlidingOTWTransformer(TransformerMixin, SeriesEstimator):
    """The features of `sliding_otwnet`, four for each prototype. It needs no labels.

    They are centred, held to their range in training, and scaled for a linear model, so no scaler
    should follow. `otwnet.nn.SlidingOTWLayer` describes the four kinds.

    Args:
        n_prototypes: Rounded up to a multiple of 32.
        taps, max_window: As for `SlidingOTWLayer`.
        scale, unequal: The preprocessing, as for the DataModules.
        axes: "NCT" or "NTC", the order of a 3-D `X`.
        random_state: Fixes where the prototypes are cut from the training series.
    """

    def __init__(
        self,
        n_prototypes: int = 2304,
        *,
        taps: int = 7,
        max_window: Span = None,
        scale: str = "none",
        unequal: str = "auto",
        axes: str = "auto",
        random_state: int | np.random.RandomState | None = None,
    ) -> None:
        self.n_prototypes = n_prototypes
        self.taps = taps
        self.max_window = max_window
        self.scale = scale
        self.unequal = unequal
        self.axes = axes
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_range")

    def fit(self, X: Any, y: Any = None) -> Self:
        """Cut prototypes from series `X`: `(N, T)`, `(N, C, T)` or a list. `y` is ignored."""
        series = self._training_series(X)
        if rows_by_id(y, "y", X, series) is not None:
            warnings.warn(
                "y is indexed by the series' ids in another order, but the next step of a pipeline "
                "matches it by position. Put y in the order in which the ids first appear in X.",
                stacklevel=2,
            )
        values = self._fit_preprocessor(series)
        generator = torch.Generator().manual_seed(as_seed(self.random_state))
        x = self._prepared(
            values[torch.randperm(len(values), generator=generator)[:SAMPLE].numpy()]
        )
        self._level = np.median(x, (0, 2))[:, None].astype(np.float64)
        self._options: dict[str, Any] = {
            "length": x.shape[2],
            "num_prototypes": -(-count("n_prototypes", self.n_prototypes) // GROUP) * GROUP,
            **{"channels": x.shape[1], "taps": self.taps, "max_window": self.max_window},
        }
        layer = self._blank().layer
        layer.initialize(self._levelled(x), generator=generator)
        # Plain arrays, as they are what a pickle stores.
        self._weights = {name: value.numpy() for name, value in layer.state_dict().items()}
        features = np.concatenate(list(self._raw_blocks(x)))
        self._mean, std = features.mean(0, np.float64), features.std(0, np.float64)
        self._precision = (std > CONSTANT) / std.clip(min=CONSTANT)
        self._range = features.min(0), features.max(0)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """The features of each series, `(N, 4 n_prototypes)`."""
        series = self._new_series(X)
        values = series.values
        weights = np.sqrt(VARIANCE) * self._kind_weights()
        features, done = np.empty((len(values), len(weights)), values.dtype), 0
        for block in self._standard_blocks(values):
            features[done : done + len(block)] = block * weights
            done += len(block)
        output = getattr(self, "_sklearn_output_config", {}).get("transform")
        is_pandas = (output or get_config()["transform_output"]) == "pandas"
        if is_pandas and isinstance(X := as_pandas(X), pd.DataFrame) and len(X) != len(series):
            # scikit-learn would give the features the index of X, which has a row for each instant.
            return pd.DataFrame(features, series_index(X, series), copy=False)
        return features

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Names such as `nearest_17_difference_span25_ch0+2`: the kind, the prototype's number,
        the view that it looks at, how many steps of that it spans, and its channels.
        """
        check_is_fitted(self)
        if input_features is not None:
            known = getattr(self, "feature_names_in_", input_features)
            if not np.array_equal(known, input_features):
                raise InputError("input_features is not equal to feature_names_in_.")
            if len(input_features) != self.n_features_in_:
                raise InputError(
                    "input_features should have length equal to the number of features "
                    f"({self.n_features_in_}), got {len(input_features)}."
                )
        places = []
        for group in self._features().layer._plan:
            span = (group.taps - 1) * group.step * group.stride + group.window
            channels = "_ch" + "+".join(map(str, group.channels))
            places += [f"{group.view}_span{span}{channels * (len(self._level) > 1)}"] * GROUP
        names = [f"{kind}_{index}_{place}" for kind in KINDS for index, place in enumerate(places)]
        return np.array(names, dtype=object)

    def _kind_weights(self) -> np.ndarray:
        """For standardised features, so that their variances add up to 1."""
        return self._blank().shares.double().sqrt().numpy()

    def _standard_blocks(self, values: np.ndarray) -> Iterator[np.ndarray]:
        for block in self._raw_blocks(self._prepared(values)):
            yield (block.clip(*self._range) - self._mean) * self._precision

    def _raw_blocks(self, x: np.ndarray) -> Iterator[np.ndarray]:
        sliding = self._features()
        for start in range(0, len(x), BLOCK):
            features = sliding.raw_matrix(self._levelled(x[start : start + BLOCK])).numpy()
            if not (is_finite := np.isfinite(features).all(1)).all():
                raise InputError(
                    f"X[{start + is_finite.argmin()}] is so far outside the range of the training "
                    "data that its features overflow. Check its units."
                )
            yield features

    def _levelled(self, x: np.ndarray) -> torch.Tensor:
        """Without each channel's level, so that float32 keeps the digits of what varies."""
        return torch.from_numpy(x - self._level).float()

    def _features(self) -> SlidingFeatures:
        features = self._blank()
        features.layer.load_state_dict({k: torch.tensor(v) for k, v in self._weights.items()})
        return features

    def _blank(self) -> SlidingFeatures:
        with DrawingFrom(torch.Generator()):
            return SlidingFeatures(**self._options).float().requires_grad_(False)
