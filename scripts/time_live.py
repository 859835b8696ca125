"""An hour of 6 channels at 50 Hz, pushed half a second at a time, in processor time on one thread.

`python scripts/time_live.py [MODEL ...]`
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import torch

import otwnet
from otwnet.estimators import OTWNetClassifier

HOUR, RATE, LENGTH, STEP, CLASSES = 3600, 50, 128, 25, 6


def signal(random: np.random.Generator, kinds: np.ndarray) -> np.ndarray:
    """`(N, 6, LENGTH)`, at a pace that follows the class."""
    phases = random.uniform(0, 7, (len(kinds), 6, 1))
    clean = np.sin(0.1 * (1 + kinds[:, None, None]) * np.arange(LENGTH) + phases)
    return clean + random.normal(0, 1, clean.shape)


def measure(name: str, path: Path) -> None:
    random, y = np.random.default_rng(0), np.arange(300) % CLASSES
    OTWNetClassifier(name, random_state=0).fit(signal(random, y), y).save(path)
    kinds = random.integers(CLASSES, size=HOUR * RATE // LENGTH + 1)
    x = np.concatenate(signal(random, kinds), 1)[:, : HOUR * RATE]
    model = otwnet.load(path)
    model.live().push(x[:, :LENGTH])  # loads the kernels
    live, begun = model.live(step=STEP), time.process_time()
    count = sum(len(live.push(x[:, at : at + STEP])) for at in range(0, x.shape[1], STEP))
    seconds = time.process_time() - begun
    print(f"{name}: {count} answers in {seconds:.1f} s, or 1/{HOUR / seconds:.0f} of the hour")


if __name__ == "__main__":
    torch.set_num_threads(1)
    with TemporaryDirectory() as folder:
        for name in sys.argv[1:] or ["otwnet", "sliding_otwnet"]:
            measure(name, Path(folder, "model.ckpt"))
