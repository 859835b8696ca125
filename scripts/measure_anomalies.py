"""One class against the rest: `python scripts/measure_anomalies.py FOLDER SEED NAME ...`.

The detector learns from up to 200 training series of each archive dataset's first class, and scores
up to 300 test series. Seed 0 keeps the standard split, and any other draws a new one. Datasets with
under 10 such series, or over 130,000 training values, are passed over.
"""

import sys
import time
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score

from otwnet.estimators import OTWAnomalyDetector

RATE = 0.1  # of false alarms: the least that ten series can show


def measure(folder: Path, seed: int, name: str) -> tuple[float, float] | None:
    """The AUROC, and the share of usual test series that are flagged."""
    train = np.loadtxt(folder / name / f"{name}_TRAIN.tsv", "f4")
    usual, random = train[:, 0].min(), np.random.default_rng(seed)
    if (count := min(200, (train[:, 0] == usual).sum())) < 10 or train.size > 130_000:
        return None
    test = np.loadtxt(folder / name / f"{name}_TEST.tsv", "f4")
    if seed:
        both = random.permutation(np.r_[train, test])
        rows = np.flatnonzero(both[:, 0] == usual)[:count]
        train, test = both[rows], np.delete(both, rows, 0)
    test = test[random.permutation(len(test))[:300]]
    if not 0 < (is_other := test[:, 0] != usual).mean() < 1:
        return None
    detector = OTWAnomalyDetector(false_alarm_rate=RATE, random_state=seed)
    margins = detector.fit(train[train[:, 0] == usual, 1:][:200]).decision_function(test[:, 1:])
    return roc_auc_score(is_other, -margins), (margins[~is_other] < 0).mean()


if __name__ == "__main__":
    found = [measure(Path(sys.argv[1]), int(sys.argv[2]), name) for name in sys.argv[3:]]
    rows = [row for row in found if row]
    auroc, flagged = np.mean(rows, 0)
    print(
        f"{len(rows)} datasets: mean AUROC {auroc:.3f}; {flagged:.3f} of usual series flagged, of "
        f"{RATE} allowed; {time.process_time():.0f} s of processor time"
    )
