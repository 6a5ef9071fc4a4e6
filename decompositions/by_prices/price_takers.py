"""The agents of dual decomposition. At prices p, each solves within its own limits

    minimize  cost(x) − p·x + ½ weight (x − anchor)²

where the last is `newton`'s proximal term. One object answers for many agents at once, for speed.
Their problems stay independent.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...solvers.analysis.convexity import finite_box, least_curvature
from ...solvers.base import Solution, Status
from ...solvers.methods.small_qps import BlockSolver
from ...solvers.program import Program
from ...solvers.registry import SubproblemFailure, prepare, solve_for, solve_or_retry
from ..messaging.payloads import free_of_noise
from ..messaging.session import Observed

_MAX_REFINEMENTS = 50


class Brief(NamedTuple):
    program: Program
    owner: np.ndarray  # of each column, as a place in `names`
    names: list[str]
    traded: np.ndarray  # the columns that have a price
    solver: str
    price_unit: np.ndarray  # of each column, for reporting pulls
    tells_cost: bool


class Outline(NamedTuple):
    """What agents say before any price is quoted. It sets the scale of prices and steps."""

    quantities: np.ndarray  # the middle of each range
    spans: np.ndarray
    marginal_costs: np.ndarray
    cost: np.ndarray  # per agent
    ceilings: np.ndarray  # per agent, the most that any choice can cost


@free_of_noise("stiffness")
class Quote(NamedTuple):
    """With a `stiffness`, agents add a pull toward an anchor wherever their cost is so flat
    that a price change of that size would move them across their whole range."""

    prices: np.ndarray
    stiffness: float | None = None
    reanchor: bool = False  # at the last reply
    sensitivity: bool = False


@free_of_noise("cost", "pull_cost", "pull", "sensitivity")
class Reply(NamedTuple):
    quantities: np.ndarray
    cost: np.ndarray | None = None  # per agent, as are the next two
    pull_cost: np.ndarray | None = None
    pull: np.ndarray | None = None  # the strongest, as a price
    sensitivity: sparse.csr_array | None = None  # of quantities to prices


PER_AGENT = ("cost", "ceilings", "pull_cost", "pull")


class PriceTakers:
    def __init__(self, brief: Brief) -> None:
        self.brief, self.program = brief, brief.program
        program = self.program
        low, high = finite_box(program)
        self.spans = high - low
        self.own_curvature = least_curvature(program)
        self.x = self.anchor = (low + high) / 2
        self.duals = np.zeros(program.row_count)
        self.blocks = BlockSolver(program.replace(terms=()))
        named = brief.solver != "auto"
        self.chosen = prepare(program, brief.solver, curved=True) if named else None

    def outline(self, _: None) -> Outline:
        program, traded = self.program, self.brief.traded
        levels = program.gradient(self.x)
        # A quantity without a cost of its own, like the total of cost segments, takes the
        # level of the columns that it shares constraints with.
        weights = self.spans * program.has_cost
        ties = program.incidence.astype(float)
        worth, weight = (ties @ (weights * levels)) @ ties, (ties @ weights) @ ties
        borrowed = worth / np.where(weight > 0, weight, 1.0)
        levels = np.where(program.has_cost, levels, borrowed)
        with np.errstate(invalid="ignore"):
            ends = np.maximum(program.costs(program.lower), program.costs(program.upper))
        separable = np.diff(program.cost_links.indptr) <= 1
        ceilings = np.where(program.has_cost, np.where(separable, ends, np.nan), 0.0)
        return Outline(
            self.x[traded],
            self.spans[traded],
            levels[traded],
            self._by_agent(program.costs(self.x)),
            self._by_agent(np.where(np.isnan(ceilings), np.inf, ceilings)),
        )

    def respond(self, quote: Quote) -> Observed:
        program, traded = self.program, self.brief.traded
        if quote.reanchor:
            self.anchor = self.x
        floor = (quote.stiffness or 0.0) / np.where(self.spans > 0, self.spans, 1.0)
        weight = np.maximum(floor - self.own_curvature, 0.0)
        # A fixed column goes nowhere, but the block solver needs it curved.
        weight[(self.spans == 0) & (self.own_curvature <= 0)] = 1.0
        linear = -weight * self.anchor
        linear[traded] -= quote.prices
        solution = self._best_response(linear, weight)
        self.x, self.duals = solution.x, solution.duals

        pull_costs = pulls = sensitivity = None
        if quote.stiffness is not None:
            away = self.x - self.anchor
            pull_costs = self._by_agent(weight * away**2 / 2)
            pulls = np.zeros(len(self.brief.names))
            np.maximum.at(pulls, self.brief.owner, abs(weight * away) * self.brief.price_unit)
        if quote.sensitivity:
            sensitivity = self.blocks.sensitivity()
            if len(traded) < program.size:
                sensitivity = sensitivity[traded][:, traded]
        costs = self._by_agent(program.costs(self.x))
        told = costs if self.brief.tells_cost else None
        return Observed(Reply(self.x[traded], told, pull_costs, pulls, sensitivity), costs.sum())

    def books(self, _: None) -> tuple[np.ndarray, np.ndarray]:
        """The whole private solution, for the final report. No coordinator acts on it."""
        return self.x, self.duals

    def _best_response(self, linear: np.ndarray, weight: np.ndarray) -> Solution:
        x, guess = self.x, None
        if self.chosen is not None:
            guess = solve_for(", ".join(self.brief.names[:3]), self.chosen, linear, weight)
            x = guess.x
        if not self.program.terms:
            return self._solve_blocks(linear, weight, guess)
        for _ in range(_MAX_REFINEMENTS):  # Newton's method, on quadratic models of the cost
            hessian = self.program.hessian(x, self.duals)
            slope = self.program.gradient(x) - hessian @ x
            self.blocks = BlockSolver(
                self.program.replace(terms=(), quadratic=hessian, linear=slope)
            )
            solution = self._solve_blocks(linear, weight, guess)
            moved = abs(solution.x - x)
            if moved.max() <= 1e-11 * max(1.0, abs(x).max()):
                return solution
            x = self._toward(x, solution.x, linear, weight)
        raise self._failure(int(moved.argmax()), "its nonlinear cost did not settle")

    def _toward(
        self, x: np.ndarray, goal: np.ndarray, linear: np.ndarray, weight: np.ndarray
    ) -> np.ndarray:
        """As far as the cost stays smooth, and falls. A logarithm may blow up at a bound."""
        program = self.program

        def cost(at: np.ndarray) -> float:
            return program.objective(at) + float(at @ (linear + weight * at / 2))

        feasible = not np.any(abs(program.excess(x)) > 1e-9)
        ceiling = cost(x) + 1e-9 * (abs(cost(x)) + 1) if feasible else np.inf
        for _ in range(_MAX_REFINEMENTS):
            if np.isfinite(program.gradient(goal)).all() and cost(goal) <= ceiling:
                break
            goal = (x + goal) / 2
        return goal

    def _solve_blocks(
        self, linear: np.ndarray, weight: np.ndarray, guess: Solution | None
    ) -> Solution:
        if guess is not None:
            self.blocks.guess(guess, abs(linear).max(initial=1.0))
        solution = solve_or_retry(self.blocks, linear, weight)
        if not solution.optimal:
            infeasible = solution.status is Status.INFEASIBLE
            raise self._failure(self.blocks.failed_column, solution.message, infeasible)
        return solution

    def _failure(self, column: int, cause: str, infeasible: bool = False) -> SubproblemFailure:
        agent = self.brief.names[self.brief.owner[column]]
        return SubproblemFailure(f"the subproblem of {agent} failed ({cause})", infeasible)

    def _by_agent(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.brief.owner, values, len(self.brief.names))
