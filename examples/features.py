"""Map a dataset by its raw values and by its sliding features. Neither map sees a label."""

import matplotlib.pyplot as plt
from aeon.datasets import load_basic_motions
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline

from otwnet.estimators import SlidingOTWTransformer

X, y = load_basic_motions()  # (80, 6, 100)
sliding = make_pipeline(SlidingOTWTransformer(random_state=0), PCA(2))
maps = {
    "raw values": PCA(2).fit_transform(X.reshape(len(X), -1)),
    "sliding features": sliding.fit_transform(X),
}

figure, panels = plt.subplots(1, 2, figsize=(7, 3.4), layout="constrained")
for axes, (title, points) in zip(panels, maps.items(), strict=True):
    for label in sorted(set(y)):
        axes.scatter(*points[y == label].T, s=14, label=label)
    axes.set(title=title, xlabel="component 1", ylabel="component 2")
panels[1].legend()
figure.savefig("features.png")
