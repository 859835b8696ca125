"""A whole recording in memory, cut and answered as `otwnet predict` does with a file."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from otwnet._errors import InputError
from otwnet.data._preprocessing import Changes, Preprocessor
from otwnet.data._series import SeriesSet, as_floats, is_instance, join
from otwnet.data.reading._checks import checked
from otwnet.data.reading._clock import Rate
from otwnet.data.reading._decoding import build_series
from otwnet.data.reading._options import ReadOptions
from otwnet.data.reading._rates import trained_rate
from otwnet.data.reading._remembered import recall
from otwnet.data.reading._segments import Cutter
from otwnet.data.reading._source import Report, Source
from otwnet.data.reading.formats._frames import decode_frame
from otwnet.models._static_input import repeated, static_of_recording
from otwnet.models.recordings._bouts import bouts_of, checked_cost, without_values
from otwnet.models.recordings._model import Model

if TYPE_CHECKING:
    from pandas import DataFrame


def predict_recording(
    model: Model, x: Any, rate: float | None, step: Any, static: Any
) -> "DataFrame":
    segments, answers = _answered(model, x, rate, step, static)
    chosen = model.task.choose(answers, model.calibration)
    return _frame(segments, model.task.fields(answers, chosen))


def bouts(
    model: Model, x: Any, rate: float | None, step: Any, cost: Any, static: Any
) -> "DataFrame":
    cost = checked_cost(model, cost)
    found = bouts_of(model, *_answered(model, x, rate, step, static), cost)
    labels = model.task.decode(found.chosen)
    return _frame(found.places, {"label": labels, "confidence": found.confidence})


def cutter_for(fitted: Preprocessor, rate: float | None, step: Any) -> Cutter:
    """One that cuts as in training. A model of whole series gets segments of their length."""
    stored = fitted.reading or {}
    keys: Any = {
        key: stored[key] for key in ("segment_length", "segment_step", "rate") if key in stored
    }
    keys |= {"resample_rate": "none"} if stored.get("resample_rate") == "none" else {}
    keys = {"segment_length": fitted.length, "rate": fitted.rate} | keys
    given = {k: v for k, v in (("rate", rate), ("segment_step", step)) if v is not None}
    report, optional = Report(points_to_inspect=False), frozenset(keys.keys() - given.keys())
    options = ReadOptions(**keys | given)
    source = Source(Path("x"), options, fitted, report=report, optional=optional, unit="row")
    return Cutter(source, trained_rate(source) or (Rate(rate) if rate else None), None)


def as_channels(x: Any, channels: int, name: str) -> np.ndarray:
    """`(channels, any length)`; one channel needs no axis."""
    values = as_floats(x, name)
    values = values[None] if values.ndim == 1 and channels == 1 else values
    if values.ndim != 2 or len(values) != channels:
        is_turned = values.ndim == 2 and values.shape[1] == channels
        raise InputError(
            f"{name} must have the shape ({channels}, samples), with a row for each of the "
            f"model's channels; got {values.shape}.{' Transpose it.' * is_turned}"
        )
    return values


def _answered(
    model: Model, x: Any, rate: float | None, step: Any, static: Any
) -> tuple[SeriesSet, np.ndarray]:
    cutter = cutter_for(model.preprocessor, rate, step)
    segments, answers, changes = [], [], Changes()
    static = static_of_recording(static, model.preprocessor)
    for part in cutter.cut(_recordings(x, cutter.source, model.preprocessor)):
        if static is not None:
            if part.recordings is not None and part.recordings.any():
                raise InputError("static is for one recording, and x has several. Give it each.")
            part = replace(part, static=repeated(static, len(part)))
        found = model.answer(checked(part, cutter.source), tell=False)
        segments.append(without_values(part))
        answers.append(found.values)
        changes += found.changes
    model.preprocessor.tell(changes)
    return join(segments, "x"), np.concatenate(answers)


def _recordings(x: Any, source: Source, fitted: Preprocessor) -> Iterable[SeriesSet]:
    if not is_instance(x, "pandas", "DataFrame"):
        return [SeriesSet(as_channels(x, fitted.channels, "x")[None])]
    source = recall(source, lambda trial: decode_frame(x, trial))
    source = source.with_keys(layout=source.options.layout or "recording", skip_rows=None)
    return build_series(decode_frame(x, source), source)


def _frame(places: SeriesSet, columns: dict[str, np.ndarray]) -> "DataFrame":
    from pandas import DataFrame

    ids = {places.id_name: places.ids} if places.ids else {}
    return DataFrame(ids | places.place_columns() | columns)
