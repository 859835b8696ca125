import pytest


@pytest.fixture
def write(tmp_path):
    """Write text or bytes to a file, with line ends as they are."""

    def write(content, name="series.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write
