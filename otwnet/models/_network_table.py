"""The network that serves each first layer. A config or a checkpoint can only pick from here."""

from otwnet._errors import InputError
from otwnet.models._config import Config
from otwnet.models._network import Network
from otwnet.models._perceptron_network import PerceptronNetwork
from otwnet.models._prototype_network import LAYERS, PrototypeNetwork
from otwnet.models._sliding_network import SlidingNetwork

NETWORKS: dict[str, type[Network]] = {
    **dict.fromkeys(LAYERS, PrototypeNetwork),
    "Linear": PerceptronNetwork,
    "SlidingOTWLayer": SlidingNetwork,
}


def network_class(config: Config) -> type[Network]:
    """The class that builds `config`."""
    layer = config.get("layer")
    if not isinstance(layer, str) or layer not in NETWORKS:
        raise InputError(f"layer must be one of {', '.join(NETWORKS)}, not {layer!r}.")
    return NETWORKS[layer]
