"""A model's answers for series as they come from a file."""

from collections.abc import Iterator

import numpy as np
import torch

from otwnet._errors import InputError
from otwnet.data._series import SeriesSet
from otwnet.models._predictor import Predictor

STEP_SERIES = 2048  # answered at once
STEP_VALUES = 1 << 22


def parts(block: SeriesSet, model: Predictor) -> Iterator[SeriesSet]:
    """Short series grow when they are resampled, so a block may be too much at once."""
    size = model.preprocessor.channels * model.preprocessor.length
    step = max(1, min(STEP_SERIES, STEP_VALUES // size))
    for start in range(0, len(block), step):
        yield block.take(slice(start, start + step))


def answer(
    part: SeriesSet, model: Predictor, *, warn: bool = True
) -> tuple[torch.Tensor, np.ndarray]:
    """The preprocessed series and their answers. `warn` is for series unlike those of training."""
    x = torch.from_numpy(model.preprocessor.transform(part.values, warn=False))
    try:
        return x, model.answers(x, warn=warn)
    except InputError:  # it counts series within `x`; the user needs the line
        for index, one in enumerate(x.split(1)):
            _refuse_overflow(one, model, part.where(index))
        raise


def _refuse_overflow(series: torch.Tensor, model: Predictor, where: str) -> None:
    try:
        model.answers(series, warn=False)
    except InputError:
        raise InputError(
            f"{where}: the series is so far outside the range of the training data that the model "
            "overflows. Check its units."
        ) from None
