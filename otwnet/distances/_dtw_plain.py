"""DTW and Soft-DTW in plain PyTorch, for any device: all pairs advance one anti-diagonal a step.

A diagonal is a (P, n + 1) tensor whose entry i + 1 is the cell of row i.
"""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

BUDGET = 1 << 28  # bytes


def pairs_at_once(x: Tensor, y: Tensor, reach: int, slopes: bool) -> int:
    """How many pairs fit in the budget, if `below + above` is at most `reach`."""
    (_, channels, n), m = x.shape, y.shape[2]
    cells = (4 * channels + 8) * (n + m) + (3 * n * min(m, reach + 1) if slopes else 0)
    return BUDGET // (cells * x.element_size() + 128)


def solve(
    x: Tensor, y: Tensor, pairs: Tensor, gamma: float, slopes: bool
) -> tuple[Tensor, Tensor, Tensor]:
    """Distances (P,) and, with `slopes`, each pair's gradients (P, C, n) and (P, C, m)."""
    x_rows, y_rows, n, m, below, above = pairs.to(x.device).T[:, :, None]
    # Reversed, so that the columns of a diagonal are a slice too.
    x, y = x[x_rows[:, 0]], y[y_rows[:, 0]].flip(2)
    diagonals = list(_diagonals(*pairs[:, 2:].amax(0).tolist()))
    last, rows = n + m - 2, torch.arange(x.shape[2], device=x.device)

    def columns(d: int, first: int, stop: int) -> slice:
        return slice(y.shape[2] - 1 - d + first, y.shape[2] - 1 - d + stop)

    older, old = x.new_full((2, len(x), x.shape[2] + 1), math.inf)
    older[:, 0] = 0
    out = x.new_zeros(len(x), 1)
    shares: list[Tensor] = []
    for d, first, stop in diagonals:
        choices = [older[:, first:stop], old[:, first:stop], old[:, first + 1 : stop + 1]]
        least = _minimum(torch.stack(choices), gamma, shares if slopes else None)
        cost = (x[..., first:stop] - y[..., columns(d, first, stop)]).square().sum(1)
        offsets = d - 2 * rows[first:stop]
        outside = (offsets < -below) | (offsets > above)
        older, old = old, torch.full_like(old, math.inf)
        old[:, first + 1 : stop + 1] = (least + cost).masked_fill(outside, math.inf)
        out = torch.where(last == d, old.gather(1, n), out)
    if not slopes:
        return out[:, 0], x[:0], y[:0]

    # A unit of flow leaves each pair's last cell, and every cell shares it among its predecessors.
    x_slopes, y_slopes = torch.zeros_like(x), torch.zeros_like(y)
    here, next_, after = torch.zeros_like(old), torch.zeros_like(old), torch.zeros_like(old)
    for d, first, stop in reversed(diagonals):
        flow = here.scatter_add(1, n, (last == d).to(x.dtype))[:, first + 1 : stop + 1]
        corner, up, left = shares.pop() * flow
        after[:, first:stop] += corner
        next_[:, first:stop] += up
        next_[:, first + 1 : stop + 1] += left
        here, next_, after = next_, after, here.zero_()
        slope = 2 * flow[:, None] * (x[..., first:stop] - y[..., columns(d, first, stop)])
        x_slopes[..., first:stop] += slope
        y_slopes[..., columns(d, first, stop)] -= slope
    return out[:, 0], x_slopes, y_slopes.flip(2)


def _diagonals(n: int, m: int, below: int, above: int) -> Iterator[tuple[int, int, int]]:
    """Each d = i + j, with the first row of its cells and the one after the last."""
    for d in range(n + m - 1):
        first = max(0, d - m + 1, (d - above + 1) // 2)
        yield d, first, max(first, min(n, d + 1, (d + below) // 2 + 1))


def _minimum(choices: Tensor, gamma: float, shares: list[Tensor] | None) -> Tensor:
    """The (soft) minimum over the first axis. Its gradient is appended to `shares`."""
    if not gamma:
        least, first = choices.min(0)  # ties go to the corner, then up, as in every backend
        if shares is not None:
            shares.append(torch.stack([first == k for k in range(3)]))
        return least
    least = choices.detach().amin(0)
    # Where no path arrives, inf - inf must not become NaN.
    weights = ((least - choices).masked_fill(least.isinf(), 0) / gamma).exp()
    total = weights.sum(0)
    if shares is not None:
        shares.append(weights / total)
    return least - gamma * total.log()
