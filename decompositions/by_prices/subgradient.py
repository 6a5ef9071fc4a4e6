"""The projected subgradient method on the dual function: Algorithm 1 of Raghunathan et al. (2017).

In iteration k, each multiplier moves along the violation of its row, and keeps its sign:

    y ← max(y + a/(k+1) · (lower − R x), 0) + min(y + a/(k+1) · (upper − R x), 0)
"""

from collections.abc import Iterator
from itertools import count
from typing import Any, Literal

import numpy as np
from pydantic import Field

from ..algorithm import Options, Progress
from ..messaging.session import Session
from ..splitting.problem import Problem
from .price_method import PriceMethod

_STEP = 20.0  # a, over the probed slope of the whole market's response; ours, by trial


class SubgradientOptions(Options):
    variant: Literal["default", "paper"] = Field("default", description="both are Algorithm 1")
    step: float | None = Field(
        None, gt=0, description="a in the step a/(k+1), in $/MWh per MW; default: by probes"
    )


class Subgradient(PriceMethod):
    name = "subgradient"
    method = "dual decomposition with subgradient steps"
    summary = "prices follow excess demand with a shrinking step (slow baseline)"
    Options = SubgradientOptions
    default_tol = 1e-8
    default_max_rounds = 100_000
    typical_units = sealed = warm_starts = True

    @classmethod
    def takes_policies(cls, options: Any) -> bool:
        return True

    def __init__(self, problem: Problem, options: Any, session: Session) -> None:
        super().__init__(problem, options, session)
        self.require_strict_convexity()

    def run(self) -> Iterator[Progress]:
        rows, probed = self.rows, (yield from self.probe())
        multipliers, first_step = probed.prices, _STEP / probed.slope
        if self.earlier_multipliers is not None:
            multipliers = self.earlier_multipliers
        if self.options.step is not None:
            first_step = self.options.step * rows.unit**2 / self.cost_unit
        for k in count():
            state = self.ask(multipliers)
            yield state.progress(converged=self.clears(state))
            self.stop_if_infeasible(state)
            step = first_step / (k + 1)
            at_lower = np.maximum(multipliers + step * (rows.lower - state.activity), 0.0)
            at_upper = np.minimum(multipliers + step * (rows.upper - state.activity), 0.0)
            multipliers = at_lower + at_upper
