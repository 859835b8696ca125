"""OTW written straight from its definition, with loops."""

import numpy as np


def reference_otw(a, b, window=None, waste_cost=1.0, beta=0.0, split_sign=False):
    a, b = np.atleast_2d(a).astype(float), np.atleast_2d(b).astype(float)
    if split_sign:
        a, b = (np.concatenate([np.maximum(v, 0), np.maximum(-v, 0)]) for v in (a, b))
    length = a.shape[1]
    total = 0.0
    for u, v in zip(a, b, strict=True):
        for t in range(length):
            start = max(0, t + 1 - (window or length))
            gap = abs(u[start : t + 1].sum() - v[start : t + 1].sum())
            cost = gap**2 / (2 * beta) if gap < beta else gap - beta / 2
            total += cost * (waste_cost if t == length - 1 else 1)
    return total
