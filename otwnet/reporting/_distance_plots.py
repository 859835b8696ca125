"""The pictures of nearest neighbours and of clustering."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from otwnet.reporting._figures import COLOURS, figure, shorten

MOST_CLASSES_WITH_NAMES = 30


def plot_selection(
    path: Path, spans: Sequence[int], errors: np.ndarray, chosen: int, *, name: str, title: str
) -> None:
    """The validation error of each setting against its window or band, which `name` says."""
    distinct, places = np.unique(spans, return_inverse=True)
    lowest = [errors[places == place].min() for place in range(len(distinct))]
    with figure(path, size=(7.5, 3.8)) as drawing:
        axes = drawing.subplots()
        axes.plot(places, errors, ".", color="0.6", label="a setting")
        axes.plot(lowest, color="C0", label=f"the best for each {name}")
        axes.plot(places[chosen], errors[chosen], "o", color="C1", label="chosen")
        axes.set_xticks(range(len(distinct)), list(map(str, distinct)))
        axes.set(xlabel=f"{name}, in samples", ylabel="validation error on the training set")
        axes.legend()
        drawing.suptitle(title, wrap=True, fontsize=11)


def plot_dendrogram(
    path: Path,
    tree: np.ndarray,
    clusters: np.ndarray,
    labels: np.ndarray,
    classes: Sequence[str],
    *,
    title: str,
) -> None:
    """SciPy's linkage matrix `tree`, coloured by cluster, over the true class of each leaf."""
    from matplotlib.collections import LineCollection
    from scipy.cluster.hierarchy import leaves_list

    # SciPy's own drawing recurses, which fails on the long chains of single linkage.
    size, palette = len(labels), COLOURS[:6]
    places = np.argsort(leaves_list(tree)).astype(float).tolist()
    heights, groups, links = [0.0] * size, clusters.tolist(), []
    for first, second, height, _ in tree:
        a, b = int(first), int(second)
        corners = [places[a], places[a], places[b], places[b]]
        links.append(np.column_stack([corners, [heights[a], height, height, heights[b]]]))
        places.append((places[a] + places[b]) / 2)
        heights.append(height)
        groups.append(groups[a] if groups[a] == groups[b] else -1)
    colours = ["0.5" if group < 0 else palette[group % len(palette)] for group in groups]

    rows = min(0.2 * len(classes) + 0.1, 3.5)
    with figure(path, size=(9, 4 + rows)) as drawing:
        top, bottom = drawing.subplots(2, sharex=True, height_ratios=(3.2, rows))
        top.add_collection(LineCollection(links, colors=colours[size:], linewidths=0.9))
        top.set(ylabel="distance", xticks=[], xlim=(-1, size), ylim=(0, 1.03 * max(heights) or 1))
        width = float(np.clip(400 / size, 0.8, 6))
        bottom.vlines(places[:size], labels - 0.4, labels + 0.4, colours[:size], linewidth=width)
        shown = range(0, len(classes), -(-len(classes) // MOST_CLASSES_WITH_NAMES))
        bottom.set_yticks(shown, [shorten(classes[index]) for index in shown], fontsize=8)
        bottom.set(ylabel="class", xlabel="series, coloured by cluster")
        bottom.set_ylim(len(classes) - 0.4, -0.6)
        drawing.suptitle(title, wrap=True, fontsize=11)
