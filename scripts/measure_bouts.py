"""Bouts of people not met: `python scripts/measure_bouts.py FOLDER [COST ...]`.

FOLDER has recordings `acc_exp*_user*.txt` and the `labels.txt` of the dataset "Smartphone-Based
Recognition of Human Activities and Postural Transitions". Every fourth person is held out in turn.
"""

import contextlib
import io
import json
import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

from otwnet.commands import main

FOLDS = 4
COUNTS = ("bouts", "true_bouts", "unsmoothed_bouts")
SHARES = ("sample_accuracy", "unsmoothed_sample_accuracy", "bout_f1")
KEYS = ["data.rate=50", "data.event_columns=[id,none,label,start,end]", "data.segment_length=2.56s"]


def run(*words: str) -> None:
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as said,
    ):
        code = main(list(words))
    if code:
        sys.exit(said.getvalue())


def measure(folder: Path, costs: list[str], step: str, work: Path) -> None:
    files, events = sorted(map(str, folder.glob("acc_*.txt"))), folder / "labels.txt"
    totals: dict[str, Counter[str]] = {cost: Counter() for cost in costs}
    for fold in range(FOLDS):
        held = files[fold::FOLDS]
        rest = ",".join(file for file in files if file not in held)
        data = ["data=files", f"data.train=[{rest}]", f"data.train_events={events}", *KEYS]
        settings = ["model=sliding_otwnet", f"data.segment_step={step}", "logger=none"]
        run("train", *data, *settings, f"output_dir={work}/{fold}")
        for cost, total in totals.items():
            given = [f"checkpoint={work}/{fold}/model.ckpt", f"input=[{','.join(held)}]"]
            out = work / f"{fold}_{cost}"
            run("evaluate", *given, f"events={events}", f"bout_cost={cost}", f"output_dir={out}")
            scores = json.loads((out / "metrics.json").read_text())
            total.update({name: scores[f"test_{name}"] for name in COUNTS})
            total.update({name: scores[f"test_{name}"] / FOLDS for name in SHARES})
    for cost, total in totals.items():
        print(f"step {step}, cost {cost}:", {name: round(x, 3) for name, x in total.items()})


if __name__ == "__main__":
    for step in ("2.56s", "1.28s"):
        with TemporaryDirectory() as work:
            measure(Path(sys.argv[1]).resolve(), sys.argv[2:] or ["null"], step, Path(work))
