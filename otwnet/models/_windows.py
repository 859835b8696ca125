"""`window=auto`: the windows under which training series lie nearest to their own class."""

import torch
from torch import Tensor

from otwnet.distances._arguments import samples
from otwnet.distances._otw import pairwise_otw
from otwnet.models._config import Config

CANDIDATES = (0.05, 0.02, 0.1, 1, 0.01, 0.25, 0.5, 1.0)  # of two that tie, the earlier wins
CHOSEN = 3
MOST_SERIES = 1000  # a sample of this size keeps the choice quick on any training set


def choose_windows(x: Tensor, y: Tensor, config: Config, most: int) -> list[int]:
    """Up to `most` windows, in samples, by leave-one-out 1-NN accuracy, the best first."""
    sample = torch.randperm(len(x))[:MOST_SERIES]
    x, y = x[sample], y[sample]
    options = {key: config[key] for key in ("waste_cost", "beta", "split_sign")}

    def hits(window: int) -> int:
        distances = pairwise_otw(x, window=window, **options).fill_diagonal_(torch.inf)
        return int((y[distances.argmin(1)] == y).sum())

    windows = dict.fromkeys(samples("window", span, x.shape[-1]) for span in CANDIDATES)
    return sorted(windows, key=hits, reverse=True)[: min(most, CHOSEN)]
