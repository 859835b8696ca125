"""What every model does with its data before a network is built."""

import torch

from otwnet.data._novelty import Familiar
from otwnet.data.modules._series_module import SeriesDataModule
from otwnet.data.modules._splits import strata_of
from otwnet.distances._arguments import flag
from otwnet.models._config import Config
from otwnet.models._network import TrainingSet
from otwnet.models.tasks._task import Task


def prepare(config: Config, data: SeriesDataModule) -> Config:
    """Preprocess `data` as `config` asks, and return `config` with what the network must know."""
    data.setup()
    assert data.train is not None
    robust = flag("robust", config.get("robust", False))
    y = data.train.y.numpy()
    data._preprocess(strata=strata_of(y) if robust else None, targets=None if data.classes else y)
    data._report_on_preprocessing()
    config = {key: value for key, value in config.items() if key != "length_channel"}
    return config | ({"length_channel": True} if data.preprocessor.length_channel else {})


def training_set(data: SeriesDataModule, task: Task) -> TrainingSet:
    """What a network starts from: the training split or, if that is streamed, its sample."""
    assert data.train is not None
    whole = TrainingSet(*data.train, task, data.weights.get("train"), data.groups)
    if "train" not in data.samples:
        return whole
    places = torch.from_numpy(data.samples["train"])
    return whole.take(places)._replace(x=whole.x[places], whole=whole, places=places)


def familiar(train: TrainingSet, seed: int) -> Familiar:
    """What novelty is measured against."""
    groups = None if train.groups is None else train.groups.numpy()
    return Familiar.fit(train.x.numpy(), groups, seed)
