"""A tiny task that any working model solves."""

import numpy as np

from otwnet import training
from otwnet.data.sets._spool import Spool, SpooledSet

SMALL = {
    "sliding_otwnet": {"hidden_sizes": [64]},
    "otw_ensemble": {"hidden_sizes": [64], "trees": 10},
    "otwnet": {"hidden_sizes": [16, 32], "steps": 100, "lr": 0.01},
    "dtwnet": {"hidden_sizes": [8, 32], "steps": 100, "lr": 0.01},
    "mlp": {"hidden_sizes": [32], "steps": 100, "lr": 0.01},
}


def bumps(count=16, length=24, seed=0):
    """Noisy series `(count, length)` with a bump that is "early" or "late", and those labels."""
    late = np.arange(count) % 2
    time = np.linspace(0, 1, length)
    clean = 3 * np.exp(-(((time - 0.3 - 0.4 * late[:, None]) / 0.1) ** 2))
    noise = np.random.default_rng(seed).normal(0, 0.2, clean.shape)
    return clean + noise, np.array(["early", "late"])[late]


def spooled(x):
    """Series `(N, T)` on disk, as streaming keeps them."""
    spool = Spool(None)
    spool.append(x[:, None])
    return SpooledSet(x[:, None, :0], spool=spool, places=np.arange(len(x)), width=x.shape[1])


def fit(config, data, **options):
    """The model, from a `Dataset` or a DataModule."""
    return training.fit(config, getattr(data, "dataset", data), **options).model
