"""The pricing process of Miehling and Teneketzis, among GenCos, DistCos and TransCos.

Companies answer nodal prices, TransCos agree on their shared angles by consensus ADMM, and the
operator raises each price with the excess demand at its bus.
"""

from collections.abc import Generator, Iterator
from itertools import count
from typing import Any, Literal

import numpy as np
from pydantic import Field

from ...errors import NotApplicable
from ...solvers.base import Point, Status
from ...solvers.registry import solve_or_retry
from ..algorithm import Options, Progress
from ..session import Stop
from .admm_steps import AcceleratedSteps, PlainSteps
from .consensus_method import ConsensusMethod
from .negotiation import Answer, Negotiation
from .regional_agent import RegionalAgent
from .transcos import Marketplace, divide_among_transcos, lines_without_convexity, surpluses

_STEP = 0.45  # β, as a share of the typical price per unit of excess demand


class PricingOptions(Options):
    variant: Literal["default", "paper"] = Field("default", description="paper: steps of β/t")
    step: float | None = Field(
        None, gt=0, description="paper variant: β, in $/MWh per MW; default: from the agents"
    )
    penalty: float = Field(0.21, gt=0, description="paper variant: ρ of the negotiation")
    primal_tol: float = Field(5e-5, gt=0, description="paper variant: ends a negotiation")
    dual_tol: float = Field(5e-6, gt=0, description="paper variant: ends a negotiation")


class Company(RegionalAgent):
    def least_cost(self, linear: np.ndarray) -> float:
        """Its part of the dual function: its best value at these prices, with no penalty."""
        prices = self.spread(linear)
        best = solve_or_retry(self.solver, prices)
        # Without losses or limits, the least error in a price makes the value unbounded.
        return self.program.objective(best.x) + float(prices @ best.x) if best.optimal else np.nan


class Pricing(ConsensusMethod):
    name = "pricing"
    summary = "prices for GenCos, DistCos and negotiating TransCos, on the lossy DC network"
    Options = PricingOptions
    agent = Company
    sharing: Marketplace
    typical_units = True

    @classmethod
    def limits(cls, options: Any) -> tuple[float, int]:
        return (1e-3, 100_000) if options.variant == "paper" else (1e-6, 2000)

    def divide(self) -> Marketplace:
        market = self.problem.require_market()
        if market.network == "ac":
            raise NotApplicable("it needs a convex network, such as lossy-dc; try admm")
        sharing = divide_among_transcos(self.problem)
        if self.options.variant == "paper":
            for line in market.case.branches:
                if market.network != "lossy-dc" or line.r <= 0:
                    raise NotApplicable(
                        f"it needs losses, and line {line.name} has none; the default copes"
                    )
            self.problem.require_strict_convexity(sharing.parts[0].columns, "the default pricing")
        return sharing

    def run(self) -> Iterator[Progress]:
        talks, self._gap = self.open(), np.nan
        self._duals, compiled = talks.first_duals, self.problem.compiled
        self._power_in_base = compiled.rows_in_base[self.sharing.balances[0]]
        try:
            paper = self.options.variant == "paper"
            last = yield from self._published(talks) if paper else self._accelerated(talks)
        except Stop:
            self._require_convexity()
            raise
        self._require_convexity()
        duals = self._duals - self.sharing.imbalance(self._duals)
        values = self.session.exchange(
            talks.team, "least_cost", self.sharing.by_part(duals), insist=True
        )
        self._gap = last.objective - (sum(values) - duals @ self.sharing.origin)
        yield last._replace(converged=True, iteration=False)

    def _accelerated(self, talks: Negotiation) -> Generator[Progress, None, Progress]:
        """One warm-started round of negotiation per price update, with a pull on every reply."""
        steps = AcceleratedSteps(talks)
        while True:
            answer = steps.step()
            self._duals, judged = answer.duals, talks.judge(answer)
            progress = Progress(answer.cost, self._mismatch(answer))
            yield progress
            if judged.converged:
                return progress

    def _published(self, talks: Negotiation) -> Generator[Progress, None, Progress]:
        sharing, options = self.sharing, self.options
        step, program = _STEP * talks.price_scale, sharing.program
        if options.step is not None:
            step = options.step * program.row_unit[sharing.balances] ** 2 / program.cost_unit
        prices = np.full(len(sharing.balances), talks.price_scale)
        for t in count(1):
            self._duals = sharing.charges(prices)
            self._require_convexity()
            answer = self._negotiate(talks, self._duals)
            self._duals, excess = answer.duals, sharing.excess_demand(answer.copies)
            largest = float(abs(excess).max())
            progress = Progress(answer.cost, largest * self._power_in_base)
            yield progress
            if (progress.mismatch if self.session.own_tol else largest) <= self.session.tol:
                break
            prices = prices + step / t * excess
        return progress

    def _negotiate(self, talks: Negotiation, charges: np.ndarray) -> Answer:
        """Algorithm 1, from a cold start. The companies answer in its first round."""
        angles, options = ~self.sharing.traded, self.options
        in_base = self.sharing.in_base
        penalty = options.penalty * talks.price_scale / self._power_in_base * in_base**2 * angles
        steps = PlainSteps(talks, penalty, charges)
        steps.targets = np.zeros(len(angles))
        resting: list[int] = []
        while True:
            before = steps.targets
            answer = steps.step(resting)
            steps.duals, resting = np.where(angles, steps.duals, charges), [0]
            primal = np.linalg.norm((in_base * (answer.copies - steps.targets))[angles])
            dual = options.penalty * np.linalg.norm((in_base * (steps.targets - before))[angles])
            if primal < options.primal_tol and dual < options.dual_tol:
                return answer

    def _mismatch(self, answer: Answer) -> float:
        """The worst imbalance at a bus, or disagreement on an angle as the flow that it moves."""
        apart = self.talks.residuals(answer)[0][~self.sharing.traded]
        excess = abs(self.sharing.excess_demand(answer.copies))
        return float(self._power_in_base * max(excess.max(), apart.max(initial=0)))

    def _require_convexity(self) -> None:
        prices = self.sharing.prices(self._duals)
        for line in lines_without_convexity(self.problem, prices, 1e-5 * self.talks.price_scale):
            raise Stop(Status.FAILED, f"Assumption 4 fails on {line}, so no optimum is claimed")

    def solution(self) -> Point:
        self._point = point = super().solution()
        point.duals[self.sharing.balances] = self.sharing.prices(self._duals)
        return point

    def details(self) -> dict[str, Any]:
        table = surpluses(self.problem, self._point)
        transcos = table[table["kind"] == "TransCo"]
        return {
            "losses_mwh": float(transcos["losses_mwh"].sum()),
            "merchandising_surplus": float(transcos["surplus"].sum()),
            "duality_gap": float(self._gap * self.sharing.program.cost_unit),
            "surplus": table,
        }
