"""Measure `otwnet.attribute` beside plain occlusion, for `sliding_otwnet`: docs/explain.md's table.

python scripts/attribution.py
"""

from collections.abc import Callable

import numpy as np

import otwnet
from otwnet.data import UCRDataModule
from otwnet.estimators import OTWNetClassifier

# Channels, length, the pattern's length, the noise, and the size of a slow wave behind it.
PLANTED = [
    (1, 150, 30, 0.3, 0),
    (1, 256, 20, 0.3, 0.8),
    (3, 120, 16, 0.4, 0),
    (8, 80, 16, 0.3, 0.5),
]
DATASETS = ["BME", "Coffee", "FaceFour", "Plane", "SonyAIBORobotSurface1", "SyntheticControl"]
DATASETS += ["ToeSegmentation1", "TwoLeadECG", "UMD", "ItalyPowerDemand"]
SERIES, DRAWS = 12, 8

Method = Callable[[OTWNetClassifier, np.ndarray], np.ndarray]


def leads(model: OTWNetClassifier, x: np.ndarray, label: int) -> np.ndarray:
    logits = np.log(model.predict_proba(x))
    return logits[:, label] - logits.mean(1)


def drops(model: OTWNetClassifier, series: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """How far the predicted class's lead falls when each mask is set to its channel's mean."""
    label = model.predict_proba(series[None]).argmax()
    blanked = np.where(masks, series.mean(1, keepdims=True), series)
    return leads(model, series[None], label) - leads(model, blanked, label)


def occlusion(model: OTWNetClassifier, x: np.ndarray) -> np.ndarray:
    """The mean drop over the windows, a tenth of the length wide, that cover a sample."""
    channels, length = x.shape[1:]
    width, steps = length // 10, np.arange(length)
    starts = np.arange(1 - width, length, max(1, width // 4))[:, None]
    windows = (steps >= starts) & (steps < starts + width)
    masks = (np.eye(channels, dtype=bool)[:, None, :, None] & windows[:, None]).reshape(
        -1, *x.shape[1:]
    )
    return np.stack([np.tensordot(drops(model, one, masks), masks, 1) / masks.sum(0) for one in x])


def plant(
    count: int, seed: int, kind: tuple[int, int, int, float, float]
) -> tuple[np.ndarray, ...]:
    """A hump or a wave at a random place in one channel; also the labels, and where it is."""
    channels, length, size, noise, behind = kind
    random, y = np.random.default_rng(seed), np.arange(count) % 2
    turns, phase = random.uniform([1, 0], [3, 7], (count, channels, 1, 2)).transpose(3, 0, 1, 2)
    x = behind * np.sin(np.linspace(0, 2 * np.pi, length) * turns + phase)
    x += noise * random.normal(size=x.shape)
    where = np.zeros(x.shape, bool)
    for row, start in enumerate(random.integers(0, length - size, count)):
        where[row, channels // 2, start : start + size] = True
        x[row][where[row]] += 2 * np.sin(np.linspace(0, np.pi * (1 + 3 * y[row]), size))
    return x, y, where


def trained(x: np.ndarray, y: np.ndarray) -> OTWNetClassifier:
    return OTWNetClassifier("sliding_otwnet", random_state=0).fit(x, y)


def main() -> None:
    methods: dict[str, Method] = {"attribute": otwnet.attribute, "occlusion": occlusion}
    print("Share of the positive attribution on the pattern:", *methods)
    for kind in PLANTED:
        model, (x, _, where) = trained(*plant(80, 2, kind)[:2]), plant(SERIES, 3, kind)
        support = [method(model, x).clip(min=0) for method in methods.values()]
        shares = [
            ((one * where).sum((1, 2)) / one.sum((1, 2)).clip(min=1e-12)).mean() for one in support
        ]
        print(kind, *np.round(shares, 2), flush=True)

    print("Fall of the lead when a tenth is blanked:", *methods, "a-random-stretch random-samples")
    random, table = np.random.default_rng(0), []
    for name in DATASETS:
        data = UCRDataModule(name)
        data.setup()
        model = trained(*(part.numpy() for part in data.train))
        x = random.permutation(data.test.x.numpy())[:SERIES]
        length, tenth = x.shape[2], round(x.shape[2] / 10)
        rankings = [-method(model, x)[:, None] for method in methods.values()]
        starts = random.integers(0, length - tenth, (len(x), DRAWS, 1, 1))
        rankings += [
            (np.arange(length) - starts) % length,
            random.random((len(x), DRAWS, 1, length)),
        ]
        masks = [ranking.argsort(-1).argsort(-1) < tenth for ranking in rankings]
        table.append(
            [np.mean([drops(model, *pair) for pair in zip(x, one, strict=True)]) for one in masks]
        )
        print(name, *np.round(table[-1], 2), flush=True)
    print("mean", *np.round(np.mean(table, 0), 2))


if __name__ == "__main__":
    main()
