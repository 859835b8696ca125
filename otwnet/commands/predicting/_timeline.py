"""The first recordings and their predictions, kept for a picture."""

import logging
from collections import defaultdict
from pathlib import Path

import numpy as np

from otwnet.commands.predicting._each_target import labelled_by
from otwnet.data._series import SeriesSet
from otwnet.data.reading._checks import missing_labels
from otwnet.models._predictor import Predictor
from otwnet.models.recordings._bouts import Bouts
from otwnet.reporting._figures import channel_names, shorten
from otwnet.reporting._input_plots import MOST_CHANNELS, MOST_POINTS, Track, plot_timeline

logger = logging.getLogger(__name__)

MOST_RECORDINGS = 4


class Timeline:
    def __init__(self, model: Predictor, target: str = "") -> None:
        self.task, self.target, fitted = model.task, target, model.preprocessor
        self.channels = channel_names(fitted.channel_names, fitted.channels)
        self.pieces: dict[int, list[Track]] = defaultdict(list)
        self.recordings: set[int] = set()

    def add(self, series: SeriesSet, predicted: np.ndarray) -> None:
        if series.recordings is None:
            return
        for recording in np.unique(series.recordings).tolist():
            self.recordings.add(recording)
            if recording in self.pieces or len(self.pieces) < MOST_RECORDINGS:
                rows = np.flatnonzero(series.recordings == recording)
                self.pieces[recording].append(self._piece(series.take(rows), predicted[rows]))

    def _piece(self, series: SeriesSet, predicted: np.ndarray) -> Track:
        series = labelled_by(series, self.target)
        assert series.spans is not None
        instants = (series.spans[:, :1] + np.arange(series.values.shape[2])).ravel()
        kept = np.unique(instants, return_index=True)[1]
        kept = kept[:: 1 + len(kept) // MOST_POINTS]
        samples = series.values[:, :MOST_CHANNELS].swapaxes(0, 1).reshape(-1, len(instants))
        truth, given = np.full(len(series), np.nan), ~missing_labels(series)
        if series.labels is not None:
            truth[given] = self.task.encode(series.labels[given].tolist())
        name = series.ids[0] if series.ids else ""
        return Track(name, instants[kept], samples[:, kept], series.spans, predicted, truth)

    def draw(self, path: Path, name: str, bouts: Bouts | None = None) -> None:
        """Nothing is drawn for series that were not cut from a recording."""
        if not self.pieces:
            return
        tracks = list(map(_joined, self.pieces.values()))
        if bouts is not None and bouts.places.spans is not None:
            table, owners = np.c_[bouts.places.spans, bouts.chosen], bouts.places.recordings
            pairs = zip(tracks, self.pieces, strict=True)
            tracks = [track._replace(bouts=table[owners == number]) for track, number in pairs]
        what = f"Predictions of {shorten(self.target)}" if self.target else "Predictions"
        title = f"{what} for {shorten(name, 60)}"
        if len(tracks) < len(self.recordings):
            title += f": the first {len(tracks)} of {len(self.recordings):,} recordings"
        plot_timeline(path, tracks, self.channels, self.task.names, title=title)
        logger.info("Wrote %s", path)


def _joined(pieces: list[Track]) -> Track:
    names, instants, samples, spans, predicted, truth, _ = zip(*pieces, strict=True)
    times, first = np.unique(np.concatenate(instants), return_index=True)
    known = np.concatenate(truth)
    return Track(
        names[0],
        times,
        np.concatenate(samples, axis=1)[:, first],
        np.concatenate(spans),
        np.concatenate(predicted),
        None if np.isnan(known).all() else known,
    )
