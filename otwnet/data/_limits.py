"""Limits of size, checked before memory is taken for what lies beyond them."""

from otwnet._errors import InputError

MAX_LENGTH = 1_000_000
MAX_CHANNELS = 10_000
MAX_VALUES = 250_000_000  # held at once, padding included: 2 GB as float64
MAX_FILE_BYTES = 4 * 10**9  # of a file that is read whole, after unpacking
MAX_WORKBOOK_BYTES = 10**9  # after unpacking; a workbook costs far more to read per byte
MAX_MEMBERS = 1_000_000  # of an archive
MAX_LINE_CHARACTERS = 64_000_000
MAX_MAGNITUDE = 1e30  # leaves room in float32 for sums over the longest series

_SPLIT = "Split it into several files."


def check_shape(count: int, channels: int, length: int, source: object) -> None:
    """Refuse a collection of series that is too large to hold."""
    for size, limit, what, remedy in (
        (length, MAX_LENGTH, "samples in a series", "Cut it with data.segment_length."),
        (channels, MAX_CHANNELS, "channels", "The axes must be (series, channels, time)."),
        (count * channels * length, MAX_VALUES, "values, padding included,", _SPLIT),
    ):
        if size > limit:
            raise InputError(f"{source}: {size:,} {what} exceed the limit of {limit:,}. {remedy}")


def check_members(count: int, source: object) -> None:
    if count > MAX_MEMBERS:
        raise InputError(f"{source}: {count:,} files exceed the limit of {MAX_MEMBERS:,}. {_SPLIT}")


def check_bytes(size: int, source: object, *, limit: int | None = None) -> None:
    """Refuse a file whose content, once unpacked, is too large to read whole."""
    limit = limit or MAX_FILE_BYTES
    if size > limit:
        raise InputError(
            f"{source}: {size / 1e9:,.1f} GB of content exceed the limit of {limit / 1e9:g} GB. "
            + _SPLIT
        )
