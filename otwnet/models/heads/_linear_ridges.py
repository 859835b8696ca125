"""Linear ridges in float64, for targets that the features give almost exactly."""

from collections.abc import Iterable

import torch
from torch import Tensor

from otwnet.models._arrays import Either, joined
from otwnet.models.heads._block import MemberHead
from otwnet.models.heads._problem import Problem
from otwnet.models.heads._together import by_penalty, walk_penalty

PENALTIES = (1e-10, 110.0)  # the least and the most
TUNED_ROWS = 384  # that choose each penalty


class LinearRidges(MemberHead):
    """One voter for each of some equal parts of the features. It keeps no training rows."""

    weight: Tensor  # (parts, features of a part, outputs)
    bias: Tensor  # (outputs, parts)

    def __init__(self, parts: int) -> None:
        super().__init__(weight=torch.float32, bias=torch.float32)
        self.voters = parts

    def joined(self, features: Either, static: Either) -> Either:
        size = features.shape[1] // self.voters
        parts = (features[:, first : first + size] for first in range(0, features.shape[1], size))
        return joined([one for part in parts for one in (part, static)], 1)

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
        systems = [(index, *alike) for alike in problem.by_weights() for index in which]
        sums, done = torch.zeros(len(systems), size + 1, size + 1 + outputs, dtype=torch.float64), 0
        for batch in batches:
            rows, done = slice(done, done + len(batch)), done + len(batch)
            parts = batch.chunk(self.voters, 1)
            for total, (index, _, weights) in zip(sums, systems, strict=True):
                root = weights[rows, None].double().sqrt()
                both = root * torch.cat(
                    [parts[index], torch.ones_like(root), problem.targets[rows]], 1
                )
                total.addmm_(both[:, : size + 1].T, both)
        for total, (index, columns, _) in zip(sums, systems, strict=True):
            for penalty, some in by_penalty(self._penalties[index], columns):
                system = total[:, : size + 1].clone()
                system.diagonal()[:size] += penalty
                solution = torch.linalg.solve(system, total[:, size + 1 + some]).float()
                self.weight[index, :, some], self.bias[some, index] = (
                    solution[:size],
                    solution[size],
                )

    def forward(self, features: Tensor) -> Tensor:
        parts = features.unflatten(1, (self.voters, -1)).transpose(0, 1)
        return (parts @ self.weight).permute(1, 2, 0) + self.bias
