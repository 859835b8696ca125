import os
from pathlib import Path

import pytest
from hypothesis import settings

# Nothing in the suite may reach beyond this machine, in this process or in its children.
os.environ.update(WANDB_ERROR_REPORTING="false", RAY_USAGE_STATS_ENABLED="0", MPLBACKEND="Agg")
os.environ["WANDB_MODE"] = "offline"
os.environ.pop("OTWNET_DATA", None)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of archive datasets and reference tables beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the archive's datasets in ../shared")
    return folder


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, with line ends as they are."""

    def write(content, name="series.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write
