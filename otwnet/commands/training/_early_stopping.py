"""Early stopping that keeps the best weights."""

import math
from typing import Any

from lightning import Callback, LightningModule, Trainer
from torch import Tensor

from otwnet._errors import InputError
from otwnet.reporting._ranking import lower_is_better


class StopEarly(Callback):
    """Stops when a validation metric has not improved in `patience` epochs that validated.

    Lightning's own callback leaves the best weights to a second file, written at each improvement.
    These stay in memory and travel in last.ckpt, so one atomic write holds all that resuming needs.
    """

    def __init__(self, monitor: str, patience: int, *, rises: bool | None = None) -> None:
        """`rises` says whether more is better; by default the score's name does."""
        self._sign = -1 if (not lower_is_better(monitor) if rises is None else rises) else 1
        self._monitor, self._patience = monitor, patience
        self._lowest, self._waited = math.inf, 0
        self._weights: dict[str, Tensor] = {}
        self._has_validated = False
        self.best_epoch: int | None = None

    def on_validation_end(self, trainer: Trainer, module: LightningModule) -> None:
        self._has_validated = True

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        if not self._has_validated:  # `callback_metrics` still holds an earlier epoch's value
            return
        self._has_validated = False
        if self._monitor not in trainer.callback_metrics:
            scores = ", ".join(name for name in trainer.callback_metrics if name.startswith("val_"))
            raise InputError(
                f"early_stopping.monitor={self._monitor} is not a score of this run. "
                f"Choose from {scores}."
            )
        loss = self._sign * float(trainer.callback_metrics[self._monitor])
        self._waited += 1
        if loss < self._lowest:
            self._lowest, self._waited, self.best_epoch = loss, 0, trainer.current_epoch + 1
            self._weights = {k: v.to("cpu", copy=True) for k, v in module.state_dict().items()}
        trainer.should_stop |= self._waited >= self._patience

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        trainer.should_stop |= self._waited >= self._patience  # resumed after it had stopped

    def restore_best(self, module: LightningModule) -> None:
        if self._weights:
            module.load_state_dict(self._weights)

    def state_dict(self) -> dict[str, Any]:
        return {"state": (self._lowest, self._waited, self.best_epoch), "weights": self._weights}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._lowest, self._waited, self.best_epoch = state["state"]
        self._weights = state["weights"]
