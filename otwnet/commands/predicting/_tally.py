"""Running counts, in constant memory: the score, and the series that deserve a word."""

import logging
from dataclasses import dataclass, field

import numpy as np

from otwnet.data._labels import UNSEEN, Label, name_some
from otwnet.data._novelty import NOVEL
from otwnet.data._series import SeriesSet
from otwnet.data._summary import counted
from otwnet.data.reading._checks import missing_labels
from otwnet.models._predictor import Predictor
from otwnet.models.tasks._classification import Classification

logger = logging.getLogger(__name__)


@dataclass
class Tally:
    model: Predictor
    misfits: int = 0
    wild_samples: int = 0
    novel: int = 0
    labelled: int = 0
    right: int = 0
    squared_error: float = 0.0
    absolute_error: float = 0.0
    unseen: int = 0
    examples: dict[Label, None] = field(default_factory=dict)

    def add(self, series: SeriesSet, answers: np.ndarray, novelty: list[str]) -> None:
        self.misfits += self.model.preprocessor.misfits(series.values)
        self.wild_samples += self.model.preprocessor._cleaned(series.values)[1]
        self.novel += sum(float(score) > NOVEL for score in novelty)
        if series.labels is None:
            return
        given = ~missing_labels(series)
        labels, answers = series.labels[given], answers[given]
        truth = self.model.task.encode(labels.tolist())
        self.labelled += len(truth)
        if not isinstance(self.model.task, Classification):
            errors = truth - self.model.task.decode(answers)
            self.squared_error += float(errors @ errors)
            self.absolute_error += float(np.abs(errors).sum())
            return
        self.right += int((truth == answers.argmax(axis=1)).sum())
        self.unseen += int((truth == UNSEEN).sum())
        if len(self.examples) < 3:
            self.examples |= dict.fromkeys(labels[truth == UNSEEN].tolist())

    def report(self) -> None:
        self.model.preprocessor.warn_of_misfits(self.misfits)
        if self.wild_samples:
            logger.info("Replaced %s by medians.", counted(self.wild_samples, "wild sample"))
        if self.novel:
            logger.info("Unlike training, with a novelty above %g: %d series.", NOVEL, self.novel)
        if self.unseen:
            logger.warning(
                "Labels not seen in training, such as %s, count as errors: %d series.",
                name_some(list(self.examples)[:3]),
                self.unseen,
            )
        if self.labelled and isinstance(self.model.task, Classification):
            accuracy = self.right / self.labelled
            logger.info(
                "Accuracy %.4f, error %.4f (%d of %d labelled series are right)",
                *(accuracy, 1 - accuracy, self.right, self.labelled),
            )
        elif self.labelled:
            rmse = (self.squared_error / self.labelled) ** 0.5
            logger.info(
                "RMSE %.4g, MAE %.4g (%d series with a target)",
                *(rmse, self.absolute_error / self.labelled, self.labelled),
            )
