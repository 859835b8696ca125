"""Which frequencies, and which pairs of channels, made a model give its answer."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from otwnet.explanations._prototypes import integrated_gradients
from otwnet.models.networks._anomaly import AnomalyNetwork
from otwnet.models.networks._ensemble import EnsembleNetwork
from otwnet.models.networks._members import MEMBERS
from otwnet.models.networks._network import Network
from otwnet.reporting._frequency_panels import Frequencies, Pairs

MOST_MEMBERS, LEAST_WEIGHT = 2, 0.1
MOST_PAIRS = 8
USUAL_DEVIATIONS = 3.0  # within which the power at a frequency says nothing


def frequency_panels(
    network: Network,
    series: Tensor,
    direction: Tensor,
    names: Sequence[str],
    rate: float | None,
    static: Tensor | None = None,
) -> list[Frequencies | Pairs]:
    """For the leading members that go by frequency, and one preprocessed `series`, `(C, T)`."""
    if isinstance(network, AnomalyNetwork):
        return _unusual_frequencies(network, series, rate, static)
    if not isinstance(network, EnsembleNetwork):
        return []
    weights, members = network.member_weights(), dict[str, Any](network.members.items())
    leading = [name for name in members if members[name].axis and weights[name] >= LEAST_WEIGHT]
    panels: list[Frequencies | Pairs] = []
    for name in sorted(leading, key=lambda name: -weights[name])[:MOST_MEMBERS]:
        features, parts = members[name], _support(network, name, series, direction, static)
        title = f"{MEMBERS[name].words.capitalize()}: {weights[name]:.0%} of the vote"
        panels.append(Frequencies(title, features.axis, features.frequencies(), parts, rate))
        if hasattr(features, "by_pair"):
            first, second = np.triu_indices(features.channels)
            support = features.by_pair(parts)[first, second]
            best = np.argsort(-abs(support), kind="stable")[:MOST_PAIRS]
            pairs = [(names[first[index]], names[second[index]]) for index in best]
            panels.append(Pairs("The pairs of channels behind that", pairs, support[best]))
    return panels


@torch.no_grad()
def _unusual_frequencies(
    network: AnomalyNetwork, series: Tensor, rate: float | None, static: Tensor | None
) -> list[Frequencies | Pairs]:
    """Where the power is far from the usual, in either direction."""
    if network.spectrum is None:
        return []
    head, features = network.head, network.features(series[None], static)
    excess = head.heads["tones"].excess(head.parts(features)["tones"])[0]
    beyond = (excess.abs() - USUAL_DEVIATIONS).clamp(min=0).numpy()
    measures = zip(head.heads, head.standard(head.measures(features))[0].tolist(), strict=True)
    title = "Unusual power. The score by " + ", by ".join(f"{k} {v:.1f}" for k, v in measures)
    at = network.spectrum.frequencies()
    return [Frequencies(title, "frequency", at, beyond**2, rate)] if beyond.any() else []


def _support(
    network: EnsembleNetwork, name: str, series: Tensor, direction: Tensor, static: Tensor | None
) -> np.ndarray:
    """What each of a member's features adds to the lead, measured from the average series."""
    vote = network.head
    block, shares = vote.named_blocks()[name], vote.by_block(vote.weights * vote.factors)[name]

    def outputs(scaled: Tensor) -> Tensor:
        scores = block.scores(scaled, None if static is None else static.expand(len(scaled), -1))
        return (scores * shares).sum(2) @ vote.matrix

    with torch.no_grad():
        if static is not None:
            static = vote.static_in(network.sliding.features(series[None], static))
        scaled = block.scaling(network.features_of(name, series[None]))[0]
    return integrated_gradients(outputs, scaled, direction).numpy()
