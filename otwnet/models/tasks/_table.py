"""The task of each name. A config or a checkpoint can only pick from here."""

from typing import Any

from otwnet.data.sets._dataset import Dataset
from otwnet.models.tasks._anomaly import Anomaly
from otwnet.models.tasks._classification import Classification
from otwnet.models.tasks._regression import RawOutputs, Regression
from otwnet.models.tasks._several import Several, SeveralLabels, SeveralNumbers
from otwnet.models.tasks._task import Task

TASKS: dict[str, type[Task]] = {
    task.name: task for task in (Classification, Regression, Anomaly, RawOutputs)
}
SEVERAL: dict[str, type[Several]] = {task.name: task for task in (SeveralLabels, SeveralNumbers)}


def task_of(dataset: Dataset) -> Task:
    y = dataset.train.distinct.y
    if dataset.target_classes:
        return SEVERAL[dataset.task].from_data(y, dataset.target_classes)
    return TASKS[dataset.task].from_data(y, dataset.classes)


def stored_task(name: str, **state: Any) -> Task:
    return SEVERAL[name].from_state(**state) if "each" in state else TASKS[name](**state)
