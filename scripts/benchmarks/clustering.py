"""k-means under DTW against tslearn's, with default starts and no band: CPU time on one thread."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from tslearn.clustering import TimeSeriesKMeans

import otwnet
from benchmarks.timing import Ratio, in_cpu_time
from otwnet.data.sets._sources import ReadContext, read_archive
from otwnet.estimators import OTWClustering

DATASETS = ("GunPoint", "Trace", "SyntheticControl", "ItalyPowerDemand", "CBF")
SEEDS = (0, 1, 2)


def fit_next(models: list[Any], x: np.ndarray) -> None:
    """Fit the first model that is not fitted, so that each round of the timing has another seed."""
    next(model for model in models if not hasattr(model, "labels_")).fit(x)


def compare(name: str) -> Iterator[Ratio]:
    splits = read_archive(ReadContext(), name)[1:3]
    x = np.concatenate([split.values[:, 0] for split in splits])
    count = len({label for split in splits for label in split.labels.tolist()})
    ours = partial(OTWClustering, count, distance="dtw", method="kmeans", band=None)
    theirs = partial(TimeSeriesKMeans, count, metric="dtw")
    sides = []
    for make, data in ((ours, x), (theirs, x[..., None])):
        make(random_state=0).fit(data[:20])
        sides.append(([make(random_state=seed) for seed in SEEDS], data))
    seconds = in_cpu_time(*(partial(fit_next, *side) for side in sides), rounds=len(SEEDS))
    inertias = [
        np.mean([inertia(x, model.cluster_centers_) for model in models]) for models, _ in sides
    ]
    work = f"k-means under DTW on {name}, {len(x):,} series of length {x.shape[1]}"
    yield Ratio(work, "tslearn", *seconds, at_least=20)
    yield Ratio(f"{work}: mean inertia", "tslearn", *inertias, at_most=1, unit="")


def inertia(x: np.ndarray, centres: np.ndarray) -> float:
    return float(otwnet.pairwise_dtw(x, centres.reshape(len(centres), -1)).min(1).sum())


def measure() -> Iterator[Ratio]:
    for name in DATASETS:
        yield from compare(name)
