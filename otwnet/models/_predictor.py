"""A trained model as its users hold it."""

from copy import deepcopy
from typing import Any

import numpy as np
import torch

from otwnet._errors import InputError
from otwnet.data._labels import Label
from otwnet.data._preprocessing import Preprocessor
from otwnet.data._series import as_values
from otwnet.models._network import Network

BATCH_VALUES = 1 << 22


class Predictor:
    """A network with its preprocessing and its class names.

    `X` is an array, a tensor or a DataFrame of shape `(T,)`, `(N, T)` or `(N, C, T)`, or a list
    of series of any lengths. A series gets the same answer alone as in any batch.
    """

    def __init__(self, network: Network, preprocessor: Preprocessor, classes: list[Label]) -> None:
        self.network = network.cpu().eval()
        self.preprocessor = preprocessor
        self.classes = list(classes)
        # Matrix products round differently for each batch size; in float64 that does not show.
        self._head = deepcopy(self.network.head).double()

    @property
    def classes_(self) -> np.ndarray:
        """The class labels, in the order of the columns of `predict_proba`."""
        return np.array(self.classes)

    def predict(self, X: Any) -> np.ndarray:
        """The most likely label of each series, `(N,)`."""
        return self.classes_[self.predict_proba(X).argmax(1)]

    def predict_proba(self, X: Any) -> np.ndarray:
        """The probability of each class for each series, `(N, classes)`."""
        values = self.preprocessor.transform(as_values(X, self.preprocessor))
        return self.probabilities(torch.from_numpy(values))

    @torch.no_grad()
    def probabilities(self, x: torch.Tensor) -> np.ndarray:
        """`predict_proba` for series `(N, C, T)` that are already preprocessed."""
        size = max(1, min(self.network.batch_series, BATCH_VALUES // x[0].numel()))
        logits = [self._head(self.network.features(batch).double()) for batch in x.split(size)]
        probabilities = torch.cat(logits).softmax(1).numpy()
        if (failed := np.isnan(probabilities).any(1)).any():
            raise InputError(
                f"Series {failed.argmax() + 1} is so far outside the range of the training data "
                "that the model overflows. Check its units."
            )
        return probabilities

    def __repr__(self) -> str:
        shape = f"channels={self.preprocessor.channels}, length={self.preprocessor.length}"
        return f"<{self.network.config['name']} model: {shape}, {len(self.classes)} classes>"
