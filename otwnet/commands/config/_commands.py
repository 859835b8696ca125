"""The commands. `name` is the function `name` in `_name.py`, configured by `conf/name.yaml`."""

import gc
import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Command:
    name: str
    summary: str
    example: str
    # A run owns a folder that ends up with metrics.json, so it can be swept and resumed.
    is_run: bool = False
    is_painted: bool = False  # all its pictures can be drawn by a second process

    def load(self) -> Callable[[Any], Any]:
        """Import the command, which takes seconds: do it once the config is known to be good."""
        module = f"otwnet.commands._{self.name}"
        if not {module, "triton"} & sys.modules.keys() and gc.isenabled():  # see `_own_process.py`
            # Importing makes a million objects that live to the end. Hiding them from the garbage
            # collector speeds up the import, every later collection, and the exit.
            gc.disable()
            try:
                import_module(module)
                gc.freeze()
            finally:
                gc.enable()
        return getattr(import_module(module), self.name)


COMMANDS = {
    command.name: command
    for command in (
        Command("example", "Write synthetic recordings to try things on.", "output_dir=example"),
        Command("inspect", "Show how a file is read, and draw it.", "input=series.csv"),
        Command(
            "train",
            "Train a model, then test it once.",
            "model=otwnet data=GunPoint",
            is_run=True,
            is_painted=True,
        ),
        Command(
            "evaluate",
            "Score a model on labelled series.",
            "checkpoint=model.ckpt input=test.csv",
            is_painted=True,
        ),
        Command(
            "predict",
            "Predict a label or a number for each series.",
            "checkpoint=model.ckpt input=series.csv output=labels.csv",
        ),
        Command(
            "explain", "Show why a series got its answer.", "checkpoint=model.ckpt input=series.csv"
        ),
        Command("export", "Write a model as ONNX.", "checkpoint=model.ckpt output=model.onnx"),
        Command("knn", "Classify by the nearest neighbour.", "data=GunPoint distance=otw", True),
        Command(
            "cluster", "Cluster series, with or without labels.", "data=GunPoint distance=otw", True
        ),
        Command(
            "find",
            "Find the stretches of a recording that are most like a query.",
            "query=beat.csv input=recording.csv output=matches.csv k=10",
        ),
        Command("report", "Compare the runs under a folder.", "runs=outputs"),
    )
}
