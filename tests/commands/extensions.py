"""What a user might write and name by `_target_`."""

import json
from pathlib import Path

import numpy as np
from lightning import Callback
from lightning.pytorch.loggers import Logger


class Counter(Callback):
    """Counts epochs across resumptions, and interrupts the run once if asked."""

    def __init__(self, interrupt_at=None, numpy=False):
        self.epochs, self.interrupt_at, self.numpy = 0, interrupt_at, numpy

    def on_train_epoch_start(self, trainer, module):
        if trainer.current_epoch == self.interrupt_at and not Path("interrupted").exists():
            Path("interrupted").touch()
            raise KeyboardInterrupt

    def on_train_epoch_end(self, trainer, module):
        self.epochs += 1
        module.log("counted", float(self.epochs))

    def on_train_end(self, trainer, module):
        Path("counted").write_text(str(self.epochs))

    def state_dict(self):
        return {"epochs": np.array(self.epochs) if self.numpy else self.epochs}

    def load_state_dict(self, state):
        self.epochs = state["epochs"]


class Notebook(Logger):
    name, version = "notebook", 0

    def __init__(self, save_dir, file):
        self.path, self.notes = Path(save_dir, file), []

    def log_hyperparams(self, params):
        self.notes.append(params)

    def log_metrics(self, metrics, step=None):
        self.notes.append(metrics)

    def finalize(self, status):
        self.path.write_text(json.dumps([*self.notes, status]))
