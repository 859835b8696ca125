"""The scores of one split over one epoch, as a TorchMetric."""

from typing import Any

import torch
from torch import Tensor, distributed
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat

from otwnet.models.calibration._calibration import Calibration
from otwnet.models.fitting._own_scores import OwnScores
from otwnet.models.tasks._task import Scored, Task


class EpochScores(Metric):
    """The mean loss, the task's scores or only its headline, and the user's own.

    They are computed on the CPU, in float64, by the functions that give a run's final scores.
    """

    full_state_update = False
    outputs: list[Tensor]
    y: list[Tensor]
    losses: list[Tensor]

    def __init__(self, task: Task, own: OwnScores, *, headline_only: bool = False) -> None:
        super().__init__(dist_sync_fn=_gathered, compute_with_cache=False)
        self.task, self.own, self.headline_only = task, own, headline_only
        self.calibration = Calibration()
        for name in ("outputs", "y", "losses"):
            self.add_state(name, default=[], dist_reduce_fx="cat")

    def update(self, outputs: Tensor, y: Tensor, losses: Tensor) -> None:
        self.outputs.append(outputs.detach())
        self.y.append(y)
        self.losses.append(losses.detach())

    def compute(self) -> dict[str, float]:
        outputs, y, losses = (
            dim_zero_cat(one).cpu() for one in (self.outputs, self.y, self.losses)
        )
        answers = self.task.answers(outputs.double()).numpy()
        scored, task = Scored(y.numpy(), answers, calibration=self.calibration), self.task
        scores = {"loss": float(losses.mean())}
        if not outputs.isfinite().all():
            return scores
        if self.headline_only:
            return scores | {task.headline: task.headline_score(scored)} | self.own(scored)
        return scores | task.scores(scored) | self.own(scored)

    def of_epoch(self) -> dict[str, float]:
        """The scores of what all processes have seen since the last call."""
        scores = self.compute()
        self.reset()
        return scores


def _gathered(tensor: Tensor, group: Any = None) -> list[Tensor]:
    """TorchMetrics' own gathering would need float64 targets on the GPU, which Apple's lacks."""
    shares = [torch.empty(0)] * distributed.get_world_size(group)
    distributed.all_gather_object(shares, tensor.cpu(), group=group)
    return shares
