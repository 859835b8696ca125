"""What the formats of instruments share: named channels in physical units, at a stated rate."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from otwnet._errors import InputError
from otwnet.data._labels import name_some
from otwnet.data._limits import check_shape
from otwnet.data.reading._clock import Clock, Rate
from otwnet.data.reading._options import listed
from otwnet.data.reading._rates import ratio_of, resample
from otwnet.data.reading._source import Source
from otwnet.data.reading._timelines import Events, Recordings, Timeline
from otwnet.data.reading._wildcards import is_wildcard, matching

_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6, "nv": 1e-9}


@contextmanager
def refusing_damage(source: Source, kind: str) -> Iterator[None]:
    """The libraries pass on whatever their parsers raise."""
    try:
        yield
    except (InputError, PermissionError, ImportError, MemoryError):
        raise
    except Exception as error:
        cause = str(error).replace(str(source.path), source.name)
        raise source.error(f"the file is cut off or is not {kind} ({cause}).") from None


def chosen_channels(names: Sequence[str], source: Source) -> dict[int, str]:
    """The index and the name of each channel to read: those asked for, or the model's, or all."""
    wanted = listed(source.options.value_columns)
    trained_on = source.channel_names or []
    if not wanted and len(set(trained_on) & set(names)) == len(trained_on) > 0:
        wanted = list(trained_on)
    chosen: dict[int, str] = {}
    for one in wanted:
        if one in names:
            found = {names.index(one): str(one)}
        elif isinstance(one, int):
            found = {one % len(names): names[one]} if -len(names) <= one < len(names) else {}
        else:
            found = matching(one, names) if is_wildcard(one) else {}
        if not found:
            has = name_some(names, 16) if any(names) else f"numbered 0 to {len(names) - 1}"
            raise source.error(f"data.value_columns={one} is not among its channels: {has}.")
        chosen |= found
    return chosen or dict(enumerate(names))


def check_size(channels: int, length: int, source: Source) -> None:
    """From the header, before any sample is read. Only a whole series is limited in length."""
    is_whole = not (source.cut_length or source.options.resample_rate or source.preprocessor)
    check_shape(1 if is_whole else length, channels, length if is_whole else 1, source.name)
    if not length:
        raise source.error("the recording has no samples. Is the file cut off?")


def at_highest_rate(
    read: Callable[[int], np.ndarray], rates: Sequence[float], length: int, source: Source
) -> np.ndarray:
    """(C, `length`) from channels that `read` gives one at a time, each at its own rate."""
    values, highest = np.empty((len(rates), length)), max(rates)
    for index, rate in enumerate(rates):
        samples = read(index)[None]
        values[index] = resample(samples, ratio_of(rate, highest))[0, :length]
    if slower := sorted(set(rates) - {highest}):
        others = " and ".join(str(Rate(rate)) for rate in slower)
        source.tell("slow", f"resampling the channels of {others} to {Rate(highest)}")
    return values


def recording(
    values: np.ndarray,
    clock: Clock,
    source: Source,
    *,
    names: Sequence[str] = (),
    units: Sequence[str] = (),
    annotations: Callable[[], Events | None] | None = None,
) -> Recordings:
    """The one series of a file, from (C, T) `values`."""
    source.unit = "series"
    source.note("layout", "one recording, as the format has it")
    reading = {"form": {"signals": True}, **source.options.given()}
    if any(units):
        _in_one_unit(values, names, units, source)
    return Recordings(
        values[None],
        channel_names=list(names) if any(names) else None,
        reading=reading,
        timelines=[Timeline(values.shape[1], clock, annotations=annotations)],
    )


def _in_one_unit(
    values: np.ndarray, names: Sequence[str], units: Sequence[str], source: Source
) -> None:
    """A channel keeps the unit that it has in training, or in the first file."""
    known = source.report.lasting.setdefault("units", dict(source.remembered.get("units", {})))
    for channel, name, unit in zip(values, names, units, strict=True):
        usual = known.setdefault(name, unit)
        if usual.lower() == unit.lower() or not (usual and unit) or names.count(name) > 1:
            continue
        if unit.lower() in _VOLTS and usual.lower() in _VOLTS:
            channel *= _VOLTS[unit.lower()] / _VOLTS[usual.lower()]
            source.tell(f"from {unit}", f"converting channels in {unit} to {usual}, as elsewhere")
        else:
            source.warn(f"{name!r} is in {unit} here and in {usual} elsewhere, and not converted.")
    source.note("units", name_some((known[name] or "none" for name in names), 16))
