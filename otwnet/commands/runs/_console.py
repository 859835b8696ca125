"""What the user reads: the log in the terminal, and messages in place of tracebacks."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from otwnet._errors import InputError


class _Terminal(logging.Handler):
    """Progress goes to stdout; warnings and errors go to stderr."""

    def emit(self, record: logging.LogRecord) -> None:
        stream = sys.stdout if record.levelno < logging.WARNING else sys.stderr
        # A terminal that lacks a character must not end a run.
        encoding = stream.encoding or "utf-8"
        text = self.format(record).encode(encoding, "replace").decode(encoding)
        try:
            if "tqdm" in sys.modules:  # keeps a progress bar below the text
                sys.modules["tqdm"].tqdm.write(text, file=stream, nolock=True)
            else:
                print(text, file=stream)
            stream.flush()
        except OSError:  # nor must a terminal that has gone away
            pass


@contextmanager
def console(level: int = logging.INFO) -> Iterator[None]:
    """Show the package's log in the terminal for the duration."""
    logger = logging.getLogger("otwnet")
    before = logger.handlers, logger.level, logger.propagate
    logger.handlers, logger.propagate = [_Terminal()], False
    logger.setLevel(level)
    try:
        yield
    finally:
        logger.handlers, logger.propagate = before[0], before[2]
        logger.setLevel(before[1])


def user_message(error: BaseException) -> str | None:
    """The message for an error that the user can mend, or None for a fault in the program."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError):
        # The temporary name of an atomic write would mean nothing to the user.
        where = f": {error.filename}".partition(".partial-")[0] if error.filename else ""
        return (
            f"{error.strerror or error}{where}. "
            "Check the path, its permissions and the free space on the disk."
        )
    if isinstance(error, MemoryError) or any(
        sign in str(error) for sign in ("can't allocate memory", "out of memory")
    ):
        return "Out of memory. Use a smaller data.batch_size or smaller model.hidden_sizes."
    return None
