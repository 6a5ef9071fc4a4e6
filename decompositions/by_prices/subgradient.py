"""Algorithm 1 of Raghunathan et al.: move each multiplier along its row's violation."""

from collections.abc import Iterator
from itertools import count
from typing import Any, Literal

import numpy as np
from pydantic import Field

from ..algorithm import Options, Progress
from ..messaging.session import Session
from ..splitting.problem import Problem
from .price_method import PriceMethod

_STEP = 20.0  # over the slope of the whole market's response, as probed


class SubgradientOptions(Options):
    variant: Literal["default", "paper"] = Field("default", description="both are Algorithm 1")
    step: float | None = Field(
        None, gt=0, description="a in the step a/(k+1), in $/MWh per MW; default: by probes"
    )


class Subgradient(PriceMethod):
    name = "subgradient"
    summary = "prices follow excess demand with a shrinking step (slow baseline)"
    Options = SubgradientOptions
    default_tol = 1e-8
    default_max_rounds = 100_000
    typical_units = sealed = True

    def __init__(self, problem: Problem, options: Any, session: Session) -> None:
        super().__init__(problem, options, session)
        self.require_strict_convexity()

    def run(self) -> Iterator[Progress]:
        rows, probed = self.rows, (yield from self.probe())
        multipliers, first_step = probed.prices, _STEP / probed.slope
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
