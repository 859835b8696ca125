"""What `evaluate` says of bouts, where its series are the segments of recordings."""

import logging
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from otwnet.data._series import SeriesSet, join
from otwnet.data.reading._pipeline import read_blocks
from otwnet.data.reading._source import Source
from otwnet.models._predictor import Predictor
from otwnet.models.recordings._bout_scores import bout_scores
from otwnet.models.recordings._bouts import bouts_of, checked_cost, runs_of, without_values
from otwnet.models.tasks._task import Scored

log = logging.getLogger(__name__)


def score_bouts(
    model: Predictor, source: Source, labelled: SeriesSet, scored: Scored, cost: Any
) -> dict[str, float]:
    """No scores unless a classifier can slide along the recordings."""
    events, _ = source.report.lasting.get("events_were", (None, None))
    is_slid = labelled.spans is not None and "segment_length" in labelled.reading
    if "bouts" not in model.task.offers or not is_slid or events == "instants":
        return {}
    # Segments that were cut at events would give away where each bout begins and ends.
    segments, answers = _slid(model, source) if events else (labelled, scored.answers)
    if segments.spans is None:  # each recording is as long as one segment
        return {}
    places, firsts = runs_of(labelled, scored.y)
    smooth, rough = (
        bout_scores(bouts_of(model, segments, answers, price), places, scored.y[firsts])
        for price in (checked_cost(model, cost), 0.0)
    )
    return smooth | {f"unsmoothed_{name}": rough[name] for name in ("bouts", "sample_accuracy")}


def _slid(model: Predictor, source: Source) -> tuple[SeriesSet, np.ndarray]:
    """The segments of the whole recordings, and their answers."""
    blind = replace(source.quietly(), event_files=(), own_events=False, needs_labels=False)
    if isinstance(blind.options.label_column, str):  # it may name a column of the events
        blind.optional |= {"label_column"}
    with closing(read_blocks(blind)) as blocks:
        found = [
            (without_values(part), model.answer(part, watch=False, tell=False).values)
            for part in blocks
        ]
    segments, answers = zip(*found, strict=True)
    return join(segments, source.name), np.concatenate(answers)


def announce_bouts(scores: dict[str, float]) -> None:
    if scores:
        log.info(
            "Bouts in the labelled stretches: %(bouts)d, where there truly are %(true_bouts)d; "
            "bout_f1 %(bout_f1).2f, sample_accuracy %(sample_accuracy).3f\n"
            "  without smoothing: %(unsmoothed_bouts)d, and %(unsmoothed_sample_accuracy).3f",
            scores,
        )
