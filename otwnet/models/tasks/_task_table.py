"""The task of each name. A config or a checkpoint can only pick from here."""

from typing import TYPE_CHECKING

from otwnet.models.tasks._classification import Classification
from otwnet.models.tasks._regression import Regression
from otwnet.models.tasks._task import Task

if TYPE_CHECKING:
    from otwnet.data.modules._series_module import SeriesDataModule

TASKS: dict[str, type[Task]] = {task.name: task for task in (Classification, Regression)}


def task_of(data: "SeriesDataModule") -> Task:
    """The task of a DataModule that is set up."""
    assert data.train is not None
    return TASKS[data.task].from_data(data.train.y.numpy(), data.classes)
