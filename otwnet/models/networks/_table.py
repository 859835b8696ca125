"""The network that serves each first layer. A config or a checkpoint can only pick from here."""

from functools import partial

from torch import nn

from otwnet._errors import InputError
from otwnet.models._config import Config
from otwnet.models.networks._anomaly import AnomalyNetwork
from otwnet.models.networks._custom import Custom, CustomNetwork, GivenNetwork, target_of
from otwnet.models.networks._ensemble import EnsembleNetwork
from otwnet.models.networks._network import Network
from otwnet.models.networks._perceptron import PerceptronNetwork
from otwnet.models.networks._prototype import LAYERS, PrototypeNetwork
from otwnet.models.networks._sliding import SlidingNetwork

NETWORKS: dict[str, type[Network]] = {
    **dict.fromkeys(LAYERS, PrototypeNetwork),
    "Linear": PerceptronNetwork,
    "SlidingOTWLayer": SlidingNetwork,
    "Ensemble": EnsembleNetwork,
    "Anomaly": AnomalyNetwork,
}


class NeedsClassError(InputError):
    """The model has a layer or a network of the user's, whose class was not handed over."""


def network_class(config: Config, custom: Custom | None = None) -> type[Network]:
    """The class that builds `config`; `custom` is the class that its `_target_` stands for."""
    if (target := target_of(config)) is not None and config.get("is_instance"):
        if not isinstance(custom, nn.Module):
            raise NeedsClassError(
                f"The model is a {target!r} that was built by its user, and otwnet imports nothing "
                "that a file names. Build it again, and hand it over: otwnet.load(path, "
                "custom=network), or load_from_checkpoint(path, model=network)."
            )
        return partial(GivenNetwork, custom)  # type: ignore[return-value]
    if target is not None:
        if custom is None or isinstance(custom, nn.Module):
            raise NeedsClassError(
                f"The model is built on the class {target!r}, and otwnet imports nothing that a "
                "file names. If you trust that class, hand it over: custom=<module>.<class> for a "
                "command, its model= for init_from, or otwnet.load(path, custom=<class>)."
            )
        return CustomNetwork.around(custom)
    layer = config.get("layer")
    if not isinstance(layer, str) or layer not in NETWORKS:
        raise InputError(
            f"layer must be one of {', '.join(NETWORKS)}, not {layer!r}. "
            "For your own, set model.layer._target_."
        )
    return NETWORKS[layer]
