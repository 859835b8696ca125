"""Five targets against one, on the same series."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.timing import Ratio, side_by_side
from otwnet.data.datasets._archive import load_archive
from otwnet.estimators import OTWNetClassifier, OTWNetRegressor

TARGETS, MISSING = 5, 0.2


def measure() -> Iterator[Ratio]:
    x, random = load_archive("SwedishLeaf")[0].values, np.random.default_rng(0)
    # Each target is the roughness of another part of the series, with noise.
    parts = np.array_split(abs(np.diff(x[:, 0])), TARGETS, 1)
    numbers = np.stack([part.mean(1) for part in parts], 1)
    numbers += random.normal(0, 0.3 * numbers.std(0), numbers.shape)
    with_gaps = np.where(random.random(numbers.shape) < MISSING, np.nan, numbers)
    cases = {
        "numbers": (OTWNetRegressor, numbers, numbers[:, 0]),
        f"numbers, {MISSING:.0%} of each missing": (OTWNetRegressor, with_gaps, numbers[:, 0]),
        "labels": (OTWNetClassifier, (labels := numbers > np.median(numbers, 0)), labels[:, 0]),
    }
    for model in ("sliding_otwnet", "otw_ensemble"):
        for what, (kind, *targets) in cases.items():
            calls = (partial(kind(model, random_state=0).fit, x, y) for y in targets)
            work = f"{model}, fitting {len(x)} series of {x.shape[2]} to five {what}"
            yield Ratio(work, "one of them", *side_by_side(*calls, rounds=3), at_most=2)
