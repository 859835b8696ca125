"""Ray for a sweep: the user's cluster, or else a private instance that stays on this machine."""

import importlib
import inspect
import os
import secrets
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from omegaconf import DictConfig, OmegaConf

from otwnet._errors import InputError

_PRIVATE = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Despite its name this holds on Linux too. Without it Ray takes "127.0.0.1" to mean the
    # machine's outward address, which it finds by connecting a socket to a public DNS server.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    # Only this sweep's processes need it. Otherwise Ray would write one to the home folder.
    "RAY_AUTH_TOKEN": secrets.token_hex(32),
}


@contextmanager
def ray_session(init: DictConfig) -> Iterator[None]:
    """Connect to Ray for the duration; `init` holds the arguments of `ray.init`."""
    options: Any = OmegaConf.to_container(init, resolve=True)
    address = options.get("address") or os.environ.get("RAY_ADDRESS")
    import ray

    if ray.is_initialized():
        yield
        return
    on_sigterm = signal.getsignal(signal.SIGTERM)
    with ExitStack() as stack:
        if address in (None, "local"):
            stack.enter_context(_environment(_PRIVATE))
            node, options = _start_private(options)
            stack.callback(node.kill_all_processes, check_alive=False, allow_graceful=True)
        try:
            ray.init(**options)
        except ConnectionError as error:
            raise InputError(
                f"Cannot reach Ray at {address}: {error} Start the cluster, or leave out the "
                "address to run on this machine."
            ) from None
        stack.callback(ray.shutdown)
        if signal.getsignal(signal.SIGTERM) != on_sigterm:  # Ray's own exits without a word
            signal.signal(signal.SIGTERM, on_sigterm)
        yield


def _start_private(options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """A head node with those of the `options` that are its own, and the options to join it."""
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    class NodeWithoutServer(Node):
        def start_api_server(self, **_: Any) -> None:
            """Jobs do not need it, and it asks the metadata services of three clouds where it is.

            It does so even with the dashboard and usage statistics off, and no option omits it.
            """

    known = inspect.signature(RayParams).parameters
    own: dict[str, Any] = {"object_store_memory": 100 * 2**20, "include_dashboard": False}
    rest: dict[str, Any] = {"logging_level": "error"}
    for key, value in options.items():
        if name := next((one for one in (key, key.lstrip("_")) if one in known), None):
            own[name] = value
        else:
            rest[key] = value
    own["node_ip_address"] = "127.0.0.1"
    node = NodeWithoutServer(RayParams(**own), head=True)
    return node, {**rest, "address": node.address, "_node_ip_address": "127.0.0.1"}


@contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    """Ray reads these when it is imported, which Hydra has done already: have it read again."""
    from ray._private import ray_constants

    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        importlib.reload(ray_constants)
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)
        importlib.reload(ray_constants)
