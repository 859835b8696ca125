"""`otwnet cluster`: cluster the series of a dataset, and score the clusters against its labels."""

import logging
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from omegaconf import DictConfig
from sklearn.metrics import adjusted_rand_score, rand_score
from tqdm import tqdm

from otwnet._atomic import write_text
from otwnet._errors import InputError
from otwnet.commands.config._data_section import build_data
from otwnet.commands.config._distance_settings import candidates, describe, settings_of
from otwnet.commands.runs._folder import save_metrics
from otwnet.commands.runs._loggers import run_logger
from otwnet.data._labels import UNSEEN, label_text, spreadsheet_text
from otwnet.data.modules._series_module import SeriesDataModule
from otwnet.distances._arguments import count, flag
from otwnet.estimators._clustering import LINKAGES, agglomerate, check_clustering
from otwnet.estimators._measures import Measure
from otwnet.reporting._distance_plots import plot_dendrogram

log = logging.getLogger(__name__)


class _Clustering(NamedTuple):
    measure: Measure
    linkage: str
    tree: np.ndarray
    clusters: np.ndarray


def cluster(cfg: DictConfig) -> None:
    """Cluster the training and test series together. Labels only score, unless asked to choose."""
    choosing = flag("choose_with_labels", cfg.choose_with_labels)
    count("max_series", cfg.max_series, least=2)
    data = build_data(cfg)
    if data.val is not None:
        raise InputError("Clustering has no use for a validation set. Set data.val_fraction=0.")
    x, y, table = _sample(data, cfg.max_series, cfg.seed)
    n_clusters = len(np.unique(y)) if cfg.n_clusters is None else cfg.n_clusters
    check_clustering(len(x), n_clusters, cfg.linkage)
    tried = candidates(cfg.distance, x, {} if choosing else cfg)
    if len(tried) > 1 and not choosing:
        raise InputError(
            "Without labels nothing can settle auto. Give a value, or set choose_with_labels=true."
        )
    tried[0].pairwise(x[:2])  # loads the kernel before the clock starts

    with run_logger(cfg):
        start, cpu_start = time.perf_counter(), time.process_time()
        results = _clusterings(x, tried, LINKAGES if choosing else [cfg.linkage], n_clusters)
        if choosing:
            best = max(results, key=lambda result: rand_score(y, result.clusters))
        else:
            [best] = results
        times = {
            "fit_seconds": time.perf_counter() - start,
            "cpu_seconds": time.process_time() - cpu_start,
        }
        rand, adjusted = rand_score(y, best.clusters), adjusted_rand_score(y, best.clusters)

        folder, names = Path(cfg.output_dir), list(map(label_text, data.classes))
        method = f"{describe(cfg.distance, best.measure)}, {best.linkage} linkage"
        method += ", chosen with the labels" if choosing else ""
        scores = f"Rand index {rand:.4f}, adjusted {adjusted:.4f}"
        title = f"{data.name}: {scores}\n{method}"
        plot_dendrogram(folder / "dendrogram.png", best.tree, best.clusters, y, names, title=title)
        table = table.assign(label=[spreadsheet_text(names[k]) for k in y], cluster=best.clusters)
        write_text(folder / "clusters.csv", table.to_csv(index=False, lineterminator="\n"))
        metrics = {
            "dataset": data.name,
            "distance": cfg.distance,
            "rand_index": float(rand),
            "adjusted_rand_index": float(adjusted),
            "choose_with_labels": choosing,
            "linkage": best.linkage,
            **settings_of(cfg.distance, best.measure),
            "n_clusters": n_clusters,
            "series": len(x),
        }
        save_metrics(cfg, metrics | times)
    log.info("%s on %d series, with %s\nFiles are in %s", scores, len(x), method, folder)


def _sample(
    data: SeriesDataModule, most: int, seed: int
) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """Up to `most` series, their classes, and the split and the row that each comes from."""
    splits = {name: split for name in ("train", "test") if (split := getattr(data, name))}
    x, y = (np.concatenate(parts) for parts in zip(*splits.values(), strict=True))
    places = [(name, row) for name, split in splits.items() for row in range(len(split.y))]
    known = np.flatnonzero(y != UNSEEN)
    if len(known) < len(y):
        log.warning("For clustering, the test series with such a label are left out.")
    rows = np.sort(np.random.default_rng(seed).permutation(known)[:most])
    return x[rows], y[rows], pd.DataFrame(places, columns=["split", "series"]).iloc[rows]


def _clusterings(
    x: np.ndarray, tried: Sequence[Measure], linkages: Sequence[str], n_clusters: int
) -> Iterator[_Clustering]:
    for measure in tqdm(tried, "Clustering", leave=False, disable=None, delay=1):
        distances = measure.pairwise(x)
        for linkage in linkages:
            yield _Clustering(measure, linkage, *agglomerate(distances, n_clusters, linkage))
