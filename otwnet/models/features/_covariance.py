"""How the channels vary together, in bands of frequency.

The distance between the square roots of two covariances is close to optimal transport between
Gaussians that have them. Roots are found by iteration, which needs only products of matrices.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from otwnet.models._training_set import TrainingSet
from otwnet.models.features._features import Features
from otwnet.models.features._fourier import octaves, power_of_two, squared, waves

MOST_CHANNELS = 16  # of more, the leading principal components stand in
SHRINKAGE = 0.05  # of the mean variance, which is added to each
ROOT_STEPS = 12
TAPER = 0.1
SAMPLE = 256
MOST_NARROW, REACH = 8, 1  # narrow bands, and the frequencies on either side of the middle of one
STANDS_OUT = 2.0  # times as much as the median frequency must one tell of the targets


class Covariances(Features):
    """Of the whole series and of each octave, relative to their mean in training."""

    least_channels, least_length, axis = 2, 16, "middle of the band"
    mixing: Tensor  # (components, C)
    bands: Tensor  # (B, 2): the first frequency of each, and its end
    whitening: Tensor  # (B, components, components)

    def __init__(self, channels: int, length: int) -> None:
        buffers = dict.fromkeys(("mixing", "whitening"), torch.float32)
        super().__init__(channels, length, bands=torch.int32, **buffers)
        self.size = power_of_two(length)
        self._spans: list[list[int]] = []  # `bands` as plain numbers, which an export needs

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        super()._load_from_state_dict(state, prefix, *rest)
        self._spans = self.bands.tolist()

    def fit(self, train: TrainingSet, generator: torch.Generator) -> None:
        train = train.sample(SAMPLE, generator)
        self.mixing = torch.eye(self.channels).float()
        if self.channels > MOST_CHANNELS:
            samples = (train.x - train.x.mean(2, keepdim=True)).transpose(0, 1).flatten(1)
            self.mixing = torch.linalg.eigh(samples @ samples.T)[1][:, -MOST_CHANNELS:].T.float()
        transform = self._transform(train.x)
        self.bands = torch.tensor(self._bands(transform, train), dtype=torch.int32)
        self._spans = self.bands.tolist()
        products = self._products(transform)
        traces = _trace(products)
        values, axes = torch.linalg.eigh((products / traces).mean(0))
        values = (values + 1e-3 * values.mean(1, keepdim=True)).clamp(min=1e-12)
        whitening = axes / values.sqrt()[:, None] @ axes.mT
        usual = _trace(whitening @ products @ whitening).median(0).values / len(self.mixing)
        self.whitening = (whitening / usual.sqrt()).float()

    def _bands(self, transform: Tensor, train: TrainingSet) -> list[tuple[int, int]]:
        return [(1, transform.shape[2]), *octaves(self.size, max(2, len(self.mixing) // 2))]

    def forward(self, x: Tensor) -> Tensor:
        whitening, size = self.whitening.to(x.dtype), len(self.mixing)
        eye = torch.eye(size, dtype=x.dtype, device=x.device)
        whitened = whitening @ self._products(self._transform(x)) @ whitening
        roots = _root(whitened + SHRINKAGE * eye, eye)
        rows, columns = np.triu_indices(size)
        upper = roots.flatten(2).index_select(
            2, torch.tensor((rows * size + columns).tolist(), device=x.device)
        )
        return (upper * x.new_tensor(np.where(rows == columns, 1.0, 2**0.5))).flatten(1)

    def frequencies(self) -> np.ndarray:
        middles = np.array([(first + end - 1) / (2 * self.size) for first, end in self._spans])
        return middles.repeat(len(self.mixing) * (len(self.mixing) + 1) // 2)

    def by_pair(self, parts: np.ndarray) -> np.ndarray:
        """A number for each feature, added up for each pair of channels, in a triangle `(C, C)`."""
        matrix, shares = np.zeros((len(self.mixing),) * 2), self.mixing.square().numpy()
        matrix[np.triu_indices(len(matrix))] = parts.reshape(len(self._spans), -1).sum(0)
        matrix = shares.T @ matrix @ shares  # a component's part goes to the channels that make it
        return np.triu(matrix) + np.tril(matrix, -1).T

    def _transform(self, x: Tensor) -> Tensor:
        return waves(self.mixing.to(x.dtype) @ x, self.size, taper=TAPER)

    def _products(self, transform: Tensor) -> Tensor:
        """`(N, B, components, components)`."""
        parts = (transform[:, :, first:end].flatten(2) for first, end in self._spans)
        return torch.stack([part @ part.transpose(1, 2) for part in parts], 1)


class NarrowCovariances(Covariances):
    """In the narrow bands whose power tells most of the targets."""

    least_length, uses_targets = 128, True

    def _bands(self, transform: Tensor, train: TrainingSet) -> list[tuple[int, int]]:
        power = (squared(transform) + 1e-20).log()
        power = power - power.mean(2, keepdim=True)
        each = [_explained(power[rows], own) for rows, own in train.by_target()]
        strength = torch.stack(each).mean(0)
        usual, bands = strength.median(), list[tuple[int, int]]()
        strength[:2] = 0
        while len(bands) < MOST_NARROW and (not bands or strength.max() > STANDS_OUT * usual):
            peak = int(strength.argmax())
            bands.append((max(0, peak - REACH), peak + REACH + 1))
            strength[max(0, peak - 2 * REACH - 1) : peak + 2 * REACH + 2] = 0
        return bands


def _trace(matrices: Tensor) -> Tensor:
    eye = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    return (matrices * eye).sum((-2, -1), keepdim=True) + 1e-20


def _root(matrices: Tensor, eye: Tensor) -> Tensor:
    """By Newton and Schulz."""
    trace = _trace(matrices)
    root, inverse = matrices / trace, eye
    for _ in range(ROOT_STEPS):
        step = 1.5 * eye - 0.5 * inverse @ root
        root, inverse = root @ step, step @ inverse
    return root * trace.sqrt()


def _explained(power: Tensor, train: TrainingSet) -> Tensor:
    """The share of the variance of `power`, `(N, C, F)`, that the target explains, `(F,)`."""
    power, targets = power - power.mean(0), train.task.targets(train.y).to(power.dtype)
    basis = torch.linalg.qr(targets - targets.mean(0))[0][:, : max(1, targets.shape[1] - 1)]
    explained = torch.einsum("nk,ncf->kcf", basis, power).square().sum(0)
    return (explained / power.square().sum(0).clamp(min=1e-12)).mean(0)
