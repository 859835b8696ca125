"""What a command tells a logger."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any


class RunLogger:
    """The base of the loggers. It logs nothing, so it also serves `logger=none`."""

    def for_trainer(self) -> Any:
        """A Lightning logger through which the user's callbacks reach the same log, or None."""

    def epochs(self, rows: Sequence[Mapping[str, float]]) -> None:
        """Rows of the history, each with its `epoch`."""

    def results(self, metrics: Mapping[str, Any], files: Sequence[Path]) -> None:
        """The final metrics, and the pictures and the model among `files`."""

    def close(self, *, failed: bool) -> None:
        """End the log."""
