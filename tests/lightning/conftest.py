import os
from unittest.mock import patch

import pytest

from otwnet._quiet import quiet_lightning


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    """`seed_everything` sets environment variables, which must not reach the next test."""
    monkeypatch.chdir(tmp_path)
    with patch.dict(os.environ), quiet_lightning():
        yield
