"""Between the tensors that a user sees, and those that a network takes and gives.

A DataModule preprocesses for any model. A model may do more: replace outliers, subtract an offset
that float32 cannot hold, or keep the scale and the classes of a checkpoint that it fine-tunes.
The user's side always has the DataModule's scale, or the raw one where the data is not ours, and
targets in their own units. So a batch, a bare tensor and a prediction mean the same in every hook.
"""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from otwnet._errors import InputError
from otwnet.data._labels import Label, encode, name_some
from otwnet.data._preprocessing import Preprocessor
from otwnet.data.sets._batches import Batch
from otwnet.data.sets._loaders import as_values, unpack
from otwnet.data.sets._part import Part, Split, Tensors
from otwnet.models._arrays import widened
from otwnet.models._training_set import encoded
from otwnet.models.tasks._regression import RawOutputs
from otwnet.models.tasks._task import Task

logger = logging.getLogger(__name__)

NO_LENGTHS = "The model goes by lengths, which a tensor lacks. Use predictor()."


class Adapter:
    """For a model's `preprocessor` and `task`, and the `given` preprocessor of a DataModule."""

    def __init__(
        self,
        preprocessor: Preprocessor,
        task: Task,
        given: Preprocessor | None = None,
        given_classes: Sequence[Label] = (),
    ) -> None:
        self.preprocessor, self.task, self.given = preprocessor, task, given
        self._prepared: dict[Part, Tensors] = {}
        given_classes = given_classes if task.name == "classification" else ()
        self._indices = torch.from_numpy(encode(given_classes, task.classes))
        if (self._indices < 0).any():
            raise InputError(
                f"The model has the classes {name_some(task.classes)}, and the data "
                f"{name_some(given_classes)}. Give the module this DataModule as data=, or, for "
                "new classes, fine-tune with init_from."
            )

        # A network's input is `x * factor + shift`, and a target `output * factor + shift`.
        level, unit = preprocessor.affine()
        self._level, self._unit = np.array(given.affine() if given else ([0.0], [1.0]))
        self._input_map = _affine(self._unit / unit, (self._level - level) / unit)
        self._output_map = None
        if task.name == "regression":
            zero, one = task.answers(torch.tensor([[0.0], [1.0]]).expand(2, task.size)).numpy()
            self._output_map = _affine(one - zero, zero)

    def prepare(self, batch: Any) -> Any:
        """`batch` with the model's own preprocessing and class indices, in the same structure."""
        if isinstance(batch, Batch) and batch.is_unchanged():
            x, y, *rest = (tensor[batch.rows] for tensor in self._tensors_of(batch.part))
            y = batch[1] if isinstance(self.task, RawOutputs) else y
            return self.from_network_input(x), y, *rest
        if isinstance(batch, dict):
            has_loaders = all(isinstance(part, tuple | list) for part in batch.values())
            return {key: self.prepare(batch[key]) for key in batch} if has_loaders else batch
        if not isinstance(batch, Tensor | tuple | list):
            return batch
        x, y, _, static = unpack(batch)
        if not isinstance(x, Tensor):
            return [self.prepare(part) for part in batch] if isinstance(x, tuple | list) else batch
        self.check_static(static)
        if len(x):
            raw = as_values(x) * self._unit + self._level
            values = self.preprocessor.transform(raw, warn=False)
            x = self.from_network_input(torch.from_numpy(values))
        if isinstance(batch, Tensor):
            return x
        if len(self._indices) and isinstance(y, Tensor) and not y.is_floating_point():
            y = y.where(y < 0, self._indices[y.clamp(min=0)])
        return getattr(batch, "_make", tuple)([x, y, *batch[2:]][: len(batch)])

    def _tensors_of(self, part: Any) -> Tensors:
        if part not in self._prepared:
            split = Split(part.split(self.preprocessor).x, encoded(part, self.task))
            self._prepared[part] = part.tensors(split, self.preprocessor)
        return self._prepared[part]

    def example(self, device: torch.device) -> tuple[Tensor, Tensor | None]:
        """Two random series and any static values, as a prepared batch would have them."""
        shape = 2, self.preprocessor.prepared_channels, self.preprocessor.length
        coding = self.preprocessor.static
        x = self.from_network_input(torch.randn(shape, generator=torch.Generator()).to(device))
        return x, None if coding is None else x.new_zeros(2, sum(coding.sizes))

    def from_network_input(self, x: Tensor) -> Tensor:
        """The inverse of `network_input`. Where it does anything, float64 keeps the digits."""
        channels = self.preprocessor.channels
        if self._input_map is None:
            return x
        return torch.cat([_inverse(x[:, :channels], self._input_map), x[:, channels:]], 1)

    def network_input(self, x: Tensor) -> Tensor:
        """From series `(N, C, T)` or `(N, T)` on the user's side."""
        x, channels = x[:, None] if x.ndim == 2 else x, self.preprocessor.channels
        if self.given is None and self.preprocessor.scale == "series":
            deviation = x.std(2, correction=0, keepdim=True)
            x = (x - x.mean(2, keepdim=True)) / deviation.where(deviation > 0, 1.0)
        if self._input_map is not None:
            x = torch.cat([_apply(x[:, :channels], self._input_map), x[:, channels:]], 1)
        if x.shape[1] == channels < self.preprocessor.prepared_channels:
            logger.warning(NO_LENGTHS)
            x = torch.cat([x, torch.zeros_like(x[:, :1])], 1)
        return x

    def network_static(self, static: Tensor | None, x: Tensor) -> Tensor | None:
        """The same for static values, to which the model may have added the length."""
        if (coding := self.preprocessor.static) is None:
            return None
        if static is None:
            self.check_static(None)
            static = x.new_zeros(len(x), 0)
        if lacking := sum(coding.sizes) - static.shape[1]:
            logger.warning(NO_LENGTHS)
            static = torch.cat([static, static.new_zeros(len(x), lacking)], 1)
        return static.to(x.dtype)

    def check_static(self, static: Tensor | None) -> None:
        """Refuse bare static values that are missing, or coded otherwise than the model's."""
        coding, given = self.preprocessor.static, self.given and self.given.static
        if coding and coding.given and (static is None or not given or not coding.extends(given)):
            raise InputError(
                f"The model takes the static values {name_some(self.preprocessor.static_names)}. "
                "Pass the last tensor of a batch as static=, or, after init_from, use predictor()."
            )

    def predictions(self, outputs: Tensor) -> Tensor:
        """A network's outputs on the user's side: targets in their units, logits as they are."""
        return outputs if self._output_map is None else _apply(outputs, self._output_map)

    def outputs(self, predictions: Tensor) -> Tensor:
        """The inverse of `predictions`, `(N, task.size)`."""
        flat = predictions.reshape(len(predictions), self.task.size)
        return flat if self._output_map is None else _inverse(flat, self._output_map)

    def labels(self, y: Tensor) -> Tensor:
        """Labels as the task takes them: class indices, soft labels or float targets."""
        y = y[:, 0] if y.shape[1:] == (1,) else y
        if self.task.each or not self.task.classes:
            return widened(y)
        return y.long() if y.ndim == 1 else y.float()


def _affine(factor: Any, shift: Any) -> Tensor | None:
    """`(factor, shift)` in float64, or None where they change nothing."""
    is_identity = (factor == 1).all() and not shift.any()
    return None if is_identity else torch.from_numpy(np.stack([factor, shift]))


def _apply(x: Tensor, affine: Tensor) -> Tensor:
    factor, shift = affine.to(x := widened(x))
    return x * factor + shift


def _inverse(x: Tensor, affine: Tensor) -> Tensor:
    factor, shift = affine.to(x := widened(x))
    return (x - shift) / factor
