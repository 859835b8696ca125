"""Which axis of an array is time."""

from collections.abc import Callable, Sequence

import numpy as np

from otwnet._errors import InputError
from otwnet.data._preprocessing import Preprocessor
from otwnet.data._series import stack_padded
from otwnet.data.reading._continuity import FEWEST, is_gradual

Warn = Callable[[str], None]


def choose_axes(
    values: np.ndarray, axes: str | None, trained: Preprocessor | None, warn: Warn, key: str
) -> str:
    """ "NCT" or "NTC", for 3-D `values`. `key` is what the user calls the setting `axes`."""
    if axes in ("NCT", "NTC"):
        return axes
    _, second, third = values.shape
    if trained:
        return _fitting(second, third, trained)
    if second <= min(third, FEWEST - 1):
        return "NCT"
    some = values[:: max(1, len(values) // 8)][:8]
    along_second = 2 * sum(map(is_gradual, some)) > len(some)
    along_third = 2 * sum(is_gradual(one.T) for one in some) > len(some)
    if along_third and not along_second:
        return "NCT"
    if second <= third:
        if along_second and not along_third:
            warn(
                f"the array of shape {values.shape} changes gradually across its channels, and "
                f"not in time. Set {key}=NTC if it is (series, time, channels), or {key}=NCT."
            )
        return "NCT"
    if third == 1 or (along_second and not along_third and third <= min(16, second / 4)):
        warn(
            f"reading the array of shape {values.shape} as (series, time, channels). "
            f"Set {key}=NTC to confirm that, or {key}=NCT."
        )
        return "NTC"
    warn(
        f"the array of shape {values.shape} has more channels than samples. Set {key}=NTC if it "
        f"is (series, time, channels), or {key}=NCT to confirm it."
    )
    return "NCT"


def _fitting(second: int, third: int, trained: Preprocessor) -> str:
    """The order that gives the model's channels; if both do, that of its training data."""
    if second == third == trained.channels:
        return (trained.reading or {}).get("axes", "NCT")
    fits_length = second == trained.length or not trained.fixed_length
    was_swapped = (trained.reading or {}).get("axes") == "NTC"
    is_swapped = second != trained.channels == third and (fits_length or was_swapped)
    return "NTC" if is_swapped else "NCT"


def stack_series(
    series: Sequence[np.ndarray],
    name: str,
    axes: str | None,
    trained: Preprocessor | None,
    warn: Warn,
    key: str,
) -> tuple[np.ndarray, str]:
    """(N, C, T) from series of one or two axes, each of its own length, and the order they had."""
    for index, one in enumerate(series):
        if one.ndim not in (1, 2):
            raise InputError(f"{name}[{index}] has shape {one.shape}; a series is (T,) or (C, T).")
    shapes = {one.shape for one in series if one.ndim == 2}
    rows, columns = {shape[0] for shape in shapes}, {shape[1] for shape in shapes}
    if len(shapes) == 1:
        some = np.stack([one for one in series if one.ndim == 2][:8])
        axes = choose_axes(some, axes, trained, warn, key)
    elif axes not in ("NCT", "NTC"):  # series differ in length, never in their channels
        axes = "NTC" if len(columns) == 1 and min(rows) > min(columns) else "NCT"

    blocks = [np.atleast_2d(one.T if axes == "NTC" else one)[None] for one in series]
    for index, block in enumerate(blocks):
        if trained:
            trained.check_length(block.shape[2], f"{name}[{index}]")
        if block.shape[1] != blocks[0].shape[1]:
            raise InputError(
                f"{name}[{index}] has {block.shape[1]} channels and {name}[0] has "
                f"{blocks[0].shape[1]}. Each series must be (channels, time), or "
                f"(time, channels) with {key}=NTC."
            )
    return stack_padded(blocks, name), axes
