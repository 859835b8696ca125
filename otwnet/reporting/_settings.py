"""The keys of a config that make one run differ from another."""

from collections.abc import Iterator, Mapping
from typing import Any

# These say where and how a run is recorded or launched, and have no bearing on its result.
_NOT_SETTINGS = (
    "output_dir",
    "resume",
    "checkpoint_seconds",
    "logger",
    "hydra",
    "trainer.enable_progress_bar",
)


def is_setting(key: str) -> bool:
    """Whether a config key can change the result of a run."""
    path = f"{key.replace('/', '.')}."
    return not any(path.startswith(f"{other}.") for other in _NOT_SETTINGS)


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The leaves of a nested config, under the dotted keys that set them."""
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def as_typed(value: Any) -> str:
    """A value as it is written on the command line."""
    if isinstance(value, list):
        return f"[{','.join(map(as_typed, value))}]"
    return (
        "null" if value is None else str(value).lower() if isinstance(value, bool) else str(value)
    )
