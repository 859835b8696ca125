"""Which samples made a model give its answer, found by blanking stretches of the series.

Only the model's answers are used, so this serves every model, with its preprocessing.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from otwnet._errors import InputError
from otwnet.data._labels import name_some
from otwnet.data._series import SeriesSet, as_pandas, is_instance, lengths_of
from otwnet.data._static import Static
from otwnet.data.reading._objects import as_series
from otwnet.models._predictor import Predictor
from otwnet.models._static_input import repeated, with_models_static

WINDOWS = (0.05, 0.1, 0.2)  # shares of the length
OVERLAP = 4  # windows of each size that cover a sample
MOST_CHANNELS = 24  # in which stretches are tried: those that matter most when blanked whole
BLOCK_VALUES = 1 << 21
BLANKED = (0.25, 0.5, 0.75, 0.9, 0.999)  # shares of the support, to see what is left of the lead
MAD_TO_DEVIATION = 1.4826

Stretch = tuple[int, slice]  # a channel, and steps of it


class Attribution(NamedTuple):
    values: np.ndarray  # (C, T), in the units of the task's lead
    placeless: float  # the share of the lead that blanking its support does not remove


def attribute(model: Any, X: Any, *, static: Any = None, target: Any = None) -> np.ndarray:
    """How much each sample speaks for the answer that `model` gives its series: `(N, C, T)`.

    Values are in logits of the predicted class's lead over the mean class or, in regression, in
    the target's units, away from the training mean. Below zero a sample speaks against the answer.
    Gaps and padding get 0. A series takes about 150 predictions for each channel.

    Args:
        model: From `otwnet.load`, or a fitted `OTWNetClassifier` or `OTWNetRegressor`.
        X: Series, in any form that `model.predict` takes.
        static: Their static values, if the model takes any. These stay as they are.
        target: Of a model with several, the name or the position of the one to explain.
    """
    if isinstance(model, Predictor):
        series = as_series(X, model.preprocessor)
    elif hasattr(model, "_predictor"):
        values, model = model._new_values(X), model._predictor
        # Only a table has ids, by which static values are matched.
        is_table = is_instance(as_pandas(X), "pandas", "DataFrame") and model.preprocessor.static
        series = as_series(X, model.preprocessor) if is_table else SeriesSet(values)
    else:
        raise InputError(
            "model must come from otwnet.load, or be a fitted OTWNetClassifier or "
            f"OTWNetRegressor; got {type(model).__name__}."
        )
    if model.targets or target is not None:
        model = _target(model, target)
    # This names a bad series by its place in X, and gives any warning once.
    if static is not None:
        series = with_models_static(series, static, model.preprocessor, X)
    model.answer(series)
    each = (series.take(slice(row, row + 1)) for row in range(len(series)))
    return np.stack([attribution(model, one.values[0], one.static).values for one in each])


def _target(model: Predictor, target: Any) -> Predictor:
    for index, (name, one) in enumerate(model.targets.items()):
        if target in (index, name):
            return one
    has = f"the targets {name_some(model.targets, 12)}" if model.targets else "only one target"
    raise InputError(f"target={target!r} does not name a target of this model, which has {has}.")


def static_support(model: Predictor, one: SeriesSet) -> dict[str, float]:
    """What each static value of `one` series adds to the lead, beside an average value."""
    fitted = model.preprocessor
    if fitted.static is None:
        return {}
    x, coded = fitted.transform(one.values, warn=False), fitted.coded(one)[0]
    numbers, length = fitted.static.numbers(one.static, 1)[0], int(lengths_of(one.values)[0])
    without = fitted.static.without_each(numbers, length)
    copies = np.vstack([coded, *without.values()], dtype=np.float32)  # type: ignore[list-item]
    answers = model.values_for(x.repeat(len(copies), 0), copies)
    lead, *others = model.task.leads(answers, answers[0]).tolist()
    return {name: lead - other for name, other in zip(without, others, strict=True)}


def attribution(model: Predictor, series: np.ndarray, static: Static | None = None) -> Attribution:
    """For one `series`, `(C, T)`, as it was read, with the one row of its `static` values."""

    def answers_for(values: np.ndarray) -> np.ndarray:
        copies = SeriesSet(values, static=repeated(static, len(values)))
        return model.answer(copies, watch=False, tell=False).values

    series = series.astype(np.float64)
    length = int(lengths_of(series[None])[0])
    blank = np.where(np.isnan(series), np.nan, np.nanmean(series, 1, keepdims=True))
    answer = answers_for(series[None])[0]
    lead = model.task.leads(answer[None], answer)[0]

    def drops(stretches: Sequence[Stretch]) -> np.ndarray:
        copies, size = _blanked(series, blank, stretches), max(1, BLOCK_VALUES // series.size)
        blocks = iter(lambda: list(islice(copies, size)), [])
        answers = np.concatenate([answers_for(np.stack(block)) for block in blocks])
        return lead - model.task.leads(answers, answer)

    # Within a stretch, a sample gets the more credit the more that blanking changes it.
    change = np.nan_to_num((series - blank) ** 2)
    channels = np.flatnonzero(change.any(1))
    if len(channels) > MOST_CHANNELS:
        whole = drops([(channel, slice(None)) for channel in channels.tolist()])
        channels = channels[np.argsort(-np.abs(whole))[:MOST_CHANNELS]]
    values = np.zeros_like(series)
    for share in WINDOWS if len(channels) else ():
        width = max(1, round(share * length))
        step = max(1, width // OVERLAP)
        starts = range(step - width, length, step)
        stretches = [(int(c), slice(max(0, at), at + width)) for c in channels for at in starts]
        for stretch, drop in zip(stretches, _beyond_the_usual(drops(stretches)), strict=True):
            if total := change[stretch].sum():
                values[stretch] += drop * change[stretch] / total * step / width / len(WINDOWS)

    rest = model.task.leads(answers_for(_without_support(series, blank, values)), answer).min()
    return Attribution(values, float(np.clip(rest / lead, 0, 1)) if lead > 0 else 1.0)


def _without_support(series: np.ndarray, blank: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Copies in which the samples that speak most for the answer are blanked, ever more of them."""
    support = np.sort(values.clip(min=0), axis=None)[::-1]
    cuts = support[np.searchsorted(support.cumsum(), np.array(BLANKED) * support.sum())]
    return np.stack([np.where((values >= cut) & (values > 0), blank, series) for cut in cuts])


def _blanked(
    series: np.ndarray, blank: np.ndarray, stretches: Sequence[Stretch]
) -> Iterator[np.ndarray]:
    for stretch in stretches:
        copy = series.copy()
        copy[stretch] = blank[stretch]
        yield copy


def _beyond_the_usual(drops: np.ndarray) -> np.ndarray:
    """Any flat stretch is new to the model and moves its answer a little; that says nothing."""
    centre = np.median(drops)
    spread = MAD_TO_DEVIATION * np.median(np.abs(drops - centre))
    return drops - drops.clip(min(0, centre - spread), max(0, centre + spread))
