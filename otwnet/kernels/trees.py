"""Walking a forest, a series and a tree at a time.

`models/heads/_forest.py` describes the arrays, and has the same walk in plain form.
"""

import numpy as np
from numpy import ndarray

from otwnet._jit import jit

MOST_STEPS = 64  # more than any tree is deep; a damaged one might go round in circles


@jit(boundscheck=True)
def votes(
    features: ndarray,
    roots: ndarray,
    feature: ndarray,
    threshold: ndarray,
    branches: ndarray,
    output: ndarray,
    value: ndarray,
    outputs: int,
) -> ndarray:
    """The sum of the leaves that each row of `features` reaches, `(N, outputs)`."""
    out = np.zeros((len(features), outputs))
    for series in range(len(features)):
        for node in roots:
            for _ in range(MOST_STEPS):
                child = branches[int(features[series, feature[node]] > threshold[node]), node]
                if child == node:
                    break
                node = child
            out[series, output[node]] += value[node]
    return out
