"""A search over settings: its record in search.json, its best trial and its picture."""

import json
import math
import shlex
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from otwnet._atomic import write_text
from otwnet._errors import InputError
from otwnet.reporting._figures import figure, shorten
from otwnet.reporting._runs import METRICS, read_mapping
from otwnet.reporting._summary import is_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SEARCH = "search.json"


@dataclass(frozen=True)
class Trial:
    folder: str
    values: dict[str, Any]  # by key; a choice is its text, as it would be typed
    metrics: dict[str, Any]
    score: float | None  # None if the trial has failed or not finished


@dataclass
class Search:
    command: list[str]  # what every trial shares
    space: dict[str, str]  # what was searched, such as {"model.lr": "interval(0.001,0.1)"}
    logarithmic: list[str]  # the keys that were searched on such a scale
    metric: str | None  # None until a trial has shown which scores there are
    direction: str | None
    values: list[dict[str, Any]] = field(default_factory=list)  # of each trial

    @classmethod
    def read(cls, root: Path) -> "Search | None":
        if not (root / SEARCH).exists():
            return None
        try:
            return cls(**read_mapping(root / SEARCH))
        except TypeError:
            raise InputError(f"{root / SEARCH} is damaged. Restore it, or delete it.") from None

    def write(self, root: Path) -> None:
        write_text(root / SEARCH, json.dumps(asdict(self), indent=2) + "\n")

    def trials(self, root: Path) -> list[Trial]:
        trials = []
        for number, values in enumerate(self.values):
            metrics = read_mapping(root / trial_folder(number) / METRICS)
            score = metrics.get(self.metric or "")
            score = score if is_number(score) else None
            trials.append(Trial(trial_folder(number), values, metrics, score))
        return trials

    def ranked(self, root: Path) -> list[Trial]:
        """The trials with a score, best first. Accuracies often tie, and then the loss decides."""
        split = (self.metric or "").partition("_")[0]

        def order(trial: Trial) -> tuple[float, float]:
            loss = trial.metrics.get(f"{split}_log_loss", trial.metrics.get(f"{split}_loss"))
            sign = -1 if self.direction == "maximize" else 1
            return sign * (trial.score or 0.0), math.inf if loss is None else loss

        return sorted((trial for trial in self.trials(root) if trial.score is not None), key=order)

    def command_of(self, trial: Trial) -> str:
        return shlex.join([*self.command, *(f"{k}={v}" for k, v in trial.values.items())])


def trial_folder(number: int) -> str:
    return f"trial-{number:03}"


def plot_search(path: Path, search: Search, ranked: list[Trial]) -> None:
    """The score against the trial's number and against each key."""
    panels = ["trial", *search.space]
    columns = min(3, len(panels)) if len(panels) != 4 else 2
    rows = math.ceil(len(panels) / columns)
    scores = [trial.score or 0.0 for trial in ranked]
    with figure(path, size=(4 * columns, 0.5 + 3 * rows)) as drawing:
        for number, key in enumerate(panels):
            axes = drawing.add_subplot(rows, columns, number + 1)
            if number == 0:
                places = [float(trial.folder.partition("-")[2]) for trial in ranked]
                axes.locator_params("x", integer=True)
            else:
                places = _places(axes, [trial.values[key] for trial in ranked])
            axes.scatter(places, scores, alpha=0.6, linewidths=0)
            axes.scatter(places[0], scores[0], 160, "C1", marker="*", label="best")
            axes.set(xlabel=key.lstrip("+"), ylabel=search.metric if number % columns == 0 else "")
            if key in search.logarithmic:
                axes.set_xscale("log")
        drawing.suptitle(f"{search.metric} of {len(ranked)} trials; the star is the best")


def _places(axes: "Axes", values: list[Any]) -> list[float]:
    """Numbers stand where they are; choices get a tick each."""
    if not isinstance(values[0], str):
        axes.locator_params("x", integer=isinstance(values[0], int), nbins=5)
        return values
    try:
        choices = sorted(set(values), key=float)
    except ValueError:
        choices = sorted(set(values))
    labels = [shorten(choice.strip("'"), 18) for choice in choices]
    axes.set_xticks(range(len(choices)), labels, rotation=90 * (len("".join(labels)) > 36))
    axes.set_xlim(-0.5, len(choices) - 0.5)
    return [choices.index(value) for value in values]
