"""PhysioNet's WFDB records: a header `.hea`, its files of samples, and annotations."""

import glob
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from otwnet.data._labels import name_some
from otwnet.data._series import SeriesSet
from otwnet.data.reading._clock import Clock, Rate
from otwnet.data.reading._source import Source
from otwnet.data.reading._timelines import Events
from otwnet.data.reading.formats._signals import (
    at_highest_rate,
    check_size,
    chosen_channels,
    recording,
    refusing_damage,
)

_HEADER_BYTES = 1 << 22
_ANNOTATORS = ("atr", "ann", "qrs", "ecg", "apn", "st")  # the reference annotations first


def files_named_in(header: Path) -> set[str]:
    """The files of samples or, of a record in segments, the headers of those."""
    with header.open("rb") as file:
        text = file.read(_HEADER_BYTES).decode("latin-1")
    names = [
        words[0] for words in map(str.split, text.splitlines()) if words and words[0][0] != "#"
    ]
    has_segments = bool(names) and "/" in names[0]
    return {name + ".hea" * has_segments for name in names[1:] if name != "~"}


def read_wfdb(source: Source) -> Iterator[SeriesSet]:
    try:
        import wfdb
    except ImportError:
        raise source.error("reading WFDB records needs: pip install 'otwnet[wfdb]'") from None

    folder, record = source.path.parent, str(source.path.absolute().with_suffix(""))
    named = sorted(files_named_in(source.path))
    if lacking := [x for x in named if Path(x).name != x or not (folder / x).is_file()]:
        raise source.error(f"the header names {name_some(lacking)}. Put that in its folder.")
    with refusing_damage(source, "a WFDB record"):
        header: Any = wfdb.rdheader(record, rd_segments=True)
        if not header.n_sig:
            raise source.error("the header lists no signals.")
        chosen = chosen_channels([name or "" for name in header.sig_name], source)
        per_frame = getattr(header, "samps_per_frame", None) or [1] * header.n_sig
        # Where the header gives no length, a file cannot have more samples than bytes.
        frames = header.sig_len or max((folder / x).stat().st_size for x in named) // sum(per_frame)
        check_size(len(chosen), frames * max(per_frame[index] for index in chosen), source)
        read = wfdb.rdrecord(record, channels=list(chosen), smooth_frames=False)
        rates = [float(read.fs * count) for count in read.samps_per_frame]
        length = read.sig_len * max(read.samps_per_frame)
        values = at_highest_rate(read.e_p_signal.__getitem__, rates, length, source)

    def annotations() -> Events | None:
        present = {path.suffix[1:] for path in folder.glob(f"{glob.escape(source.path.stem)}.*")}
        if not (found := [annotator for annotator in _ANNOTATORS if annotator in present]):
            return None
        source.note("events", f"the annotations in .{found[0]}")
        with refusing_damage(source, f"a record with sound annotations in .{found[0]}"):
            marks = wfdb.rdann(record, found[0])
        times = np.asarray(marks.sample) / (marks.fs or read.fs)
        return Events(times, times, list(map(str, marks.symbol)), are_times=True)

    names, units = list(chosen.values()), [unit or "" for unit in read.units]
    clock = Clock(Rate(max(rates)))
    yield recording(values, clock, source, names=names, units=units, annotations=annotations)
