"""Two voters that compare a row with stored ones: by a linear and by a Gaussian kernel."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from otwnet.models._arrays import Either, joined, library, roomy, times
from otwnet.models.heads._block import MemberHead
from otwnet.models.heads._problem import Problem
from otwnet.models.heads._products import product
from otwnet.models.heads._ridge import BLOCK, TUNED_SERIES, lower_gram
from otwnet.models.heads._together import by_penalty, walk_penalty

PENALTIES = (9e-5, 110.0)  # the least and the most
JITTER = 1e-9  # of the mean diagonal; landmarks that are alike make a system singular


class KernelRidges(MemberHead):
    """Maps scaled features `(N, F)` to scores `(N, outputs, 2)`, the linear kernel's first.

    The Gaussian kernel falls to `exp(-decay)` at the mean squared distance between two series.
    """

    voters, takes_arrays = 2, True
    landmarks: Tensor  # (M, F): training series, in half precision to keep checkpoints small
    squares: Tensor  # (M,): their squared norms
    duals: Tensor  # (2, M, outputs)
    biases: Tensor  # (2, outputs)
    _products: Tensor | None = None  # of the landmarks, kept for `extend` if they are a sample

    def __init__(self, decay: float) -> None:
        wide = dict.fromkeys(("squares", "duals", "biases"), torch.float32)
        super().__init__(landmarks=torch.float16, **wide)
        self.decay = decay

    def fit(self, features: Tensor, problem: Problem, generator: torch.Generator) -> Tensor:
        """Store `features`, tune each penalty, and return the held-out scores."""
        self.landmarks = features.half()
        features = self.landmarks.float()
        self.squares = features.square().sum(1)
        dtype = _precision(problem)
        problem = problem._replace(targets=problem.targets.to(dtype))
        kernels = self._own_kernels(features.to(dtype))
        self._products = kernels[0] if len(features) == TUNED_SERIES else None
        trials = [walk_penalty(kernel, problem, *PENALTIES) for kernel in kernels]
        self._penalties = [trial.penalty for trial in trials]
        self.duals = torch.stack([trial.dual for trial in trials]).float()
        self.biases = torch.stack([trial.intercept for trial in trials]).float()
        return torch.stack([problem.targets - trial.residuals for trial in trials], 2).float()

    def extend(
        self, batches: Iterable[Tensor], problem: Problem, which: list[int], random: torch.Generator
    ) -> None:
        """Solve the kernels `which` again for all series, of which the landmarks were a sample.

        This is Nyström's method: time is linear in the series, and memory does not grow with them.
        """
        size, outputs = self.duals.shape[1:]
        systems = [(index, *alike) for alike in problem.by_weights() for index in which]
        right, done = torch.zeros(len(systems), size + 1, outputs, dtype=torch.float64), 0
        left = roomy(len(systems), size + 1, size + 1, like=right).zero_()
        landmarks = self.landmarks.float()
        for batch in batches:
            rows, done = slice(done, done + len(batch)), done + len(batch)
            kernels = self._kernels(batch, product(batch, landmarks.T))
            for place, (index, _, weights) in enumerate(systems):
                root = weights[rows, None].double().sqrt()
                design = root * torch.cat([kernels[index].double(), torch.ones_like(root)], 1)
                for first in range(0, size + 1, BLOCK):  # only the lower triangle
                    end = first + BLOCK
                    left[place, first:end, :end].addmm_(design[:, first:end].T, design[:, :end])
                right[place].addmm_(design.T, root * problem.targets[rows])
        own = self._own_kernels(landmarks.to(_precision(problem)), self._products)
        self._products = None
        for (index, columns, _), sums, target in zip(systems, left, right, strict=True):
            for penalty, some in by_penalty(self._penalties[index], columns):
                system = sums.clone()
                system[:size, :size].add_(own[index], alpha=penalty)
                system.diagonal().add_(JITTER * system.diagonal().mean())
                solution = _solved(system, target[:, some]).float()
                self.duals[index, :, some], self.biases[index, some] = (
                    solution[:size],
                    solution[size],
                )

    def _kernels(self, features: Either, products: Either) -> tuple[Either, Either]:
        """From the `products` of `features` with the landmarks."""
        if isinstance(features, Tensor):
            own = features.square().sum(1)
        else:
            own = np.einsum("nf,nf->n", features, features)
        distances = own[:, None] + self.squares - 2 * products
        return products, 2 * library(products).exp(-self.decay / 2 * distances)

    def _own_kernels(
        self, landmarks: Tensor, products: Tensor | None = None
    ) -> tuple[Tensor, Tensor]:
        """The lower triangles of those between the landmarks."""
        return self._kernels(landmarks, lower_gram(landmarks) if products is None else products)

    @cached_property
    def _wide_landmarks(self) -> np.ndarray:
        """Of a twin on arrays alone, which never changes."""
        return torch.as_tensor(self.landmarks).double().numpy()

    def forward(self, features: Either) -> Either:
        landmarks = self.landmarks if isinstance(features, Tensor) else self._wide_landmarks
        kernels = self._kernels(features, times(features, landmarks.T))
        parts = zip(kernels, self.duals, self.biases, strict=True)
        return joined([(times(kernel, dual) + bias)[..., None] for kernel, dual, bias in parts], 2)


def _solved(lower: Tensor, targets: Tensor) -> Tensor:
    """The solution of the symmetric system that has this `lower` triangle."""
    factor, failed = torch.linalg.cholesky_ex(lower)
    if failed:  # a kernel's rounding can leave it just short of definite
        return torch.linalg.solve(lower.tril() + lower.tril(-1).T, targets)
    return torch.cholesky_solve(targets, factor)


def _precision(problem: Problem) -> torch.dtype:
    """A number can be so nearly exact that float32's rounding would pass for the error."""
    return torch.float64 if problem.widest == 1 else torch.float32
