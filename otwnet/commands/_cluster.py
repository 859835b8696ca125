"""`otwnet cluster`: cluster the series of a dataset, and score the clusters if it has labels."""

import logging
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from omegaconf import DictConfig
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score, rand_score
from tqdm import tqdm

from otwnet._atomic import write_text
from otwnet._errors import InputError
from otwnet.commands.config._data_section import read_series_of, refuse_described
from otwnet.commands.config._distance_settings import candidates, describe, settings_of
from otwnet.commands.runs._folder import save_metrics
from otwnet.commands.runs._loggers import run_logger
from otwnet.data._labels import UNSEEN, encode, label_text, sorted_classes, spreadsheet_text
from otwnet.data._preprocessing import Preprocessor
from otwnet.data.sets._sources import ReadContext
from otwnet.distances._arguments import count, flag
from otwnet.estimators._agglomerative import nearest_to_classes
from otwnet.estimators._cluster_file import save_clustering
from otwnet.estimators._clustering import OTWClustering, method_of
from otwnet.estimators._measures import OTW, Measure
from otwnet.reporting._cluster_plots import plot_map, plot_members, scale_classically
from otwnet.reporting._distance_plots import plot_dendrogram
from otwnet.reporting._figures import channel_names
from otwnet.reporting._tables import as_cells

log = logging.getLogger(__name__)

PAIRWISE_SERIES = 500  # what `max_series: auto` means where all distances are held
TYPICAL = 5  # members drawn of each cluster
OPTIONS = ("distance", "method", "linkage", "gamma", "n_init", "max_clusters")
# A mean silhouette below these is read as no structure. The many axes of "sliding" keep all low.
LEAST_SILHOUETTE, LEAST_SLIDING_SILHOUETTE = 0.25, 0.1
CLOSE = 0.9  # a runner-up with this share of the best silhouette makes the choice a close one


class _Sample(NamedTuple):
    name: str
    x: np.ndarray
    y: np.ndarray | None  # class indices, if every series has a label
    classes: list[str]
    preprocessor: Preprocessor
    table: pd.DataFrame  # where each series is from


def cluster(cfg: DictConfig) -> None:
    """Cluster the training and test series together. Labels only score, unless asked to choose."""
    method = method_of(cfg.distance, cfg.method)
    choosing = flag("choose_with_labels", cfg.choose_with_labels)
    if choosing and (method == "kmeans" or cfg.n_clusters == "auto"):
        raise InputError(
            "k-means and n_clusters=auto have nothing to choose by the labels. Remove "
            "choose_with_labels."
        )
    sample = _sample(cfg, method == "agglomerative")
    x, y = sample.x, sample.y
    if y is None and (choosing or cfg.n_clusters is None):
        raise InputError(
            f"{sample.name} has no class for every series, so set n_clusters to a number or to "
            "auto, and leave choose_with_labels off."
        )
    # Soft-DTW has DTW's band, and is drawn by DTW, since a map needs distances from 0 up.
    family = "dtw" if cfg.distance == "soft_dtw" else cfg.distance
    tried = [] if family == "sliding" else candidates(family, x, {} if choosing else cfg)
    if len(tried) > 1 and not choosing:
        raise InputError(
            "Without labels nothing can settle auto. Give a value, or set choose_with_labels=true."
        )
    measure = tried[0] if tried else None
    n_clusters = len(sample.classes) if cfg.n_clusters is None else cfg.n_clusters
    options = {key: cfg[key] for key in OPTIONS} | (settings_of(family, measure) if measure else {})
    model = OTWClustering(n_clusters, axes="NCT", random_state=cfg.seed, **options)
    clone(model).set_params(n_clusters=1).fit(x[:2])  # loads the kernels before the clock starts

    with run_logger(cfg):
        start, cpu_start = time.perf_counter(), time.process_time()
        if choosing and y is not None:
            each = tqdm(tried, "Clustering", leave=False, disable=None, delay=1)
            measure, linkage = nearest_to_classes(x, y, each, count("n_clusters", n_clusters))
            model.set_params(linkage=linkage, **settings_of(family, measure))
        clusters = model.fit_predict(x)
        times = {
            "fit_seconds": time.perf_counter() - start,
            "cpu_seconds": time.process_time() - cpu_start,
        }
        scores, verdict = {}, f"{model.n_clusters_} clusters"
        if y is not None:
            rand, adjusted = rand_score(y, clusters), adjusted_rand_score(y, clusters)
            scores = {"rand_index": float(rand), "adjusted_rand_index": float(adjusted)}
            verdict = f"Rand index {rand:.4f}, adjusted {adjusted:.4f}"
        words, settings = _description(model, family, measure)
        words += ", chosen with the labels" * choosing
        folder = Path(cfg.output_dir)
        _draw(folder, sample, model, measure, f"{sample.name}: {verdict}\n{words}")
        table = sample.table.assign(cluster=clusters)
        write_text(folder / "clusters.csv", table.to_csv(index=False, lineterminator="\n"))
        save_clustering(folder / "model.ckpt", model, sample.preprocessor)
        metrics = {"dataset": sample.name, "distance": cfg.distance, "method": method, **scores}
        metrics |= {"choose_with_labels": choosing, **settings, "n_clusters": n_clusters}
        if n_clusters == "auto":
            metrics |= _report_choice(model)
        save_metrics(cfg, metrics | {"series": len(x)} | times)
    log.info("%s on %d series, with %s\nFiles are in %s", verdict, len(x), words, folder)


def _sample(cfg: DictConfig, is_tree: bool) -> _Sample:
    """Up to `max_series` of the training and test series."""
    most = cfg.max_series
    if most == "auto":
        most = PAIRWISE_SERIES if is_tree else None
    elif most is not None:
        count("max_series", most, least=2)
    if cfg.data.get("val_fraction"):
        raise InputError("Clustering has no use for a validation set. Set data.val_fraction=0.")
    data = read_series_of(cfg, ReadContext(needs_labels=False))
    splits = {"train": data.train} | ({} if data.test is None else {"test": data.test})
    options: Any = {"scale": data.options.scale, "unequal": data.options.unequal}
    preprocessor = Preprocessor.fit(
        data.train.values, channel_names=data.train.channel_names, **options
    )
    refuse_described("cluster", splits["train"])
    tables = []
    for name, series in splits.items():
        spans = {name: as_cells(column) for name, column in series.place_columns().items()}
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
        replace(preprocessor, reading=splits["train"].reading or None),
        table.assign(label=table.label.map(spreadsheet_text)),
    )


def _description(
    model: OTWClustering, family: str, measure: Measure | None
) -> tuple[str, dict[str, Any]]:
    """How the clusters were made, in words and as entries of metrics.json."""
    if measure is None:
        return "k-means on the sliding features", {"inertia": model.inertia_}
    words, settings = describe(family, measure), settings_of(family, measure)
    if hasattr(model, "linkage_matrix_"):
        return f"{words}, {model.linkage} linkage", {"linkage": model.linkage, **settings}
    if model.distance == "soft_dtw":
        words = f"Soft-{words.removesuffix(')')} gamma={model.gamma:g})"
        settings["gamma"] = model.gamma
    return f"{words}, k-means", {**settings, "inertia": model.inertia_}


def _report_choice(model: OTWClustering) -> dict[str, Any]:
    """Say how clear the number of clusters was, and return that as entries of metrics.json."""
    scores = model.silhouettes_
    best, *others = sorted(scores, key=lambda size: -scores[size])
    if scores[best] < (
        LEAST_SLIDING_SILHOUETTE if model.distance == "sliding" else LEAST_SILHOUETTE
    ):
        choice, words = "weak", "No number gives well separated clusters"
    elif others and scores[others[0]] > CLOSE * scores[best]:
        choice, words = "close", f"It was close: {others[0]} would do about as well"
    else:
        choice, words = "clear", "The choice is clear"
    if best == model.max_clusters:
        words += ", but more were not tried; raise max_clusters"
    listed = ", ".join(f"{size}: {score:.2f}" for size, score in scores.items())
    log.info("Chose %d clusters. %s.\nMean silhouette by number: %s", best, words, listed)
    return {
        "n_clusters": model.n_clusters_,
        "choice": choice,
        "silhouette": scores[best],
        "silhouettes": {str(size): score for size, score in scores.items()},
    }


def _draw(
    folder: Path, sample: _Sample, model: OTWClustering, measure: Measure | None, title: str
) -> None:
    x, clusters, tree = sample.x, model.labels_, getattr(model, "linkage_matrix_", None)
    _draw_centres(folder / "members.png", sample, model, measure, title)
    if tree is not None:
        y = np.zeros_like(clusters) if sample.y is None else sample.y
        names = ["(none)"] if sample.y is None else sample.classes
        plot_dendrogram(folder / "dendrogram.png", tree, clusters, y, names, title=title)
    rows = np.arange(len(x))
    if measure and tree is None and len(x) > PAIRWISE_SERIES:
        rows = np.random.default_rng(0).permutation(rows)[:PAIRWISE_SERIES]
        title += f"; {len(rows)} of the {len(x):,} series"
    points = scale_classically(measure.pairwise(x[rows])) if measure else model.embedding_[:, :2]
    classes = None if sample.y is None else (sample.y[rows], sample.classes)
    plot_map(folder / "map.png", points, clusters[rows], classes, title=title)


def _draw_centres(
    path: Path, sample: _Sample, model: OTWClustering, measure: Measure | None, title: str
) -> None:
    # OTW hardly sees a ripple whose period is its window, so its centres gather one.
    period = measure.window if isinstance(measure, OTW) else 1
    has_ripple = 1 < period <= sample.x.shape[2] // 2
    members = []
    for index, centre in enumerate(model.cluster_centers_):
        rows = model.labels_ == index
        series = sample.x[rows]
        if measure:
            apart = measure.pairwise(series, centre[None])[:, 0]
        else:
            apart = np.square(model.embedding_[rows] - model.embedding_[rows].mean(0)).sum(1)
        if has_ripple:
            mean, ends = series.mean(0), (period // 2, (period - 1) // 2)
            rest = sliding_window_view(centre - mean, period, 1).mean(2)
            centre = mean + np.pad(rest, ((0, 0), ends), "edge")
        members.append(
            np.concatenate([centre[None], series[apart.argsort(kind="stable")[:TYPICAL]]])
        )
    names = channel_names(sample.preprocessor.channel_names, sample.x.shape[1])
    sizes = np.bincount(model.labels_).tolist()
    plot_members(path, members, sizes, names, title=title, smoothed=has_ripple)
