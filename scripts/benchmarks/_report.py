"""Ratios as lines, as a Markdown table and as a plot."""

import os
import platform
import textwrap
from importlib.metadata import version
from pathlib import Path

from benchmarks.timing import Ratio
from otwnet._atomic import write_text
from otwnet.reporting._figures import COLOURS, figure


def describe_machine() -> str:
    import torch
    from llvmlite.binding import get_host_cpu_name

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("torch", "numba", "aeon"))
    return (
        f"{names[0] if names else platform.processor()} ({get_host_cpu_name()}, "
        f"{torch.backends.cpu.get_cpu_capability()}), {os.cpu_count()} cores, "
        f"{torch.get_num_threads()} threads; {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}"
    )


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"


def _amount(value: float, unit: str) -> str:
    if unit == "s" and value < 1:
        value, unit = 1000 * value, "ms"
    return f"{_number(value)} {unit}"


def _outcome(ratio: Ratio) -> str:
    gain, cost = ("as fast", "the time") if ratio.unit == "s" else ("less", "as much")
    return f"{_number(ratio.value)}× {gain if ratio.is_gain else cost}"


def _target(ratio: Ratio) -> str:
    if ratio.margin is None:
        return ""
    bound = f"≥ {_number(ratio.at_least)}" if ratio.at_least else f"≤ {_number(ratio.at_most)}"
    return f"{bound}, {'met' if ratio.margin >= 1 else 'MISSED'}"


def _cells(ratio: Ratio) -> list[str]:
    amounts = [_amount(value, ratio.unit) for value in (ratio.ours, ratio.theirs)]
    return [ratio.work, ratio.against, *amounts, _outcome(ratio), _target(ratio)]


def line(ratio: Ratio) -> str:
    return "{}, against {}: {} to {}, {}  {}".format(*_cells(ratio))


def write_report(folder: Path, suites: dict[str, tuple[str, list[Ratio]]]) -> None:
    """Write benchmarks.md and benchmarks.png from each suite's machine and ratios."""
    text = ["# Benchmark results", "", "Written by `scripts/benchmark.py`."]
    shown = None
    for suite, (machine, ratios) in suites.items():
        if machine != shown:
            text += ["", f"Machine: {machine}."]
            shown = machine
        text += ["", f"## {suite}", "", "| work | against | ours | theirs | ratio | target |"]
        text += ["| --- " * 6 + "|", *(f"| {' | '.join(_cells(ratio))} |" for ratio in ratios)]
    text += ["", "![Our cost as a share of the peer's, with each target](benchmarks.png)", ""]
    write_text(folder / "benchmarks.md", "\n".join(text))
    _plot(folder / "benchmarks.png", [ratio for _, ratios in suites.values() for ratio in ratios])


def _plot(path: Path, ratios: list[Ratio]) -> None:
    with figure(path, size=(12, 1.2 + 0.27 * len(ratios))) as drawing:
        axes = drawing.subplots()
        for row, ratio in enumerate(ratios):
            share = ratio.ours / ratio.theirs
            colour = COLOURS[-1 if ratio.margin is None else 0 if ratio.margin >= 1 else 1]
            axes.barh(row, share - 1, left=1, color=colour, height=0.6)
            if ratio.margin is not None:
                axes.plot(share * ratio.margin, row, "k|", markersize=12)
            axes.text(1.01, row, _outcome(ratio), transform=axes.get_yaxis_transform(), va="center")
        labels = [
            f"{textwrap.shorten(r.work, 75)}  /  {textwrap.shorten(r.against, 35)}" for r in ratios
        ]
        axes.set_yticks(range(len(ratios)), labels, fontsize=8)
        axes.axvline(1, color="black", linewidth=0.6)
        axes.set(xscale="log", ylim=(len(ratios) - 0.5, -0.5), xlabel="our cost / the peer's")
        axes.set_title("Left is better. | target; blue: met; orange: missed")
