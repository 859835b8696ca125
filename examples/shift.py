"""How each distance grows as a bump moves away from its copy."""

import matplotlib.pyplot as plt
import numpy as np

import otwnet

time, shifts = np.arange(200), np.arange(81)
bumps = np.exp(-(((time - 60 - shifts[:, None]) / 4) ** 2))  # (81, 200)

distances = {
    "OTW, whole series": otwnet.otw(bumps[0], bumps),
    "OTW, window=30": otwnet.otw(bumps[0], bumps, window=30),
    "L1: OTW, window=1": otwnet.otw(bumps[0], bumps, window=1),
    "DTW, band=30": otwnet.dtw(bumps[0], bumps, band=30),
}

figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
for name, values in distances.items():
    axes.plot(shifts, values / values.max(), label=name)
axes.set(xlabel="shift, in samples", ylabel="distance / its largest value")
axes.legend()
figure.savefig("shift.png")
