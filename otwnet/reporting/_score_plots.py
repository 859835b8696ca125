"""Pictures of a model's answers beside the truth."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from otwnet.reporting._figures import figure, shorten
from otwnet.reporting._painter import painted

MOST_CLASSES_WITH_COUNTS = 20
MOST_CLASSES_WITH_NAMES = 60
BINS = 10


@painted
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


@painted
def plot_predicted(path: Path, truth: np.ndarray, predicted: np.ndarray, *, title: str) -> None:
    """Each series' prediction against its target, on equal scales."""
    with figure(path, size=(5.4, 5.4)) as drawing:
        axes = drawing.subplots()
        ends = min(truth.min(), predicted.min()), max(truth.max(), predicted.max())
        axes.plot(ends, ends, color="0.6", linewidth=1, label="no error")
        alpha = float(np.clip(12 / len(truth) ** 0.5, 0.08, 0.9))
        axes.plot(truth, predicted, ".", alpha=alpha)
        axes.set(xlabel="true", ylabel="predicted", aspect="equal")
        axes.locator_params(nbins=6)
        axes.legend(loc="upper left")
        drawing.suptitle(title, wrap=True, fontsize=11)


@painted
def plot_reliability(path: Path, confidence: np.ndarray, right: np.ndarray, *, title: str) -> None:
    """How often the predicted class is `right`, by its probability, with Wilson's 95% interval."""
    bins = np.minimum((confidence * BINS).astype(int), BINS - 1)
    counts = np.bincount(bins, minlength=BINS)
    n = counts[counts > 0]
    stated, share = (np.bincount(bins, each, BINS)[counts > 0] / n for each in (confidence, right))
    z2 = 1.96**2
    centre = (n * share + z2 / 2) / (n + z2)
    half = np.sqrt(z2 * (n * share * (1 - share) + z2 / 4)) / (n + z2)
    with figure(path, size=(5.4, 6)) as drawing:
        top, bottom = drawing.subplots(2, sharex=True, height_ratios=(3.2, 1))
        top.plot([0, 1], [0, 1], color="0.6", linewidth=1, label="as sure as it is right")
        top.vlines(stated, centre - half, centre + half, alpha=0.4, label="95% interval")
        top.plot(stated, share, "o", label="the model")
        top.set(ylabel="share of predictions that are right", ylim=(-0.02, 1.02))
        top.legend(loc="upper left")
        bottom.bar(np.arange(BINS) / BINS, counts, 0.96 / BINS, align="edge", color="0.6")
        bottom.set(xlabel="probability of the predicted class", ylabel="series", xlim=(0, 1.02))
        drawing.suptitle(title, wrap=True, fontsize=11)


@painted
def plot_roc(
    path: Path, truth: np.ndarray, scores: np.ndarray, named: np.ndarray, label: str, *, title: str
) -> None:
    """The ROC and precision-recall curves of one class, and where the model has `named` it."""
    order = np.argsort(-scores, kind="stable")
    ends = np.flatnonzero(np.diff(scores[order], append=-np.inf))  # ties pass a threshold together
    found, called = truth[order].cumsum()[ends], ends + 1
    recall, false_alarms = found / truth.sum(), (called - found) / (~truth).sum()
    with figure(path, size=(9, 4.6)) as drawing:
        left, right = drawing.subplots(1, 2)
        left.plot([0, 1], [0, 1], color="0.6", linewidth=1, label="chance")
        left.plot(np.r_[0, false_alarms], np.r_[0, recall], label="any threshold")
        left.plot(named[~truth].mean(), named[truth].mean(), "o", label="the model's answers")
        left.set(xlabel="false alarms (1 − specificity)", ylabel="sensitivity")
        left.legend(loc="lower right")
        right.axhline(truth.mean(), color="0.6", linewidth=1)
        right.plot(np.r_[0, recall], (found / called)[np.r_[0, : len(ends)]], drawstyle="steps-pre")
        right.plot(named[truth].mean(), truth[named].mean() if named.any() else np.nan, "o")
        right.set(xlabel="recall (sensitivity)", ylabel="precision", ylim=(-0.05, 1.05))
        drawing.suptitle(f"{title}: finding class {shorten(label, 20)}", wrap=True, fontsize=11)


@painted
def plot_abstaining(path: Path, confidence: np.ndarray, right: np.ndarray, *, title: str) -> None:
    """Accuracy against the share of series that are answered, the surest first."""
    order = np.argsort(-confidence, kind="stable")
    accuracy = right[order].cumsum() / np.arange(1, len(order) + 1)
    with figure(path, size=(6, 4.4)) as drawing:
        axes, last = drawing.subplots(), np.inf
        axes.plot(np.arange(1, len(order) + 1) / len(order), accuracy)
        for least in (0.5, 0.7, 0.8, 0.9, 0.95, 0.99):
            count = int((confidence >= least).sum())
            if count and count < last - 0.07 * len(order):  # far enough apart to be read
                point, last = (count / len(order), accuracy[count - 1]), count
                axes.plot(*point, "o", color="C1")
                axes.annotate(f"{least:g}", point, (4, 5), textcoords="offset points")
        axes.plot([], [], "o", color="C1", label="min_confidence")
        axes.set(xlabel="share of series answered", ylabel="accuracy of those", xlim=(0, 1.08))
        axes.margins(y=0.12)
        axes.legend(loc="lower left")
        drawing.suptitle(title, wrap=True, fontsize=11)
