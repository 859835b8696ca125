"""One look for every picture, and one way of saving it."""

import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from otwnet._atomic import atomic_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
DOTS_PER_INCH = 110


@contextmanager
def style() -> Iterator[None]:
    """Draw in the common style. Text is taken as it is, so a label may hold dollar signs."""
    import matplotlib.rcsetup

    settings: Any = {
        "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlesize": 11,
        "font.size": 10,
        "legend.frameon": False,
        "text.parse_math": False,
        "text.usetex": False,
    }
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


@contextmanager
def figure(path: str | os.PathLike[str], *, size: tuple[float, float]) -> Iterator["Figure"]:
    """Yield an empty figure of `size` inches, and save it to `path` if the block succeeds."""
    from matplotlib.figure import Figure

    with style():
        drawing = Figure(figsize=size, layout="constrained")
        yield drawing
        save(drawing, path)


def save(drawing: "Figure", path: str | os.PathLike[str], **options: Any) -> None:
    """Write a figure atomically. Call this within `style()`."""
    from matplotlib.text import Text
    from matplotlib.ticker import FuncFormatter, LogFormatterSciNotation, StrMethodFormatter

    # To wrap a text, matplotlib measures it as mathematics whatever the style says. Escaped signs
    # are safe from that, and are drawn as plain ones only where mathematics is on.
    for text in drawing.findobj(Text):
        if text.get_wrap() and not text.get_parse_math():
            text.set(text=text.get_text().replace("$", r"\$"), parse_math=True)
    # Logarithmic axes write their labels as mathematics, which the style has switched off.
    for axis in (axis for axes in drawing.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatterSciNotation):
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        if isinstance(axis.get_minor_formatter(), LogFormatterSciNotation):
            axis.set_minor_formatter(FuncFormatter(partial(_minor_label, axis)))
    with atomic_path(path) as unfinished:
        drawing.savefig(unfinished, dpi=DOTS_PER_INCH, **options)


def _minor_label(axis: Any, value: float, position: int) -> str:
    """The fewer powers of ten a logarithmic axis spans, the more labels go between them."""
    low, high = sorted(axis.get_view_interval())
    is_shown = high < 3 * low or (high < 50 * low and f"{value:e}"[0] in "25")
    return f"{value:g}" if is_shown else ""


def channel_names(names: Sequence[str] | None, count: int) -> list[str]:
    """What a picture calls each of `count` channels: its name, or else its number from 1."""
    return list(names or (f"channel {number}" for number in range(1, count + 1)))


def file_words(names: Sequence[str]) -> list[str]:
    """Each name as a part of a file's name. They differ, even where letter case does not count."""
    words = [re.sub(r"[^\w-]+", "_", name).strip("_")[:40] for name in names]
    are_distinct = len({word.casefold() for word in words} - {""}) == len(words)
    return words if are_distinct else [f"{index}_{word}" for index, word in enumerate(words)]


def shorten(label: object, width: int = 24) -> str:
    """`label` on one line of at most `width` characters, cut in the middle."""
    text = " ".join(str(label).split())
    if len(text) <= width:
        return text
    tail = (width - 1) // 2
    return f"{text[: width - 1 - tail]}…{text[-tail:]}"
