"""`OTWNetModule`: an ordinary LightningModule around a network and its preprocessing."""

import inspect
import os
from collections import defaultdict
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from lightning import LightningModule
from lightning.pytorch.utilities.model_helpers import is_overridden
from lightning.pytorch.utilities.parsing import collect_init_args
from torch import Tensor, nn

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet._seed import seed_or_global
from otwnet.data._labels import name_some
from otwnet.data._preprocessing import Preprocessor
from otwnet.data.sets._dataset import Dataset
from otwnet.data.sets._loaders import dataset_of_loaders, loaders_of, unpack
from otwnet.data.sets._options import Options
from otwnet.datamodules import SeriesDataModule
from otwnet.distances._backend import usable_device
from otwnet.models import _checkpoint
from otwnet.models._checkpoint import PREFIX, Parts
from otwnet.models._config import config_of, is_plain, plain, takes_steps, with_rate_of
from otwnet.models._predictor import Predictor, load
from otwnet.models._training_set import encoded
from otwnet.models._work import Work
from otwnet.models.calibration._calibration import Calibration
from otwnet.models.calibration._threshold import Wanted
from otwnet.models.fitting._adapter import Adapter
from otwnet.models.fitting._fine_tuning import TRAINING_KEYS
from otwnet.models.fitting._held_out import calibrate, check_wanted
from otwnet.models.fitting._initialization import default_epochs, initialize_model
from otwnet.models.fitting._optimization import make_optimizer, make_schedule
from otwnet.models.fitting._own_scores import OwnScores
from otwnet.models.networks._custom import GivenNetwork
from otwnet.models.networks._network import Network
from otwnet.models.tasks._regression import RawOutputs
from otwnet.models.tasks._task import Scored

# A checkpoint holds plain values only, so these are handed over again when it is loaded.
OBJECTS = ("data", "loss", "custom", "optimizer", "scheduler", "metrics", "device", "use_logger")


@exported("otwnet")
class OTWNetModule(LightningModule):
    """Trains one of our models, or any network on series `(N, C, T)`.

    Our networks take their shapes and first weights from the training series. That happens here if
    there is `data`, and otherwise in `setup`, from whatever the Trainer was given. All randomness
    comes from `seed` and the step number, so every process of a distributed run builds the same
    network, and a resumed run goes on exactly as an unbroken one.

    Args:
        model: A name that `model=` takes, a mapping with the keys of such a file, or an
            `nn.Module`, which is trained in place.
        data: A DataModule or a training DataLoader.
        loss: Called as `loss(self(x), y)`. The default is the cross-entropy or the squared error.
        task: "classification" or "regression", where a DataLoader's labels leave that open.
        hidden_sizes: The number of prototypes, then the width of each hidden layer.
        lr: The peak learning rate.
        weight_decay: That of AdamW.
        seed: None is the seed of `seed_everything`, or else 0.
        init_from: A checkpoint to fine-tune.
        custom: The class that the model's `_target_`, or its layer's, stands for.
        optimizer: Makes an optimiser of parameter groups, as `partial(SGD, momentum=0.9)` does.
        scheduler: Makes a scheduler of an optimiser.
        device: Where a closed-form fit computes its sliding features, such as "cuda".
        metrics: TorchMetrics by name, which are logged as `train_<name>` and `val_<name>`.
        positive: A class that is named by a threshold, set for one of the next two.
        sensitivity: The fraction of that class's series to find.
        specificity: The fraction of the other series to leave alone.
        use_logger: False keeps scores and hyperparameters from the logger, but not from callbacks.
        settings: Other keys of the model to replace, such as `window=0.05`.

    Example:
        >>> data = otwnet.data.UCRDataModule("GunPoint")
        >>> module = otwnet.OTWNetModule("otwnet", hidden_sizes=[32, 32])
        >>> lightning.Trainer(max_epochs=20).fit(module, data)
    """

    network: Network
    log = torch.compiler.disable(LightningModule.log)  # the compiler fails on tracing it

    def __init__(
        self,
        model: str | dict[str, Any] | nn.Module | Any = "otwnet",
        data: Any = None,
        *,
        loss: nn.Module | Callable[[Tensor, Tensor], Tensor] | None = None,
        task: str = "auto",
        hidden_sizes: list[int] | None = None,
        lr: float | None = None,
        weight_decay: float | None = None,
        seed: int | None = None,
        init_from: str | os.PathLike[str] | Any = None,
        custom: Any = None,
        optimizer: Callable[[Any], torch.optim.Optimizer] | None = None,
        scheduler: Callable[[torch.optim.Optimizer], Any] | None = None,
        device: str | torch.device = "cpu",
        metrics: Mapping[str, Any] | None = None,
        positive: Any = None,
        sensitivity: float | None = None,
        specificity: float | None = None,
        use_logger: bool = True,
        **settings: Any,
    ) -> None:
        super().__init__()
        self.float()  # as our networks are, whatever torch's default dtype is
        given = model
        named = {"hidden_sizes": hidden_sizes, "lr": lr, "weight_decay": weight_decay}
        settings = plain(settings)
        self._settings = settings | {k: plain(v) for k, v in named.items() if v is not None}
        # `fit` and `otwnet train` hand over the `Parts` of a model that they have initialised.
        model = given.network.config if isinstance(given, Parts) else plain(given)
        self._config = with_rate_of(optimizer, config_of(model, self._settings))
        hidden_sizes, lr, weight_decay = map(self._config.get, named)
        seed, positive = int(seed_or_global(seed)), plain(positive)

        arguments = collect_init_args(inspect.currentframe(), [], (LightningModule,))  # type: ignore[arg-type]
        unsafe = [name for frame in arguments for name in frame if not is_plain(frame[name])]
        self.save_hyperparameters(ignore=[*OBJECTS, *unsafe], logger=use_logger)
        self.hparams.update(lr=lr, weight_decay=weight_decay, seed=seed)

        self._loss, self._optimizer, self._scheduler = loss, optimizer, scheduler
        self._options, self._work = Options(seed=seed, task=task), Work(usable_device(device))
        self._init_from, self._custom, self._metrics = init_from, custom, metrics
        self._wanted = Wanted(positive, sensitivity, specificity)
        self._to_logger = None if use_logger else False  # True would warn where there is no logger
        self._generator, self._generator_seed = torch.Generator(), -1
        self._recorded: dict[str, dict[int, list[tuple[Tensor, Tensor]]]] = defaultdict(dict)
        self._parts: Parts | None = None
        self._dataset: Dataset | None = None
        self._given: tuple[Preprocessor | None, list[Any]] = (None, [])
        self._present: Tensor | None = None
        self._calibration: Calibration | None = None
        if isinstance(given, Parts):
            self._hold(given)
        elif isinstance(given, nn.Module):
            if init_from is not None:
                raise InputError("init_from is for our models. Load a network's own state dict.")
            self._config["own_loss"] = loss is not None or self._overrides("training_step")
            self._custom, self.network = given, GivenNetwork(given, self._config)
        if data is not None:
            self._use(data)

    # Initialising from the data.

    def setup(self, stage: str) -> None:
        data, self._calibration = self.trainer.datamodule, None  # type: ignore[attr-defined]
        if self._parts is None and type(self.trainer.strategy.launcher).__name__.startswith(
            "_Multi"
        ):
            raise InputError(
                "This strategy trains copies of the module, so the network must exist before it "
                "starts them. Give the module data=, or use strategy='ddp'."
            )
        if isinstance(data, SeriesDataModule):
            # A weight stands in for copies, which a loss or a step of the user's would not know.
            data.merges_copies = self._loss is None and not self._overrides("training_step")
            self._use(data, trains=stage == "fit")
        elif stage == "fit" and (self._dataset is None or data is not None):
            self._use(self.trainer)
        elif self._parts is None and is_overridden("train_dataloader", data):
            self._use(data)

    def teardown(self, stage: str) -> None:
        if isinstance(data := self.trainer.datamodule, SeriesDataModule):  # type: ignore[attr-defined]
            data.merges_copies = False

    def _use(self, data: Any, *, trains: bool = True) -> None:
        """Take the scale of `data` and, unless there is a network already, initialise from it."""
        source = None
        if self._parts is None and self._init_from is not None:
            source = load(self._init_from, custom=self._custom)
        if isinstance(data, SeriesDataModule):
            if data.trainer is None:
                data.setup()
            dataset, self._given = data.dataset, (data.preprocessor, data.classes)
        else:
            known = self._parts or source
            is_raw = known is None or isinstance(known.task, RawOutputs)
            task = self._options.task if is_raw or not self._parts else self._parts.task.name
            dataset = dataset_of_loaders(
                loaders_of(data),
                replace(self._options, task=task),
                classes=known.task.classes if known else (),
                is_sampled=takes_steps(self._config),
                allows_any_target=is_raw and self._config.get("own_loss", False),
            )
        if self._parts is None:
            options: Any = {"source": source, "custom": self._custom, "work": self._work}
            self._hold(initialize_model(self._config, dataset, seed=self._options.seed, **options))
        elif not trains:
            dataset = self._dataset  # type: ignore[assignment]
        self._adapter = Adapter(self.preprocessor, self.task, *self._given)
        if dataset is not self._dataset:
            self._train_on(dataset)

    def _hold(self, parts: Parts, *, is_calibrated: bool = False) -> None:
        check_wanted(self._wanted, parts.task)
        self.network, self.preprocessor, self.task, *_ = self._parts = parts
        self._adapter = Adapter(self.preprocessor, self.task, *self._given)
        self._own_scores = OwnScores(self._metrics, self.task)
        self._is_calibrated, self._digest = is_calibrated, self.network.digest()

    def _train_on(self, dataset: Dataset) -> None:
        if self._dataset is not None:  # leave-one-out predictions were those of other series
            self.network.held_out = None
        self._dataset, self._present, parts = dataset, None, self.parts
        if known := parts.fingerprints:
            known = replace(known, keys=np.union1d(known.keys, dataset.train.keys))
            self._parts = parts._replace(fingerprints=known)
        if self.task.name == "classification" and not self.task.each:
            present = encoded(dataset.train, self.task).unique()
            if present[0] < 0:
                raise InputError(
                    f"The model has the classes {name_some(self.task.classes)}, and the data "
                    f"{name_some(dataset.classes)}. For new classes, fine-tune with init_from."
                )
            if self._init_from is not None and 1 < len(present) < self.task.size:
                self._present = present

    def _overrides(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(OTWNetModule, method)

    def _initialized(self) -> Parts:
        if self._parts is None:
            raise InputError(
                "The module has no network yet, as it is made from the training series. Give the "
                "module data=, fit it, or open a checkpoint with load_from_checkpoint. A subclass "
                "that has its own setup must call super().setup(stage)."
            )
        return self._parts

    @property
    def default_epochs(self) -> int:
        """The model's own budget of steps, in whole epochs on one device. It needs `data`."""
        if self._dataset is None:
            raise InputError("default_epochs depends on the training set. Give the module data=.")
        return default_epochs(self.network, self._dataset)

    # The steps.

    def forward(self, x: Tensor, static: Tensor | None = None) -> Tensor:
        """Logits, or targets in their own units, `(N, outputs)`, for series `(N, C, T)`."""
        self._initialized()
        x = self._adapter.network_input(x).to(self.dtype)
        static = self._adapter.network_static(static, x)
        if self.training and (generator := self._step_generator()) is not None:
            return self._adapter.predictions(self.network.training_outputs(x, generator, static))
        return self._adapter.predictions(self.network(x, static))

    @torch.compiler.disable  # which would otherwise compile anew for each step number
    def _step_generator(self) -> torch.Generator | None:
        """During a Trainer's training step, the source of its augmentation and dropout."""
        if self._trainer is None or not self.trainer.training:
            return None
        seed = hash((self._options.seed, self.global_step, self.global_rank))
        if seed != self._generator_seed:
            self._generator_seed = seed
            self._generator.manual_seed(seed)
        return self._generator

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        self._initialized()
        batch = self._adapter.prepare(batch)
        if device.type == "mps" and isinstance(batch, tuple):  # which has no float64
            batch = tuple(t.float() if t.dtype == torch.float64 else t for t in batch)
        return super().transfer_batch_to_device(batch, device, dataloader_idx)

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        """With several loaders, the mean of their losses."""
        several = batch.values() if isinstance(batch, dict) else batch
        batches = [batch] if isinstance(next(iter(several)), Tensor) else several
        return torch.stack([self._step("train", part) for part in batches if part]).mean()

    def validation_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        return self._step("val", batch, dataloader_idx)

    def test_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        with torch.autocast(self.device.type, enabled=False):  # score the model that is saved
            self._step("test", batch, dataloader_idx)

    def predict_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        """Calibrated probabilities `(N, classes)`, or the predicted targets `(N, targets)`."""
        x, _, _, static = unpack(batch)
        with torch.autocast(self.device.type, enabled=False):
            predictions = self._call(x, static)
        if isinstance(self.task, RawOutputs):
            return predictions
        return self._answers(self._adapter.outputs(predictions), self._test_calibration())

    def _call(self, x: Tensor, static: Tensor | None) -> Tensor:
        if not len(x):  # on a tiny split a process may have no series, which not every layer takes
            return x.new_empty(0, self.task.size)
        return self(x) if static is None else self(x, static)

    def _step(self, stage: str, batch: Any, dataloader_idx: int = 0) -> Tensor:
        x, y, weights, static = unpack(batch)
        if not isinstance(x, Tensor) or y is None:
            raise InputError(f"A {stage} batch must be (x, y). For any other, write your own step.")
        predictions = self._call(x, static)
        if not isinstance(self.task, RawOutputs):
            self._record(stage, dataloader_idx, predictions, y)
        if stage == "test" and self._loss is None:  # a test set may have labels without an output
            return predictions.new_zeros(())
        loss = self._loss_of(stage, predictions, y, weights) if len(x) else predictions.sum()
        options: Any = {"on_step": False, "on_epoch": True, "prog_bar": True, "sync_dist": True}
        self.log(f"{stage}_loss", loss, batch_size=len(x), logger=self._to_logger, **options)
        return loss

    def _loss_of(
        self, stage: str, predictions: Tensor, y: Tensor, weights: Tensor | None
    ) -> Tensor:
        if self._loss is not None:
            if y.is_floating_point() and y.numel() == predictions.numel():
                y = y.reshape(predictions.shape).to(
                    torch.result_type(predictions.float(), predictions)
                )
            losses = self._loss(predictions, y)
            if weights is not None and not losses.ndim:
                raise InputError("With weights for the series, the loss needs reduction='none'.")
            losses = losses.reshape(len(y), -1).mean(1) if losses.ndim else losses
        else:
            outputs, y = self._adapter.outputs(predictions), self._adapter.labels(y)
            smoothing = self.network.config.get("label_smoothing", 0.0) * (stage == "train")
            if self._present is not None and stage == "train" and y.ndim == 1:
                # In fine-tuning, the loss ignores the classes that the new data lack.
                present = self._present.to(y.device)
                outputs, y = outputs[:, present], torch.searchsorted(present, y)
            losses = self.task.losses(outputs.to(self.dtype), y, smoothing)
        return (losses if weights is None else losses * weights).mean()

    def configure_optimizers(self) -> Any:
        """By default AdamW, with a short warm-up and half a cosine."""
        config = self._initialized().network.config
        config |= {key: self.hparams.get(key) or config[key] for key in ("lr", "weight_decay")}
        optimizer = make_optimizer(self, self.network, self._optimizer, self._trainer)
        if self._trainer is None:
            return optimizer
        monitor = "val_loss" if self._dataset and self._dataset.val else "train_loss"
        timing = {"monitor": monitor} | (config.get("scheduler") or {})
        schedule = make_schedule(optimizer, self.trainer, self._scheduler, timing)
        return {"optimizer": optimizer, "lr_scheduler": schedule}

    # The scores of an epoch, by the functions that give a run's final scores.

    @torch.compiler.disable
    def _record(self, stage: str, dataloader_idx: int, predictions: Tensor, y: Tensor) -> None:
        batch = self._adapter.outputs(predictions.detach()), self._adapter.labels(y)
        self._recorded[stage].setdefault(dataloader_idx, []).append(batch)

    def _answers(self, outputs: Tensor, calibration: Calibration) -> Tensor:
        return self.task.answers(self.task.sharpened(outputs.cpu().double(), calibration))

    def _log_scores(self, stage: str, calibration: Calibration) -> None:
        recorded = self._recorded.pop(stage, {})
        for dataloader_idx, batches in recorded.items():
            shares = [[torch.cat(column).cpu() for column in zip(*batches, strict=True)]]
            if self.trainer.world_size > 1:
                shares = Work(group=torch.distributed.group.WORLD).each(shares[0])
            outputs, y = (torch.cat(column) for column in zip(*shares, strict=True))
            if not outputs.isfinite().all():
                continue
            y = y.argmax(1) if y.ndim == 2 and not self.task.each else y
            scored = Scored(
                y.numpy(), self._answers(outputs, calibration).numpy(), None, calibration
            )
            task, suffix = self.task, f"/dataloader_idx_{dataloader_idx}" * (len(recorded) > 1)
            is_brief = stage == "train"
            scores = (
                {task.headline: task.headline_score(scored)} if is_brief else task.scores(scored)
            )
            options: Any = {"on_step": False, "on_epoch": True, "add_dataloader_idx": False}
            options |= {"batch_size": 1, "logger": self._to_logger, "sync_dist": True}
            for name, score in (scores | self._own_scores(scored)).items():
                self.log(f"{stage}_{name}{suffix}", score, **options)

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        """Callbacks end their epoch before the module does, so its scores are logged here."""
        trainer = self.trainer
        is_last = trainer.is_last_batch or batch_idx + 1 == trainer.num_training_batches
        if is_last or trainer.should_stop or trainer.global_step == trainer.max_steps:
            if outputs and "loss" in outputs and not (loss := outputs["loss"]).isfinite():
                raise self._diverged(
                    f"The loss became {float(loss)} in epoch {self.current_epoch + 1}"
                )
            self._log_scores("train", Calibration())

    def on_train_epoch_end(self) -> None:
        self._recorded.pop("train", None)

    def on_validation_epoch_end(self) -> None:
        self._log_scores("val", Calibration())

    def on_test_epoch_end(self) -> None:
        self._log_scores("test", self._test_calibration())

    def _diverged(self, what: str) -> InputError:
        lr = self.network.config["lr"]
        return InputError(f"{what}, so training stopped. Try a lower model.lr than {lr:g}.")

    # The trained model, and its checkpoint.

    @property
    def parts(self) -> Parts:
        """The model as it is now, less any calibration that was made for other weights."""
        parts = self._initialized()._replace(network=self.network)
        if (digest := self.network.digest()) != self._digest:
            if not all(weights.isfinite().all() for weights in self.network.parameters()):
                raise self._diverged("The last steps made weights infinite or nan")
            self.network.held_out, self._is_calibrated, self._digest = None, False, digest
            self._parts = parts = parts._replace(calibration=parts.calibration.only_sharpness())
        return parts

    def predictor(self) -> Predictor:
        """A calibrated copy of the model as it is now, on the CPU, as `otwnet.load` gives it."""
        if self._changes_outputs():
            raise _checkpoint.needs_subclass(type(self).__name__)
        return Predictor(self._calibrated())

    def _calibrated(self) -> Parts:
        parts = self.parts
        network = deepcopy(parts.network)
        parts = parts._replace(network=network if self.dtype == torch.float32 else network.float())
        if self._is_calibrated or self._dataset is None or isinstance(self.task, RawOutputs):
            return parts
        return calibrate(parts, self._dataset, self._wanted, work=self._work).model.parts

    @torch.compiler.disable
    def _test_calibration(self) -> Calibration:
        if self._calibration is None:
            is_own = self._changes_outputs()
            self._calibration = Calibration() if is_own else self._calibrated().calibration
        return self._calibration

    @torch.no_grad()
    def _changes_outputs(self) -> bool:
        """Whether a subclass's `forward` gives other outputs than the network alone does."""
        if not self._overrides("forward"):
            return False
        shape = 2, self.preprocessor.prepared_channels, self.preprocessor.length
        x = torch.randn(shape, generator=torch.Generator().manual_seed(0))
        x, sizes = self._adapter.from_network_input(x).to(self.device), self.network.static_sizes
        static = x.new_zeros(2, sum(sizes)) if sizes else None
        modes = {module: module.training for module in self.modules()}
        try:
            return not torch.equal(
                self.eval()._call(x, static), OTWNetModule.forward(self, x, static)
            )
        except (TypeError, RuntimeError):  # it takes or gives something else than a tensor
            return True
        finally:
            for module, mode in modes.items():
                module.training = mode

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["otwnet"] = _checkpoint.describe(self._calibrated())
        checkpoint["otwnet"]["input"] = self._given[0] and plain(self._given[0].state())
        checkpoint["otwnet"]["subclass"] = type(self).__name__ if self._changes_outputs() else None

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Take on the stored model. A network of its shape stays, as an optimiser may hold it."""
        about, state = checkpoint["otwnet"], checkpoint["state_dict"]
        overrides = {key: self._settings.get(key, "auto") for key in TRAINING_KEYS}
        about["model"] = about["model"] | {k: v for k, v in overrides.items() if v != "auto"}
        stored = _checkpoint.restore(checkpoint, "The checkpoint", self._custom, in_module=True)
        for key in [key for key in state if key.startswith((PREFIX, "_loss."))]:
            del state[key]
        state |= stored.network.state_dict(prefix=PREFIX)  # under today's keys
        state |= {k: v for k, v in self.state_dict().items() if k.startswith("_loss.")}
        if self._parts is not None and _structure(stored.network) == _structure(self.network):
            self.network.load_state_dict(stored.network.state_dict())
            stored = stored._replace(network=self.parts.network)
        if self._given[0] is None and about.get("input"):
            self._given = Preprocessor.from_state(about["input"]), []
        self._hold(stored._replace(network=stored.network.to(self.device)), is_calibrated=True)

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *args: Any, **kwargs: Any) -> Self:
        """Lightning's, for a checkpoint of any release. Keywords replace the stored arguments."""
        if kwargs.setdefault("weights_only", True):
            checkpoint = _checkpoint.read_checkpoint(checkpoint_path)
            keys = _checkpoint.lightning_keys(checkpoint["otwnet"].get("model", {}))
            checkpoint_path = _checkpoint.in_memory(keys | checkpoint)
        return super().load_from_checkpoint(checkpoint_path, *args, **kwargs)


def _structure(network: Network) -> tuple[Any, ...]:
    settings = {key: value for key, value in network.config.items() if key not in TRAINING_KEYS}
    return settings, {name: tensor.shape for name, tensor in network.state_dict().items()}
