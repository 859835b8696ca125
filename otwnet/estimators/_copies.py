"""Copies of a series and its weight are one thing to scikit-learn, and so they are here."""

import hashlib

import numpy as np


def merge_copies(
    values: np.ndarray, y: np.ndarray, weights: np.ndarray | None, groups: np.ndarray | None = None
) -> tuple[np.ndarray | slice, np.ndarray | None]:
    """The rows to train on, and their weights, with copies merged and weightless series dropped.

    A copy would also vouch for its twin when that is left out. The rows are in an order that
    follows from their content, unless there are neither copies nor weights.
    """
    rows = np.arange(len(y)) if weights is None else np.flatnonzero(weights)
    about = np.c_[y, np.zeros(len(y)) if groups is None else groups].astype(np.float64)
    keys = [
        hashlib.sha1(values[row].tobytes() + about[row].tobytes(), usedforsecurity=False).digest()
        for row in rows
    ]
    _, first, twin = np.unique(np.array(keys), return_index=True, return_inverse=True)
    if len(first) == len(y) and (weights is None or (weights == 1).all()):
        return slice(None), None
    return rows[first], np.bincount(twin, None if weights is None else weights[rows]).astype(float)
