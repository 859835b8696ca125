"""Time `read_series` against pandas on long-form files, and its growth with rows and files.

python scripts/time_reading.py
"""

import statistics
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from otwnet.data import read_series

ROWS, LENGTH, REPEATS = 500_000, 500, 3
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
            start = time.perf_counter()
            call()
            taken.append(time.perf_counter() - start)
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


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        against_pandas(Path(scratch))
        growth(Path(scratch))
