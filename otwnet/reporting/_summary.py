"""Runs grouped by setting, with means and intervals over their seeds."""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from otwnet.reporting._runs import Run
from otwnet.reporting._settings import as_typed, flatten, is_setting

# A report ranks by the first of these that its runs have.
SCORES = (
    *("cv_accuracy", "cv_rmse", "test_accuracy", "test_error", "test_rmse"),
    *("val_accuracy", "val_rmse", "loo_accuracy", "loo_rmse", "rand_index", "adjusted_rand_index"),
    *(f"{split}_relative_rmse" for split in ("cv", "test", "val", "loo")),  # of several targets
    "test_auroc",  # of anomalies, which have no accuracy
)
TIME = "fit_seconds"
FEWEST_FOR_INTERVAL = 4  # seeds; for two or three, Student's t is 12.7 or 4.3
_NAMING_KEYS = ("model", "distance")  # these name a method even where they do not vary


@dataclass(frozen=True)
class Estimate:
    mean: float
    ci95: float | None  # half the width of Student's interval; None for one seed
    lowest: float
    highest: float

    count: int

    def text(self, digits: int) -> str:
        """The mean with its interval, or with the range where an interval would make no sense."""
        mean = f"{self.mean:.{digits}f}"
        if self.ci95 is None:
            return mean
        # Every score that has limits has them at 0 or 1. The range is true of any other as well.
        is_impossible = (
            self.mean - self.ci95 < 0 <= self.lowest or self.highest <= 1 < self.mean + self.ci95
        )
        if self.count < FEWEST_FOR_INTERVAL or is_impossible:
            return f"{mean} ({self.lowest:.{digits}f} to {self.highest:.{digits}f})"
        return f"{mean} ± {self.ci95:.{digits}f}"


@dataclass(frozen=True)
class Group:
    """The runs of one setting on one dataset."""

    dataset: str
    setting: dict[str, str]
    runs: list[Run]

    @property
    def method(self) -> str:
        """The setting as a short label."""
        words = [
            value if key in (*_NAMING_KEYS, "command") else f"{_short(key, self.setting)}={value}"
            for key, value in self.setting.items()
        ]
        return " ".join(words) or "runs"

    @property
    def finished(self) -> list[Run]:
        return [run for run in self.runs if run.problem is None]

    @property
    def seeds(self) -> int:
        return len({_seed(run) for run in self.finished})

    def estimate(self, metric: str) -> Estimate | None:
        """Repeats of a seed are averaged first: they are no new evidence."""
        by_seed = defaultdict(list)
        for run in self.finished:
            if is_number(run.metrics.get(metric)):
                by_seed[_seed(run)].append(run.metrics[metric])
        values = [statistics.fmean(repeats) for repeats in by_seed.values()]
        return mean_and_interval(values) if values else None


def mean_and_interval(values: Sequence[float]) -> Estimate:
    half = None
    if len(values) > 1:
        from scipy.special import stdtrit

        error = statistics.stdev(values) / math.sqrt(len(values))
        half = float(stdtrit(len(values) - 1, 0.975)) * error
    return Estimate(statistics.fmean(values), half, min(values), max(values), len(values))


def is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def group_runs(runs: Sequence[Run]) -> list[Group]:
    """Group by dataset and by every key that varied, other than the seed."""
    runs = [run for run in runs if run.config or run.metrics]
    datasets = _datasets(runs)
    settings = [_settings(run, dataset) for run, dataset in zip(runs, datasets, strict=True)]
    keys = [key for key in _varied(settings) if key != "data"]
    groups: dict[tuple[str, ...], Group] = {}
    for run, dataset, setting in zip(runs, datasets, settings, strict=True):
        own = {key: setting[key] for key in keys if key in setting}
        identity = (dataset, *(own.get(key, "") for key in keys))
        groups.setdefault(identity, Group(dataset, own, [])).runs.append(run)
    return [groups[key] for key in sorted(groups, key=lambda key: list(map(_in_order, key)))]


def _datasets(runs: Sequence[Run]) -> list[str]:
    """A run that failed has no metrics.json to name its dataset, but others like it may have."""

    def source(run: Run) -> str:
        data = run.config.get("data")
        return str(data.get("name") or data.get("train")) if isinstance(data, dict) else ""

    named = {source(run): run.metrics["dataset"] for run in runs if "dataset" in run.metrics}
    return [
        str(run.metrics.get("dataset") or named.get(source(run)) or Path(source(run)).stem)
        for run in runs
    ]


def _settings(run: Run, dataset: str) -> dict[str, str]:
    config = run.config or {key: run.metrics[key] for key in _NAMING_KEYS if key in run.metrics}
    settings = {"command": run.command} if run.command else {}
    for key, value in flatten(config):
        if is_setting(key) and key not in ("seed", "data.seed", "data._target_"):
            settings[key.removesuffix(".name")] = as_typed(value)
    return settings | {"data": dataset}


def _varied(settings: Sequence[dict[str, str]]) -> list[str]:
    """`model.lr` counts if it varied for one model, not if it merely came with the model."""
    values = defaultdict(set)
    for setting in settings:
        for key, value in setting.items():
            section, dot, _ = key.partition(".")
            values[key, setting.get(section) if dot else None].add(value)
    # A key added with `+` is missing from the other runs of the same kind.
    for (key, owner), seen in values.items():
        section = key.partition(".")[0]
        kin = [s for s in settings if any(other.startswith(f"{section}.") for other in s)]
        if "." in key and any(key not in s for s in kin if s.get(section) == owner):
            seen.add("")
    varied = [key for (key, _), seen in values.items() if len(seen) > 1 or key in _NAMING_KEYS]
    return sorted(set(varied), key=lambda key: (key != "command", key not in _NAMING_KEYS, key))


def _seed(run: Run) -> str:
    return str(run.metrics.get("seed", run.folder))


def _short(key: str, setting: dict[str, str]) -> str:
    leaf = key.rpartition(".")[2]
    return leaf if sum(other.rpartition(".")[2] == leaf for other in setting) == 1 else key


def _in_order(text: str) -> tuple[float, str]:
    """Numbers by size, then words by letter."""
    try:
        return float(text), ""
    except ValueError:
        return math.inf, text.casefold()
