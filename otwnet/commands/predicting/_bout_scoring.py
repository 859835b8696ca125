"""What `evaluate` says of bouts, where its series are the segments of recordings."""

import logging
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from otwnet.commands.predicting._each_target import models_of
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
) -> dict[str, dict[str, float]]:
    """Those of each target; none unless a classifier can slide along the recordings."""
    events, _ = source.report.lasting.get("events_were", (None, None))
    if source.report.lasting.get("static_of_events"):  # which segments between them would lack
        return {}
    is_slid = labelled.spans is not None and "segment_length" in labelled.reading
    models = models_of(model)
    if model.task.name != "classification" or not is_slid or events == "instants":
        return {}
    # Segments that were cut at events would give away where each bout begins and ends.
    segments, answers = _slid(model, source) if events else (labelled, scored.answers)
    if segments.spans is None:  # each recording is as long as one segment
        return {}
    scores, ends = {}, np.cumsum([one.task.size for one in models.values()])
    truths = scored.y.reshape(len(labelled), -1).T
    for (target, one), y, end in zip(models.items(), truths, ends, strict=True):
        if not len(rows := np.flatnonzero(~np.isnan(y))):
            continue
        y, own = y[rows].astype(int), answers[:, end - one.task.size : end]
        places, firsts = runs_of(labelled.take(rows), y)
        smooth, rough = (
            bout_scores(bouts_of(one, segments, own, price), places, y[firsts])
            for price in (checked_cost(one, cost), 0.0)
        )
        unsmoothed = {f"unsmoothed_{name}": rough[name] for name in ("bouts", "sample_accuracy")}
        scores[target] = smooth | unsmoothed
    return scores


def _slid(model: Predictor, source: Source) -> tuple[SeriesSet, np.ndarray]:
    """The segments of the whole recordings, and their answers."""
    blind = replace(source.quietly(), event_files=(), own_events=False, needs_labels=False)
    if isinstance(blind.options.label_column, str | list):  # it may name columns of the events
        blind.optional |= {"label_column"}
    with closing(read_blocks(blind)) as blocks:
        found = [
            (without_values(part), model.answer(part, watch=False, tell=False).values)
            for part in blocks
        ]
    segments, answers = zip(*found, strict=True)
    return join(segments, source.name), np.concatenate(answers)


def announce_bouts(of_targets: dict[str, dict[str, float]]) -> None:
    for target, scores in of_targets.items():
        log.info(
            "Bouts%(of)s in the labelled stretches: %(bouts)d, where there truly are "
            "%(true_bouts)d; bout_f1 %(bout_f1).2f, sample_accuracy %(sample_accuracy).3f\n"
            "  without smoothing: %(unsmoothed_bouts)d, and %(unsmoothed_sample_accuracy).3f",
            {"of": f" of {target}" if target else "", **scores},
        )
