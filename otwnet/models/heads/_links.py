"""The links of several targets, side by side. A held-out output that there is not is NaN."""

from collections.abc import Callable

import torch
from torch import Tensor

from otwnet.models.heads._link import Link, LogitLink, Map
from otwnet.models.heads._problem import HeldOut, Problem
from otwnet.models.heads._ridge import Trial
from otwnet.models.heads._together import joined


class Links(Link):
    kind: type[Link] = Link

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._targets = problem.each()
        self._links = [self.kind(target.problem) for target in self._targets]

    def calibration(self, rows: Tensor, scores: Tensor) -> Map:
        return self._joined(rows, scores, lambda link, *own: link.calibration(*own))

    def discriminant(self, rows: Tensor, scores: Tensor, *, are_outputs: bool) -> Map | None:
        def best(link: Link, rows: Tensor, scores: Tensor) -> Map:
            if scores.isfinite().all() and (
                better := link.discriminant(rows, scores, are_outputs=are_outputs)
            ):
                return better
            return (Link.calibration if are_outputs else self.kind.calibration)(link, rows, scores)

        return self._joined(rows, scores, best)

    def _joined(self, rows: Tensor, scores: Tensor, map_of: Callable[..., Map]) -> Map:
        matrix, offset = torch.eye(scores.shape[1]).to(scores), scores.new_zeros(scores.shape[1])
        outputs = torch.full_like(scores, torch.nan)
        for link, (known, columns, _) in zip(self._links, self._targets, strict=True):
            places = torch.full((len(self.problem.groups),), -1)
            places[known] = torch.arange(len(known))
            if (has := places[rows] >= 0).any():
                found = map_of(link, places[rows[has]], scores[has, columns])
                matrix[columns, columns], offset[columns], held_out = found
                if held_out is not None:
                    outputs[has, columns] = held_out.outputs
        return Map(matrix, offset, None if outputs.isnan().all() else HeldOut(rows, outputs))

    def correction(self, kernel: Tensor, outputs: Tensor) -> tuple[Trial, Tensor]:
        errors, trials = torch.zeros_like(outputs), []
        for link, (rows, columns, _) in zip(self._links, self._targets, strict=True):
            trial, errors[rows, columns] = link.correction(
                kernel[rows][:, rows], outputs[rows, columns]
            )
            trials.append(trial)
        return joined(self.problem, self._targets, trials), errors


class LogitLinks(Links):
    kind = LogitLink
    weigh = staticmethod(LogitLink.weigh)
