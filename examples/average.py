"""Average series that are out of step, by gradient descent on Soft-DTW."""

import matplotlib.pyplot as plt
import torch

from otwnet.nn import SoftDTWLoss

torch.manual_seed(0)
time = torch.arange(80) - 40 - torch.linspace(-14, 14, 8)[:, None]
series = -time / 2 * torch.exp(-((time / 5) ** 2)) + 0.03 * torch.randn(8, 80)

average = series.mean(0, keepdim=True).requires_grad_()
loss = SoftDTWLoss(gamma=1.0)
optimizer = torch.optim.Adam([average], lr=0.03)
for _ in range(100):
    optimizer.zero_grad()
    loss(average, series).backward()
    optimizer.step()

figure, axes = plt.subplots(figsize=(7, 3.2), layout="constrained")
axes.plot(series.T, color="0.85")
axes.plot(series.mean(0), label="mean")
axes.plot(average.detach()[0], label="Soft-DTW average")
axes.set(xlabel="sample", ylabel="value")
axes.legend()
figure.savefig("average.png")
