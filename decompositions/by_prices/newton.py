"""Semismooth Newton on the dual function, inside a proximal-point method.

Source: our variant of Algorithm 2 of Raghunathan et al. (2017), which is in `newton_paper`; the
proximal-point method is that of Rockafellar (1976). The notation is in this folder's `__init__`.

Agents report their sensitivity S = ∂x/∂p with each reply, so that the dual function g has the
Hessian −R S Rᵀ. The inner iteration solves, on the rows that bind,

    (R S Rᵀ) Δy = shortfall

and keeps y + α Δy if g rises by a share of what its slope promised (Armijo's rule).

A linear cost has no sensitivity: its reply jumps. So wherever its cost is too flat, an agent adds
a proximal term toward an `anchor` x̄:

    ½ weight (x − x̄)²,    weight = max(stiffness / range of x − the cost's curvature, 0)

That term's slope, weight |x − x̄|, is a price, called the `pull`; its value is the `pull_cost`.
The outer iteration moves the anchor to the last reply, until no pull is left.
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

# These constants are ours, found by trial on the markets of the benchmarks.
# The stiffness of the pull, as a share of the typical price: first, least, and the factor between.
_FIRST_STIFFNESS, _LEAST_STIFFNESS, _SOFTENING = 0.3, 1e-5, 4.0
_EASY_ROUNDS = 6  # an anchor that was served within so many rounds earns a softer pull
_INNER_ACCURACY = 0.3  # the anchor moves once the shortfall is this share of the agents' move
_SUFFICIENT_GAIN = 0.01  # of Armijo's rule
_PULL_ALLOWANCE = 10.0  # times the default tolerance, as a share of the price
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
    typical_units = sealed = True

    def __init__(self, problem: Problem, options: Any, session: Session) -> None:
        if options.variant != "paper" and not options.line_search:
            raise InputError("newton.line_search=false needs newton.variant=paper")
        super().__init__(problem, options, session)
        if options.variant == "paper":
            self.require_strict_convexity()

    def run(self) -> Iterator[Progress]:
        return published_newton(self) if self.options.variant == "paper" else self._default()

    def _default(self) -> Iterator[Progress]:
        yield self.open()
        first, least = _FIRST_STIFFNESS * self.price_scale, _LEAST_STIFFNESS * self.price_scale
        self._stiffness = first
        self._model = ResponseModel(self.rows, self.typical_slopes, self.allowance, self.session)
        state = self._ask(self.first_multipliers())
        yield self._report(state, iteration=False)
        anchored_at, last_pull = self.session.rounds, np.inf
        while True:
            self.stop_if_infeasible(state, allowance=self._stiffness * self.outline.spans.sum())
            easy = self.session.rounds - anchored_at <= _EASY_ROUNDS
            if self._anchor_is_served(state):
                # The inner problem was easy, but the pull fell less than tenfold: let agents
                # move further from the next anchor.
                if easy and state.pull > 0.1 * last_pull:
                    self._stiffness = max(self._stiffness / _SOFTENING, least)
            elif not easy and self._stiffness < first and self._lost_in_rounding(state):
                # Too soft to clear in floating point: go back a step, and never below it again.
                least = self._stiffness = _SOFTENING * self._stiffness
            else:
                state = yield from self._search(state)
                continue
            anchored_at, last_pull = self.session.rounds, state.pull
            state = self._ask(state.multipliers, state.prices, reanchor=True)
            yield self._report(state, iteration=False)

    def _ask(
        self, multipliers: np.ndarray, prices: np.ndarray | None = None, reanchor: bool = False
    ) -> State:
        terms = {"stiffness": self._stiffness, "reanchor": reanchor, "sensitivity": True}
        return self.ask(multipliers, prices, **terms)

    def _report(self, state: State, iteration: bool) -> Progress:
        allowed = self.session.tol
        if not self.session.own_tol:  # prices can end far below the costs that were declared
            seen = abs(state.multipliers).max(initial=0.0)
            allowed *= _PULL_ALLOWANCE * np.clip(seen, 1e-4 * self.price_scale, self.price_scale)
        return state.progress(self.clears(state) and state.pull <= allowed, iteration)

    def _anchor_is_served(self, state: State) -> bool:
        """Whether the shortfall is small beside the distance ‖x − x̄‖ from the anchor.

        Agents tell only their `pull_cost`, ½ weight ‖x − x̄‖². For the weight, the operator takes
        one over the mean typical slope.
        """
        if self.clears(state):
            return True
        moved = np.sqrt(
            2 * state.pull_cost * self.typical_slopes.sum() / max(len(self.typical_slopes), 1)
        )
        return bool(np.linalg.norm(state.shortfall) <= _INNER_ACCURACY * moved)

    def _lost_in_rounding(self, state: State) -> bool:
        """Whether the pull is so soft that the last digits of a price move the shortfall."""
        jumps = state.sensitivity.diagonal() * np.spacing(abs(state.prices))
        return bool(abs(state.shortfall).max() <= 10 * jumps.sum())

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
            self._model.learn(state, trial, accepted, softest=self.outline.spans / self._stiffness)
            if accepted:
                self._model.adapt(length, rise=gain / slope if slope > 0 else 0.0)
                return trial
            tries += 1
            if tries <= _NEW_DIRECTIONS:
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
