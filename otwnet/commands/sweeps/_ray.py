"""Ray for a sweep: the user's cluster, or else a private instance that stays on this machine."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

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
    is_private = address in (None, "local")
    with mock.patch.dict(os.environ, _PRIVATE if is_private else {}):
        import ray

        if ray.is_initialized():
            yield
            return
        try:
            if is_private:
                _start_private(options)
            else:
                ray.init(**options)
        except ConnectionError as error:
            raise InputError(
                f"Cannot reach Ray at {address}: {error} Start the cluster, or leave out the "
                "address to run on this machine."
            ) from None
        try:
            yield
        finally:
            ray.shutdown()


def _start_private(options: dict[str, Any]) -> None:
    import ray

    defaults = {"object_store_memory": 100 * 2**20, "logging_level": "error"}
    fixed = {"address": "local", "_node_ip_address": "127.0.0.1", "include_dashboard": False}
    # Even with the dashboard and usage statistics off, Ray's API server asks the metadata services
    # of three clouds where it is running. Jobs do not need that server.
    with (
        mock.patch("ray._private.node.Node.start_api_server"),
        mock.patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),
    ):
        ray.init(**{**defaults, **options, **fixed})
