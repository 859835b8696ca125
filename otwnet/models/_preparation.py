"""What every model does with its data before a network is built."""

from otwnet.data._novelty import Familiar
from otwnet.data.modules._series_module import SeriesDataModule
from otwnet.data.modules._splits import strata_of
from otwnet.distances._arguments import flag
from otwnet.models._config import Config


def prepare(config: Config, data: SeriesDataModule) -> Config:
    """Preprocess `data` as `config` asks, and return `config` with what the network must know."""
    data.setup()
    assert data.train is not None
    robust = flag("robust", config.get("robust", False))
    y = data.train.y.numpy()
    data.preprocess(strata=strata_of(y) if robust else None, targets=None if data.classes else y)
    for name, series in data.series.items():
        data.preprocessor.report_on(
            series.values, {"train": "training", "val": "validation"}.get(name, name)
        )
    config = {key: value for key, value in config.items() if key != "length_channel"}
    return config | ({"length_channel": True} if data.preprocessor.length_channel else {})


def familiar(data: SeriesDataModule, seed: int) -> Familiar:
    """What novelty is measured against."""
    assert data.train is not None
    groups = None if data.groups is None else data.groups.numpy()
    return Familiar.fit(data.train.x.numpy(), groups, seed)
