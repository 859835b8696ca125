"""Linear ridges in float64, for targets that the features give almost exactly."""

from collections.abc import Iterable

import torch
from torch import Tensor

from otwnet.models.heads._block import MemberHead
from otwnet.models.heads._problem import Problem
from otwnet.models.heads._ridge import walk_penalty

PENALTIES = (1e-10, 110.0)  # the least and the most
TUNED_ROWS = 384  # that choose each penalty


class LinearRidges(MemberHead):
    """One voter for each of some equal parts of the features. It keeps no training rows."""

    weight: Tensor  # (parts, features of a part, outputs)
    bias: Tensor  # (outputs, parts)

    def __init__(self, parts: int) -> None:
        super().__init__(weight=torch.float32, bias=torch.float32)
        self.voters = parts

    def joined(self, features: Tensor, static: Tensor) -> Tensor:
        parts = features.split(features.shape[1] // self.voters, 1)
        return torch.cat([one for part in parts for one in (part, static)], 1)

    def fit(self, features: Tensor, problem: Problem, generator: torch.Generator) -> Tensor:
        wide = problem._replace(targets=problem.targets.double(), weights=problem.weights.double())
        weights, trials, self._penalties = [], [], []
        for part in features.double().chunk(self.voters, 1):
            kernel = part @ part.T
            unit = float(kernel.diagonal().mean()) or 1.0
            trial = walk_penalty(kernel / unit, wide, *PENALTIES, tried=TUNED_ROWS)
            trials.append(trial)
            weights.append(part.T @ trial.dual / unit)
            self._penalties.append(trial.penalty * unit)
        self.weight = torch.stack(weights).float()
        self.bias = torch.stack([trial.intercept for trial in trials], 1).float()
        return torch.stack([wide.targets - trial.residuals for trial in trials], 2).float()

    def extend(
        self, batches: Iterable[Tensor], problem: Problem, which: list[int], random: torch.Generator
    ) -> None:
        """By the normal equations, which do not grow with the rows."""
        size, outputs = self.weight.shape[1:]
        sums, done = torch.zeros(len(which), size + 1, size + 1 + outputs, dtype=torch.float64), 0
        for batch in batches:
            rows, done = slice(done, done + len(batch)), done + len(batch)
            root, parts = problem.weights[rows, None].double().sqrt(), batch.chunk(self.voters, 1)
            for total, index in zip(sums, which, strict=True):
                both = root * torch.cat(
                    [parts[index], torch.ones_like(root), problem.targets[rows]], 1
                )
                total.addmm_(both[:, : size + 1].T, both)
        for total, index in zip(sums, which, strict=True):
            total.diagonal()[:size] += self._penalties[index]
            solution = torch.linalg.solve(total[:, : size + 1], total[:, size + 1 :])
            self.weight[index], self.bias[:, index] = solution[:size], solution[size]

    def forward(self, features: Tensor) -> Tensor:
        parts = features.unflatten(1, (self.voters, -1)).transpose(0, 1)
        return (parts @ self.weight).permute(1, 2, 0) + self.bias
