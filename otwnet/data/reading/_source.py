"""An input being read: the user's settings for it, and what is known of it beforehand."""

import logging
import os
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from otwnet._errors import InputError
from otwnet.data._labels import Label
from otwnet.data._limits import MAX_VALUES
from otwnet.data._preprocessing import Preprocessor
from otwnet.data.reading._options import ReadOptions, as_settings, seconds_in

logger = logging.getLogger(__name__)

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
MOST_WARNINGS = 20  # for one input, which may have thousands of files


class Reading(NamedTuple):
    """One way to read an input, and the keys that choose it."""

    meaning: str
    keys: dict[str, Any]

    def __str__(self) -> str:
        return f"{' '.join(as_settings(self.keys))} for {self.meaning}"


class UnclearInput(InputError):
    """The user has to choose among `readings`."""

    readings: Sequence[Reading] = ()
    doubt: str = ""
    line: int | None = None


@dataclass
class Report:
    """What has come to light about one input. All of its files share this."""

    quiet: bool = False
    points_to_inspect: bool = True
    notes: dict[str, str] = field(default_factory=dict)  # by topic, for `otwnet inspect`
    told: set[str] = field(default_factory=set)  # the topics of the notes that were printed
    warnings: dict[str, None] = field(default_factory=dict)
    rivals: list[Reading] = field(default_factory=list)  # nearly as likely as the one taken
    likely_labels: Path | None = None  # a file among the series that is named like their labels
    lasting: dict[str, Any] = field(default_factory=dict)  # findings that a checkpoint keeps
    counters: list[Any] = field(default_factory=list)  # columns that the first file left out
    labels_met: set[Label] = field(default_factory=set)  # before `label_map` changed them
    share_read: float = 0.0
    on_progress: Callable[[float], object] | None = None


@dataclass
class Source:
    """A whole input, or one of its files.

    `preprocessor` and `classes` come from training, if the input is read for a model.
    """

    path: Path
    options: ReadOptions = field(default_factory=ReadOptions)
    preprocessor: Preprocessor | None = None
    classes: Sequence[Label] = ()
    target_names: Sequence[str] = ()  # of a model that has several
    is_for_one_target: bool = False
    needs_labels: bool = False
    numeric_targets: bool = False  # the labels are quantities, not classes
    inputs: Sequence[Path] = ()  # files, folders and globs; the default is `path` alone
    labels: Sequence[Path] = ()  # files that hold the labels and the groups
    labels_key: str = "labels"  # the setting that names those
    labels_are_own: bool = False  # those files only add static values
    event_files: Sequence[Path] = ()
    own_events: bool | None = None  # whether annotations are the events; None leaves it to a model
    only_annotations: bool = False  # this is a file of events, whose signals are not wanted
    has_many_files: bool = False
    uncut: bool = False  # recordings are wanted whole, with their clocks and of any length
    name: str = ""  # in messages, since `path` may be an unpacked copy
    report: Report = field(default_factory=Report)
    optional: frozenset[str] = frozenset()  # keys that need not apply to this file

    # These describe one file.
    relative: Path = Path()  # to the folder that all files of the input share
    number: int = 0
    siblings: Sequence["Source"] = field(default=(), repr=False)  # all files, if there are several
    unit: str = "line"  # what a position in this file is called
    unended: tuple[int, str] | None = None  # a last line that has no line end, and its number

    def __post_init__(self) -> None:
        self.inputs = self.inputs or [self.path]
        more = f" and {len(self.inputs) - 1} more" if len(self.inputs) > 1 else ""
        self.name = self.name or f"{self.path}{more}"

    @classmethod
    def of(
        cls, paths: Paths, options: ReadOptions, *, labels: Paths | None = None, **known: Any
    ) -> "Source":
        inputs, labels_key = as_paths(paths, "input"), known.get("labels_key", "labels")
        files = () if labels is None else as_paths(labels, labels_key)
        key = _events_key(labels_key)
        events = getattr(options, key.removeprefix("data.")) or options.events
        if events in ("own", "none"):
            known["own_events"] = events == "own"
        elif events is not None:
            known["event_files"] = as_paths(events, key)
        options = replace(options, events=None, train_events=None, test_events=None)
        return cls(inputs[0], options, inputs=inputs, labels=files, **known)

    def with_keys(self, **keys: Any) -> "Source":
        return replace(self, options=replace(self.options, **keys))

    def quietly(self) -> "Source":
        """A copy for a trial, of which the user hears nothing."""
        return replace(self, report=Report(quiet=True, points_to_inspect=False))

    @property
    def channel_names(self) -> list[str] | None:
        """Those of the model, if it has any."""
        return self.preprocessor.channel_names if self.preprocessor else None

    @property
    def remembered(self) -> dict[str, Any]:
        """How the model's training data was read."""
        return (self.preprocessor.reading if self.preprocessor else None) or {}

    def known_names(self, role: str) -> list[str]:
        """The model's names of its "static" values, or of each "target" if it has several."""
        own = self.preprocessor.static_names if self.preprocessor else None
        names = self.target_names if role == "target" else own
        return list(names or self.remembered.get(f"{role}_names", ()))

    @property
    def fixed_length(self) -> int | None:
        """The length that each series in the file must have, if the model sets one."""
        rate = self.options.rate
        is_resampled = rate and rate != self.remembered.get("rate_hz", rate)
        trained = None if self.cut_length or is_resampled else self.preprocessor
        return trained.length if trained and trained.fixed_length else None

    @property
    def has_label_files(self) -> bool:
        return bool(self.labels) and not self.labels_are_own

    @property
    def has_labels_elsewhere(self) -> bool:
        return bool(self.has_label_files or self.options.label_pattern or self.has_events)

    @property
    def has_archive_suffix(self) -> bool:
        """By the UCR archive's convention, such a file has the label first in each row."""
        return self.path.suffix.lower() in (".tsv", ".txt")

    @property
    def has_events(self) -> bool:
        return bool(self.event_files or self.own_events)

    @property
    def events_key(self) -> str:
        return _events_key(self.labels_key)

    @property
    def cut_length(self) -> int:
        """The samples in a segment: 0 if nothing is cut, and very many if that is not yet known."""
        length, rate = self.options.segment_length, self.options.rate
        if isinstance(length, str):
            return max(2, round((seconds_in(length) or 0) * rate)) if rate else MAX_VALUES
        return length or MAX_VALUES * (self.has_events or self.uncut)

    def where(self, line: int | None = None) -> str:
        return self.name if line is None else f"{self.name}, {self.unit} {line}"

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.where(line)}: {message}{self._pointer(message)}")

    def ask(self, doubt: str, readings: Sequence[Reading], line: int | None = None) -> InputError:
        message = f"{doubt}. Set {', or '.join(map(str, readings))}."
        error = UnclearInput(str(self.error(message, line)))
        error.readings, error.doubt, error.line = readings, doubt, line
        return error

    def _pointer(self, message: str) -> str:
        """Where a key is the remedy, `otwnet inspect` helps to try it."""
        if "data." not in message or not self.report.points_to_inspect:
            return ""
        target = str(self.inputs[0]) if len(self.inputs) == 1 else self.name
        command = [
            "otwnet",
            "inspect",
            f"input={target}",
            *(f"labels={x}" for x in self.labels[:1]),
            *(f"events={x}" for x in self.event_files[:1]),
            *(["events=own"] if self.own_events else []),
        ]
        return f" To try keys without training: {shlex.join(command)}"

    def warn(self, message: str) -> None:
        """Each warning is given once, for the first file that earns it."""
        report = self.report
        if message not in report.warnings and len(report.warnings) < MOST_WARNINGS:
            report.warnings[message] = None
            if not report.quiet:
                logger.warning("%s: %s", self.name, message)

    def note(self, topic: str, text: str) -> None:
        self.report.notes.setdefault(topic, text)

    def tell(self, topic: str, text: str) -> None:
        """A note that every command prints: something was done that needs no answer."""
        if topic not in self.report.told and not self.report.quiet:
            logger.info("%s: %s.", self.name, text)
        self.report.told.add(topic)

    def advance(self, share: float) -> None:
        """Say how much of this file has been read."""
        self.report.share_read = (self.number + share) / max(1, len(self.siblings))
        if self.report.on_progress:
            self.report.on_progress(self.report.share_read)

    def check_length(self, length: int, line: int) -> None:
        if self.preprocessor and self.fixed_length:
            self.preprocessor.check_length(length, self.where(line))


def _events_key(labels_key: str) -> str:
    """`data.train_labels` has `data.train_events` beside it, and `labels` has `events`."""
    return labels_key.replace("labels", "events")


def as_paths(paths: Any, key: str) -> list[Path]:
    is_one = isinstance(paths, str | os.PathLike) or not hasattr(paths, "__iter__")
    items = [paths] if is_one else list(paths)
    if not items or not all(isinstance(item, str | os.PathLike) for item in items):
        raise InputError(f"{key} must be a file, a folder, a glob or a list of them; got {paths}.")
    return [Path(item).expanduser() for item in items]
