"""The course of one training run."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from otwnet.reporting._figures import figure, shorten
from otwnet.reporting._painter import painted


@painted
def plot_curves(
    path: Path,
    history: Sequence[Mapping[str, float]],
    *,
    title: str,
    score: str,
    final: float | None,
) -> None:
    """The loss and `score`, "error" or "rmse", by epoch; `final` is the last model's on test."""

    def column(name: str) -> tuple[np.ndarray, np.ndarray]:
        accuracy = name.replace("error", "accuracy")
        points = [
            (row["epoch"], row[name] if name in row else 1 - row[accuracy])
            for row in history
            if name in row or accuracy in row
        ]
        epochs, values = np.array(points, dtype=float).reshape(-1, 2).T
        return epochs, values

    with figure(path, size=(9, 3.6)) as drawing:
        left, right = drawing.subplots(1, 2, sharex=True)
        marker = "." if len(history) < 20 else None
        for split, name, colour in (("train", "training", "C0"), ("val", "validation", "C2")):
            for axes, quantity in ((left, "loss"), (right, score)):
                if len((curve := column(f"{split}_{quantity}"))[0]):
                    axes.plot(*curve, color=colour, marker=marker, label=name)
        epochs, tracked = column(f"test_{score}")
        if len(epochs):
            right.plot(epochs, tracked, color="C1", marker=marker, alpha=0.35, label="test")
            lowest = np.minimum.accumulate(tracked)
            right.step(epochs, lowest, "C1", where="post", label=f"lowest test {score} so far")
        if final is not None:
            label = f"test {score} of the final model: {final:.4g}"
            right.axhline(final, color="black", linestyle="--", linewidth=1, label=label)
        left.xaxis.get_major_locator().set_params(integer=True)
        left.set(xlabel="epoch", ylabel="loss", ylim=(0, None))
        top = max(0.1 * (score == "error"), 1.1 * right.get_ylim()[1])
        right.set(xlabel="epoch", ylabel=score, ylim=(-0.02 * top, top))
        if right.lines:
            right.legend()
        drawing.suptitle(shorten(title, 90))


@painted
def plot_misses(path: Path, misses: Mapping[str, np.ndarray], *, title: str, meaning: str) -> None:
    """For a model that takes no steps: how far it misses the series of each split, in order."""
    with figure(path, size=(7, 3.8)) as drawing:
        axes = drawing.subplots()
        for name, values in misses.items():
            shares = np.linspace(0, 100, len(values) + 1)
            label = f"{name} ({len(values):,} series)"
            axes.step(shares, np.r_[values.min(), np.sort(values)], label=label)
        axes.set(xlabel="% of the series, the best answered first", xlim=(0, 101))
        axes.set_ylabel(textwrap.fill(meaning, 42))
        axes.legend(loc="upper left")
        drawing.suptitle(shorten(title, 70))
