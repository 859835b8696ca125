"""The training logic of every model."""

import math
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor

from otwnet._errors import InputError
from otwnet.data.modules._series_module import SeriesDataModule
from otwnet.distances._arguments import count, number
from otwnet.models._checkpoint import describe
from otwnet.models._config import Config, plain
from otwnet.models._network import Network, TrainingSet
from otwnet.models._network_table import network_class
from otwnet.models._predictor import Predictor
from otwnet.models.tasks._task_table import task_of

WARM_UP = 0.05  # share of the steps

Batch = tuple[Tensor, ...]  # series, encoded labels and, if they differ, weights


class OTWNetModule(LightningModule):
    """Trains the network that `config` describes on `data`, with AdamW and a cosine schedule.

    All chance comes from `seed` and the step number. So every process of a distributed run builds
    the same network, and a resumed run goes on exactly as an unbroken one.
    """

    def __init__(self, config: Config, data: SeriesDataModule, *, seed: int = 0) -> None:
        super().__init__()
        config = plain(config)
        number("lr", config["lr"], positive=True)
        number("weight_decay", config["weight_decay"])
        self._smoothing = number("label_smoothing", config.get("label_smoothing", 0.0))
        if self._smoothing >= 1:
            raise InputError(f"label_smoothing must be below 1, not {self._smoothing:g}.")
        data.setup()
        assert data.train is not None
        self.preprocessor, self.seed = data.preprocessor, seed
        self.task = task_of(data)
        self._generator = torch.Generator().manual_seed(seed)
        train = TrainingSet(*data.train, self.task, data.weights.get("train"), data.groups)
        self.network = network_class(config).from_data(config, train, self._generator)
        steps = count("steps", self.network.config["steps"], least=0)
        batches = math.ceil(len(data.train.y) / data.batch_size)
        self.default_epochs = math.ceil(steps / batches)
        self._seen: dict[str, list[Batch]] = {"train": [], "val": [], "test": []}
        # After validating or testing: `y` and the answers, in the order of the split.
        self.answered: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self.val_loss: float | None = None

    def forward(self, x: Tensor) -> Tensor:
        return self.network(x)

    def predictor(self) -> Predictor:
        """The network as it is now, moved to the CPU, with its preprocessing and its task."""
        return Predictor(self.network, self.preprocessor, self.task)

    def left_out(self, data: SeriesDataModule) -> tuple[np.ndarray, np.ndarray] | None:
        """`y` and the leave-one-out answers, if the network has any and has taken no step since."""
        assert data.train is not None
        if self.network.held_out is None or self.global_step:
            return None
        rows, outputs = self.network.held_out
        return data.train.y[rows].numpy(), self.task.answers(outputs.double()).numpy()

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, index: int) -> Batch:
        """Only the series: scores are taken on the CPU."""
        return batch[0].to(device), *batch[1:]

    def training_step(self, batch: Batch, index: int) -> Tensor:
        x, y, *weights = batch
        self._generator.manual_seed(hash((self.seed, self.global_step, self.global_rank)))
        outputs = self.network.training_outputs(x, self._generator)
        losses = _weighted(self.task.losses(outputs, y, self._smoothing), weights)
        self._seen["train"].append((outputs.detach(), y, losses.detach()))
        if self.trainer.is_last_batch:
            self._log_epoch()
        return losses.mean()

    def _log_epoch(self) -> None:
        outputs, y, losses = self._gathered("train")
        loss = losses.mean()
        if not math.isfinite(loss):
            raise self._diverged(f"The loss became {float(loss)} in epoch {self.current_epoch + 1}")
        # `self.log` would take half as long as a whole step on a small dataset.
        score = self.task.headline_score(y.numpy(), self.task.answers(outputs.double()).numpy())
        scores = {"train_loss": loss, f"train_{self.task.headline}": torch.tensor(score)}
        self.trainer.callback_metrics.update(scores)

    def on_train_end(self) -> None:
        if not all(weights.isfinite().all() for weights in self.parameters()):
            raise self._diverged("The last steps made weights infinite or nan")

    def _diverged(self, what: str) -> InputError:
        lr = self.network.config["lr"]
        return InputError(f"{what}, so training stopped. Try a lower model.lr than {lr:g}.")

    def validation_step(self, batch: Batch, index: int) -> None:
        self._answer("val", *batch)

    def test_step(self, batch: Batch, index: int) -> None:
        self._answer("test", *batch)

    def _answer(self, split: str, x: Tensor, *rest: Tensor) -> None:
        # On a tiny split a process may have no series, which not every layer takes.
        outputs = self.network(x) if len(x) else x.new_empty(0, self.task.size)
        self._seen[split].append((outputs, *rest))

    def on_validation_epoch_end(self) -> None:
        outputs, y, *weights = self._gathered("val")
        self.val_loss = float(_weighted(self.task.losses(outputs.float(), y), weights).mean())
        self.log("val_loss", self.val_loss)
        self._log_scores("val", outputs, y)

    def on_test_epoch_end(self) -> None:
        self._log_scores("test", *self._gathered("test"))

    def _log_scores(self, split: str, outputs: Tensor, y: Tensor) -> None:
        self.answered[split] = y.numpy(), self.task.answers(outputs.double()).numpy()
        scores = self.task.scores(*self.answered[split])
        self.log_dict({f"{split}_{name}": score for name, score in scores.items()})

    def _gathered(self, split: str) -> Batch:
        """What all processes have seen since the last call, on the CPU."""
        batches, self._seen[split] = self._seen[split], []
        shares: list[Any] = [[torch.cat(part).cpu() for part in zip(*batches, strict=True)]]
        if (ranks := self.trainer.world_size) == 1:
            return tuple(shares[0])
        shares *= ranks
        torch.distributed.all_gather_object(shares, shares[0])
        # Process r has the series r, r + ranks, and so on.
        places = [rank + ranks * torch.arange(len(share[0])) for rank, share in enumerate(shares)]
        order = torch.cat(places).argsort()
        return tuple(torch.cat(part)[order] for part in zip(*shares, strict=True))

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        optimizer = make_optimizer(self.network)
        steps = self.trainer.estimated_stepping_batches
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: _rate(step, steps))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["otwnet"] = describe(self.network, self.preprocessor, self.task)


def make_optimizer(network: Network) -> torch.optim.Optimizer:
    """AdamW as one fused kernel; unfused, it would take longer than the network."""
    lr, decay = network.config["lr"], network.config["weight_decay"]
    return torch.optim.AdamW(network.parameter_groups(), lr=lr, weight_decay=decay, fused=True)


def _weighted(losses: Tensor, weights: list[Tensor]) -> Tensor:
    return losses * weights[0].to(losses.device) if weights else losses


def _rate(step: int, steps: float) -> float:
    """The share of the learning rate at `step`: a short linear rise, then half a cosine."""
    if not 0 < steps < math.inf:
        return 1.0
    rise = min(1.0, (step + 1) / (WARM_UP * steps))
    return rise * (1 + math.cos(math.pi * step / steps)) / 2
