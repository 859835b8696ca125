"""The LightningModule that a config describes, with the user's classes imported."""

from collections.abc import Callable
from typing import Any

from omegaconf import DictConfig, OmegaConf
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler

from otwnet.commands.config._targets import custom_class, factory
from otwnet.data.modules._series_module import SeriesDataModule
from otwnet.models.training._lightning_module import OTWNetModule
from otwnet.models.training._optimization import TIMING_KEYS


def build_module(cfg: DictConfig, data: SeriesDataModule, device: str) -> OTWNetModule:
    model: Any = OmegaConf.to_container(cfg.model, resolve=True)

    def part(name: str, kind: type, *ours: str) -> Callable[..., Any] | None:
        if (section := model.get(name)) is None:
            return None
        if isinstance(section, dict):
            section = {key: value for key, value in section.items() if key not in ours}
        return factory(f"model.{name}", section, kind)

    module = OTWNetModule(
        model,
        data,
        seed=cfg.seed,
        init_from=cfg.get("init_from"),
        custom=custom_class(model),
        optimizer=part("optimizer", Optimizer),
        scheduler=part("scheduler", LRScheduler, *TIMING_KEYS),
        device=device,
    )
    module._uses_logger = False  # History does that, in batches
    return module
