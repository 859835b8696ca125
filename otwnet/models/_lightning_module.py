"""The training logic of every model."""

import math
from typing import Any

import torch
from lightning import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor
from torch.nn import functional
from torchmetrics import MeanMetric
from torchmetrics.classification import MulticlassAccuracy, MulticlassConfusionMatrix

from otwnet._errors import InputError
from otwnet.data._labels import UNSEEN
from otwnet.data.modules._series_module import SeriesDataModule
from otwnet.distances._arguments import count, number
from otwnet.models._checkpoint import describe
from otwnet.models._config import Config, plain
from otwnet.models._network import Network
from otwnet.models._network_table import network_class
from otwnet.models._predictor import Predictor

WARM_UP = 0.05  # share of the steps


class ClassifierModule(LightningModule):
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
        self.preprocessor, self.classes, self.seed = data.preprocessor, data.classes, seed
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            self.network = network_class(config).from_data(
                config, *data.train, num_classes=len(data.classes)
            )
        steps = count("steps", self.network.config["steps"], least=0)
        batches = math.ceil(len(data.train.y) / data.batch_size)
        self.default_epochs = math.ceil(steps / batches)
        self._generator = torch.Generator()

        # One more class stands for test labels that training never saw; it is never predicted.
        size = len(self.classes) + 1
        self.val_loss = MeanMetric(nan_strategy="disable")
        self.val_accuracy = MulticlassAccuracy(size, average="micro", validate_args=False)
        self.test_confusion = MulticlassConfusionMatrix(size, validate_args=False)
        self.confusion: Tensor | None = None  # after a test: true class by predicted class

    def forward(self, x: Tensor) -> Tensor:
        return self.network(x)

    def predictor(self) -> Predictor:
        """The network as it is now, moved to the CPU, with its preprocessing and classes."""
        return Predictor(self.network, self.preprocessor, self.classes)

    def on_train_epoch_start(self) -> None:
        self._sums = torch.zeros(3, device=self.device)  # loss, hits, series

    def training_step(self, batch: tuple[Tensor, Tensor], index: int) -> Tensor:
        x, y = batch
        self._generator.manual_seed(hash((self.seed, self.global_step, self.global_rank)))
        logits = self.network.training_logits(x, self._generator)
        loss = functional.cross_entropy(logits, y, label_smoothing=self._smoothing)
        # A step can be so short that updating metric objects would take a good part of it.
        hits = (logits.argmax(1) == y).sum()
        self._sums += torch.stack([loss.detach() * len(y), hits, hits.new_tensor(len(y))])
        if self.trainer.is_last_batch:
            self._log_epoch()
        return loss

    def _log_epoch(self) -> None:
        sums: Any = self.trainer.strategy.reduce(self._sums, reduce_op="sum")
        loss, accuracy = sums[:2] / sums[2]
        if not math.isfinite(loss):
            raise self._diverged(f"The loss became {float(loss)} in epoch {self.current_epoch + 1}")
        # `self.log` would take half as long as a whole step on a small dataset.
        self.trainer.callback_metrics.update(train_loss=loss, train_accuracy=accuracy)

    def on_train_end(self) -> None:
        if not all(weights.isfinite().all() for weights in self.parameters()):
            raise self._diverged("The last steps made weights infinite or nan")

    def _diverged(self, what: str) -> InputError:
        lr = self.network.config["lr"]
        return InputError(f"{what}, so training stopped. Try a lower model.lr than {lr:g}.")

    def validation_step(self, batch: tuple[Tensor, Tensor], index: int) -> None:
        x, y = batch
        if len(y):  # on a tiny split, a process may have none
            logits = self.network(x)
            self.val_loss.update(functional.cross_entropy(logits, y, reduction="none"))
            self.val_accuracy.update(logits.argmax(1), y)

    def on_validation_epoch_end(self) -> None:
        for name, metric in (("val_loss", self.val_loss), ("val_accuracy", self.val_accuracy)):
            self.log(name, metric.compute())
            metric.reset()

    def test_step(self, batch: tuple[Tensor, Tensor], index: int) -> None:
        x, y = batch
        if len(y):
            truth = y.where(y != UNSEEN, len(self.classes))
            self.test_confusion.update(self.network(x).argmax(1), truth)

    def on_test_epoch_end(self) -> None:
        self.confusion = self.test_confusion.compute()[:, :-1].cpu()
        self.test_confusion.reset()
        self.log("test_accuracy", float(self.confusion.trace() / self.confusion.sum()))

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        optimizer = make_optimizer(self.network)
        steps = self.trainer.estimated_stepping_batches
        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: _rate(step, steps))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["otwnet"] = describe(self.network, self.preprocessor, self.classes)


def make_optimizer(network: Network) -> torch.optim.Optimizer:
    """AdamW as one fused kernel; unfused, it would take longer than the network."""
    lr, decay = network.config["lr"], network.config["weight_decay"]
    return torch.optim.AdamW(network.parameter_groups(), lr=lr, weight_decay=decay, fused=True)


def _rate(step: int, steps: float) -> float:
    """The share of the learning rate at `step`: a short linear rise, then half a cosine."""
    if not 0 < steps < math.inf:
        return 1.0
    rise = min(1.0, (step + 1) / (WARM_UP * steps))
    return rise * (1 + math.cos(math.pi * step / steps)) / 2
