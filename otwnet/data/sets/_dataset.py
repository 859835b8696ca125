"""Labelled series as they were read, in their splits. Nothing here changes once it is made."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from otwnet._errors import InputError
from otwnet.data import _labels
from otwnet.data._labels import UNSEEN, Label, name_some
from otwnet.data._preprocessing import Changes, Preprocessor, lengths_tell, resolve_unequal
from otwnet.data._series import SeriesSet, label_table
from otwnet.data._weights import class_weights
from otwnet.data.sets import _splits, _targets
from otwnet.data.sets._evidence import telling_columns
from otwnet.data.sets._likeness import overlaps
from otwnet.data.sets._options import Options
from otwnet.data.sets._part import Part
from otwnet.data.sets._related import Relations
from otwnet.data.sets._spool import check_fit, lengths_in, shape_of

logger = logging.getLogger(__name__)

USUAL: list[Label] = ["usual", "normal", "healthy", 0]  # where training has no labels to go by
NAMES = {"train": "training", "val": "validation", "test": "test"}
MISPLACED = 0.25  # if training has this share of the test series, they are taken to be misplaced


@dataclass(frozen=True, eq=False)
class Dataset:
    """`labelled` is the whole training source, of which `train` and `val` are parts."""

    name: str
    options: Options  # with nothing left as "auto" that the series settle
    classes: list[Label]  # none in regression; of anomalies, the labels of usual series
    labelled: Part
    relations: Relations  # of `labelled`
    train: Part
    val: Part | None = None
    test: Part | None = None
    test_caveat: str | None = None  # how its scores flatter, where that cannot be prevented
    target_classes: dict[str, list[Label]] = field(default_factory=dict)  # of several, by name
    # Where in the training source each of `labelled` is, which may have left some out.
    places: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    has_targets: bool = True  # False where only the user's own loss knows what they mean
    _told: set[tuple[str, Changes]] = field(default_factory=set, init=False)  # each warning once

    @classmethod
    def of(
        cls,
        name: str,
        train: SeriesSet,
        test: SeriesSet | None,
        options: Options,
        weights: np.ndarray | None = None,
        *,
        keeps_split: bool = False,
        classes: Sequence[Label] = (),
        known: Sequence[Label] = (),
    ) -> Self:
        """From series with labels. `weights` are those of the training series.

        With `keeps_split`, training keeps even the series that the test set also has.
        `classes` are given where there may be some that no training series has.
        `known` are the classes of a model that is to be fine-tuned.
        """
        task = "regression" if train.numeric_targets else "classification"
        task = task if options.task == "auto" else options.task
        unequal = resolve_unequal(options.unequal, shape_of(train), train.reading)
        options, classes = replace(options, task=task, unequal=unequal), list(classes)
        several, places = dict[str, list[Label]](), np.arange(len(train))
        if train.target_names:
            places, train = _with_any_target(train, "training")
            weights = None if weights is None else weights[places]
            test = test and _with_any_target(test, "test")[1]
            several = _targets.classes_of(train, task, name)
        elif task == "anomaly":
            places, train, classes = _usual_series(train, options.usual, name)
        assert train.labels is not None
        if task == "classification" and not several:
            _labels.check_classes(present := _labels.sorted_classes(train.labels), name)
            classes = classes or present
        elif task != "classification" and options.class_weight is not None:
            raise InputError(f"class_weight is for classification, and this task is {task}.")

        def part(series: SeriesSet, split: str, **more: Any) -> Part:
            assert series.labels is not None
            if several:
                y = _targets.encoded(series, several, f"{name}, the {NAMES[split]} set")
                return Part.of(series, y, **more)
            labels = series.labels.tolist()
            if task == "anomaly":
                return Part.of(series, 1 * (_labels.encode(labels, classes) == UNSEEN), **more)
            if classes:
                return Part.of(series, _labels.encode(labels, classes), **more)
            return Part.of(series, _labels.as_targets(labels, _namer(name, split)), **more)

        labelled, tested = part(train, "train", weights=weights), test and part(test, "test")
        if several:
            _targets.check_known(labelled.y, list(several), name)
        if tested and not keeps_split:
            labelled = _without_test_series(labelled, tested, has_classes=task != "regression")
            if len(labelled) < len(places):
                places = places[labelled.rows]
                labelled = replace(labelled, rows=np.arange(len(places)))
        for index, own in enumerate(several.values()):
            if tested and own:
                _warn_of_unseen_labels(tested.series.target(index)[1], own)
        if tested and classes:
            _warn_of_unseen_labels(
                tested.series, classes if UNSEEN in _labels.encode(classes, known) else known
            )
        if caveat := _test_caveat(labelled.series, test) if test else None:
            logger.warning("%s", caveat)
        relations = Relations.of(labelled)
        for note in relations.notes:
            logger.info("%s", note)
        labelled = replace(labelled, groups=relations.groups)
        whole = cls(name, options, classes, labelled, relations, labelled, test_caveat=caveat)
        whole = replace(whole, target_classes=several, places=places)
        return whole._divided(np.ones(len(labelled), dtype=bool), tested or None)

    @classmethod
    def of_arrays(
        cls,
        X: Any,
        y: Any,
        *,
        weights: np.ndarray | None = None,
        groups: Any = None,
        static: Any = None,
        target_names: Sequence[str] | None = None,
        **options: Any,
    ) -> Self:
        """From training series in memory, with any channels before the time, or a `SeriesSet`."""
        more: Any = {"groups": groups, "static": static, "target_names": target_names}
        return cls.of("X", series_of_arrays(X, y, **more), None, Options(**options), weights)

    @property
    def task(self) -> str:
        return self.options.task

    @property
    def parts(self) -> dict[str, Part]:
        """Those of "train", "val" and "test" that there are."""
        return {name: part for name in NAMES if (part := getattr(self, name)) is not None}

    def preprocessor(self, *, robust: bool = False) -> Preprocessor:
        """Fitted to the training split. Refuses series of the other splits that it cannot take."""
        (values, y), series = self.train.distinct.at_hand(self.options.seed), self.train.series
        fitted = Preprocessor.fit(
            values,
            scale=self.options.scale,
            unequal=self.options.unequal,
            channel_names=series.channel_names,
            reading=series.reading,
            strata=self._strata(y) if robust else None,
            targets=y if self.task == "regression" else None,
        )
        distinct = self.train.distinct
        lengths = lengths_in(distinct.series)
        is_telling = robust and lengths_tell(lengths, self._strata(distinct.y))
        fitted = fitted.with_static(
            static := distinct.series.static, lengths if is_telling else None
        )
        if fitted.static and static is not None and len(static.columns) > 1:
            telling = telling_columns(distinct, fitted, are_classes=self.task != "regression")
            fitted = replace(fitted, static=fitted.static.with_pairs(static, telling))
        return self.checked(fitted)

    def _strata(self, y: np.ndarray) -> np.ndarray:
        """Those of each target on its own, shaped as `y`, with -1 for a gap."""
        strata = np.full((len(y), y[0].size), -1)
        columns = _targets.columns_of(y, are_classes=self.task != "regression")
        for own, (rows, column) in zip(strata.T, columns, strict=True):
            own[rows] = _splits.strata_of(column) if len(column) else -1
        return strata.reshape(y.shape)

    def checked(self, fitted: Preprocessor) -> Preprocessor:
        for split, part in self.parts.items():
            changes = check_fit(part.series, fitted, _namer(self.name, split))
            if (split, changes) not in self._told:
                self._told.add((split, changes))
                fitted.tell(changes)
        return fitted

    def folds(self, count: int) -> Iterator[Self]:
        """For each fold of `labelled`, a dataset that has it as its test set.

        That takes its weights and its validation split from the other series.
        """
        strata, seed = _splits.strata_of(self.labelled.y), self.options.seed
        fold_of = _splits.folds(strata, self.labelled.groups, count, seed)
        for held in (fold_of == fold for fold in range(count)):
            test = replace(self.labelled.take(np.flatnonzero(held)), weights=None)
            yield self._divided(self.relations.apart_from(held), test)

    def _divided(self, usable: np.ndarray, test: Part | None) -> Self:
        """With the `labelled` series where `usable` for training, less those for validation."""
        held = np.zeros_like(usable)
        if self.options.val_fraction and usable.any():
            held[usable] = self._hold_out(self.labelled.take(np.flatnonzero(usable)))
        kept = usable & self.relations.apart_from(held)
        if not kept.any():
            raise InputError(
                f"{self.name}: every segment overlaps one that is held out, so none is left to "
                "train on. Shorten data.segment_length."
            )
        weighted = replace(self.labelled, weights=self.weights(kept))
        train, val = (weighted.take(np.flatnonzero(rows)) for rows in (kept, held))
        if self.target_classes:
            _targets.check_known(train.y, list(self.target_classes), f"{self.name}, once split")
        return replace(self, train=train, val=val or None, test=test)

    def _hold_out(self, part: Part) -> np.ndarray:
        strata, options = _splits.strata_of(part.y), self.options
        held = _splits.hold_out(strata, part.groups, options.val_fraction, options.seed)
        if not held.any():
            what = "training series" if part.groups is None else "group of series"
            raise InputError(
                f"{self.name} has one {what} in each class, so none can be held out. "
                "Set data.val_fraction=0."
            )
        return held

    def weights(self, train: np.ndarray | slice = slice(None)) -> np.ndarray | None:
        """Of all `labelled` series, scaled to a mean of 1 over the rows `train`."""
        y, given = self.labelled.y, self.labelled.weights
        weights = np.ones(len(y)) if given is None else given
        if self.classes:
            asked = self.options.class_weight
            weights = weights * class_weights(asked, self.classes, y[train], weights[train])[y]
        return weights / weights[train].mean() if np.ptp(weights) else None


def series_of_arrays(
    X: Any,
    y: Any,
    *,
    groups: Any = None,
    static: Any = None,
    target_names: Sequence[str] | None = None,
    like: SeriesSet | None = None,
) -> SeriesSet:
    """Series with labels `y`: `(N,)`, `(N, K)` for several targets, or None.

    A test set is read `like` its training set. Numbers with a fractional part are no classes.
    """
    from otwnet.data.reading._by_id import for_each_series
    from otwnet.data.reading._objects import as_series
    from otwnet.data.reading._static_objects import with_static

    form: Any = like and {"channel_names": like.channel_names, "reading": like.reading}
    fitted: Any = like and Preprocessor.fit(like.values, unequal="resample", **form)
    series = with_static(
        X if isinstance(X, SeriesSet) else as_series(X, fitted, axes="NCT"), static, X
    )
    if groups is not None:
        series = replace(series, groups=np.asarray(for_each_series(groups, "groups", X, series)))
    if y is not None:
        target_names = target_names or list(map(str, getattr(y, "columns", ())))
        labels = np.asarray(y if np.ndim(y) == 2 else for_each_series(y, "y", X, series))
        labels = labels[:, 0] if labels.shape[1:] == (1,) else labels
        is_numeric = labels.dtype.kind == "f" and bool(np.nan_to_num(labels % 1).any())
        series = replace(series, labels=labels, target_names=None, numeric_targets=is_numeric)
        if labels.ndim == 2:
            names = list(target_names or (f"y_{k}" for k in range(labels.shape[1])))
            table = label_table(np.asarray(y, dtype=object).T)
            series = replace(series, labels=table, target_names=names)
    for key, given, most in (("y", series.labels, 2), ("groups", series.groups, 1)):
        if given is not None and (given.shape[:1] != (len(series),) or given.ndim > most):
            raise InputError(
                f"{key} must have shape ({len(series)},) to match X; got {given.shape}."
            )
    return series


def _namer(name: str, split: str) -> Callable[[int], str]:
    return lambda index: f"{name}, {NAMES[split]} series {index + 1}"


def _with_any_target(series: SeriesSet, split: str) -> tuple[np.ndarray, SeriesSet]:
    if series.labels is None or series.labels.ndim != 2:
        raise InputError(f"The {split} series need a column for each of the several targets.")
    rows, kept = _targets.with_any_target(series)
    if not len(rows):
        raise InputError(f"None of the {split} series has any of the targets.")
    if len(rows) < len(series):
        logger.info("Leaving out %d %s series without any target.", len(series) - len(rows), split)
    return rows, kept


def _usual_series(
    train: SeriesSet, usual: Any, name: str
) -> tuple[np.ndarray, SeriesSet, list[Label]]:
    """The rows to learn from, their series with labels, and the labels that count as usual."""
    named = None if usual is None else list(usual) if isinstance(usual, list | tuple) else [usual]
    if named is not None and not (named and all(isinstance(x, int | float | str) for x in named)):
        raise InputError(f"usual must be a label or a list of labels; got {usual!r}.")
    if train.labels is None:
        classes = named or USUAL
        return (
            np.arange(len(train)),
            replace(train, labels=np.full(len(train), classes[0])),
            classes,
        )
    found = _labels.sorted_classes(train.labels)
    if named is None and len(found) > 1:
        raise InputError(
            f"{name}: task=anomaly learns from usual series alone, and these have the labels "
            f"{name_some(found)}. Name the usual one, as in usual={found[0]}, or a list of them."
        )
    rows = np.flatnonzero(_labels.encode(train.labels.tolist(), named or found) != UNSEEN)
    if not len(rows):
        raise InputError(f"usual={usual} is no label of {name}. There are {name_some(found)}.")
    if len(rows) < len(train):
        logger.info("Learning from the %d usual series of %d.", len(rows), len(train))
        train = train.take(rows)
    return rows, train, named or found


def _without_test_series(train: Part, test: Part, *, has_classes: bool) -> Part:
    """`train` less the test series, where it has many of them and can do without."""
    kept = np.flatnonzero(~np.isin(train.keys, test.keys))
    before, after = (_targets.columns_of(y, are_classes=False) for y in (train.y, train.y[kept]))
    is_enough = all(
        set(left) == set(y) if has_classes else len(left) > 1
        for (_, y), (_, left) in zip(before, after, strict=True)
    )
    if not is_enough or np.isin(np.unique(test.keys), train.keys).mean() < MISPLACED:
        return train
    logger.warning(
        "%d training series are also in the test set, so training leaves them out. Is a test file "
        "among the training files?",
        len(train) - len(kept),
    )
    return train.take(kept)


def _warn_of_unseen_labels(test: SeriesSet, classes: Sequence[Label]) -> None:
    labels = test.labels
    assert labels is not None
    if unseen := labels[_labels.encode(labels.tolist(), classes) == UNSEEN].tolist():
        logger.warning(
            "%d test series have a label not seen in training (%s). They count as errors.",
            *(len(unseen), name_some(unseen)),
        )


def _test_caveat(train: SeriesSet, test: SeriesSet) -> str | None:
    if train.groups is not None and test.groups is not None:
        if shared := np.intersect1d(train.groups.astype(str), test.groups.astype(str)).tolist():
            return (
                f"The training and the test set share groups ({name_some(shared)}), so the test "
                "scores may be better than those on new groups. cv=5 keeps groups apart."
            )
    elif train.values.shape[1:] == test.values.shape[1:] and train.values.size:
        recordings, _ = overlaps(np.concatenate([train.values, test.values]))
        if (
            recordings is not None
            and np.isin(recordings[len(train) :], recordings[: len(train)]).mean() > MISPLACED
        ):
            return (
                "Test series overlap training series, as segments of one recording do, so the test "
                "scores are too good. Split by recording or by time, before cutting segments."
            )
    return None
