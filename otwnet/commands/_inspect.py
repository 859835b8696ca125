"""`otwnet inspect`: say how an input is read and why, and draw it. Nothing is trained."""

import glob
import logging
import shlex
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf

from otwnet._errors import InputError
from otwnet.commands.runs._folder import choose_folder
from otwnet.data._labels import encode, label_text, name_some, sorted_classes
from otwnet.data._preprocessing import resolve_unequal
from otwnet.data._series import SeriesSet, lengths_of
from otwnet.data._static import Static, static_column
from otwnet.data._summary import Summary, counted
from otwnet.data.reading._advice import try_readings
from otwnet.data.reading._checks import (
    NAMES_AS_LABELS,
    looks_continuous,
    looks_like_names,
    missing_labels,
    where_labels_could_be,
)
from otwnet.data.reading._clock import Rate
from otwnet.data.reading._options import ReadOptions, as_settings
from otwnet.data.reading._pipeline import read_whole
from otwnet.data.reading._source import Reading, Report, Source, UnclearInput
from otwnet.data.sets._options import check_task
from otwnet.reporting._figures import channel_names, shorten
from otwnet.reporting._frequency_panels import plot_spectra
from otwnet.reporting._input_plots import plot_examples

log = logging.getLogger(__name__)

MOST_CLASSES_LISTED, MOST_OF_A_COLUMN = 20, 6
MOST_CLASSES_DRAWN = 8
SHORTEST_FOR_SPECTRA, AVERAGED = 32, 100  # samples, and series of each class
SERIES_DRAWN = 5  # of each class
_TOPICS = ("files", "passed over", "layout", "header", "columns", "arrays", "ignored")


def inspect(cfg: DictConfig) -> None:
    """Describe `cfg.input`, and write `series.png` and `spectra.png`."""
    config: Any = OmegaConf.to_container(cfg)
    check_task(config["task"])
    source = Source.of(
        config["input"],
        ReadOptions(**config["data"], events=config["events"]),
        labels=config["labels"],
        numeric_targets=config["task"] == "regression",
        report=Report(points_to_inspect=False),
    )
    try:
        source, series = _read(source)
    except UnclearInput as error:
        log.warning("%s", error)
        log.info("\nLikely readings:")
        if not (found := _list_readings(source, error.readings)):
            raise InputError("None of them works. Mend what their messages name.") from None
        source, series = found[0]
        log.info("\nThe picture shows the first that works. Inspect with its keys to learn more.")
    else:
        log.info("%s", Summary(source.name).add(series))
        for topic, text in _facts(series, source):
            log.info("  %-12s %s", topic, text)
        if source.report.rivals:
            log.info("\nThe layout is not certain. The likely readings are:")
            _list_readings(source, source.report.rivals)
        log.info("\n%s", (_for_anomalies if cfg.task == "anomaly" else _next_step)(series, source))
    path = choose_folder("inspect", {**config, "resume": False}, []) / "series.png"
    _draw(path, series, source)


def _read(source: Source) -> tuple[Source, SeriesSet]:
    """A folder may hold its own file of labels, which then is the one that does not fit."""
    failure = None
    try:
        series = read_whole(source)
    except InputError as error:
        if isinstance(error, UnclearInput) or not source.report.likely_labels:
            raise
        failure = error
    if not (labels := source.report.likely_labels) or (not failure and series.labels is not None):
        return source, series
    labelled = replace(source, labels=[labels], report=Report(points_to_inspect=False))
    try:
        series = read_whole(labelled)
    except InputError:
        if failure:
            raise failure from None
        return source, series
    log.info("Taking the labels from %s, as labels=%s would.", labels.name, labels)
    return labelled, series


def _list_readings(source: Source, readings: Sequence[Reading]) -> list[tuple[Source, SeriesSet]]:
    """Print each reading with its shape, and return those that work."""
    found = []
    for reading, outcome in try_readings(source, readings, read_whole):
        log.info(
            "\n  %s\n    %s", " ".join(map(shlex.quote, as_settings(reading.keys))), reading.meaning
        )
        if isinstance(outcome, InputError):
            log.info("    fails: %s", outcome)
            continue
        found.append((source.with_keys(**reading.keys), outcome))
        log.info("    shape %s: %s", outcome.values.shape, Summary("").add(outcome).counts())
        if outcome.labels is not None:
            log.info("    %s", _train_command(outcome, found[-1][0]))
    return found


def _facts(series: SeriesSet, source: Source) -> Iterator[tuple[str, str]]:
    notes = source.report.notes
    for topic in (*_TOPICS, "times", "labels", "grouped", "events", "segments"):
        if topic in notes:
            yield topic, notes[topic]
    yield "shape", f"{series.values.shape} as (series, channels, samples)"
    if series.channel_names:
        yield "channels", name_some(series.channel_names, 16)
    if "units" in notes:
        yield "units", notes["units"]
    if series.rate:
        seconds = series.values.shape[2] / series.rate
        yield "rate", f"{Rate(series.rate)}; the longest series lasts {seconds:,.6g} s"
    if series.ids and series.spans is None:
        yield "ids", name_some(series.ids, 3)
    if series.groups is not None:
        yield "groups", f"{len(set(series.groups.tolist())):,}: {name_some(series.groups.tolist())}"

    lengths = lengths_of(series.values)
    shortest, median, longest = np.percentile(lengths, [0, 50, 100], method="lower")
    varied = f"{shortest:,} to {longest:,}, with a median of {median:,}"
    yield "lengths", f"all {longest:,}" if shortest == longest else varied
    gaps = lengths * series.values.shape[1] - (~np.isnan(series.values)).sum(axis=(1, 2))
    some = f"{counted(int(gaps.sum()), 'missing value')} in {np.count_nonzero(gaps):,} series"
    yield "gaps", some if gaps.any() else "none"
    yield "values", f"{np.nanmin(series.values):.6g} to {np.nanmax(series.values):.6g}"

    for index, name in enumerate(series.static.names if series.static else ()):
        assert series.static is not None
        yield "" if index else "static", f"{shorten(name)}: {_in_brief(series.static, name)}"
    if series.labels is None:
        return
    for index, name in enumerate(series.target_names or ()):
        labels, are_classes = series.labels[:, index], not _has_quantities(series)
        target = Static({name: static_column(labels, name, is_category=are_classes)})
        yield "" if index else "targets", f"{shorten(name)}: {_in_brief(target, name)}"
    is_missing = missing_labels(series)
    if is_missing.any():
        yield (
            "unlabelled",
            f"{is_missing.sum():,} series, first at {series.where(int(is_missing.argmax()))}",
        )
    if series.target_names:
        return
    labels = series.labels[~is_missing]
    if _has_quantities(series):
        yield (
            "targets",
            f"{labels.min():.6g} to {labels.max():.6g}, with a mean of {labels.mean():.6g}",
        )
        return
    classes = sorted_classes(labels)
    counts = Counter(encode(labels.tolist(), classes).tolist())
    for index, label in enumerate(classes[:MOST_CLASSES_LISTED]):
        share = f"{counts[index]:,} ({counts[index] / len(labels):.0%})"
        yield "" if index else "classes", f"{shorten(label_text(label), 40)}: {share}"
    if classes[MOST_CLASSES_LISTED:]:
        yield "", f"and {len(classes) - MOST_CLASSES_LISTED:,} more"


def _in_brief(static: Static, name: str) -> str:
    is_gap = static.gaps(name)
    known, gaps = static.columns[name][~is_gap], f"; {is_gap.sum():,} missing" * bool(is_gap.any())
    if not len(known):
        return "all missing"
    if static.is_numeric(name):
        return f"numbers from {known.min():.6g} to {known.max():.6g}, mean {known.mean():.6g}{gaps}"
    counts = Counter(known.tolist())
    some = ", ".join(f"{shorten(x)} ({n:,})" for x, n in counts.most_common(MOST_OF_A_COLUMN))
    more = len(counts) - MOST_OF_A_COLUMN
    return f"{some}{f' and {more:,} more' * (more > 0)}{gaps}"


def _for_anomalies(series: SeriesSet, source: Source) -> str:
    if series.target_names:
        return "task=anomaly takes one label for each series, or none. Set data.label_column."
    counts = Counter(() if series.labels is None else series.labels.tolist())
    keys, advice = ["model=sliding_otwnet", "task=anomaly"], "All series are taken to be usual."
    if len(counts) > 1:
        usual = counts.most_common(1)[0][0]
        keys.append(as_settings({"usual": usual})[0].removeprefix("data."))
        advice = "usual names the label to learn from; this is the commonest."
    return f"To train:\n  {_train_command(series, source, keys)}\n{advice}\n"


def _has_quantities(series: SeriesSet) -> bool:
    return series.numeric_targets or looks_continuous(series)


def _next_step(series: SeriesSet, source: Source) -> str:
    if series.labels is None:
        return f"Training needs labels. {where_labels_could_be(series, source)}"
    advice = f"Beware: {NAMES_AS_LABELS}\n" * looks_like_names(series)
    if not series.target_names and len(set(series.labels.tolist())) == 1:
        advice = "All series have one label, and training needs at least two.\n"
    more = "Adding cv=5 gives an estimate of its score."
    if series.groups is None and "files" in source.report.notes:
        more += " If several files are from one person or machine, set data.group_pattern too."
    if series.rate and resolve_unequal("auto", series.values, series.reading) == "resample":
        more += "\nThe series are stretched to one length; data.unequal=pad keeps their rate."
    return f"{advice}To train:\n  {_train_command(series, source)}\n{more}\n"


def _as_typed(path: Path) -> str:
    """In a config, `${` names another key, so such a file is given by a glob that matches it."""
    text = str(path)
    if "${" not in text:
        return text
    return (glob.escape(text) if path.exists() else text).replace("${", "$[{]")


def _train_command(series: SeriesSet, source: Source, task: Sequence[str] = ()) -> str:
    def paths(given: Sequence[Path]) -> Any:
        return list(map(_as_typed, given)) if given[1:] else _as_typed(given[0])

    keys = {"train": paths(source.inputs)}
    keys |= {"train_labels": paths(source.labels)} if source.labels else {}
    if source.has_events:
        keys["train_events"] = paths(source.event_files) if source.event_files else "own"
    keys |= (
        source.report.rivals[0].keys if source.report.rivals and not source.options.layout else {}
    )
    if series.spans is not None and "label_column" in series.reading:  # it may have been a guess
        keys["label_column"] = series.reading["label_column"]
    model, *more = task or ["model=otw_ensemble", *["task=regression"] * _has_quantities(series)]
    settings = as_settings(keys | source.options.given())
    return shlex.join(["otwnet", "train", model, "data=files", *settings, *more])


def _draw(path: Path, series: SeriesSet, source: Source) -> None:
    by = ""
    if series.target_names:
        index = int(series.has_target().any(axis=0).argmax())
        by = f", by {shorten(series.target_names[index])}"
        series = series.target(index)[1]
    known = np.flatnonzero(~missing_labels(series))
    sets = {"no labels": np.arange(len(series))}
    title = f"{shorten(source.name, 60)}: {Summary('').add(series).shape()}{by}"
    if series.labels is not None and _has_quantities(series):
        thirds = np.array_split(known[series.labels[known].argsort()], min(3, len(known)))
        sets = {"targets {:.4g} to {:.4g}".format(*series.labels[x[[0, -1]]]): x for x in thirds}
    elif series.labels is not None:
        classes = sorted_classes(series.labels[known])
        indices = encode(series.labels.tolist(), classes)
        drawn = np.sort(
            np.argsort(-np.bincount(indices[known]), kind="stable")[:MOST_CLASSES_DRAWN]
        )
        sets = {f"class {label_text(classes[i])}": np.flatnonzero(indices == i) for i in drawn}
        title += f"\nthe {len(drawn)} largest of {len(classes)} classes" * (
            len(drawn) < len(classes)
        )
    examples = {
        f"{name} ({len(rows):,} series)": series.values[rows[:: -(-len(rows) // SERIES_DRAWN)]]
        for name, rows in sets.items()
    }
    count = series.values.shape[1]
    names = (
        channel_names(series.channel_names, count) if count > 1 else series.channel_names or [""]
    )
    plot_examples(path, examples, names, title=title)
    log.info("Wrote %s", path)
    if series.values.shape[2] >= SHORTEST_FOR_SPECTRA:
        some = {
            name: series.values[rows[:: -(-len(rows) // AVERAGED)]] for name, rows in sets.items()
        }
        title = f"Mean spectra of {shorten(source.name, 60)}"
        plot_spectra(path.with_name("spectra.png"), some, names, series.rate, title=title)
        log.info("Wrote %s", path.with_name("spectra.png"))
