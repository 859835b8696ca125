"""What a user might write and name by `_target_`."""

import json
from pathlib import Path

import numpy as np
from lightning import Callback
from lightning.pytorch.loggers import Logger
from torch import nn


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


class Filters(nn.Module):
    def __init__(self, channels, num_prototypes, width=3):
        super().__init__()
        self.convolution = nn.Conv1d(channels, num_prototypes, width)
        self.dropout = nn.Dropout(0.2)

    def forward(self, x):
        return self.dropout(self.convolution(x).amax(2))


class Whole(nn.Sequential):
    def __init__(self, outputs, width):
        super().__init__(nn.Flatten(), nn.LazyLinear(width), nn.Tanh(), nn.Linear(width, outputs))


class Rates(Callback):
    def on_train_batch_start(self, trainer, *_):
        (optimizer,) = trainer.optimizers
        with Path("rates").open("a") as file:
            print(type(optimizer).__name__, optimizer.param_groups[0]["lr"], file=file)


class DataKind(Callback):
    def on_fit_start(self, trainer, module):
        kind = type(trainer.datamodule)
        Path("kind").write_text(f"{kind.__module__}.{kind.__name__}")
