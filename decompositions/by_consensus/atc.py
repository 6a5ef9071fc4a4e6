"""Analytical target cascading with an augmented Lagrangian (Tosserams et al., 2006).

    c ← argmin own cost + λ·c + β² (c − t)²,    t ← M c,    λ ← λ + 2β² (c − t),    β ← α β

The default variant lets a weight β grow only while its variable's disagreement outweighs the move
of its target.
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from ..algorithm import Options, Progress
from .consensus_method import ConsensusMethod
from .updates.penalties import residual_ratio

# Chosen on the nine cases of PowerModelsADA.jl and about twenty more of PGLib.
# A weight grows while a variable's disagreement is this many times its target's move, and eases
# where the move is the larger by far. Weights that only grow freeze short of the optimum.
_GROW_ABOVE, _EASE_BELOW = 1.5, 0.1
_CALMING = 0.7  # each reversal shrinks a weight's changes by this, or they would never end
_RANGE = 1e6  # either way from the first penalty


class AtcOptions(Options):
    variant: Literal["default", "plain"] = Field(
        "default", description="plain: every weight grows in every round"
    )
    growth: float = Field(1.1, ge=1, description="α: the factor on a weight in each round")
    penalty: float | None = Field(
        None, gt=0, description="the first 2β², as admm.penalty; default: from the agents' costs"
    )


class Atc(ConsensusMethod):
    name = "atc"
    method = "analytical target cascading"
    summary = "analytical target cascading: consensus with growing weights"
    Options = AtcOptions
    default_max_rounds = 5000
    typical_units = sealed = warm_starts = True

    def run(self) -> Iterator[Progress]:
        talks, sharing = self.open(), self.sharing
        talks.rescale(self.options.penalty)
        targets, duals, penalty = talks.start, talks.first_duals, talks.penalty
        vigour, last_direction = np.ones(len(penalty)), np.zeros(len(penalty))
        while True:
            answer = talks.ask(targets, duals, penalty)
            yield talks.judge(answer)
            before, targets = targets, sharing.mean(answer.copies)
            duals = answer.duals - sharing.imbalance(answer.duals)
            direction = np.ones(len(penalty))
            if self.options.variant == "default":
                apart = sharing.average((answer.copies - targets) ** 2)
                moved = (targets - before) ** 2
                ratio = residual_ratio((apart, moved), penalty)
                direction = (ratio > _GROW_ABOVE).astype(float) - (ratio < _EASE_BELOW)
                vigour *= np.where(direction * last_direction < 0, _CALMING, 1.0)
                last_direction = np.where(direction == 0, last_direction, direction)
            penalty = penalty * self.options.growth ** (2 * direction * vigour)
            penalty = np.clip(penalty, talks.penalty / _RANGE, talks.penalty * _RANGE)
