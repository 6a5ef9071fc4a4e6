"""Semismooth Newton on the dual function, inside a proximal-point method.

Source: our variant of Algorithm 2 of Raghunathan et al. (2017), which is in `newton_paper`.
The notation is in this folder's `__init__`.

Agents report their sensitivity S = ∂x/∂p with each reply, so that the dual function g has the
Hessian −R S Rᵀ. The inner iteration solves, on the rows that bind,

    (R S Rᵀ) Δy = shortfall

and keeps y + α Δy if g rises by a share of what its slope promised (Armijo's rule).

The outer iteration, which gives flat costs a sensitivity, is in `regularization`.
"""

from collections.abc import Generator, Iterator
from typing import Any, Literal

import numpy as np
from pydantic import Field

from ...errors import InputError
from ..algorithm import Options, Progress
from ..messaging.session import Session
from ..splitting.problem import Problem
from .newton_paper import published_newton
from .newton_step import ResponseModel, Step
from .price_method import PriceMethod, State
from .regularization import Regularization

# These constants are ours, found by trial on the markets of the benchmarks.
_SUFFICIENT_GAIN = 0.01  # of Armijo's rule
_NEW_DIRECTIONS = 5  # tried after a rejection, before the step is merely shortened


class NewtonOptions(Options):
    variant: Literal["default", "paper"] = Field("default", description="paper: Algorithm 2")
    line_search: bool = Field(True, description="paper variant: false takes full Newton steps")
    probe: float | None = Field(
        None,
        gt=0,
        description="paper variant: finite-difference step, $/MWh; default: relative",
    )


class Newton(PriceMethod):
    name = "newton"
    method = "dual decomposition with semismooth Newton steps"
    summary = "semismooth Newton on prices, for convex markets on linear networks"
    Options = NewtonOptions
    default_tol = 2e-9
    default_max_rounds = 2000
    typical_units = sealed = warm_starts = True
    _under_way = False

    @classmethod
    def takes_policies(cls, options: Any) -> bool:
        return options.variant == "paper"

    def __init__(self, problem: Problem, options: Any, session: Session) -> None:
        if options.variant != "paper" and not options.line_search:
            raise InputError("newton.line_search=false needs newton.variant=paper")
        super().__init__(problem, options, session)
        if options.variant == "paper":
            self.require_strict_convexity()

    def run(self) -> Iterator[Progress]:
        return published_newton(self) if self.options.variant == "paper" else self._default()

    def learnt(self) -> dict[str, Any]:
        """Only a run that was cut short goes on with its terms. At its end they are too soft."""
        return self._terms.learnt() | self._model.learnt() if self._under_way else {}

    def _default(self) -> Iterator[Progress]:
        learnt = self.start.learnt if self.start else {}
        yield self.open(smooths=True)
        self._terms, self._model = Regularization(self), ResponseModel(self)
        earlier = self.earlier_multipliers
        if earlier is not None:
            self._terms.resume(learnt)
            self._model.resume(learnt)
        state = self._ask(self.first_multipliers() if earlier is None else earlier)
        yield self._report(state, iteration=False)
        if self._terms.begin(state):
            state = self._ask(state.multipliers)
            yield self._report(state, iteration=False)
        while True:
            self.stop_if_infeasible(state, self._terms.overstatement(state))
            if self._terms.rescales(state):
                self._model, state = ResponseModel(self), self._ask(state.multipliers, state.prices)
            elif self._terms.moves_on(state):
                before, state = state, self._ask(state.multipliers, state.prices, reanchor=True)
                self._model.remember(before, state)
            else:
                state = yield from self._search(state)
                continue
            yield self._report(state, iteration=False)

    def _ask(
        self, multipliers: np.ndarray, prices: np.ndarray | None = None, reanchor: bool = False
    ) -> State:
        terms = {"stiffness": self._terms.stiffness, "smoothing": self._terms.smoothing}
        return self.ask(multipliers, prices, reanchor=reanchor, sensitivity=True, **terms)

    def _report(self, state: State, iteration: bool) -> Progress:
        self._under_way = not (self.clears(state) and self._terms.is_gone(state))
        return state.progress(not self._under_way, iteration)

    def _search(self, state: State) -> Generator[Progress, None, State]:
        """Try steps until the dual value rises. Each rejection teaches the model."""
        step, length, tries = self._model.step(state), 1.0, 0
        while True:
            # Prices move by the step alone. Found anew, their rounding would shake flat costs.
            move = length * step.change
            trial = self._ask(state.multipliers + move, state.prices + self.rows.prices(move))
            slope, end_slope, gain = self._judge(state, trial, step, length)
            accepted = gain >= _SUFFICIENT_GAIN * length * slope or length < 1e-10
            yield self._report(trial, iteration=accepted)
            self._model.learn(state, trial, accepted, self.outline.spans / self._terms.stiffness)
            if accepted:
                self._model.adapt(length, rise=gain / slope if slope > 0 else 0.0)
                return trial
            tries += 1
            if tries <= _NEW_DIRECTIONS and not self.ties:  # with ties, only its length is off
                step = self._model.step(state)
            else:
                length = _shorter(length, slope, end_slope, gain)

    def _judge(
        self, state: State, trial: State, step: Step, length: float
    ) -> tuple[float, float, float]:
        """The dual value's slope at both ends of the step, and its rise."""
        slope = float(step.change @ self.rows.shortfall(state.activity, step.side))
        end_slope = float(step.change @ self.rows.shortfall(trial.activity, step.side))
        assert state.reply.cost is not None
        rounding = 1e-11 * (abs(state.reply.cost).sum() + abs(state.dual_value))
        if length * slope < rounding:  # the values are noise, but the slopes are not
            return slope, end_slope, length * (slope + end_slope) / 2
        return slope, end_slope, trial.dual_value - state.dual_value


def _shorter(length: float, slope: float, end_slope: float, gain: float) -> float:
    """The next step length, by interpolating the dual function along the step.

    It is taken to rise linearly until some agent leaves a limit, and to be quadratic from there.
    """
    lost, drop = length * slope - gain, slope - end_slope
    if lost <= 0 or drop <= 0:
        return length / 2
    bent = min(2 * lost / drop, length)
    return float(np.clip(length - bent + bent * slope / drop, 0.02 * length, 0.9 * length))
