"""The pricing process of Miehling and Teneketzis: Lagrangian relaxation of the nodal balances.

GenCos and DistCos answer nodal prices λ with quantities. TransCos answer with flows, after agreeing
on their shared angles by consensus ADMM (Algorithm 1). In round t the operator then sets

    λ ← λ + (β / t) × excess demand at each bus

That is `variant=paper`. The default makes one accelerated ADMM round of prices and angles together.
"""

from collections.abc import Generator, Iterator, Sequence
from itertools import count
from typing import Any, Literal

import numpy as np
from pydantic import Field

from ...errors import NotApplicable
from ...solvers.analysis.convexity import finite_box
from ...solvers.base import Point, Status
from ...solvers.registry import solve_or_retry
from ..algorithm import Options, Progress
from ..hosts.in_process import Team
from ..messaging.message_layer import Batch, Party
from ..messaging.session import Stop
from ..probing import Probed, probe_prices
from ..splitting.sharing import Division
from .consensus_method import ConsensusMethod
from .negotiation import Answer, Negotiation
from .regional_agent import RegionalAgent
from .transcos import LossyLines, Marketplace, divide_among_transcos, surpluses
from .updates.admm_steps import AcceleratedSteps, PlainSteps

_STEP = 1.0  # β, over the slope of the companies' response, as probed; ours, by trial


class PricingOptions(Options):
    variant: Literal["default", "paper"] = Field("default", description="paper: steps of β/t")
    step: float | None = Field(
        None, gt=0, description="paper variant: β, in $/MWh per MW; default: by probes"
    )
    penalty: float = Field(0.21, gt=0, description="paper variant: ρ of the negotiation")
    primal_tol: float = Field(5e-5, gt=0, description="paper variant: ends a negotiation")
    dual_tol: float = Field(5e-6, gt=0, description="paper variant: ends a negotiation")


class Company(RegionalAgent):
    """A TransCo; or all GenCos and DistCos, whose `extra` numbers the owner of each column."""

    def least_cost(self, prices: np.ndarray) -> float:
        """Its part of the dual function: its best value at these prices, with no penalty."""
        linear = self.spread(prices)
        best = solve_or_retry(self._solver, linear)
        # Without losses or limits, the least error in a price makes the value unbounded.
        return self.program.objective(best.x) + float(linear @ best.x) if best.optimal else np.nan

    def _own_price(self, supply: np.ndarray) -> tuple[Any, Any]:
        """Each company's mean marginal cost or utility, and its range. None sees another's."""
        if (owner := self.brief.extra) is None:
            return super()._own_price(supply)
        low, high = finite_box(self.program)
        widths = (high - low) * self.program.has_cost
        sizes = np.bincount(owner, widths)
        worth = np.bincount(owner, widths * abs(self.program.gradient((low + high) / 2)))
        return worth / np.where(sizes > 0, sizes, 1.0), sizes


class Pricing(ConsensusMethod):
    name = "pricing"
    method = "Lagrangian relaxation of the balances, with ADMM among TransCos"
    summary = "prices for GenCos, DistCos and negotiating TransCos, on the lossy DC network"
    Options = PricingOptions
    agent = Company
    sharing: Marketplace
    typical_units = sealed = warm_starts = True

    @classmethod
    def limits(cls, options: Any) -> tuple[float, int]:
        return (1e-3, 100_000) if options.variant == "paper" else (1e-6, 2000)

    def divide(self) -> Division:
        problem, market = self.problem, self.problem.require_market()
        if problem.compiled.model.component("reactive_balance") is not None:
            raise NotApplicable(
                "it needs a convex network of active power, as lossy-dc is; try admm"
            )
        if market.security:
            raise NotApplicable("it needs limits within companies, and outages span them; try admm")
        if problem.rows_of("reserve_need").any():
            raise NotApplicable("it prices only the balances, and not reserve; try admm")
        if market.contracts:
            raise NotApplicable("it needs a pool, since it prices only the balances; try peers")
        division, self._companies = divide_among_transcos(problem)
        if self.options.variant == "paper":
            for line in market.case.branches:
                if not market.traits.quadratic_losses or line.r <= 0:
                    raise NotApplicable(
                        f"it needs losses, and line {line.name} has none; the default copes"
                    )
            problem.require_strict_convexity(
                division.sharing.parts[0].columns, "the default pricing"
            )
        self._lossy = LossyLines(problem)
        self._power_unit = problem.compiled.program.row_unit[problem.balance_rows][0]
        self._power_in_base = problem.compiled.rows_in_base[problem.balance_rows][0]
        return division

    def neighbours(self) -> list[dict[str, np.ndarray]]:
        return [{} for _ in self.sharing.parts]

    def start_agents(self, extras: Sequence[Any] = (), names: Sequence[Party] = ()) -> Team:
        """One object answers for the GenCos and DistCos."""
        traders, *transcos = self.sharing.parts
        companies = self._companies
        del self._companies  # large, and of no further use
        numbers, owner = np.unique(companies.column_owner[traders.columns], return_inverse=True)
        batch = Batch(
            [companies.owners[k] for k in numbers], owner[traders.shared], ("price", "size")
        )
        return super().start_agents(
            [owner, *(None for _ in transcos)], [batch, *(part.name for part in transcos)]
        )

    def run(self) -> Iterator[Progress]:
        paper = self.options.variant == "paper"
        talks = self.meet() if paper else self.open()
        self._duals = np.zeros(len(self.sharing.column)) if paper else talks.first_duals
        try:
            last = yield from self._published(talks) if paper else self._accelerated(talks)
        except Stop:
            if self._duals.any():
                self._require_convexity()
            raise
        self._require_convexity()
        yield last._replace(converged=True)

    def _accelerated(self, talks: Negotiation) -> Generator[Progress, None, Progress]:
        """One warm-started round of negotiation per price update, with a pull on every reply."""
        steps = AcceleratedSteps(talks)
        while True:
            answer = steps.step()
            self._duals, judged = answer.duals, talks.judge(answer)
            progress = Progress(answer.cost, self._mismatch(answer))
            if judged.converged:
                return progress
            yield progress

    def _published(self, talks: Negotiation) -> Generator[Progress, None, Progress]:
        sharing, options = self.sharing, self.options
        probed = yield from self._probe(talks)
        talks.price_scale, step = probed.scale, _STEP / probed.slope
        if options.step is not None:
            step = options.step * self._power_unit**2 / sharing.cost_unit
        prices = np.full(len(sharing.balances), probed.prices[0])
        for t in count(1):
            self._duals = sharing.charges(prices)
            self._require_convexity()
            answer = self._negotiate(talks, self._duals)
            self._duals, excess = answer.duals, sharing.excess_demand(answer.copies)
            largest = float(abs(excess).max())
            progress = Progress(answer.cost, largest * self._power_in_base)
            if (progress.mismatch if self.session.own_tol else largest) <= self.session.tol:
                break
            yield progress
            prices = prices + step / t * excess
        return progress

    def _probe(self, talks: Negotiation) -> Generator[Progress, None, Probed]:
        """The one price for all buses at which the companies alone would meet the load."""
        sharing, nothing = self.sharing, np.zeros(len(self.sharing.column))

        def shortfall_at(price: np.ndarray) -> tuple[np.ndarray, Progress]:
            charges = sharing.charges(np.full(len(sharing.balances), price[0]))
            answer = talks.ask(nothing, charges, nothing, resting=range(1, len(sharing.parts)))
            excess = sharing.excess_demand(answer.copies).sum(keepdims=True)
            return excess, Progress(answer.cost, abs(excess[0]) * self._power_in_base, False, False)

        at_zero, progress = shortfall_at(np.zeros(1))
        yield progress
        per_price = np.array([self._power_unit / sharing.cost_unit])
        return (yield from probe_prices(at_zero, per_price, shortfall_at))

    def _negotiate(self, talks: Negotiation, charges: np.ndarray) -> Answer:
        """Algorithm 1, from a cold start. The companies answer in its first round."""
        angles, options = ~self.sharing.traded, self.options
        in_base = self.sharing.in_base
        penalty = options.penalty * talks.price_scale / self._power_in_base * in_base**2 * angles
        talks.start = np.zeros(len(angles))
        steps = PlainSteps(talks, penalty, charges)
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
        for line in self._lossy.without_convexity(prices, 1e-5 * self.talks.price_scale):
            raise Stop(Status.FAILED, f"Assumption 4 fails on {line}, so no optimum is claimed")

    def solution(self) -> Point:
        point = super().solution()
        if not self._costless:
            point.duals[self.sharing.balances] = self.sharing.prices(self._duals)
        return point

    def details(self) -> dict[str, Any]:
        """The duality gap is a finding about the run, and no message of it."""
        sharing, duals = self.sharing, self._duals - self.sharing.imbalance(self._duals)
        bound = sum(self.team.call("least_cost", sharing.by_part(duals))) - duals @ sharing.origin
        return {"duality_gap": float((self.session.observed_cost - bound) * sharing.cost_unit)}

    def findings(self, run: Any) -> dict[str, Any]:
        table = surpluses(self.problem, run)
        transcos = table[table["kind"] == "TransCo"]
        return {
            "losses_mwh": float(transcos["losses_mwh"].sum()),
            "merchandising_surplus": float(transcos["surplus"].sum()),
            "surplus": table,
        }
