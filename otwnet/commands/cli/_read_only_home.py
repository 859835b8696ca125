"""Libraries that keep files under the home folder, when that folder is read-only."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

_VARIABLES = ("MPLCONFIGDIR", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR")


def use_temporary_folders_if_needed() -> None:
    """Point Matplotlib and W&B elsewhere. Call this before they are imported."""
    unset = [name for name in _VARIABLES if name not in os.environ]
    if not unset or _home_is_writable():
        return
    folder = tempfile.mkdtemp(prefix="otwnet-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ.update(dict.fromkeys(unset, folder))


def _home_is_writable() -> bool:
    try:
        return os.access(Path.home(), os.W_OK)
    except RuntimeError:  # a user without a home, as in some containers
        return False
