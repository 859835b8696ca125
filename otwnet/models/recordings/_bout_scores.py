"""How well bouts agree with the labelled stretches of their recordings."""

import numpy as np

from otwnet.data._series import SeriesSet
from otwnet.models.recordings._bouts import Bouts

LEAST_OVERLAP = (
    0.5  # a bout is found if more than this share of the union with a true one is shared
)


def bout_scores(found: Bouts, places: SeriesSet, y: np.ndarray) -> dict[str, float]:
    """Against true bouts at `places`, of the classes `y`. Other samples do not count."""
    assert found.places.spans is not None and places.spans is not None
    stride = max(found.places.spans.max(), places.spans.max()) + 1
    ours, true = (_end_to_end(one, stride) for one in (found.places, places))
    # Between two neighbouring edges, a piece lies in at most one bout of each kind.
    edges = np.unique(np.r_[ours.ravel(), true.ravel()])
    pieces = np.c_[_holders(ours, edges[:-1]), _holders(true, edges[:-1])]
    is_inside = (pieces >= 0).all(1)
    (mine, theirs), shared = pieces[is_inside].T, np.diff(edges)[is_inside]
    is_right, sizes = found.chosen[mine] == y[theirs], np.diff(true)[:, 0]
    union = np.bincount(mine, shared)[mine] + sizes[theirs] - shared
    count, hits = len(np.unique(mine)), (is_right & (shared > LEAST_OVERLAP * union)).sum()
    return {
        "bouts": count,
        "true_bouts": len(true),
        "bout_f1": float(2 * hits / (count + len(true))),
        "sample_accuracy": float(shared[is_right].sum() / sizes.sum()),
    }


def _end_to_end(places: SeriesSet, stride: int) -> np.ndarray:
    assert places.spans is not None and places.recordings is not None
    return places.spans + stride * places.recordings[:, None]


def _holders(spans: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """The span that each sample lies in, or -1."""
    index = np.searchsorted(spans[:, 0], samples, side="right") - 1
    return np.where(samples < spans[index, 1], index, -1)
