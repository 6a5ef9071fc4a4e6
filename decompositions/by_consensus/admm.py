"""Consensus ADMM: agents keep copies of the variables that they share, and agree on them."""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from ..algorithm import Options, Progress
from .admm_steps import AcceleratedSteps, PlainSteps
from .consensus_method import ConsensusMethod


class AdmmOptions(Options):
    variant: Literal["default", "plain"] = Field(
        "default", description="plain: the textbook method, with one fixed penalty"
    )
    penalty: float | None = Field(
        None, gt=0, description="ρ, in $/h per squared per unit; default: from the agents' costs"
    )


class Admm(ConsensusMethod):
    name = "admm"
    summary = "consensus ADMM among regions, for every model and network"
    Options = AdmmOptions
    typical_units = sealed = True

    def run(self) -> Iterator[Progress]:
        talks, penalty = self.open(), self.options.penalty
        if self.options.variant == "default":
            talks.rescale(penalty)
            steps: PlainSteps = AcceleratedSteps(talks)
        else:
            weights = self.sharing.weights
            fixed = self.sharing.given_penalty(penalty) if penalty else talks.price_scale
            steps = PlainSteps(talks, weights * fixed, 0 * weights)
        while True:
            yield talks.judge(steps.step())
