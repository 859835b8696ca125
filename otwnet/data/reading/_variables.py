"""Named arrays, as .npz, .mat and HDF5 files hold them, and which of them has which role."""

import logging
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from otwnet.data._labels import UNSEEN, encode, name_some
from otwnet.data._static import static_column
from otwnet.data.reading._described import Described, column_of
from otwnet.data.reading._numbers import Numbers
from otwnet.data.reading._options import DESCRIBED, listed
from otwnet.data.reading._source import Reading, Source
from otwnet.data.reading._wildcards import is_wildcard, matching
from otwnet.data.reading.tables import _vocabulary as words

Arrays = dict[str, Any]  # each an array, a list of arrays with one for each series, or Unreadable

logger = logging.getLogger(__name__)

RATE_NAMES = (
    *("fs", "sfreq", "srate", "fsample", "sample_rate", "samplerate", "sampling_rate"),
    *("samplingrate", "sampling_frequency", "rate_hz", "rate"),
)
CHANNEL_NAMES = ("channel_names", "ch_names", "channels")
_VALUE_NAMES = ("x", "data", "series", *words.VALUES)
_SPLIT = re.compile("train|test", re.IGNORECASE)


class Unreadable(NamedTuple):
    """Stands for a variable that cannot be read, which matters only if it is needed."""

    reason: str


def texts_of(array: Any) -> list[str]:
    cells = array if isinstance(array, list) else array.ravel()
    return [(x.decode(errors="replace") if isinstance(x, bytes) else str(x)).strip() for x in cells]


def _last_part(name: str) -> str:
    return re.split(r"[./]", name)[-1].lower()


class Variables:
    """`free` has the arrays without a role. `keys` gathers the settings that give the roles."""

    def __init__(self, arrays: Arrays, source: Source) -> None:
        self.source, self.free = source, _one_split(arrays, source)
        self.keys: dict[str, Any] = {}
        self.used: dict[str, list[str]] = {}
        self.aside: dict[str, tuple[str, Any]] = {}  # each with its role

    def values(self) -> dict[str, Any]:
        """The arrays of samples, each under a name that is the same in every file."""
        source, wanted = self.source, listed(self.source.options.value_columns)
        found = [self._named(one, "value_columns") for one in wanted]
        if found and all(found):
            names = {name: alias for some in found for name, alias in some.items()}
            self.keys["value_columns"] = wanted if wanted[1:] else wanted[0]
        else:
            name = self._likeliest_values()
            names = {name: name}
            self.keys |= {"value_columns": name} if len(self.free) > 1 else {}
            if (
                wanted
                and "value_columns" in source.optional
                and _last_part(name) not in _VALUE_NAMES
            ):
                source.warn(f"taking {name!r} for {name_some(wanted)}, which training had.")
        split = {x[0].lower() for name in names if (x := _SPLIT.search(name))}
        arrays = {alias: self._take(name, "values") for name, alias in names.items()}
        for name in list(self.free) if split else ():  # X_train never goes with y_test
            is_other = (match := _SPLIT.search(name)) and match[0].lower() not in split
            if is_other and name not in source.options.given().values():
                del self.free[name]
        return arrays

    def _likeliest_values(self) -> str:
        source, free = self.source, self.free
        lost = [name for name, x in free.items() if isinstance(x, Unreadable)]
        numbers = {name: x for name, x in free.items() if name not in lost and _has_numbers(x)}
        found = [name for name in free if _last_part(name) in _VALUE_NAMES]
        is_usual = bool(found)
        found = (
            found
            or [name for name, x in numbers.items() if isinstance(x, list) or x.squeeze().ndim > 1]
            or [
                name for name, x in numbers.items() if x.size > 1 and not (lost and _is_label(name))
            ]
            or lost[:1]
            or list(numbers if len(free) > 1 else free)[:1]
        )
        if not found:
            others = f", only {name_some(free)}" if free else ""
            raise source.error(f"it holds no arrays of numbers{others}.")
        if found[1:]:
            found.sort(key=lambda name: "train" not in name.lower())
            keys = [self._in_any_file(name) for name in found]
            readings = [Reading(f"the values in {x}", {"value_columns": x}) for x in keys[:4]]
            shapes = {getattr(free[name], "shape", ()) for name in found}
            if len(shapes) == 1 and len(shapes.pop()) == 1 and len(found) <= 16:
                readings.insert(0, Reading("a channel in each", {"value_columns": keys}))
            raise source.ask(f"it holds {name_some(free)}", readings)
        if lost and not is_usual and found[0] not in lost:
            source.warn(
                f"taking the values from {found[0]!r}; data.value_columns confirms that. "
                f"{lost[0]!r} cannot be read: {free[lost[0]].reason}."
            )
        return found[0]

    def _in_any_file(self, name: str) -> str:
        """A number in the name of an array is often that of its file."""
        pattern = re.sub(r"\d+", "*", name)
        return (
            pattern
            if self.source.siblings and len(matching(pattern, list(self.free))) == 1
            else name
        )

    def _named(self, wanted: Any, key: str) -> dict[str, str]:
        """The arrays that a setting names. Only one that is remembered need not name any."""
        names, source = list(self.free), self.source
        if wanted in self.free:
            return {wanted: wanted}
        if is_wildcard(wanted) and (found := matching(wanted, names)):
            return {names[index]: alias for index, alias in found.items()}
        if key not in source.optional:
            if source.path.suffix.lower() != ".npy":
                held = name_some(names, 8) or "nothing else"
                raise source.error(f"data.{key}={wanted} is not an array here: it holds {held}.")
            source.warn(
                f"data.{key} does not apply to this array. For a file of labels, set "
                f"{source.labels_key}."
            )
        return {}

    def _take(self, name: str, role: str) -> Any:
        if isinstance(array := self.free.pop(name), Unreadable):
            raise self.source.error(f"{name!r} cannot be read: {array.reason}.")
        self.used.setdefault(role, []).append(name)
        return array

    def cells(self, role: str, likely: Sequence[str] = ()) -> list[str] | None:
        """The array that the role's setting names, or else the only `likely` one."""
        key = f"{role}_column"
        wanted = next(iter(listed(self.source.options.column(role))), None)
        if wanted == "none":
            return None
        named = {} if wanted is None else self._named(wanted, key)
        if len(found := list(named or likely)) > 1:
            readings = [Reading(f"the {role}s in {name}", {key: name}) for name in found[:4]]
            readings.append(Reading(f"no {role}s", {key: "none"}))
            raise self.source.ask(f"it holds {name_some(self.free)}", readings)
        if not found:
            return None
        self.keys[key] = wanted if named else found[0]
        return texts_of(self._take(found[0], role))

    def described(self) -> None:
        """Set aside the arrays that the settings name as static values or as several targets."""
        for role, wanted in self.source.options.described.items():
            for one in wanted:
                for name in self._named(one, DESCRIBED[role]):
                    self.aside[name] = role, self._take(name, role)

    def columns(self, count: int) -> Described:
        """What was set aside, for `count` series. A matrix gives a column for each of its own."""
        found, numbers = {}, Numbers(self.source)
        for name, (role, given) in self.aside.items():
            array = np.asarray(given if isinstance(given, np.ndarray) else texts_of(given))
            array = array.reshape(1, -1) if count == 1 and array.ndim < 2 else array
            if not 0 < array.ndim < 3 or len(array) != count:
                raise self.source.error(
                    f"{name!r} has the shape {array.shape}, but it needs a row for each of the "
                    f"{count:,} series. Check data.{DESCRIBED[role]}."
                )
            matrix = array.reshape(count, -1)
            for index, column in enumerate(matrix.T):
                own = f"{name}_{index}" if matrix.shape[1] > 1 else name
                found[f"{role} {own}"] = (
                    static_column(column, own)
                    if column.dtype.kind in "fiu"
                    else column_of(texts_of(column), f"{role} {own}", numbers, lambda row: row + 1)
                )
        return found

    def labels(self, count: int) -> list[str] | None:
        """Those of `count` series. A matrix with a row for each holds several targets."""
        before = dict(self.free)
        cells = self.cells("label", self.likely_labels(count))
        name = self.used["label"][0] if cells else ""
        array = before.get(name)
        if not isinstance(array, np.ndarray) or array.ndim != 2 or min(array.shape) < 2:
            return cells
        if len(array) != count:
            return cells
        if array.dtype.kind in "fiub" and is_one_hot(array):
            self.source.warn(
                f"reading each column of {name!r} as a target of its own, though each row has a "
                f"single 1. If that marks its class, save {name}.argmax(1)."
            )
        self.aside[name] = "target", array
        return None

    def called(self, usual: Sequence[str]) -> list[str]:
        return [name for name in self.free if _last_part(name) in usual]

    def of_length(self, count: int) -> list[str]:
        return [name for name, x in self.free.items() if getattr(x, "shape", None) == (count,)]

    def likely_labels(self, count: int) -> list[str]:
        """Those with a usual name, or else those with an entry for each of `count` series."""
        source, usual = self.source, self.called(words.LABELS)
        fitting = self.of_length(count)
        twin = re.sub("^x", "y", self.used["values"][0].lower())  # Yte beside Xte
        if found := [x for x in fitting if x.lower() == twin and x not in usual]:
            return found
        if usual:
            is_spare = source.has_labels_elsewhere or (
                source.preprocessor and not source.needs_labels
            )
            return [x for x in usual if not (is_spare and isinstance(self.free[x], Unreadable))]
        if source.has_labels_elsewhere or count > 1 or source.options.label_column is not None:
            return [] if source.has_labels_elsewhere else fitting
        # One number beside one recording is more often a setting of the instrument.
        if source.preprocessor:
            return [x for x in fitting if encode(texts_of(self.free[x]), source.classes) != UNSEEN]
        has_folders = source.siblings and source.relative.parent.name
        if has_folders and not source.numeric_targets:
            return []
        if not source.numeric_targets:  # classes are words, or are counted from 0 or 1
            numbers = [x for x in fitting if self.free[x].dtype.kind in "fiu"]
            fitting = [
                x for x in fitting if x not in numbers or self.free[x].item() in range(-1, 100)
            ]
        if len(fitting) == 1:
            source.warn(
                f"taking the label from {self._in_any_file(fitting[0])!r}, which is a guess. Set "
                "data.label_column to that or to none, or data.label_pattern for the file's name."
            )
        return fitting

    def rate(self) -> float | None:
        """The rate that a lone number with a telling name gives, if all such agree."""
        source, found = self.source, {}
        is_target = source.numeric_targets and not source.has_labels_elsewhere
        for name in self.called(RATE_NAMES[:-1] if is_target else RATE_NAMES):
            array = self.free[name]
            is_numeric = isinstance(array, np.ndarray) and array.dtype.kind in "fiu"
            is_lone = is_numeric and array.size == 1 and name not in source.options.given().values()
            if is_lone and 0 < array.item() < np.inf:
                found[name] = float(array.item())
        own = {x: found[x] for x in found if x.rpartition("/")[0] in self.used["values"]}
        if len(set((found := own or found).values())) > 1:
            source.warn(
                f"{name_some(found)} give different rates, so none is taken. See data.rate."
            )
            return None
        for name in found:
            self._take(name, "rate")
        return next(iter(found.values()), None)

    def channel_names(self, count: int) -> list[str] | None:
        for name in self.called(CHANNEL_NAMES):
            array = self.free[name]
            if isinstance(array, np.ndarray) and array.dtype.kind in "USO" and array.size == count:
                return texts_of(self._take(name, "channels"))
        return None

    def report(self) -> None:
        if len(self.used) > 1 or self.free:
            roles = (f"{role}: {name_some(names)}" for role, names in self.used.items())
            self.source.note("arrays", "; ".join(roles))
        if lost := [name for name, x in self.free.items() if isinstance(x, Unreadable)]:
            self.source.tell("unreadable", f"passing over {name_some(lost)}, which cannot be read")
        if ignored := [name for name in self.free if name not in lost]:
            self.source.note("ignored", name_some(ignored))


def is_one_hot(matrix: np.ndarray) -> bool:
    return bool(np.isin(matrix, (0, 1)).all() and (matrix.sum(axis=1) == 1).all())


def _has_numbers(array: Any) -> bool:
    return all(x.dtype.kind in "fiub" for x in (array if isinstance(array, list) else [array]))


def _is_label(name: str) -> bool:
    return _last_part(name) in words.LABELS


def _one_split(arrays: Arrays, source: Source) -> Arrays:
    """Of x_train, y_train, x_test and y_test, training takes two and a model the others."""
    split = {name: match[0].lower() for name in arrays if (match := _SPLIT.search(name))}
    is_chosen = source.options.value_columns and "value_columns" not in source.optional
    if is_chosen or set(split.values()) != {"train", "test"}:
        return dict(arrays)
    if not source.preprocessor and not source.needs_labels:
        return dict(arrays)  # nothing says which is wanted, so the user is asked
    wanted = "test" if source.preprocessor else "train"
    if not source.report.quiet:
        logger.info("%s: reading the arrays named %s.", source.name, wanted)
    own = {name: array for name, array in arrays.items() if split.get(name) == wanted}
    rates = {name: x for name, x in arrays.items() if name.lower() in RATE_NAMES}
    return rates | {_SPLIT.sub("", name).strip("_/") or name: x for name, x in own.items()}
