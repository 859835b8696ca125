"""`otwnet knn`: classify the test set by the nearest training series."""

import logging
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any, Self

import numpy as np
from omegaconf import DictConfig
from tqdm import tqdm

from otwnet._errors import InputError
from otwnet.commands.config._data_section import read_series_of, refuse_described
from otwnet.commands.config._distance_settings import candidates, describe, settings_of
from otwnet.commands.runs._folder import save_metrics
from otwnet.commands.runs._loggers import run_logger
from otwnet.data._labels import label_text
from otwnet.data.sets._part import Part
from otwnet.data.sets._sources import ReadContext
from otwnet.distances._arguments import count
from otwnet.estimators._measures import Measure
from otwnet.estimators._neighbours import KNeighborsOTWClassifier
from otwnet.estimators._selection import check_selection, validation_error
from otwnet.models.tasks._classification import Classification
from otwnet.reporting._distance_plots import plot_selection
from otwnet.reporting._score_plots import plot_confusion
from otwnet.reporting._summary import mean_and_interval

log = logging.getLogger(__name__)


class _Search(KNeighborsOTWClassifier):
    """The estimator under any of the command's distances, with a choice for each random split."""

    cfg: DictConfig
    errors = np.zeros((1, 1))  # of validation, `(splits, candidates)`

    def _candidates(self, x: np.ndarray) -> Sequence[Measure]:
        self.tried = candidates(self.cfg.distance, x, self.cfg)
        return self.tried

    def _best(self, tried: Sequence[Measure], part: Part, neighbours: int) -> Measure:
        cfg = self.cfg
        self.errors = np.empty((cfg.repeats if cfg.selection == "holdout" else 1, len(tried)))
        bar: Any = {"total": self.errors.size, "leave": False, "disable": None, "delay": 1}
        for split, index in tqdm(np.ndindex(self.errors.shape), "Choosing", **bar):
            options: Any = {"selection": cfg.selection, "seed": [cfg.seed, split]}
            self.errors[split, index] = validation_error(tried[index], part, **options)
        return tried[self.errors[0].argmin()]

    def _keep(self, measure: Measure) -> Self:  # type: ignore[override]
        self._kept = measure
        return self

    @property
    def _measure(self) -> Measure:
        return self._kept


def knn(cfg: DictConfig) -> None:
    """Choose the settings on the training set, once or for each random split, then test them."""
    check_selection(cfg.selection)
    count("repeats", cfg.repeats)
    data = read_series_of(cfg, ReadContext()).dataset()
    refuse_described("knn", data.train.series)
    if data.test is None:
        raise InputError("`otwnet knn` needs a test set to classify. Set data.test.")
    if not data.classes:
        raise InputError(f"`otwnet knn` classifies, and {data.name} has numeric targets.")
    preprocessor = data.preprocessor()
    x, y, queries, truth = (
        tensor.numpy() for part in (data.train, data.test) for tensor in part.split(preprocessor)
    )
    search = _Search(axes="NCT")
    search.cfg = cfg
    search._candidates(x)[0].nearest(x[:1], x[:1], 1)  # loads the kernel before the clock starts

    with run_logger(cfg):
        start = time.perf_counter()
        search.fit(x, y, groups=data.train.groups)
        tried, validation = search.tried, search.errors
        chosen = [tried[best] for best in validation.argmin(1)]
        fitted = time.perf_counter()
        predicted = {one: search._keep(one).predict(queries) for one in set(chosen)}
        tested = time.perf_counter()
        errors = np.array([(predicted[one] != truth).mean() for one in chosen])
        usual = Counter(chosen).most_common(1)[0][0]

        folder, method = Path(cfg.output_dir), describe(cfg.distance, usual)
        title = f"{data.name}: 1-NN with {method}"
        confusion = Classification(data.classes).confusion(truth, predicted[usual])
        names = list(map(label_text, data.classes))
        plot_confusion(folder / "confusion.png", confusion, names, title=title)
        if len(tried) > 1:
            plot_selection(
                folder / "selection.png",
                [astuple(one)[0] for one in tried],
                validation.mean(0),
                tried.index(usual),
                name=next(iter(settings_of(cfg.distance, usual))),
                title=title,
            )
        metrics = {
            "dataset": data.name,
            "distance": cfg.distance,
            "selection": cfg.selection,
            "test_accuracy": 1 - float(errors.mean()),
            "test_error": float(errors.mean()),
            **settings_of(cfg.distance, usual),
            "fit_seconds": fitted - start,
            "test_seconds": (tested - fitted) / len(predicted),
        }
        summary = f"Test error {errors.mean():.4f} with {method}"
        if (estimate := mean_and_interval(errors.tolist())).ci95 is not None:
            metrics |= {"test_error_ci95": estimate.ci95, "test_errors": errors.tolist()}
            basis = "95%, " * ("±" in estimate.text(4)) + f"{len(errors)} splits"
            summary = f"Test error {estimate.text(4)} ({basis}), most often with {method}"
        save_metrics(cfg, metrics)
    log.info("%s\nFiles are in %s", summary, folder)
