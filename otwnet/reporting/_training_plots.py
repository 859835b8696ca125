"""The pictures of one training run."""

import os
from collections.abc import Mapping, Sequence

import numpy as np

from otwnet.reporting._figures import figure, shorten

MOST_CLASSES_WITH_COUNTS = 20
MOST_CLASSES_WITH_NAMES = 60

Path = str | os.PathLike[str]


def plot_curves(
    path: Path, history: Sequence[Mapping[str, float]], *, title: str, test_error: float | None
) -> None:
    """Loss and error by epoch. With no epochs, the final test error is all there is to show."""

    def column(name: str) -> tuple[np.ndarray, np.ndarray]:
        points = [(row["epoch"], row[name]) for row in history if name in row]
        epochs, values = np.array(points, dtype=float).reshape(-1, 2).T
        return epochs, values

    with figure(path, size=(9, 3.6)) as drawing:
        loss, error = drawing.subplots(1, 2, sharex=True)
        marker = "." if len(history) < 20 else None
        for split, name, colour in (("train", "training", "C0"), ("val", "validation", "C2")):
            epochs, accuracy = column(f"{split}_accuracy")
            if len(epochs):
                loss.plot(*column(f"{split}_loss"), color=colour, marker=marker, label=name)
                error.plot(epochs, 1 - accuracy, color=colour, marker=marker, label=name)
        epochs, tracked = column("test_error")
        if len(epochs):
            error.plot(epochs, tracked, color="C1", marker=marker, alpha=0.35, label="test")
            lowest = np.minimum.accumulate(tracked)
            error.step(epochs, lowest, "C1", where="post", label="lowest test error so far")
        if test_error is not None:
            label = f"test error of the final model: {test_error:.4f}"
            error.axhline(test_error, color="black", linestyle="--", linewidth=1, label=label)
        if not history:
            note = "No epochs were run:\nthe model was fitted directly."
            loss.text(0.5, 0.5, note, ha="center", va="center", transform=loss.transAxes)
            loss.set(xticks=[], yticks=[])
        else:
            loss.xaxis.get_major_locator().set_params(integer=True)
        loss.set(xlabel="epoch", ylabel="loss")
        loss.set_ylim(bottom=0)
        error.set(xlabel="epoch", ylabel="error")
        error.set_ylim(-0.01, max(0.1, 1.1 * error.get_ylim()[1]))
        if error.lines:
            error.legend()
        drawing.suptitle(shorten(title, 90))


def plot_confusion(path: Path, counts: np.ndarray, classes: Sequence[str], *, title: str) -> None:
    """`counts` (K + 1, K) has true classes in rows, the last for labels unseen in training."""
    size = len(classes)
    counts = counts if counts[size:].any() else counts[:size]
    names = [shorten(name, 20) for name in classes]
    longest = max(map(len, names))
    side = min(11, max(3.6, 1.6 + 0.42 * size)) + 0.06 * longest
    with figure(path, size=(side + 1.2, side)) as drawing:
        axes = drawing.subplots()
        shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
        image = axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, interpolation="nearest")
        drawing.colorbar(image, label="share of the true class", shrink=0.8)
        shown = range(0, size, -(-size // MOST_CLASSES_WITH_NAMES))
        labels = [names[index] for index in shown]
        font = 10 if size <= MOST_CLASSES_WITH_COUNTS else 7
        axes.set_xticks(shown, labels, rotation=90 if longest > 3 else 0, fontsize=font)
        unseen = len(counts) - size
        axes.set_yticks([*shown, *[size] * unseen], labels + ["(unseen)"] * unseen, fontsize=font)
        if size <= MOST_CLASSES_WITH_COUNTS:
            for row, column in np.argwhere(counts):
                colour = "white" if shares[row, column] > 0.5 else "black"
                axes.text(column, row, counts[row, column], ha="center", va="center", color=colour)
        axes.set(xlabel="predicted class", ylabel="true class")
        drawing.suptitle(title, wrap=True, fontsize=11)
