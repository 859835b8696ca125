"""`otwnet cluster`: cluster the series of a dataset, and score the clusters if it has labels."""

import logging
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from omegaconf import DictConfig
from sklearn.metrics import adjusted_rand_score, rand_score
from tqdm import tqdm

from otwnet._atomic import write_text
from otwnet._errors import InputError
from otwnet.commands.config._data_section import data_origin
from otwnet.commands.config._distance_settings import KEYS, candidates, describe, settings_of
from otwnet.commands.runs._folder import save_metrics
from otwnet.commands.runs._loggers import run_logger
from otwnet.data._labels import UNSEEN, encode, label_text, sorted_classes, spreadsheet_text
from otwnet.distances._arguments import count, flag
from otwnet.estimators._clustering import LINKAGES, agglomerate, check_clustering
from otwnet.estimators._embedding import embed, k_means, scale_classically
from otwnet.estimators._measures import Measure
from otwnet.reporting._cluster_plots import plot_map, plot_members
from otwnet.reporting._distance_plots import plot_dendrogram
from otwnet.reporting._figures import channel_names

log = logging.getLogger(__name__)

PAIRWISE_SERIES = 500  # what `max_series: auto` means where all distances are held
TYPICAL = 5  # members drawn of each cluster


class _Sample(NamedTuple):
    name: str
    x: np.ndarray
    y: np.ndarray | None  # class indices, if every series has a label
    classes: list[str]
    channels: list[str]
    table: pd.DataFrame  # where each series is from


class _Clustering(NamedTuple):
    clusters: np.ndarray
    method: str
    settings: dict[str, Any]
    points: np.ndarray | None = None
    distances: np.ndarray | None = None
    tree: np.ndarray | None = None


def cluster(cfg: DictConfig) -> None:
    """Cluster the training and test series together. Labels only score, unless asked to choose."""
    if cfg.distance not in (known := [*KEYS, "sliding"]):
        raise InputError(f"distance must be one of {', '.join(known)}, not {cfg.distance!r}.")
    choosing = flag("choose_with_labels", cfg.choose_with_labels)
    if choosing and cfg.distance == "sliding":
        raise InputError("distance=sliding has nothing to choose. Remove choose_with_labels.")
    sample = _sample(cfg)
    x, y = sample.x, sample.y
    if y is None and (choosing or cfg.n_clusters is None):
        raise InputError(
            f"{sample.name} has no class for every series, so set n_clusters, and leave "
            "choose_with_labels off."
        )
    n_clusters = len(sample.classes) if cfg.n_clusters is None else cfg.n_clusters
    check_clustering(len(x), n_clusters, cfg.linkage)
    tried = (
        [] if cfg.distance == "sliding" else candidates(cfg.distance, x, {} if choosing else cfg)
    )
    if len(tried) > 1 and not choosing:
        raise InputError(
            "Without labels nothing can settle auto. Give a value, or set choose_with_labels=true."
        )
    # This loads the kernel before the clock starts.
    _ = tried[0].pairwise(x[:2]) if tried else embed(x[:2], 1, 0)

    with run_logger(cfg):
        start, cpu_start = time.perf_counter(), time.process_time()
        results = _clusterings(cfg, x, tried, n_clusters)
        best = max(results, key=lambda one: rand_score(y, one.clusters) if choosing else 0)
        times = {
            "fit_seconds": time.perf_counter() - start,
            "cpu_seconds": time.process_time() - cpu_start,
        }
        scores, verdict = {}, f"{best.clusters.max() + 1} clusters"
        if y is not None:
            rand, adjusted = rand_score(y, best.clusters), adjusted_rand_score(y, best.clusters)
            scores = {"rand_index": float(rand), "adjusted_rand_index": float(adjusted)}
            verdict = f"Rand index {rand:.4f}, adjusted {adjusted:.4f}"
        folder, method = Path(cfg.output_dir), best.method + ", chosen with the labels" * choosing
        _draw(folder, sample, best, f"{sample.name}: {verdict}\n{method}")
        table = sample.table.assign(cluster=best.clusters)
        write_text(folder / "clusters.csv", table.to_csv(index=False, lineterminator="\n"))
        metrics = {"dataset": sample.name, "distance": cfg.distance, **scores}
        metrics |= {"choose_with_labels": choosing, **best.settings}
        save_metrics(cfg, metrics | {"n_clusters": n_clusters, "series": len(x)} | times)
    log.info("%s on %d series, with %s\nFiles are in %s", verdict, len(x), method, folder)


def _sample(cfg: DictConfig) -> _Sample:
    """Up to `max_series` of the training and test series."""
    most = cfg.max_series
    if most == "auto":
        most = None if cfg.distance == "sliding" else PAIRWISE_SERIES
    elif most is not None:
        count("max_series", most, least=2)
    if cfg.data.get("val_fraction"):
        raise InputError("Clustering has no use for a validation set. Set data.val_fraction=0.")
    data = data_origin(cfg)
    splits, preprocessor = data._with_any_labels()
    tables = []
    for name, series in splits.items():
        spans = (
            {} if series.spans is None else dict(zip(("start", "end"), series.spans.T, strict=True))
        )
        ids = {} if series.ids is None else {"id": list(map(spreadsheet_text, series.ids))}
        labels = "" if series.labels is None or series.numeric_targets else series.labels.tolist()
        place = {"split": name, "series": range(len(series)), **ids, **spans}
        tables.append(pd.DataFrame({**place, "label": pd.Series(labels, place["series"], object)}))
    table = pd.concat(tables)
    rows = np.sort(np.random.default_rng(cfg.seed).permutation(len(table))[:most])
    if len(rows) < len(table):
        log.info("Clustering %d of the %d series; max_series=null takes all.", most, len(table))
    parts = [preprocessor.transform(series.values, may_widen=True) for series in splits.values()]
    x = np.concatenate(parts)
    table = table.iloc[rows]
    classes = sorted_classes(table.label[table.label != ""].to_numpy())
    y = encode(table.label.tolist(), classes)
    return _Sample(
        data.name,
        x if len(rows) == len(x) else x[rows],
        None if (y == UNSEEN).any() else y,
        list(map(label_text, classes)),
        channel_names(preprocessor.channel_names, x.shape[1]),
        table.assign(label=table.label.map(spreadsheet_text)),
    )


def _clusterings(
    cfg: DictConfig, x: np.ndarray, tried: Sequence[Measure], n_clusters: int
) -> Iterator[_Clustering]:
    if cfg.distance == "sliding":
        points = embed(x, n_clusters, cfg.seed)
        clusters = k_means(points, n_clusters, cfg.seed)
        yield _Clustering(clusters, "k-means on the sliding features", {}, points)
    for measure in tqdm(tried, "Clustering", leave=False, disable=None, delay=1):
        distances = measure.pairwise(x)
        for linkage in LINKAGES if cfg.choose_with_labels else [cfg.linkage]:
            tree, clusters = agglomerate(distances, n_clusters, linkage)
            method = f"{describe(cfg.distance, measure)}, {linkage} linkage"
            settings = {"linkage": linkage, **settings_of(cfg.distance, measure)}
            yield _Clustering(clusters, method, settings, None, distances, tree)


def _draw(folder: Path, sample: _Sample, found: _Clustering, title: str) -> None:
    clusters, points, distances = found.clusters, found.points, found.distances
    members = []
    for index in range(clusters.max() + 1):
        rows = np.flatnonzero(clusters == index)
        if distances is not None:
            apart = distances[np.ix_(rows, rows)].sum(1)
        elif points is not None:
            apart = np.square(points[rows] - points[rows].mean(0)).sum(1)
        members.append(sample.x[rows[apart.argsort(kind="stable")[:TYPICAL]]])
    sizes = np.bincount(clusters).tolist()
    plot_members(folder / "members.png", members, sizes, sample.channels, title=title)
    if distances is not None:
        points = scale_classically(distances)
    assert points is not None
    classes = None if sample.y is None else (sample.y, sample.classes)
    plot_map(folder / "map.png", points[:, :2], clusters, classes, title=title)
    if found.tree is not None:
        y, names = classes or (np.zeros_like(clusters), ["(none)"])
        plot_dendrogram(folder / "dendrogram.png", found.tree, clusters, y, names, title=title)
