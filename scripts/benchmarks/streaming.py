"""`otwnet predict` as a whole process, at ten times the rows."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.timing import OTWNET, Ratio, peak_memory, process

LENGTH = 84
ROWS = 100_000


def write_series(path: Path, rows: int) -> Path:
    """Random walks of two classes as a UCR file. Beyond 10,000 rows they repeat."""
    random = np.random.default_rng(0)
    labels = np.arange(min(rows, 10_000)) % 2
    values = random.normal(0.1 * labels[:, None], 1, (len(labels), LENGTH)).cumsum(1)
    np.savetxt(path, np.c_[labels, values], fmt="%.7g", delimiter="\t")
    content = path.read_bytes()
    with path.open("ab") as file:
        for _ in range(rows // len(labels) - 1):
            file.write(content)
    return path


def cost(command: list[str]) -> tuple[float, float]:
    """Seconds and peak gigabytes of one run."""
    start = time.perf_counter()
    peak = peak_memory(command)
    return time.perf_counter() - start, peak


def measure() -> Iterator[Ratio]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        train = write_series(folder / "train.tsv", 100)
        settings = ["data=files", f"data.train={train}", "logger=csv", f"output_dir={folder}/run"]
        process([*OTWNET, "train", "model=otwnet", *settings])()

        def predict(path: Path) -> list[str]:
            files = [f"checkpoint={folder}/run/model.ckpt", f"output={folder}/labels.csv"]
            return [*OTWNET, "predict", f"input={path}", *files]

        few, many = (cost(predict(write_series(folder / "rows.tsv", n))) for n in (ROWS, 10 * ROWS))
        work, against = f"`otwnet predict`, {10 * ROWS:,} series", f"{ROWS:,} series"
        yield Ratio(work, against, many[0], few[0], at_most=12)
        yield Ratio(f"{work}, peak memory", against, many[1], few[1], at_most=1.5, unit="GB")
