"""The optimiser steps of every model."""

import logging
import math
import os
from collections.abc import Mapping
from typing import Any, Self

import torch
from lightning import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRSchedulerConfig
from torch import Tensor

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet.data._labels import name_some
from otwnet.data.modules._batches import PreparedBatch
from otwnet.data.modules._modules import SeriesDataModule
from otwnet.data.sets._part import Part, Split, Tensors
from otwnet.distances._backend import usable_device
from otwnet.models import _checkpoint
from otwnet.models._config import model_config, with_rate_of
from otwnet.models._predictor import Predictor
from otwnet.models._work import Work
from otwnet.models.calibration._threshold import Wanted
from otwnet.models.fitting._epoch_scores import EpochScores
from otwnet.models.fitting._fine_tuning import TRAINING_KEYS
from otwnet.models.fitting._optimization import Factory, can_fuse, make_optimizer, make_schedule
from otwnet.models.fitting._own_scores import OwnScores
from otwnet.models.fitting._start import Started, encoded
from otwnet.models.heads._problem import batches_of
from otwnet.models.networks._custom import Custom
from otwnet.models.networks._network import Network

logger = logging.getLogger(__name__)

NO_LENGTHS = "The model goes by lengths, which a tensor lacks. Use predictor()."

Batch = tuple[Tensor, ...]  # series, encoded labels, any weights `(N,)`, any static values `(N, S)`


@exported("otwnet")
class OTWNetModule(LightningModule):
    """Trains a model on `data`, by default with AdamW and a cosine schedule.

    All chance comes from `seed` and the step number. So every process of a distributed run builds
    the same network, and a resumed run goes on exactly as an unbroken one. `data` is not changed:
    the module has its own preprocessing, which it applies to the DataModule's batches.

    Args:
        model: A name that `model=` takes, or all the keys of such a file as a mapping.
        data: One of `otwnet.data`'s DataModules. The first weights are taken from its series.
        init_from: A checkpoint to fine-tune.
        custom: The class that the model's `_target_`, or its layer's, stands for.
        optimizer: Makes an optimiser of parameter groups, as `partial(SGD, momentum=0.9)` does.
        scheduler: Makes a scheduler of an optimiser.
        device: Where a closed-form fit computes its sliding features, such as "cuda".
        metrics: TorchMetrics by name, which are logged as `train_<name>` and `val_<name>`.
        positive, sensitivity, specificity: A class, and the rate that its threshold is to give.
        settings: Keys of the model to replace, such as `lr=0.01`.
    """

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
        metrics: Mapping[str, Any] | None = None,
        positive: Any = None,
        sensitivity: float | None = None,
        specificity: float | None = None,
        **settings: Any,
    ) -> None:
        super().__init__()
        config = (
            model_config(model, **settings) if isinstance(model, str) else {**model, **settings}
        )
        data.setup()
        started = Started.of(
            with_rate_of(optimizer, config),
            data._dataset,
            seed=seed,
            init_from=init_from,
            custom=custom,
            work=Work(usable_device(device)),
            wanted=Wanted(positive, sensitivity, specificity),
        )
        self._hold(started, OwnScores(metrics, started.parts.task), optimizer, scheduler)
        self._given, self._is_users = data._preprocessor, True

    @classmethod
    def _around(cls, started: Started, own: OwnScores | None = None, **factories: Any) -> Self:
        """The module of a model that `fit` has started. Its caller logs and calibrates."""
        module = cls.__new__(cls)
        LightningModule.__init__(module)
        module._hold(started, own or OwnScores(None, started.parts.task), **factories)
        module._given, module._is_users = started.parts.preprocessor, False
        return module

    def _hold(
        self,
        started: Started,
        own: OwnScores,
        optimizer: Factory | None = None,
        scheduler: Factory | None = None,
    ) -> None:
        self._started, self._optimizer, self._scheduler = started, optimizer, scheduler
        self.network, self.preprocessor, self.task, *_ = started.parts
        self.default_epochs, self._generator = started.default_epochs, torch.Generator()
        self._scores = {  # in a plain dict, so that they are neither saved nor moved
            split: EpochScores(self.task, own, headline_only=split == "train")
            for split in ("train", "val", "test")
        }
        train = started.train.whole or started.train
        distinct = started.dataset.train.distinct
        self._prepared = {distinct: distinct.tensors(Split(train.x, train.y), self.preprocessor)}
        present = self.task.targets(train.y).any(0).nonzero()[:, 0]
        is_partial = started.source and not self.task.each and 1 < len(present) < self.task.size
        self._present = present if is_partial else None
        self._model: Predictor | None = None  # while testing or predicting

    def forward(self, x: Tensor, static: Tensor | None = None) -> Tensor:
        """The outputs for series, and any static values, as the DataModule's batches have them."""
        return self.network(self._converted(x), self._converted_static(static, x))

    def predictor(self) -> Predictor:
        """A copy of the model as it is now, on the CPU, and calibrated as the command's is."""
        return self._started.calibrated().model.to("cpu")

    def setup(self, stage: str) -> None:
        self._model = None

    def _tensors_of(self, part: Part) -> Tensors:
        """The series of `part` as this model prepares them. A DataModule asks for these."""
        if part not in self._prepared:
            split = Split(part.split(self.preprocessor).x, encoded(part, self.task))
            self._prepared[part] = part.tensors(split, self.preprocessor)
        return self._prepared[part]

    def _outputs_for(self, part: Part) -> tuple[Tensor, Tensor]:
        """The network's outputs as it is now, on the CPU, and the encoded labels."""
        x, y, _, static = _unpacked(self._tensors_of(part))
        static = None if static is None else static.to(self.device)
        batches = batches_of(x, static, self._started.dataset.options.batch_size)
        return torch.cat([self.network(x.to(self.device), more).cpu() for x, more in batches]), y

    def _converted(self, x: Tensor) -> Tensor:
        """From the DataModule's preprocessing to the model's, as far as `x` alone allows."""
        if self._given == self.preprocessor:
            return x
        (level, unit), (own_level, own_unit) = self._given.affine(), self.preprocessor.affine()
        x = x * x.new_tensor(unit / own_unit) + x.new_tensor((level - own_level) / own_unit)
        if x.shape[1] < self.preprocessor.prepared_channels:
            logger.warning(NO_LENGTHS)
            return torch.cat([x, torch.zeros_like(x[:, :1])], 1)
        return x

    def _converted_static(self, static: Tensor | None, x: Tensor) -> Tensor | None:
        """The same for static values, to which the model may have added the length."""
        own, given = self.preprocessor.static, self._given.static
        if own is None or (own == given and static is not None):
            return static if own else None
        if own.given and (static is None or given is None or not own.extends(given)):
            raise InputError(
                f"The model takes the static values {name_some(self.preprocessor.static_names)}. "
                "Pass the last tensor of a batch as static=, or, after init_from, use predictor()."
            )
        parts = [] if static is None else [static]
        if lacking := sum(own.sizes) - sum(part.shape[1] for part in parts):
            logger.warning(NO_LENGTHS)
            parts.append(x.new_zeros(len(x), lacking))
        return torch.cat(parts, 1)

    def transfer_batch_to_device(self, batch: Batch, device: torch.device, index: int) -> Batch:
        """Only the network's inputs, as it prepares them: scores are taken on the CPU."""
        if (part := getattr(batch, "part", None)) is not None:
            batch = tuple(tensor[batch.rows] for tensor in self._tensors_of(part))  # type: ignore[attr-defined]
        elif not isinstance(batch, PreparedBatch):
            x, y, weights, static = _unpacked(batch)
            parts = self._converted(x), y, weights, self._converted_static(static, x)
            batch = tuple(part for part in parts if part is not None)
        x, *rest = batch
        return x.to(device), *rest[:1], *(t.to(device) if t.ndim == 2 else t for t in rest[1:])

    def training_step(self, batch: Batch, index: int) -> Tensor:
        x, y, weights, static = _unpacked(batch)
        self.network.held_out = None  # which was of the weights before any step
        self._generator.manual_seed(hash((self._started.seed, self.global_step, self.global_rank)))
        outputs = self.network.training_outputs(x, self._generator, static)
        smoothing = self.network.config.get("label_smoothing", 0.0)
        taught = outputs, y
        if self._present is not None:  # classes that fine-tuning does not see are not argued down
            taught = outputs[:, self._present], torch.searchsorted(self._present, y)
        losses = _weighted(self.task.losses(*taught, smoothing), weights)
        self._scores["train"].update(outputs, y, losses)
        return losses.mean()

    def on_train_batch_end(self, outputs: Any, batch: Batch, index: int) -> None:
        """Callbacks end their epoch before the module does, so its scores are taken here."""
        trainer = self.trainer
        is_last = trainer.is_last_batch or index + 1 == trainer.num_training_batches
        if not (is_last or trainer.should_stop or trainer.global_step == trainer.max_steps):
            return
        scores = {
            f"train_{k}": torch.tensor(v) for k, v in self._scores["train"].of_epoch().items()
        }
        if not math.isfinite(loss := float(scores["train_loss"])):
            raise self._diverged(f"The loss became {loss} in epoch {self.current_epoch + 1}")
        trainer.callback_metrics.update(scores)
        if self._is_users:  # `self.log` can take half as long as a step
            self.log_dict(scores, on_step=False, on_epoch=True, prog_bar=True, batch_size=1)

    def on_train_end(self) -> None:
        if not all(weights.isfinite().all() for weights in self.parameters()):
            raise self._diverged("The last steps made weights infinite or nan")

    def _diverged(self, what: str) -> InputError:
        lr = self.network.config["lr"]
        return InputError(f"{what}, so training stopped. Try a lower model.lr than {lr:g}.")

    def validation_step(self, batch: Batch, index: int) -> None:
        x, y, weights, static = _unpacked(batch)
        # On a tiny split a process may have no series, which not every layer takes.
        outputs = self.network(x, static).float() if len(x) else x.new_empty(0, self.task.size)
        self._scores["val"].update(outputs, y, _weighted(self.task.losses(outputs, y), weights))

    def test_step(self, batch: Batch, index: int) -> None:
        outputs = torch.from_numpy(self.task.outputs(self.predict_step(batch, index).numpy()))
        self._scores["test"].update(outputs, batch[1], torch.zeros(len(outputs)))

    def predict_step(self, batch: Batch, index: int) -> Tensor:
        """The probabilities of the classes, or the predicted target, as `predictor` gives them."""
        if self._model is None:
            self._model = self.predictor().to(self.device if self.device.type == "cuda" else "cpu")
            self._scores["test"].calibration = self._model.calibration
        if not len(batch[0]):
            return torch.empty(0, self.task.size, dtype=torch.float64)
        x, _, _, static = _unpacked(batch)
        arrays = (one.float().numpy(force=True) for one in (x, static) if one is not None)
        return torch.from_numpy(self._model.values_for(*arrays))

    def on_validation_epoch_end(self) -> None:
        self._log("val", self._scores["val"].of_epoch())

    def on_test_epoch_end(self) -> None:
        self._log("test", {k: v for k, v in self._scores["test"].of_epoch().items() if k != "loss"})

    def _log(self, split: str, scores: dict[str, float]) -> None:
        to_logger = None if self._is_users else False  # True would warn where there is no logger
        for name, score in scores.items():
            self.log(f"{split}_{name}", score, logger=to_logger, prog_bar=name == "loss")

    def configure_optimizers(self) -> OptimizerLRSchedulerConfig:
        optimizer = make_optimizer(self.network, self._optimizer, fused=can_fuse(self.trainer))
        monitor = "train_loss" if self._started.dataset.val is None else "val_loss"
        timing = {"monitor": monitor} | (self.network.config.get("scheduler") or {})
        schedule = make_schedule(optimizer, self.trainer, self._scheduler, timing)
        return {"optimizer": optimizer, "lr_scheduler": schedule}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        parts = self.predictor().parts if self._is_users else self._started.parts
        checkpoint["otwnet"] = _checkpoint.describe(parts)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Take on the stored model, to which another version may have given other parts."""
        custom, started = getattr(self.network, "custom", None), self._started
        stored = _checkpoint.restore(checkpoint, "The checkpoint", custom)
        if checkpoint.get("global_step"):
            self.network.held_out = None
        if _structure(stored.network) != _structure(self.network):
            self.network = stored.network.to(self.device)
        if stored.preprocessor != self.preprocessor:
            self.preprocessor, self._prepared = stored.preprocessor, {}
        self.task = stored.task
        for scores in self._scores.values():
            scores.task = stored.task
        started.parts = started.parts._replace(
            network=self.network, preprocessor=self.preprocessor, task=self.task
        )


def _structure(network: Network) -> tuple[Any, ...]:
    settings = {key: value for key, value in network.config.items() if key not in TRAINING_KEYS}
    return settings, {name: tensor.shape for name, tensor in network.state_dict().items()}


def _unpacked(batch: Batch) -> tuple[Tensor, Any, Tensor | None, Tensor | None]:
    """A batch to predict may lack even the labels."""
    more = {tensor.ndim: tensor for tensor in batch[2:]}
    return batch[0], batch[1] if len(batch) > 1 else None, more.get(1), more.get(2)


def _weighted(losses: Tensor, weights: Tensor | None) -> Tensor:
    return losses if weights is None else losses * weights.to(losses.device)
