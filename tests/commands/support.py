"""Reading what the commands write."""

import csv
import json
from dataclasses import dataclass
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
QUICK = (
    "model=mlp",
    "data=Tiny",
    "logger=none",
    "output_dir=run",
    "model.hidden_sizes=[8,8]",
    "trainer.max_epochs=3",
    "trainer.accelerator=cpu",
)


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    def succeeded(self):
        assert self.code == 0, self.err
        return self

    def refused(self, *phrases):
        assert self.code == 1
        assert "Traceback" not in self.err
        for phrase in phrases:
            assert phrase in self.err
        return self


def metrics(folder):
    return json.loads((Path(folder) / "metrics.json").read_text(encoding="utf-8"))


def rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def finished(root):
    return sorted(path.parent.name for path in Path(root).glob("*/metrics.json"))


def snapshot(folder):
    """Every visible file with its content and the time it was written."""
    files = (path for path in Path(folder).rglob("[!.]*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def same_weights(first, second):
    import torch

    a, b = (torch.load(path, weights_only=True)["state_dict"] for path in (first, second))
    return a.keys() == b.keys() and all(torch.equal(a[name], b[name]) for name in a)


def without_times(folder):
    """The metrics and the history of a run, less what depends on the clock."""
    records = [metrics(folder), *rows(Path(folder) / "history.csv")]
    return [{k: v for k, v in record.items() if "seconds" not in k} for record in records]
