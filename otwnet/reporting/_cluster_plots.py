"""What the clusters look like: their centres and typical members, and a map of all series."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from otwnet.reporting._figures import COLOURS, figure, shorten

MOST_PANELS = 48
MOST_IN_LEGEND = 12
MOST_NAMED_CHANNELS = 3


def _colour(index: int, count: int) -> Any:
    from matplotlib import colormaps

    return COLOURS[index] if count <= len(COLOURS) else colormaps["turbo"]((index * 0.618) % 1)


def plot_members(
    path: Path,
    members: Sequence[np.ndarray],
    sizes: Sequence[int],
    names: Sequence[str],
    *,
    title: str,
    smoothed: bool,
) -> None:
    """A panel for each cluster. `members[k]`, `(n, C, T)`, is its centre and then some series."""
    shown = np.sort(np.argsort(np.negative(sizes), kind="stable")[:MOST_PANELS])
    firsts = np.stack([series[0] for series in members])
    level, unit = firsts.mean((0, 2)), np.ptp(firsts, axis=(0, 2)).clip(min=1e-30)
    # Each panel has the channels in which its cluster stands out most.
    contrast = np.square((firsts - firsts.mean(0)) / unit[:, None]).mean(2)
    chosen = np.sort(np.argsort(-contrast, kind="stable")[:, :MOST_NAMED_CHANNELS])
    columns = min(len(shown), max(3, round(len(shown) ** 0.5)))
    rows = -(-len(shown) // columns)
    size = max(6.4, 3 * columns), rows * (1.3 + 0.7 * chosen.shape[1]) + 0.7
    with figure(path, size=size) as drawing:
        grid = drawing.subplots(
            rows, columns, sharex=True, sharey=len(names) == 1, squeeze=False
        ).ravel()
        for axes, cluster in zip(grid, shown, strict=False):
            channels = chosen[cluster]
            for place, channel in enumerate(channels):
                curves = members[cluster][:, channel].T
                if len(names) > 1:
                    curves = (curves - level[channel]) / unit[channel] - 1.1 * place
                axes.plot(curves[:, 1:], color=_colour(cluster, len(sizes)), lw=0.8, alpha=0.6)
                axes.plot(curves[:, 0], color="black", lw=1.2)
            if len(names) > 1:
                labels = [shorten(names[channel], 12) for channel in channels]
                axes.set_yticks(-1.1 * np.arange(len(channels)), labels, fontsize=8)
            axes.set_title(f"cluster {cluster}: {sizes[cluster]:,} series", size=10)
        for axes in grid[len(shown) :]:
            axes.set_axis_off()
        centres = f"Centres (black{', smoothed' * smoothed})"
        some = f" {len(shown)} largest" * (len(shown) < len(sizes))
        drawing.suptitle(
            f"{title}\n{centres} and typical members of the{some} clusters",
            wrap=True,
            size=11,
        )


def scale_classically(distances: np.ndarray) -> np.ndarray:
    """Points `(N, 2)` that keep the `distances`, `(N, N)`, about as well as a plane can."""
    from sklearn.utils.extmath import randomized_svd

    inner = -np.square(distances / (distances.max() or 1), dtype=np.float64)
    inner -= inner.mean(0)
    inner -= inner.mean(1, keepdims=True)
    axes, sizes, _ = randomized_svd(inner, 2, random_state=0)
    return axes * np.sqrt(sizes)


def plot_map(
    path: Path,
    points: np.ndarray,
    clusters: np.ndarray,
    classes: tuple[np.ndarray, Sequence[str]] | None,
    *,
    title: str,
) -> None:
    """`points`, `(N, 2)`, coloured by cluster and, beside that, by their `classes` if known."""
    colourings: dict[str, Any] = {"cluster": (clusters, list(map(str, range(clusters.max() + 1))))}
    colourings |= {} if classes is None else {"class": classes}
    look = {"markersize": float(np.clip(120 / len(points) ** 0.5, 1, 9)), "alpha": 0.75}
    with figure(path, size=(max(6.4, 5.2 * len(colourings)), 5.4)) as drawing:
        grid = drawing.subplots(1, len(colourings), squeeze=False)[0]
        for axes, (word, (indices, names)) in zip(grid, colourings.items(), strict=True):
            for index, name in enumerate(names):
                colour = _colour(index, len(names))
                axes.plot(
                    *points[indices == index].T, ".", color=colour, label=shorten(name), **look
                )
            if len(names) <= MOST_IN_LEGEND:
                scale = 9 / look["markersize"]
                axes.legend(
                    loc="upper center",
                    bbox_to_anchor=(0.5, -0.06),
                    ncols=min(4, len(names)),
                    markerscale=scale,
                    fontsize=8,
                )
            axes.set(
                title=f"by {word}", xticks=[], yticks=[], xlabel="first axis", ylabel="second axis"
            )
        drawing.suptitle(title, wrap=True, fontsize=11)
