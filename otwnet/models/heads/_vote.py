"""The ensemble's head: a weighted sum of what the sliding head and the members' heads say."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor, nn

from otwnet.models._arrays import Either, joined, times
from otwnet.models._fitted import Fitted
from otwnet.models.heads._block import Block
from otwnet.models.heads._link import Link
from otwnet.models.heads._problem import HeldOut
from otwnet.models.heads._sliding import Head
from otwnet.models.heads._weighing import weigh

MINOR, LEADING = 0.3, 0.6  # shares of the vote
STATIC = "static"


class Vote(Fitted):
    """The voters are the sliding head, then those of each block.

    Features come side by side: the sliding head's, then those of each block that is not among
    `on_sliding`, which read the first of the sliding head's instead. Those of any static values
    end the sliding head's; every block gets them, and the one named `STATIC` nothing else.

    Only the sliding head has been taught to withstand faults, so it takes over as a series looks
    dirty. It does not where the blocks that are `unlike` it lead: it could not stand in for them.
    """

    takes_arrays = True
    weights: Tensor  # (voters,), or (outputs, voters) where each of several targets has its own
    factors: Tensor  # from each voter's scores to the task's outputs, with `offsets`
    offsets: Tensor
    matrix: Tensor  # with `bias`, a last linear map: the identity, or a discriminant
    bias: Tensor

    def __init__(
        self,
        sliding: Head,
        blocks: Mapping[str, Block],
        on_sliding: set[str],
        unlike: set[str] | None,
        static: tuple[int, float] = (0, 1.0),
    ) -> None:
        """With None for `unlike`, the sliding head never takes over.

        `static` is the number of those features, and the factor that scales them for the blocks.
        """
        names = ("weights", "factors", "offsets", "matrix", "bias")
        super().__init__(**dict.fromkeys(names, torch.float32))
        self.sliding, self.blocks = sliding, nn.ModuleDict(blocks)
        self.on_sliding, self.unlike = on_sliding, unlike
        self._static_width, self._static_unit = static

    def static_in(self, features: Either) -> Either | None:
        """What the blocks get of the static values."""
        if not self._static_width:
            return None
        end = self.sliding.linear.in_features
        return features[:, end - self._static_width : end] * self._static_unit

    def named_blocks(self) -> dict[str, Block]:
        return {name: one for name, one in self.blocks.items() if isinstance(one, Block)}

    def by_block(self, values: Either) -> dict[str, Either]:
        """The part of `values`, one for each voter, that belongs to each block."""
        parts, end = {}, 1
        for name, block in self.named_blocks().items():
            parts[name] = values[..., end : (end := end + block.voters)]
        return parts

    def fit(
        self,
        first: HeldOut | None,
        scores: Sequence[Tensor],
        prior: Tensor,
        link: Link,
        random: torch.Generator,
    ) -> HeldOut | None:
        """Weigh the voters, drop those without weight, and return the joint held-out outputs.

        `first` are the sliding head's held-out outputs, and `scores` those of each block for the
        same rows. With nothing held out to weigh voters by, the sliding head answers alone.
        """
        size = link.problem.targets.shape[1]
        self.weights, self.factors = torch.eye(len(prior)).float()[0], torch.ones_like(prior)
        self.offsets, self.matrix = prior.new_zeros(size, len(prior)), torch.eye(size).float()
        self.bias, held_out = prior.new_zeros(size), None
        if link.problem.sizes:
            self.weights, self.factors = (
                one.repeat(size, 1) for one in (self.weights, self.factors)
            )
        if first is not None:
            rows, outputs = first.rows, [first.outputs]
            voters = (voter for block in scores for voter in block.unbind(2))
            for index, voter in enumerate(voters, start=1):
                factor, self.offsets[:, index], held = link.calibration(rows, voter)
                assert held is not None
                self.factors[..., index] = factor.diagonal() if link.problem.sizes else factor[0, 0]
                outputs.append(held.outputs)
            joint, stacked = first.outputs.clone(), torch.stack(outputs, 2)
            for some, columns, own in link.problem.take(rows).each():
                if not (theirs := stacked[some, columns]).isnan().any():
                    place = columns if link.problem.sizes else slice(None)
                    found = weigh(theirs, own, prior, link.weigh, random)
                    self.weights[place], joint[some, columns] = found
            held_out = HeldOut(rows, joint)
            if better := link.discriminant(rows, joint, are_outputs=True):
                self.matrix, self.bias, held_out = better
        self._prune()
        return held_out

    def shares(self) -> Tensor:
        """Of each voter in the vote, `(voters,)`. With several targets, it is the mean."""
        weights = torch.atleast_2d(self.weights)
        return (weights / weights.sum(1, keepdim=True).clamp(min=1e-30)).mean(0)

    def _prune(self) -> None:
        blocks, kept = self.named_blocks(), [torch.tensor([True])]
        for name, weights in self.by_block(self.shares()).items():
            kept.append(blocks[name].prune(weights))
            if not blocks[name].heads:
                del self.blocks[name]
        for name in ("weights", "factors", "offsets"):
            setattr(self, name, getattr(self, name)[..., torch.cat(kept)])

    def voters(self, features: Either) -> tuple[Either, Either]:
        """The outputs of every voter, `(N, outputs, voters)`, and the sliding head's gate."""
        start = self.sliding.linear.in_features
        outputs, gate = self.sliding.gated(features[:, :start])
        scores = [outputs[..., None]]
        static = self.static_in(features)
        for name, block in self.named_blocks().items():
            first, width = 0 if name in self.on_sliding else start, len(block.scaling.shift)
            own = features[:, first : first + width]
            scores.append(block(static) if name == STATIC else block(own, static))
            start = max(start, first + width)
        return joined(scores, 2) * self.factors + self.offsets, gate

    def forward(self, features: Either) -> Either:
        outputs = self._joint(*self.voters(features))
        if not len(self.sliding.mending):
            return outputs
        clipped, _ = self.sliding.screened(features[:, : self.sliding.linear.in_features])
        return self.sliding.mended(outputs, clipped)

    def _joint(self, voters: Either, gate: Either) -> Either:
        joint = times((voters * self.weights).sum(2), self.matrix) + self.bias
        if self.unlike is None or not (isinstance(gate, Tensor) or gate.any()):
            return joint
        if theirs := [
            own for name, own in self.by_block(self.weights).items() if name in self.unlike
        ]:
            share = joined(theirs, -1).sum(-1) / self.weights.sum(-1).clip(min=1e-30)
            gate = gate * ((LEADING - share) / (LEADING - MINOR)).clip(0, 1)
        return (1 - gate) * joint + gate * voters[..., 0]
