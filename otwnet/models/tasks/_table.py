"""The task of each name. A config or a checkpoint can only pick from here."""

from otwnet.data.sets._dataset import Dataset
from otwnet.models.tasks._anomaly import Anomaly
from otwnet.models.tasks._classification import Classification
from otwnet.models.tasks._regression import Regression
from otwnet.models.tasks._task import Task

TASKS: dict[str, type[Task]] = {task.name: task for task in (Classification, Regression, Anomaly)}


def task_of(dataset: Dataset) -> Task:
    return TASKS[dataset.task].from_data(dataset.train.distinct.y, dataset.classes)
