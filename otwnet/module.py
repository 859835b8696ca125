"""`OTWNetModule`: an ordinary LightningModule around a network and its preprocessing."""

import inspect
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.utilities.model_helpers import is_overridden
from lightning.pytorch.utilities.parsing import collect_init_args
from torch import Tensor, nn

from otwnet._errors import InputError
from otwnet._lazy import exported
from otwnet._seed import seed_or_global
from otwnet.data._preprocessing import Preprocessor
from otwnet.data.sets._batches import Batches
from otwnet.data.sets._dataset import Dataset
from otwnet.data.sets._loaders import dataset_of_loaders, loaders_of, trains_copies, unpack
from otwnet.data.sets._options import Options
from otwnet.datamodules import SeriesDataModule
from otwnet.distances._backend import usable_device
from otwnet.models import _checkpoint
from otwnet.models._checkpoint import PREFIX, Parts
from otwnet.models._config import config_of, is_plain, plain, takes_steps, with_rate_of
from otwnet.models._predictor import Predictor, load
from otwnet.models._work import Work
from otwnet.models.calibration._calibration import Calibration
from otwnet.models.calibration._threshold import Wanted
from otwnet.models.fitting._adapter import Adapter
from otwnet.models.fitting._fine_tuning import TRAINING_KEYS, present_classes
from otwnet.models.fitting._held_out import calibrate, check_wanted
from otwnet.models.fitting._initialization import default_epochs, initialize_model
from otwnet.models.fitting._optimization import make_optimizer, make_schedule, users_loss
from otwnet.models.fitting._scores import EpochScores
from otwnet.models.networks._custom import GivenNetwork, evaluating
from otwnet.models.networks._network import Network
from otwnet.models.tasks._regression import RawOutputs

# Lightning says this of every module that prepares its own batches, though nothing is amiss.
warnings.filterwarnings(
    "ignore", "You have overridden `transfer_batch_to_device` in `LightningModule` but"
)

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
    _custom: Any
    _parts: Parts | None = None  # the network with its preprocessing, task and calibration
    _dataset: Dataset | None = None  # that it is trained on, and calibrated by
    _given: tuple[Preprocessor | None, list[Any]] = (None, [])  # a DataModule's scale and classes
    _present_classes: Tensor | None = None  # in fine-tuning; the loss ignores the others
    _calibration: Calibration | None = None  # while testing or predicting
    _is_just_initialized = False

    log = torch.compiler.disable(LightningModule.log)  # the compiler fails on tracing it

    def __init__(
        self,
        model: nn.Module | str | dict[str, Any] | Parts = "otwnet",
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
        # `fit` and `otwnet train` hand over the `Parts` of a model that they have initialised.
        parts, model = (model, model.network.config) if isinstance(model, Parts) else (None, model)
        named = {"hidden_sizes": hidden_sizes, "lr": lr, "weight_decay": weight_decay}
        model, settings, positive = plain((model, settings, positive))
        self._settings = settings | {k: plain(v) for k, v in named.items() if v is not None}
        self._config = with_rate_of(optimizer, config_of(model, self._settings))

        # Lightning stores the present values of the arguments, with those of any subclass.
        hidden_sizes, lr, weight_decay = map(self._config.get, named)
        seed = int(seed_or_global(seed))
        frames = collect_init_args(inspect.currentframe(), [], (LightningModule,))  # type: ignore[arg-type]
        unsafe = [name for frame in frames for name in frame if not is_plain(frame[name])]
        self.save_hyperparameters(ignore=[*OBJECTS, *unsafe], logger=use_logger)
        self.hparams.update(lr=lr, weight_decay=weight_decay, seed=seed)

        self._loss, self._optimizer, self._scheduler = loss, optimizer, scheduler
        self._init_from, self._metrics = init_from, metrics
        self._options = Options(seed=seed, task=task)
        # Set past nn.Module, which would hold the weights of a user's network twice.
        vars(self)["_custom"] = model if isinstance(model, nn.Module) else custom
        self._wanted = Wanted(positive, sensitivity, specificity)
        self._work, self._has_data = Work(usable_device(device)), data is not None
        self._to_logger = None if use_logger else False  # True would warn where there is no logger
        self._generator, self._generator_seed = torch.Generator(), -1
        if parts:
            self._hold(parts)
        elif isinstance(model, nn.Module):
            self._config["own_loss"] = self._has_own_loss()
            self.network = GivenNetwork(model, self._config)
        if isinstance(data, SeriesDataModule):
            data.setup()
        if data is not None:
            self._attach(data)

    # The steps.

    def forward(self, x: Tensor, static: Tensor | None = None) -> Tensor:
        """Logits, or targets in their own units, `(N, outputs)`, for series `(N, C, T)`."""
        adapter = self._require_network()
        x = adapter.network_input(x).to(self.dtype)
        if static is not None and not (self._trainer and self.trainer.state.stage):
            adapter.check_static(static)  # a Trainer's batches have been prepared for the model
        static = adapter.network_static(static, x)
        if self.training and (generator := self._step_generator()) is not None:
            return adapter.predictions(self.network.training_outputs(x, generator, static))
        return adapter.predictions(self.network(x, static))

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        """With several loaders, the mean of their losses."""
        items = list(batch.values()) if isinstance(batch, dict) else batch
        if isinstance(items[0], Tensor):
            return self._step("train", batch)
        return torch.stack([self._step("train", item) for item in items if item]).mean()

    def validation_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        return self._step("val", batch, dataloader_idx)

    def test_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> None:
        with torch.autocast(self.device.type, enabled=False):  # score the model that is saved
            self._step("test", batch, dataloader_idx)

    def predict_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        """Calibrated probabilities `(N, classes)`, or the predicted targets `(N, targets)`."""
        x, _, _, static = unpack(batch)
        with torch.autocast(self.device.type, enabled=False):
            predictions = self._forward(x, static)
        if isinstance(self.task, RawOutputs):
            return predictions
        outputs = self._adapter.outputs(predictions).cpu().double()
        return self.task.answers(self.task.sharpened(outputs, self._test_calibration()))

    def _step(self, stage: str, batch: Any, dataloader_idx: int = 0) -> Any:
        x, y, weights, static = unpack(batch)
        if not isinstance(x, Tensor) or y is None:
            raise InputError(f"A {stage} batch must be (x, y). For any other, write your own step.")
        predictions = self._forward(x, static)
        self._record(stage, dataloader_idx, predictions, y)
        if stage == "test" and self._loss is None:  # a test set may have labels without an output
            return None
        loss = self._mean_loss(stage, predictions, y, weights) if len(x) else predictions.sum()
        if stage == "train" and self._to_logger is False:  # `self.log` adds a fifth to a short step
            self._scores.train_losses.append(loss.detach().expand(len(x)))
        else:
            self._log_for_epoch(f"{stage}_loss", loss, batch_size=len(x), prog_bar=True)
        return loss

    def _forward(self, x: Tensor, static: Tensor | None) -> Tensor:
        if not len(x):  # on a tiny split a process may have no series, which not every layer takes
            return x.new_empty(0, self.task.size)
        return self(x) if static is None else self(x, static)

    def _mean_loss(self, stage: str, predictions: Tensor, y: Tensor, weights: Any) -> Tensor:
        if self._loss is not None:
            return users_loss(self._loss, predictions, y, weights)
        outputs, y = self._adapter.outputs(predictions).to(self.dtype), self._adapter.labels(y)
        smoothing = self.network.config.get("label_smoothing", 0.0) if stage == "train" else 0.0
        if stage == "train" and self._present_classes is not None and y.ndim == 1:
            present = self._present_classes.to(y.device)
            outputs, y = outputs[:, present], torch.searchsorted(present, y)
        losses = self.task.losses(outputs, y, smoothing)
        return (losses if weights is None else losses * weights).mean()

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
        """The model's own preprocessing comes first, on the CPU."""
        batch = self._require_network().prepare(batch)
        if device.type == "mps" and isinstance(batch, tuple):  # which has no float64
            batch = tuple(t.float() if t.dtype == torch.float64 else t for t in batch)
        return super().transfer_batch_to_device(batch, device, dataloader_idx)

    def configure_optimizers(self) -> Any:
        """By default AdamW, with a short warm-up and half a cosine."""
        self._require_network()
        config = self.network.config
        tuned = {key: self.hparams.get(key) for key in ("lr", "weight_decay")}
        config.update({key: value for key, value in tuned.items() if value is not None})
        optimizer = make_optimizer(self, self.network, self._optimizer, self._trainer)
        if self._trainer is None:
            return optimizer
        monitor = "val_loss" if self._dataset and self._dataset.val else "train_loss"
        timing = {"monitor": monitor} | (config.get("scheduler") or {})
        schedule = make_schedule(optimizer, self.trainer, self._scheduler, timing)
        return {"optimizer": optimizer, "lr_scheduler": schedule}

    # The scores of an epoch.

    @torch.compiler.disable
    def _record(self, stage: str, dataloader_idx: int, predictions: Tensor, y: Tensor) -> None:
        if not isinstance(self.task, RawOutputs):
            outputs = self._adapter.outputs(predictions.detach())
            self._scores.update(stage, dataloader_idx, outputs, self._adapter.labels(y))

    def on_train_batch_end(self, outputs: Any, batch: Any, batch_idx: int) -> None:
        """Callbacks end their epoch before the module does, so its scores are logged here."""
        trainer = self.trainer
        is_last = trainer.is_last_batch or batch_idx + 1 == trainer.num_training_batches
        if is_last or trainer.should_stop or trainer.global_step == trainer.max_steps:
            if outputs and not (loss := outputs.get("loss", torch.zeros(()))).isfinite():
                raise self._diverged(f"The loss became {loss} in epoch {self.current_epoch + 1}")
            self._log_scores("train", Calibration())

    def on_train_epoch_end(self) -> None:
        self._scores.reset("train")

    def on_validation_epoch_end(self) -> None:
        if self.global_step and self._scores.has_overflowed("val"):
            raise self._diverged(f"Validation overflowed in epoch {self.current_epoch + 1}")
        self._log_scores("val", Calibration())

    def on_test_epoch_end(self) -> None:
        self._log_scores("test", self._test_calibration())

    def _log_scores(self, stage: str, calibration: Calibration) -> None:
        scores = self._scores.compute(stage, calibration, self.trainer.world_size)
        for name, score in scores.items():
            if stage == "train" and self._to_logger is False:
                self.trainer.callback_metrics[name] = torch.tensor(score)
            else:
                self._log_for_epoch(name, score, batch_size=1, add_dataloader_idx=False)

    def _log_for_epoch(self, name: str, value: Tensor | float, **options: Any) -> None:
        options |= {"logger": self._to_logger, "sync_dist": self.trainer.world_size > 1}
        self.log(name, value, on_step=False, on_epoch=True, **options)

    def _diverged(self, what: str) -> InputError:
        lr = self.network.config["lr"]
        return InputError(f"{what}, so training stopped. Try a lower model.lr than {lr:g}.")

    # Initialising from the data.

    def configure_callbacks(self) -> list[Callback]:
        """Callbacks are set up before the module, and some copy, freeze or prune its network."""
        if self._parts is None and type(self).setup is OTWNetModule.setup:
            self.trainer.callbacks.insert(0, _InitializeFirst())  # type: ignore[attr-defined]
        return []

    def setup(self, stage: str) -> None:
        """Initialise from the Trainer's data, unless there is a network already."""
        trainer, data, self._calibration = self.trainer, self.trainer.datamodule, None  # type: ignore[attr-defined]
        if self._parts is None and trains_copies(trainer):
            raise InputError(
                "This strategy trains copies of the module, so the network must exist before it "
                "starts them. Give the module data=, or use strategy='ddp'."
            )
        if isinstance(data, SeriesDataModule):
            # A weight stands in for copies, which a loss or a step of the user's would not expect.
            data.merges_copies = not self._has_own_loss()
            self._attach(data, trains=stage == "fit")
        elif stage == "fit" and not (self._has_data or self._is_just_initialized):
            self._attach(trainer)
        elif self._parts is None and is_overridden("train_dataloader", data):
            self._attach(data)
        self._is_just_initialized = False

    def teardown(self, stage: str) -> None:
        if isinstance(data := self.trainer.datamodule, SeriesDataModule):  # type: ignore[attr-defined]
            data.merges_copies = False

    def _attach(self, data: Any, *, trains: bool = True) -> None:
        """Take the scale of `data`. A model that is new or `trains` on it also keeps it."""
        is_new = self._parts is None
        source = load(self._init_from, custom=self._custom) if is_new and self._init_from else None
        loaders = {} if isinstance(data, SeriesDataModule) else loaders_of(data)
        if isinstance(loader := loaders.get("train"), Batches):
            data = loader.datamodule
        if isinstance(data, SeriesDataModule):
            dataset, self._given = data.dataset, (data.preprocessor, data.classes)
        elif self._given[0] and self._given[0].scale == "standard":
            return  # the loaders have scaled series, and a dataset holds raw ones
        else:
            dataset = self._read(loaders, self._parts or source)

        if is_new:
            options: Any = {"source": source, "custom": self._custom, "work": self._work}
            self._hold(initialize_model(self._config, dataset, seed=self._options.seed, **options))
        self._adapter = Adapter(self.preprocessor, self.task, *self._given)
        if dataset is not self._dataset and (is_new or trains):
            if self._dataset and self._dataset.train.digest() != dataset.train.digest():
                self.network.held_out = None  # which was of other series
            parts, self._dataset = self.parts, dataset
            if known := parts.fingerprints:
                self._parts = parts._replace(fingerprints=known.with_keys(dataset.train.keys))
            self._present_classes = present_classes(dataset, self.task) if self._init_from else None

    def _read(self, loaders: dict[str, Any], known: Parts | Predictor | None) -> Dataset:
        """The series of foreign loaders, whose labels mean what they do to a `known` model."""
        task = None if known is None or isinstance(known.task, RawOutputs) else known.task
        name = task.name if task and self._parts else self._options.task
        dataset = dataset_of_loaders(
            loaders,
            replace(self._options, task=name),
            classes=task.classes if task else (),
            is_sampled=takes_steps(self._config),
            allows_any_target=task is None and self._config.get("own_loss", False),
        )
        # A sampler or an augmentation may give each process other series.
        return self.trainer.strategy.broadcast(dataset) if self._trainer else dataset

    def _hold(self, parts: Parts, *, is_calibrated: bool = False) -> None:
        check_wanted(self._wanted, parts.task)
        self.network, self.preprocessor, self.task, *_ = self._parts = parts
        self._adapter = Adapter(self.preprocessor, self.task, *self._given)
        self._scores = EpochScores(self._metrics, self.task)
        self._is_calibrated, self._digest = is_calibrated, self.network.digest()

    def _require_network(self) -> Adapter:
        if self._parts is None:
            raise InputError(
                "The module has no network yet, as that is made from the training series. Give "
                "the module data=, fit it, or open a checkpoint with load_from_checkpoint. A "
                "setup of your own must call super().setup(stage)."
            )
        return self._adapter

    def _has_own_loss(self) -> bool:
        return self._loss is not None or type(self).training_step is not OTWNetModule.training_step

    @property
    def default_epochs(self) -> int:
        """The model's own budget of steps, in whole epochs on one device. It needs `data`."""
        if self._dataset is None:
            raise InputError("default_epochs depends on the training set. Give the module data=.")
        return default_epochs(self.network, self._dataset)

    # The trained model, and its checkpoint.

    def predictor(self) -> Predictor:
        """A calibrated copy of the model as it is now, on the CPU, as `otwnet.load` gives it."""
        if self._changes_outputs():
            raise _checkpoint.needs_subclass(type(self).__name__)
        return Predictor(self._calibrated_copy())

    @property
    def parts(self) -> Parts:
        """The model as it is now, less any calibration that was made for other weights."""
        self._require_network()
        assert self._parts is not None
        if (digest := self.network.digest()) != self._digest:
            if not all(weights.isfinite().all() for weights in self.network.parameters()):
                raise self._diverged("The last steps made weights infinite or nan")
            self.network.held_out, self._is_calibrated, self._digest = None, False, digest
            self._parts = self._parts._replace(calibration=self._parts.calibration.only_sharpness())
        return self._parts

    def _calibrated_copy(self) -> Parts:
        parts, network = self.parts, self.network.copy()
        parts = parts._replace(network=network if self.dtype == torch.float32 else network.float())
        if self._is_calibrated or self._dataset is None or isinstance(self.task, RawOutputs):
            return parts
        return calibrate(parts, self._dataset, self._wanted, work=self._work).model.parts

    @torch.compiler.disable
    def _test_calibration(self) -> Calibration:
        if self._calibration is None and not self._changes_outputs():
            self._calibration = self._calibrated_copy().calibration
        self._calibration = self._calibration or Calibration()
        return self._calibration

    def _changes_outputs(self) -> bool:
        """Whether a subclass's `forward` gives other outputs than the network alone does."""
        if type(self).forward is OTWNetModule.forward:
            return False
        x, static = self._require_network().example(self.device)
        try:
            with evaluating(self):
                return not self._forward(x, static).equal(OTWNetModule.forward(self, x, static))
        except (AttributeError, TypeError, InputError):  # it takes or gives something else
            return True

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["otwnet"] = _checkpoint.describe(self._calibrated_copy()) | {
            "input": self._given[0] and plain(self._given[0].state()),
            "subclass": type(self).__name__ if self._changes_outputs() else None,
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Take on the stored model. A network of its shape stays, as an optimiser may hold it."""
        about, state = checkpoint["otwnet"], checkpoint["state_dict"]
        overrides = {key: self._settings.get(key, "auto") for key in TRAINING_KEYS}
        about["model"] = about["model"] | {k: v for k, v in overrides.items() if v != "auto"}
        stored = _checkpoint.restore(checkpoint, "The checkpoint", self._custom, in_module=True)
        if self._parts is not None and _structure(stored.network) == _structure(self.network):
            self.network.load_state_dict(stored.network.state_dict())
            stored = stored._replace(network=self.parts.network)
        if self._given[0] is None and about.get("input"):
            self._given = Preprocessor.from_state(about["input"]), []
        self._hold(stored._replace(network=stored.network.to(self.device)), is_calibrated=True)

        # Lightning loads this next. The network has today's keys, and a loss counts if it is here.
        device = next(iter(state.values()), self).device
        network = {k: v.to(device) for k, v in self.network.state_dict(prefix=PREFIX).items()}
        loss = {k: state.get(k, v) for k, v in self.state_dict().items() if k.startswith("_loss.")}
        added = {k: v for k, v in state.items() if not k.startswith((PREFIX, "_loss."))}
        checkpoint["state_dict"] = network | loss | added

    @classmethod
    def load_from_checkpoint(cls, checkpoint_path: Any, *args: Any, **kwargs: Any) -> Self:
        """Lightning's, for a checkpoint of any release. Keywords replace the stored arguments."""
        if kwargs.setdefault("weights_only", True):
            checkpoint = _checkpoint.read_checkpoint(checkpoint_path)
            keys = _checkpoint.lightning_keys(checkpoint["otwnet"].get("model", {}))
            checkpoint_path = _checkpoint.in_memory(keys | checkpoint)
        return super().load_from_checkpoint(checkpoint_path, *args, **kwargs)


class _InitializeFirst(Callback):
    def setup(self, trainer: Trainer, module: LightningModule, stage: str) -> None:
        if isinstance(module, OTWNetModule) and module._parts is None:
            module.setup(stage)
            module._is_just_initialized = True


def _structure(network: Network) -> tuple[Any, ...]:
    settings = {key: value for key, value in network.config.items() if key not in TRAINING_KEYS}
    return settings, {name: tensor.shape for name, tensor in network.state_dict().items()}
