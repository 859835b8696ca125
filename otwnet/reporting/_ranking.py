"""Methods ranked over several datasets, ours alone or among published results."""

import csv
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from otwnet._errors import InputError
from otwnet.reporting._summary import Group

Scores = dict[str, dict[str, float]]  # method -> dataset in lower case -> score

# Published tables have four decimals. Without rounding, equal results would not tie.
_DECIMALS = 4
_FORM = "It needs a header, a first column of dataset names, and a column for each method."


@dataclass(frozen=True)
class Ranking:
    metric: str
    methods: list[str]  # the best first
    ours: set[str]
    datasets: list[str]
    left_out: list[str]  # datasets that some method has no result for
    scores: np.ndarray  # (datasets, methods)
    mean_ranks: np.ndarray  # (methods,)


def lower_is_better(metric: str) -> bool:
    return metric.endswith(("error", "loss", "rmse", "mae", "seconds"))


def rank(groups: Sequence[Group], metric: str, published: Scores) -> Ranking | None:
    """Rank on the datasets that every method has; None if there is nothing to compare."""
    ours: Scores = defaultdict(dict)
    names = {}
    for group in groups:
        if estimate := group.estimate(metric):
            ours[group.method][group.dataset.casefold()] = estimate.mean
            names[group.dataset.casefold()] = group.dataset
    every = ours | {f"{m} (published)" if m in ours else m: s for m, s in published.items()}
    shared = [key for key in names if all(key in scores for scores in every.values())]
    if published and not shared:
        raise InputError(
            "The published table and the runs have no dataset that every method has a result "
            f"for. The runs have {', '.join(list(names.values())[:5])}. {_FORM}"
        )
    if len(every) < 2 or len(shared) < (1 if published else 2):
        return None

    from scipy.stats import rankdata

    methods = list(every)
    scores = np.array([[every[method][key] for method in methods] for key in shared])
    scores = scores.round(_DECIMALS)
    losses = scores if lower_is_better(metric) else -scores
    mean_ranks = rankdata(losses, axis=1).mean(axis=0)
    order = np.lexsort((losses.mean(axis=0), mean_ranks))
    return Ranking(
        metric,
        [methods[index] for index in order],
        set(ours),
        [names[key] for key in shared],
        [name for key, name in names.items() if key not in shared],
        scores[:, order],
        mean_ranks[order],
    )


def read_published(path: Path, metric: str) -> Scores:
    """A table of `metric` with a row for each dataset. An empty cell is a missing result."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *rows = [[cell.strip() for cell in row] for row in csv.reader(file) if any(row)]
    except (ValueError, csv.Error):
        raise InputError(f"{path} is empty, or not a CSV file in UTF-8. {_FORM}") from None
    methods = header[1:]
    if not methods or len(set(methods)) < len(methods):
        raise InputError(f"{path} has no methods, or one of them twice. {_FORM}")
    if metric.endswith("accuracy") and any(method.endswith("error") for method in methods):
        raise InputError(f"{path} seems to hold errors, not accuracies. Add metric=test_error.")

    scores: Scores = {method: {} for method in methods}
    for dataset, *cells in rows:
        if len(cells) != len(methods):
            raise InputError(f"{path}: the row of {dataset} is not as long as the header. {_FORM}")
        for method, cell in zip(methods, cells, strict=True):
            where = f"{path}: {method} on {dataset} is {cell!r}"
            try:
                value = float(cell or "nan")
            except ValueError:
                raise InputError(f"{where}, which is not a number. {_FORM}") from None
            if metric.endswith(("accuracy", "error", "index")) and abs(value) > 1:
                raise InputError(f"{where}, but {metric} is at most 1. Give shares, not per cent.")
            if not math.isnan(value):
                scores[method][dataset.casefold()] = value
    return scores
