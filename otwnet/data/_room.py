"""How much memory and disk this process may still take."""

import math
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

SPARE_DISK = 200_000_000  # bytes that a cache leaves for results, and for other programs
_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
# For cgroups v2 and v1: the folder, the limit, what is in use, and the cache that is part of that.
_CONTROLLERS = {
    "": ("", "memory.max", "memory.current", "(?:in)?active_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_\\w*active_file"),
}


def free_memory() -> float:
    """Bytes, within the limits of a container, a batch job or `ulimit -v`.

    The processes of one run that share a machine get equal parts of it.
    """
    shared = min([_of_machine(), *_of_cgroups()]) / int(os.environ.get("LOCAL_WORLD_SIZE", "1"))
    return max(0.0, min(shared, _of_address_space()))


def has_disk_for(size: int, folder: Path) -> bool:
    return shutil.disk_usage(folder).free >= size + SPARE_DISK


def _of_machine() -> int:
    import psutil

    return int(psutil.virtual_memory().available)


def _of_cgroups() -> Iterator[int]:
    """What is left in the process's own group, and in each group that holds it."""
    for kind, path in re.findall(r"^\d+:(|memory):/(.*)$", _text(_PROC / "self/cgroup"), re.M):
        root, limit, used, cache = _CONTROLLERS[kind]
        for group in (Path(path), *Path(path).parents):
            folder = _CGROUPS / root / group
            for most, taken in zip(_numbers(folder / limit), _numbers(folder / used), strict=False):
                yield most - taken + sum(_numbers(folder / "memory.stat", cache))


def _of_address_space() -> float:
    limit = _numbers(_PROC / "self/limits", "Max address space")
    return limit[0] - 1024 * sum(_numbers(_PROC / "self/status", "VmSize:")) if limit else math.inf


def _numbers(file: Path, name: str = "") -> list[int]:
    """The number after `name`, on each line that starts so."""
    return list(map(int, re.findall(rf"^{name}[ \t]*(\d+)", _text(file), re.M)))


def _text(file: Path) -> str:
    with suppress(OSError):
        return file.read_text(encoding="utf-8", errors="replace")
    return ""
