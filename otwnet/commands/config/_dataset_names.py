"""`data=<name>` for datasets that have no YAML file of their own.

Hydra needs an entry for every option of a group. Each is registered when it is first asked for,
since which names exist depends on `data.root`, and that is known only after composing.
"""

from collections.abc import Iterable
from typing import Any

from hydra.core.config_store import ConfigStore

from otwnet.commands.config._overrides import key_of
from otwnet.data.datasets._names import ARCHIVE_NAMES, datasets_on_disk, resolve_name

ON_DISK = "on_disk"  # data=on_disk sweeps every dataset that needs no download


def forget() -> None:
    ConfigStore.instance().repo.pop("data", None)


def register(name: str, files: Iterable[str]) -> bool:
    """Make `data=<name>` an option. False if it already was one."""
    store = ConfigStore.instance()
    if f"{name}.yaml" in store.repo.get("data", {}):
        return False
    file = next((file for file in files if file.casefold() == name.casefold()), None)
    node = (
        {"defaults": [f"/data/{file}@_here_"]}
        if file
        else {"defaults": ["/data_base/ucr@_here_", "_self_"], "name": name}
    )
    store.store(group="data", name=name, node=node)
    return True


def settle_name(data: dict[str, Any]) -> None:
    """Give an archive dataset its proper spelling, or suggest names if there is none."""
    if str(data.get("_target_")).endswith("UCRDataModule"):
        data["name"] = resolve_name(str(data["name"]), data.get("root"))


def all_names(root: str | None = None) -> list[str]:
    return sorted({*ARCHIVE_NAMES, *datasets_on_disk(root)}, key=str.casefold)


def asks_for_all(override: str) -> bool:
    values = override.partition("=")[2].split(",")
    return key_of(override) == "data" and ON_DISK in (value.strip("'\" ") for value in values)
