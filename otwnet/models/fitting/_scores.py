"""The scores of an epoch, and those that users add as TorchMetrics."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from torch import Tensor

from otwnet._errors import InputError
from otwnet.models._work import Work
from otwnet.models.calibration._calibration import Calibration
from otwnet.models.tasks._regression import RawOutputs
from otwnet.models.tasks._task import Scored, Task


class EpochScores:
    """Collects the outputs of each stage and loader, for the functions that give a run's scores.

    These are no TorchMetrics, which would gather over any process group that there is, even that
    of a DDP job in which one rank fits an estimator of its own.
    """

    def __init__(self, metrics: Mapping[str, Any] | None, task: Task) -> None:
        self._task, self._own_scores = task, OwnScores(metrics, task)
        self._batches: dict[str, dict[int, list[tuple[Tensor, Tensor]]]] = {}
        self.train_losses: list[Tensor] = []  # of each series, where the steps do not log them

    def update(self, stage: str, loader: int, outputs: Tensor, y: Tensor) -> None:
        self._batches.setdefault(stage, {}).setdefault(loader, []).append((outputs, y))

    def has_overflowed(self, stage: str) -> bool:
        batches = [batch for loader in self._batches.get(stage, {}).values() for batch in loader]
        is_finite = [outputs.isfinite().all(1).any() for outputs, _ in batches if len(outputs)]
        return bool(is_finite) and not any(is_finite)

    def reset(self, stage: str) -> None:
        self._batches.pop(stage, None)

    def compute(self, stage: str, calibration: Calibration, world_size: int) -> dict[str, float]:
        """Of what all processes have seen since the last call. Training gets only the headline."""
        task, loaders, named = self._task, self._batches.pop(stage, {}), dict[str, float]()
        work = Work(group=torch.distributed.group.WORLD if world_size > 1 else None)
        if stage == "train" and self.train_losses:
            losses, self.train_losses = work.each(torch.cat(self.train_losses).cpu()), []
            named["train_loss"] = float(torch.cat(losses).mean())
        for loader, batches in loaders.items():
            shares = work.each([torch.cat(column).cpu() for column in zip(*batches, strict=True)])
            outputs, y = (torch.cat(column) for column in zip(*shares, strict=True))
            if not outputs.isfinite().all():
                continue
            y = y.argmax(1) if y.ndim == 2 and not task.each else y  # soft labels
            answers = task.answers(task.sharpened(outputs.double(), calibration))
            scored = Scored(y.numpy(), answers.numpy(), None, calibration)
            scores = (
                {task.headline: task.headline_score(scored)}
                if stage == "train"
                else task.scores(scored)
            )
            suffix = f"/dataloader_idx_{loader}" if len(loaders) > 1 else ""
            named |= {
                f"{stage}_{k}{suffix}": v for k, v in (scores | self._own_scores(scored)).items()
            }
        return named


class OwnScores:
    """Each metric gets float32 probabilities `(N, classes)` and class indices, or two `(N,)`.

    One for a single probability, as TorchMetrics' binary ones are, gets that of the second class.
    The series are those of all processes, so no metric has to gather anything. Each of several
    targets has its own scores, as `<target>_<name>`, and `<name>` is their mean.
    """

    def __init__(self, metrics: Mapping[str, Any] | None, task: Task) -> None:
        self.metrics = {name: deepcopy(metric) for name, metric in (metrics or {}).items()}
        if not self.metrics:
            return
        if isinstance(task, RawOutputs):
            raise InputError("metrics are for classes or numeric targets. Log yours in a step.")
        self._task, self._each = task, {k: OwnScores(metrics, one) for k, one in task.each.items()}
        if task.each:
            return
        from torchmetrics import Metric

        y = np.arange(2 * task.size) % len(task.classes) if task.classes else np.arange(1.0, 5.0)
        outputs = task.targets(torch.from_numpy(y)).double()
        trial = Scored(y, task.answers(outputs).numpy())
        taken = {"loss", "series", *task.scores(trial), *task.context(trial)}
        for name, metric in self.metrics.items():
            if not isinstance(metric, Metric):
                raise InputError(f"The metric {name} must be a torchmetrics.Metric.")
            if name in taken:
                raise InputError(f"There already is a score called {name}. Rename the metric.")
            metric.distributed_available_fn = _never
        self(trial)  # a metric that does not suit the task fails now, and not after training

    def __call__(self, scored: Scored) -> dict[str, float]:
        """Series with a label that training did not have are left out, as metrics refuse them."""
        if not self.metrics:
            return {}
        if self._each:
            found = {k: self._each[k](own) for k, (_, own) in self._task.split(scored).items()}
            flat = {f"{k}_{name}": own[name] for k, own in found.items() for name in own}
            each = {name: [own[name] for own in found.values() if own] for name in self.metrics}
            return {name: float(np.mean(values)) for name, values in each.items() if values} | flat
        is_class = scored.y.dtype.kind != "f"
        known = scored.y >= 0 if is_class else np.ones(len(scored.y), dtype=bool)
        answers, y = torch.from_numpy(scored.answers[known]).float(), torch.tensor(scored.y[known])
        scores = {}
        for name, metric in self.metrics.items() if known.any() else ():
            is_binary = any(kind.__name__.startswith("Binary") for kind in type(metric).mro())
            given = answers[:, -1] if answers.shape[1] == 1 + is_binary else answers
            try:
                metric.reset()
                metric.update(given, y if is_class else y.float())
                scores[name] = float(metric.compute())
            except (RuntimeError, TypeError, ValueError, IndexError) as error:
                raise InputError(
                    f"The metric {name} gives no single number for answers of shape "
                    f"(N, {answers.shape[1]}): {error} Check its task and num_classes."
                ) from None
        return scores


def _never() -> bool:
    return False
