"""Reading the runs under a folder back from their files."""

import csv
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

CONFIG = "config.yaml"
METRICS = "metrics.json"
HISTORY = "history.csv"
FAILURE = "failure.txt"
RECORD = ".run.json"
RESULTS = (  # that no command replaces
    *(METRICS, HISTORY, "*.ckpt", "folds/*/*", "curves.png", "confusion.png", "predicted.png"),
    *("summary.csv", "cv_predictions.csv", "suspects.csv", "mistakes.csv", "clusters.csv"),
)


@dataclass(frozen=True)
class Run:
    folder: Path
    command: str | None
    config: dict[str, Any]
    metrics: dict[str, Any]
    problem: str | None  # why there are no metrics

    def history(self) -> dict[str, list[float]]:
        """The columns of history.csv, with NaN in empty cells; none if it cannot be read."""
        try:
            with (self.folder / HISTORY).open(encoding="utf-8", newline="") as file:
                rows = list(csv.DictReader(file))
            return {key: [float(row[key] or "nan") for row in rows] for key in rows[0]}
        except (OSError, ValueError, IndexError, TypeError):
            return {}


def find_runs(root: Path) -> Iterator[Run]:
    """Every run in or below `root`, finished or not."""
    for folder, subfolders, files in os.walk(root):
        is_run = METRICS in files or RECORD in files
        subfolders[:] = sorted(
            name
            for name in subfolders
            if not name.startswith(".") and not (is_run and name == "wandb")
        )
        if is_run:
            yield _read_run(Path(folder))


def read_failure(folder: Path) -> str | None:
    """The cause in failure.txt, without the traceback that may follow it."""
    try:
        text = (folder / FAILURE).read_text(encoding="utf-8", errors="replace")
    except OSError:
        return None
    return text.partition("\n\nTraceback")[0].strip()


def _read_run(folder: Path) -> Run:
    command = read_mapping(folder / RECORD).get("command")
    metrics = read_mapping(folder / METRICS)
    if metrics:
        problem = None
    elif (folder / METRICS).exists():
        problem = f"{METRICS} cannot be read. Delete it and resume the run."
    else:
        problem = read_failure(folder) or "Not finished. resume=true continues it."
    return Run(folder, command, read_mapping(folder / CONFIG), metrics, problem)


def read_mapping(path: Path) -> dict[str, Any]:
    """A JSON or YAML file; empty if it is missing or damaged."""
    try:
        text = path.read_text(encoding="utf-8")
        content = yaml.safe_load(text) if path.suffix == ".yaml" else json.loads(text)
    except (OSError, ValueError, yaml.YAMLError):
        return {}
    return content if isinstance(content, dict) else {}
