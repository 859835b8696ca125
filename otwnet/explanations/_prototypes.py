"""Which prototypes made a network give its answer for one preprocessed series, `(C, T)`.

`static` is the one row of the features of its static values, if the network takes any.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from otwnet.distances._dtw_path import dtw_path
from otwnet.distances._otw import sign_parts
from otwnet.distances._otw_plain import windowed_sums
from otwnet.models.networks._network import Network
from otwnet.models.networks._prototype import PrototypeNetwork
from otwnet.models.networks._sliding import SlidingNetwork
from otwnet.nn import DTWLayer, OTWLayer, SoftDTWLayer
from otwnet.reporting._prototype_panels import Overlay, Panel, Stretch, Transport, Warping

PATH_STEPS = 256  # of the integral of the gradient


def prototype_panels(
    network: Network,
    series: Tensor,
    direction: Tensor,
    count: int,
    names: Sequence[str],
    static: Tensor | None = None,
) -> list[Panel]:
    """The `count` prototypes, if it has any, that move the outputs furthest along `direction`."""
    if isinstance(network, PrototypeNetwork):
        return explain_whole(network, series, direction, count, names, static)
    sliding = next((one for one in network.modules() if isinstance(one, SlidingNetwork)), None)
    if sliding is None:
        return []
    panels = explain_sliding(sliding, series, direction, count, names, static)
    if sliding is network:
        return panels
    return [replace(one, title=f"One member of the ensemble\n{one.title}") for one in panels]


def explain_sliding(
    network: SlidingNetwork,
    series: Tensor,
    direction: Tensor,
    count: int,
    names: Sequence[str],
    static: Tensor | None = None,
) -> list[Panel]:
    """Each prototype at the place where it comes nearest."""
    parts = network.contributions(series, direction, static)
    panels: list[Panel] = []
    for index in parts.argsort(descending=True)[:count].tolist():
        match = network.extractor.match(series, index)
        verdict = "has" if match.distance <= match.threshold else "lacks"
        panels.append(
            Stretch(
                f"{_heading(index, parts)}\na shape that the series {verdict}",
                match.view,
                [names[channel] for channel in match.channels],
                match.curves.numpy(),
                match.starts.numpy(),
                match.window,
                match.series_values.numpy(),
                match.prototype_values.numpy(),
            )
        )
    return panels


@torch.no_grad()
def explain_whole(
    network: PrototypeNetwork,
    series: Tensor,
    direction: Tensor,
    count: int,
    names: Sequence[str],
    static: Tensor | None = None,
) -> list[Panel]:
    """Each prototype, and how its distance arises."""
    distances = network.features(series[None], static)
    scaled = network.head[0](distances)[0]  # 0 at the mean over the training series
    parts = integrated_gradients(network.head[1:], scaled, direction)[
        : network.layer.num_prototypes
    ]
    layer, standardize = network.layer, network.standardize
    seen = standardize(series)

    def panel(index: int) -> Panel:
        prototype = layer.prototypes[index].detach()
        verdict = "nearer" if scaled[index] < 0 else "farther"
        title = (
            f"{_heading(index, parts)}\ndistance {distances[0, index]:.4g}: {verdict} than usual"
        )
        curves = series.numpy(), (prototype * standardize.std + standardize.mean).numpy()
        if isinstance(layer, DTWLayer | SoftDTWLayer):
            path = dtw_path(seen, prototype, band=network.config["band"])[0].numpy()
            return Warping(title, names, *curves, path)
        if not isinstance(layer, OTWLayer):
            return Overlay(title, names, *curves)
        window = int(np.repeat(layer.windows, layer._run_sizes())[index])
        sums = (_signed_sums(one, window, layer.split_sign) for one in (seen, prototype))
        return Transport(title, names, *curves, window, *sums)

    return [panel(index) for index in parts.argsort(descending=True)[:count].tolist()]


def integrated_gradients(
    head: Callable[[Tensor], Tensor], features: Tensor, direction: Tensor
) -> Tensor:
    """What each of `features`, `(K,)`, adds to the outputs along `direction`.

    The parts add up to the change in those on the way from zero to `features`.
    """
    shares = (torch.arange(PATH_STEPS) + 0.5) / PATH_STEPS
    with torch.enable_grad():
        path = (shares[:, None] * features).requires_grad_()
        (slopes,) = torch.autograd.grad((head(path) @ direction).sum(), path)
    return slopes.mean(0) * features


def _signed_sums(series: Tensor, window: int, split_sign: bool) -> np.ndarray:
    """Windowed sums as `(C, parts, T)`, with those of a negative part below zero."""
    if not split_sign:
        return windowed_sums(series, window)[:, None].numpy()
    positive, negative = windowed_sums(sign_parts(series[None])[0], window).chunk(2)
    return torch.stack([positive, -negative], 1).numpy()


def _heading(index: int, parts: Tensor) -> str:
    if parts[index] <= 0:
        return f"Prototype {index}: no support"
    share = float(parts[index] / parts.clamp(min=0).sum())
    return f"Prototype {index}: {share:.1%} of the support"
