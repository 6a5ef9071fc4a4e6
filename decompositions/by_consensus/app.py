"""The auxiliary problem principle (Cohen, 1980), as Kim and Baldick (1997) apply it to OPF.

Each agent stays near its own last copies c', and the coupling enters linearly:

    c ← argmin own cost + (λ + coupling · β (c' − M c'))·c + ½ β (c − c')²
    λ ← λ + step · β (c − M c)

With `coupling` and `step` at 1, its iterates are those of plain ADMM.
"""

from collections.abc import Iterator
from typing import Literal

from pydantic import Field

from ..algorithm import Options, Progress
from .consensus_method import ConsensusMethod
from .updates.penalties import AdaptivePenalty


class AppOptions(Options):
    variant: Literal["default", "plain"] = Field("default", description="plain: a fixed penalty")
    penalty: float | None = Field(
        None, gt=0, description="β, as admm.penalty; default: from the agents' costs"
    )
    coupling: float = Field(1.3, gt=0, description="2γ/β: the weight of the last disagreement")
    step: float = Field(1.3, gt=0, description="2α/β: the multipliers' step")


class App(ConsensusMethod):
    name = "app"
    method = "auxiliary problem principle"
    summary = "auxiliary problem principle: consensus with the coupling linearized"
    Options = AppOptions
    default_max_rounds = 5000
    typical_units = sealed = warm_starts = True

    def run(self) -> Iterator[Progress]:
        talks, options = self.open(), self.options
        talks.rescale(options.penalty)
        penalty, copies, duals = AdaptivePenalty(talks), talks.start, talks.first_duals
        if options.variant == "plain":
            penalty.values = talks.penalty
        apart = 0 * copies
        while True:
            answer = talks.ask(
                copies, duals + options.coupling * penalty.values * apart, penalty.values
            )
            yield talks.judge(answer)
            copies = answer.copies
            apart = copies - self.sharing.mean(copies)
            duals = duals + options.step * penalty.values * apart
            if options.variant == "default":
                penalty.stiffen_if_circling(copies)
                penalty.rebalance(copies, answer.duals)
