"""Whether something tells of the targets, by pairs of series that do not belong together."""

import numpy as np
import torch
from torch import Tensor

from otwnet.data._preprocessing import Preprocessor
from otwnet.data.sets._part import Part
from otwnet.data.sets._targets import columns_of

# In deviations of what a useless static value shows. So much is asked that chance in the labels
# does not steer the features that are later scored on them.
STATIC_CHANCE = 5.0
MOST_SERIES = 768


def alignment(likeness: Tensor, agreement: Tensor, apart: Tensor, groups: Tensor) -> Tensor:
    """How far series whose targets agree are alike, as a z-score over pairs of groups."""
    likeness = likeness - (likeness * apart).sum() / apart.sum().clamp(min=1)
    terms = likeness * agreement.to(likeness.dtype)
    if len(names := groups.unique()) < len(groups):
        member = (names[:, None] == groups).to(likeness.dtype)
        terms = member @ terms @ member.T
    terms = terms.triu(1)
    return terms.sum() / terms.norm().clamp(min=1e-12)


def static_evidence(
    static: Tensor, sizes: list[int], targets: Tensor, groups: Tensor | None, series: Tensor | None
) -> Tensor:
    """For each static value, whose features have one of `sizes`.

    It may tell alone or, given features of the `series`, by changing what those mean.
    """
    some = torch.randperm(len(targets), generator=torch.Generator().manual_seed(0))[:MOST_SERIES]
    groups = some if groups is None else groups[some]
    apart = groups[:, None] != groups

    def products(x: Tensor) -> Tensor:
        centred = x[some] - x[some].mean(0)
        return centred @ centred.T

    alone = products(targets) * apart
    agreements = [alone] if series is None else [alone, alone * products(series)]
    each = map(products, static.split(sizes, 1))
    return torch.stack([max(alignment(x, of, apart, groups) for of in agreements) for x in each])


def telling_columns(part: Part, fitted: Preprocessor, *, are_classes: bool) -> list[int]:
    """The static values that alone tell of some target, the clearest first."""
    static, found = part.static(fitted), []
    assert static is not None and fitted.static is not None
    for rows, y in columns_of(part.y, are_classes=are_classes):
        targets = y[:, None] == np.unique(y) if are_classes else (y - y.mean())[:, None]
        scaled = torch.from_numpy(targets / (abs(targets).max() or 1.0)).float()
        groups = None if part.groups is None else torch.from_numpy(part.groups[rows])
        found.append(static_evidence(static[rows], fitted.static.sizes, scaled, groups, None))
    evidence = torch.stack(found).amax(0)
    return [i for i in evidence.argsort(descending=True).tolist() if evidence[i] > STATIC_CHANCE]
