"""Extremely randomised trees: grown by scikit-learn, then kept and walked as plain tensors."""

import warnings
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from torch import Tensor

from otwnet.models._arrays import Either
from otwnet.models.heads._block import MemberHead
from otwnet.models.heads._problem import Problem

FOLDS = 5  # each tree does without one of this many parts of the series
MOST_DEPTH = 32
MOST_LEAVES = 2048  # about; beyond that many series, leaves grow instead
NUMERIC_LEAF = 3  # series in a leaf, at least, so that trees average out noise in a number
FEWEST_TREES = 20
CANDIDATES = 2.0  # features tried at a split, in roots of their number


class Forest(MemberHead):
    """Maps features `(N, F)` to the mean vote of `trees` trees, `(N, outputs, 1)`.

    The nodes of all trees lie end to end. A leaf is its own child, so every walk can take as many
    steps as the deepest. A leaf votes with its `value` for one `output`: the share of its commonest
    class, or its mean target.

    Each of several `targets` has trees of its own, but fewer: together they have twice as many as
    one alone, and at least `FEWEST_TREES` each.
    """

    takes_arrays = True
    roots: Tensor
    steps: Tensor  # its length is the greatest depth; an export needs that as a shape
    feature: Tensor
    threshold: Tensor
    branches: Tensor  # (2, nodes): up to the threshold, and above it
    output: Tensor
    value: Tensor

    def __init__(self, trees: int, outputs: int, targets: int = 1) -> None:
        whole = dict.fromkeys(("roots", "steps", "feature", "branches", "output"), torch.int32)
        super().__init__(**whole, threshold=torch.float32, value=torch.float32)
        self.trees = min(trees, max(FEWEST_TREES, 2 * trees // targets // FOLDS * FOLDS))
        self.outputs, self.classify = outputs, outputs > targets  # one-hot targets

    def fit(self, features: Tensor, problem: Problem, generator: torch.Generator) -> Tensor:
        """Grow the trees, and return each series' scores from those that did without its group."""
        # Without rounding, splits could fall between values that differ only by rounding.
        features = features.half().float()
        left_out, counts = self._plant(features, problem, generator)
        return (self._votes(features, left_out.T.float()) / counts)[..., None]

    def extend(
        self, batches: Iterable[Tensor], problem: Problem, which: list[int], random: torch.Generator
    ) -> None:
        self._plant(torch.cat([batch.half() for batch in batches]).float(), problem, random)

    def _plant(
        self, features: Tensor, problem: Problem, generator: torch.Generator
    ) -> tuple[Tensor, Tensor]:
        """Returns which series each tree did without, and how many did so for each score."""
        offered = torch.ones(features.shape[1], dtype=torch.bool)
        if self.faint is not None:  # to a tree, which knows no scale, they would be as loud as any
            offered[-len(self.faint) :] = ~self.faint
        columns = np.asfortranarray((features if offered.all() else features[:, offered]).numpy())
        trees, outputs, masks, counts = [], [], [], torch.ones(len(features), self.outputs).float()
        for rows, place, own in problem.each():
            left_out = torch.zeros(self.trees, len(features), dtype=torch.bool)
            left_out[:, rows] = _left_out(own.groups, self.trees, generator)
            weights = torch.zeros_like(problem.weights).index_put_((rows,), own.weights)
            targets = problem.targets[:, place]
            y = (targets.argmax(1) if self.classify else targets[:, 0].double()).numpy()
            grown = self._grown(columns, y, weights * ~left_out, generator)
            named = place.start + (np.unique(y) if self.classify else np.zeros(1, int))
            outputs += [named[tree.value[:, 0].argmax(1)] for tree in grown]
            trees += grown
            masks.append(left_out)
            counts[:, place] = left_out.sum(0).clamp(min=1)[:, None]
        self._store(trees, np.concatenate(outputs))
        self.feature = offered.nonzero()[:, 0].int()[self.feature]
        return torch.cat(masks), counts

    def _grown(
        self, columns: np.ndarray, y: np.ndarray, weights: Tensor, generator: torch.Generator
    ) -> list[Any]:
        """A tree for each row of `weights`."""
        from sklearn import config_context
        from sklearn.tree import ExtraTreeClassifier, ExtraTreeRegressor

        options: dict[str, Any] = {
            "max_features": min(columns.shape[1], int(CANDIDATES * columns.shape[1] ** 0.5)),
            "min_samples_leaf": max(1 if self.classify else NUMERIC_LEAF, len(y) // MOST_LEAVES),
            "max_depth": MOST_DEPTH,
            **({"criterion": "entropy"} if self.classify else {}),
        }

        def grow(weights: Tensor, seed: int) -> Any:
            kind = ExtraTreeClassifier if self.classify else ExtraTreeRegressor
            with config_context(assume_finite=True, skip_parameter_validation=True):
                tree = kind(**options, random_state=seed)
                return tree.fit(columns, y, weights.double().numpy(), check_input=False).tree_

        seeds = torch.randint(1 << 31, (self.trees,), generator=generator).tolist()
        with warnings.catch_warnings(), ThreadPoolExecutor(torch.get_num_threads()) as pool:
            warnings.filterwarnings("ignore", "The number of unique classes")  # from every tree
            return list(pool.map(grow, weights, seeds))

    def _store(self, trees: list[Any], outputs: np.ndarray) -> None:
        def joined(name: str) -> np.ndarray:
            return np.concatenate([getattr(tree, name) for tree in trees])

        sizes = np.array([tree.node_count for tree in trees])
        roots = sizes.cumsum() - sizes
        children = np.stack([joined("children_left"), joined("children_right")])
        own = np.arange(sizes.sum())
        values = np.concatenate([tree.value[:, 0].max(1) for tree in trees])
        whole = {
            "roots": roots,
            "steps": np.arange(max(tree.max_depth for tree in trees) + 1),
            "feature": joined("feature").clip(min=0),
            "branches": np.where(children < 0, own, children + roots.repeat(sizes)),
            "output": outputs,
        }
        for name, array in whole.items():
            setattr(self, name, torch.from_numpy(array).int())
        self.threshold = torch.from_numpy(joined("threshold")).float()
        self.value = torch.from_numpy(values).float()

    def _votes(self, features: Tensor, weights: Tensor | float) -> Tensor:
        (count, width), trees = features.shape, len(self.roots)
        nodes, flat = self.roots.repeat(count), features.flatten()
        rows = torch.arange(count, device=flat.device)[:, None].repeat(1, trees).flatten()
        firsts, (left, right) = width * rows, self.branches
        for _ in range(len(self.steps) - 1):
            values = flat.index_select(0, firsts + self.feature.index_select(0, nodes))
            above = values > self.threshold.index_select(0, nodes)
            nodes = torch.where(above, right.index_select(0, nodes), left.index_select(0, nodes))
        output, value = (
            part.index_select(0, nodes).view(-1, trees) for part in (self.output, self.value)
        )
        return flat.new_zeros(count, self.outputs).scatter_add(1, output.long(), value * weights)

    def forward(self, features: Either) -> Either:
        if isinstance(features, Tensor):
            return self._votes(features, 1 / self.trees)[..., None]
        from otwnet.kernels.trees import votes

        nodes = self.feature, self.threshold, self.branches, self.output, self.value
        return votes(features, self.roots, *nodes, self.outputs)[..., None] / self.trees


def _left_out(groups: Tensor, trees: int, generator: torch.Generator) -> Tensor:
    """Which series each tree does without, `(trees, N)`: one fold after another, dealt anew."""
    names, groups = groups.unique(return_inverse=True)
    folds = min(FOLDS, len(names))
    if folds == 1:
        return torch.zeros(trees, len(groups), dtype=torch.bool)
    deals = [torch.randperm(len(names), generator=generator) for _ in range(-(-trees // folds))]
    masks = [deal[groups] % folds == fold for deal in deals for fold in range(folds)]
    return torch.stack(masks[:trees])
