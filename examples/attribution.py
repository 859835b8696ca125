"""Plant a burst in noise, train a classifier, and ask it which samples it went by."""

import matplotlib.pyplot as plt
import numpy as np

import otwnet
from otwnet.estimators import OTWNetClassifier

random = np.random.default_rng(0)
X, y = random.normal(0, 0.4, (62, 120)), np.array(["noise", "burst"] * 31)
starts = random.integers(10, 90, 62)
for i in np.flatnonzero(y == "burst"):
    X[i, starts[i] : starts[i] + 20] += 2 * np.sin(np.arange(20))

model = OTWNetClassifier("sliding_otwnet", random_state=0).fit(X[:60], y[:60])
attribution = otwnet.attribute(model, X[61:])[0, 0]

figure, (above, below) = plt.subplots(2, sharex=True, figsize=(7, 3.6), layout="constrained")
above.plot(X[61], color="black")
above.axvspan(starts[61], starts[61] + 20, color="0.85", label="planted")
above.set(ylabel="value", title=f"A new series, classified as {model.predict(X[61:])[0]}")
above.legend()
below.bar(np.arange(120), attribution, color="tab:orange")
below.set(xlabel="sample", ylabel="attribution")
figure.savefig("attribution.png")
