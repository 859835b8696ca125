"""DTW and Soft-DTW from their definition: every alignment, written out."""

import torch


def alignments(n, m):
    """Every path of steps right, down and diagonal from (0, 0) to (n - 1, m - 1)."""
    if n < 1 or m < 1:
        return []
    if n == m == 1:
        return [[(0, 0)]]
    earlier = alignments(n - 1, m - 1) + alignments(n - 1, m) + alignments(n, m - 1)
    return [[*path, (n - 1, m - 1)] for path in earlier]


def enumerated(x, y, gamma=0.0, band=None):
    """The distance between x (C, n) and y (C, m), differentiable by autograd."""
    n, m = x.shape[1], y.shape[1]
    paths = alignments(n, m)
    if band is not None:
        low, high = min(0, m - n) - band, max(0, m - n) + band
        paths = [path for path in paths if all(low <= j - i <= high for i, j in path)]
    cost = (x[:, :, None] - y[:, None, :]).square().sum(0)
    totals = torch.stack([cost[tuple(torch.tensor(path).T)].sum() for path in paths])
    return -gamma * torch.logsumexp(-totals / gamma, 0) if gamma else totals.min()


def series(*shape, seed=0, dtype=torch.float64):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed), dtype=dtype)


def with_gradients(function, x, y, **options):
    """The result, and the gradients of a fixed random mixture of its entries."""
    x, y = x.detach().requires_grad_(), y.detach().requires_grad_()
    out = function(x, y, **options)
    weights = series(*out.shape, seed=9).to(out)
    return out.detach(), *torch.autograd.grad(out, (x, y), weights)
