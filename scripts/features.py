"""Measure what the sliding features are worth to another classifier, and to clustering.

python scripts/features.py [dataset ...]
"""

import sys

import numpy as np
from accuracy import CORE
from sklearn.linear_model import RidgeClassifierCV
from sklearn.metrics import adjusted_rand_score
from sklearn.pipeline import make_pipeline

from otwnet.data import UCRDataModule
from otwnet.estimators import OTWClustering, OTWNetClassifier, SlidingOTWTransformer

CLUSTERED = 500  # of the training and test series together
COLUMNS = ("transformer+ridge", "sliding_otwnet", "ARI(sliding)", "ARI(otw)")


def measure(name: str) -> list[float]:
    data = UCRDataModule(name)
    data.setup()
    train, test = ([part.numpy() for part in split] for split in (data.train, data.test))
    classifiers = (
        make_pipeline(SlidingOTWTransformer(random_state=0), RidgeClassifierCV()),
        OTWNetClassifier("sliding_otwnet", random_state=0),
    )
    scores = [classifier.fit(*train).score(*test) for classifier in classifiers]
    x, y = map(np.concatenate, zip(train, test, strict=True))
    rows = np.sort(np.random.default_rng(0).permutation(len(x))[:CLUSTERED])
    for distance in ("sliding", "otw"):
        clustering = OTWClustering(len(set(y[rows])), distance=distance, random_state=0)
        scores.append(adjusted_rand_score(y[rows], clustering.fit_predict(x[rows])))
    return scores


def main() -> None:
    print("dataset", *COLUMNS)
    table = []
    for name in sys.argv[1:] or CORE:
        table.append(measure(name))
        print(name, *np.round(table[-1], 4), flush=True)
    print("mean", *np.round(np.mean(table, 0), 4))


if __name__ == "__main__":
    main()
