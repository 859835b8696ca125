"""Predict how fast a noisy oscillation dies away, with an interval for each answer."""

import matplotlib.pyplot as plt
import numpy as np

from otwnet.estimators import OTWNetRegressor

random = np.random.default_rng(0)
time, y = np.linspace(0, 1, 100), random.uniform(1, 6, 200)
phase = random.uniform(0, 2 * np.pi, (200, 1))
X = np.exp(-y[:, None] * time) * np.sin(40 * time + phase) + random.normal(0, 0.1, (200, 100))

model = OTWNetRegressor(random_state=0).fit(X[:150], y[:150])
truth, predicted = y[150:], model.predict(X[150:])
lower, upper = model.predict_interval(X[150:], coverage=0.9).T
held = ((lower <= truth) & (truth <= upper)).sum()

figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
axes.axline((1, 1), slope=1, color="0.6")
axes.vlines(truth, lower, upper, alpha=0.4)
axes.plot(truth, predicted, "o", markersize=4)
axes.set(xlabel="true rate of decay", ylabel="predicted")
axes.set_title(f"{held} of {len(truth)} intervals at 90% hold the truth")
figure.savefig("intervals.png")
