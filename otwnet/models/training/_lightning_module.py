"""The training logic of every model."""

import logging
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet.data.modules._series_module import SeriesDataModule
from otwnet.distances._arguments import count, number
from otwnet.distances._backend import usable_device
from otwnet.models._checkpoint import describe
from otwnet.models._config import model_config, plain
from otwnet.models._custom_network import Custom
from otwnet.models._network_table import network_class
from otwnet.models._predictor import Predictor
from otwnet.models.ensemble._network import EnsembleNetwork
from otwnet.models.tasks._task_table import task_of
from otwnet.models.training._fine_tuning import fine_tuned
from otwnet.models.training._optimization import Factory, can_fuse, make_optimizer, make_schedule
from otwnet.models.training._preparation import familiar, prepare, training_set

logger = logging.getLogger(__name__)

Batch = tuple[Tensor, ...]  # series, encoded labels and, if they differ, weights


@exported("otwnet")
class OTWNetModule(LightningModule):
    """Trains a model on `data`, by default with AdamW and a cosine schedule.

    All chance comes from `seed` and the step number. So every process of a distributed run builds
    the same network, and a resumed run goes on exactly as an unbroken one.

    Args:
        model: A name that `model=` takes, or all the keys of such a file as a mapping.
        data: One of `otwnet.data`'s DataModules. The first weights are taken from its series.
        init_from: A checkpoint to fine-tune.
        custom: The class that the model's `_target_`, or its layer's, stands for.
        optimizer: Makes an optimiser of parameter groups, as `partial(SGD, momentum=0.9)` does.
        scheduler: Makes a scheduler of an optimiser.
        device: Where a closed-form fit computes its sliding features, such as "cuda".
        settings: Keys of the model to replace, such as `lr=0.01`.
    """

    # Off where a callback passes the scores on: `self.log` can take half as long as a step.
    _uses_logger = True

    def __init__(
        self,
        model: str | Mapping[str, Any],
        data: SeriesDataModule,
        *,
        seed: int = 0,
        init_from: str | os.PathLike[str] | None = None,
        custom: Custom | None = None,
        optimizer: Factory | None = None,
        scheduler: Factory | None = None,
        device: str | torch.device = "cpu",
        **settings: Any,
    ) -> None:
        super().__init__()
        config = (
            model_config(model, **settings) if isinstance(model, str) else {**model, **settings}
        )
        config = plain(config)
        self._optimizer, self._scheduler = optimizer, scheduler
        # Some networks derive the rates of their parts from `lr`.
        config["lr"] = getattr(optimizer, "keywords", {}).get("lr", config["lr"])
        number("lr", config["lr"], positive=True)
        number("weight_decay", config["weight_decay"])
        self._smoothing = number("label_smoothing", config.get("label_smoothing", 0.0))
        if self._smoothing >= 1:
            raise InputError(f"label_smoothing must be below 1, not {self._smoothing:g}.")
        data.setup()
        assert data.train is not None
        self._generator = generator = torch.Generator().manual_seed(seed)
        if init_from is None:
            config, self.task = prepare(config, data), task_of(data)
            train = training_set(data, self.task)._replace(device=usable_device(device))
            self.network = network_class(config, custom).from_data(config, train, generator).cpu()
        else:
            self.network, self.task = fine_tuned(init_from, config, data, generator, custom)
            train = training_set(data, self.task)
        self.network.familiar = familiar(train, seed)
        if isinstance(self.network, EnsembleNetwork) and len(train.y) < len(data.train.y):
            logger.info(
                "The ensemble's sliding member has learnt from all series. As they are streamed, "
                "its trees and other ridges have learnt from a sample of %s.",
                f"{len(train.y):,}",
            )
        self.preprocessor, self.seed = data.preprocessor, seed
        self._monitor = "train_loss" if data.val is None else "val_loss"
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

    def _left_out(self, data: SeriesDataModule) -> tuple[np.ndarray, np.ndarray] | None:
        """`y` and the leave-one-out answers, if the network has any and has taken no step since."""
        assert data.train is not None
        if self.network.held_out is None or self.global_step:
            return None
        rows, outputs = self.network.held_out
        if "train" in data.samples:
            rows = torch.from_numpy(data.samples["train"])[rows]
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
        return losses.mean()

    def on_train_batch_end(self, outputs: Any, batch: Batch, index: int) -> None:
        """Callbacks end their epoch before the module does, so its scores are taken here."""
        trainer = self.trainer
        is_last = trainer.is_last_batch or index + 1 == trainer.num_training_batches
        if is_last or trainer.should_stop or trainer.global_step == trainer.max_steps:
            self._log_epoch()

    def _log_epoch(self) -> None:
        outputs, y, losses = self._gathered("train")
        loss = losses.mean()
        if not math.isfinite(loss):
            raise self._diverged(f"The loss became {float(loss)} in epoch {self.current_epoch + 1}")
        score = self.task.headline_score(y.numpy(), self.task.answers(outputs.double()).numpy())
        scores = {"train_loss": loss, f"train_{self.task.headline}": torch.tensor(score)}
        self.trainer.callback_metrics.update(scores)
        if self._uses_logger:
            self.log_dict(scores, on_step=False, on_epoch=True, prog_bar=True, batch_size=len(y))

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

    def predict_step(self, batch: Batch, index: int) -> Tensor:
        """The probabilities of the classes, or the predicted target."""
        return self.task.answers(self.network(batch[0]).double())

    def _answer(self, split: str, x: Tensor, *rest: Tensor) -> None:
        # On a tiny split a process may have no series, which not every layer takes.
        outputs = self.network(x) if len(x) else x.new_empty(0, self.task.size)
        self._seen[split].append((outputs, *rest))

    def on_validation_epoch_end(self) -> None:
        outputs, y, *weights = self._gathered("val")
        self.val_loss = float(_weighted(self.task.losses(outputs.float(), y), weights).mean())
        self.log("val_loss", self.val_loss, logger=self._to_logger(), prog_bar=True)
        self._log_scores("val", outputs, y)

    def on_test_epoch_end(self) -> None:
        self._log_scores("test", *self._gathered("test"))

    def _log_scores(self, split: str, outputs: Tensor, y: Tensor) -> None:
        self.answered[split] = y.numpy(), self.task.answers(outputs.double()).numpy()
        scores = self.task.scores(*self.answered[split])
        named = {f"{split}_{name}": score for name, score in scores.items()}
        self.log_dict(named, logger=self._to_logger())

    def _to_logger(self) -> bool | None:
        return None if self._uses_logger else False  # True would warn where there is no logger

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
        optimizer = make_optimizer(self.network, self._optimizer, fused=can_fuse(self.trainer))
        timing = {"monitor": self._monitor} | (self.network.config.get("scheduler") or {})
        schedule = make_schedule(optimizer, self.trainer, self._scheduler, timing)
        return {"optimizer": optimizer, "lr_scheduler": schedule}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["otwnet"] = describe(self.network, self.preprocessor, self.task)


def _weighted(losses: Tensor, weights: list[Tensor]) -> Tensor:
    return losses * weights[0].to(losses.device) if weights else losses
