"""Time `read_series` against pandas, soundfile and edfio, and its growth with rows and files.

    OMP_NUM_THREADS=1 python scripts/time_reading.py [tables] [growth] [recordings]

Times are of the processor, so other work on the machine disturbs them little.
"""

import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import edfio
import numpy as np
import pandas as pd
import soundfile

from otwnet.data import read_series

ROWS, LENGTH, REPEATS = 500_000, 500, 5
ISO, DAY_FIRST = "%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M"


def long_form(rows: int) -> pd.DataFrame:
    """Series of three channels, a minute apart. No two rows have the same time."""
    series = np.arange(rows) // LENGTH
    values = np.random.default_rng(0).normal(size=(3, rows)).round(4)
    keys = {
        "id": np.char.add("s", series.astype(str)),
        "time": pd.date_range("2020-01-01", periods=rows, freq="min"),
        "label": np.where(series % 2, "walk", "run"),
    }
    return pd.DataFrame(keys | dict(zip("uvw", values, strict=True)))


def with_pandas(path: Path, date_format: str) -> pd.DataFrame:
    frame = pd.read_csv(path, parse_dates=["time"], date_format=date_format)
    return frame.sort_values(["id", "time"])


def medians(*calls: Callable[[], object]) -> list[float]:
    """The calls take turns, after one round of warming up."""
    seconds: list[list[float]] = [[] for _ in calls]
    for _ in range(1 + REPEATS):
        for call, taken in zip(calls, seconds, strict=True):
            start = time.process_time()
            call()
            taken.append(time.process_time() - start)
    return [statistics.median(taken[1:]) for taken in seconds]


def against_pandas(folder: Path) -> None:
    frame = long_form(ROWS)
    for name, table, date_format in (
        ("ISO dates, in order", frame, ISO),
        ("ISO dates, shuffled", frame.sample(frac=1, random_state=0), ISO),
        ("day first, in order", frame, DAY_FIRST),
    ):
        table.to_csv(path := folder / "long.csv", index=False, date_format=date_format)
        ours, theirs = medians(partial(read_series, path), partial(with_pandas, path, date_format))
        print(f"{name}: {ours:.2f} s, pandas {theirs:.2f} s, ratio {ours / theirs:.2f}")


def growth(folder: Path) -> None:
    tables, folders = [], []
    for rows in (ROWS // 5, ROWS * 2):
        tables.append(folder / f"{rows}.csv")
        long_form(rows).to_csv(tables[-1], index=False)
    recording = long_form(100)[["time", *"uvw"]].to_csv(index=False)
    for count in (200, 2000):
        folders.append(folder / str(count))
        for index in range(count):
            path = folders[-1] / f"class{index % 2}" / f"{index}.csv"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(recording)
    for name, paths in (("100,000 and 1,000,000 rows", tables), ("200 and 2,000 files", folders)):
        small, large = medians(*(partial(read_series, path) for path in paths))
        print(f"{name}: {small:.2f} s and {large:.2f} s, ratio {large / small:.1f}")


def with_soundfile(path: Path) -> np.ndarray:
    """(N, C, T), padded as `read_series` pads it."""
    if path.is_file():
        return soundfile.read(path, always_2d=True)[0].T[None]
    clips = [soundfile.read(file, always_2d=True)[0].T for file in sorted(path.rglob("*.wav"))]
    values = np.full((len(clips), len(clips[0]), max(clip.shape[1] for clip in clips)), np.nan)
    for series, clip in zip(values, clips, strict=True):
        series[:, : clip.shape[1]] = clip
    return values


def with_edfio(path: Path) -> np.ndarray:
    return np.stack([signal.data for signal in edfio.read_edf(path).signals])[None]


def against_libraries(folder: Path) -> None:
    random = np.random.default_rng(0)
    soundfile.write(folder / "long.wav", random.uniform(-1, 1, (44_100 * 300, 2)), 44_100)
    soundfile.write(folder / "short.wav", random.uniform(-1, 1, (44_100 * 20, 2)), 44_100)
    for name, count, samples in (("clips", 100, 220_500), ("words", 500, 4000)):
        for index in range(count):
            (path := folder / name / f"class{index % 2}").mkdir(parents=True, exist_ok=True)
            soundfile.write(path / f"{index}.wav", random.uniform(-1, 1, samples - index), 44_100)
    for name, seconds in (("hour.edf", 3600), ("night.edf", 4 * 3600)):
        signals = [
            edfio.EdfSignal(random.normal(size=256 * seconds), 256, label=f"EEG {index}")
            for index in range(8)
        ]
        edfio.Edf(signals).write(folder / name)
    for what, name, library, length in (
        ("WAV, 20 s of stereo", "short.wav", with_soundfile, None),
        ("WAV, 5 min of stereo, cut into seconds", "long.wav", with_soundfile, "1s"),
        ("100 WAV files of 5 s", "clips", with_soundfile, None),
        ("500 WAV files of 4,000 samples", "words", with_soundfile, None),
        ("EDF, 1 h of 8 channels", "hour.edf", with_edfio, None),
        ("EDF, 4 h of 8 channels, cut into 30 s", "night.edf", with_edfio, "30s"),
    ):
        path = folder / name
        ours, theirs = medians(
            partial(read_series, path, segment_length=length), partial(library, path)
        )
        print(f"{what}: {ours:.3f} s, the library {theirs:.3f} s, ratio {ours / theirs:.2f}")


if __name__ == "__main__":
    parts = {"tables": against_pandas, "growth": growth, "recordings": against_libraries}
    with TemporaryDirectory() as scratch:
        for part in sys.argv[1:] or parts:
            parts[part](Path(scratch))
