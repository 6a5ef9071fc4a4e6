"""The agents of dual decomposition. At prices p, each solves within its own limits

    minimize  cost(x) − p·x + ½ weight (x − anchor)²

where the last is `newton`'s proximal term. One object answers for many agents at once, for speed.
Their problems stay independent.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...solvers.analysis.convexity import finite_box, least_curvature
from ...solvers.base import Status
from ...solvers.methods.smoothed_qps import SmoothedQPs
from ...solvers.program import Program
from ...solvers.registry import prepare
from ..messaging.payloads import free_of_noise
from ..messaging.session import Observed
from .best_responses import BestResponses, failure

_MOST_DENSE = 48  # columns; up to here, an exact reply and its dense sensitivity cost less


class Brief(NamedTuple):
    program: Program
    owner: np.ndarray  # of each column, as a place in `names`
    names: list[str]
    traded: np.ndarray  # the columns that have a price
    solver: str
    price_unit: np.ndarray  # of each column, for reporting pulls
    tells_cost: bool
    smooths: bool = False
    start: np.ndarray | None = None  # where they ended an earlier run; NaN for what is new
    policy: Any = None  # of a company that answers by one, and so stands alone

    def tied_part(self) -> tuple[np.ndarray, np.ndarray]:
        """The columns and rows of the parts that join several traded quantities, at separable
        quadratic costs. These are smoothed, unless they are small and strictly convex."""
        program = self.program
        if not self.smooths or self.solver != "auto" or not program.row_count:
            return np.empty(0, dtype=int), np.empty(0, dtype=int)
        of_column, of_row = program.blocks()
        count = max(of_column.max(initial=0), of_row.max()) + 1
        tied = np.bincount(of_column[self.traded], minlength=count) > 1
        flat = (program.quadratic.diagonal() == 0) & (program.lower < program.upper)
        large = np.bincount(of_column, minlength=count) > _MOST_DENSE
        tied &= large | (np.bincount(of_column, flat, count) > 0)
        tied[of_column[np.diff(program.cost_links.indptr) > 1]] = False
        for group in program.terms:
            tied[of_column[group.columns]] = False
        return np.flatnonzero(tied[of_column]), np.flatnonzero(tied[of_row])

    def tied_owner(self, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Of each tied column, and then of each tied row."""
        held = self.program.incidence[rows]
        return self.owner[np.append(columns, held.indices[held.indptr[:-1]])]


class Outline(NamedTuple):
    """What agents say before any price is quoted. It sets the scale of prices and steps."""

    quantities: np.ndarray  # the middle of each range
    spans: np.ndarray
    marginal_costs: np.ndarray
    cost: np.ndarray  # per agent
    ceilings: np.ndarray  # per agent, the most that any choice can cost
    # The form of the sensitivity of tied quantities, which `SmoothedQPs` explains.
    offered: sparse.csr_array | None = None  # picks the traded quantities from the tied columns
    ties: sparse.csr_array | None = None  # the tied rows' coefficients, without any limit
    tie_sizes: np.ndarray | None = None  # the range of each tied column and row
    steepest: np.ndarray | None = None  # per agent, the highest marginal cost of those columns


@free_of_noise("stiffness", "smoothing")
class Quote(NamedTuple):
    """With a `stiffness`, agents add a pull toward an anchor wherever their cost is so flat
    that a price change of that size would move them across their whole range."""

    prices: np.ndarray
    stiffness: float | None = None
    reanchor: bool = False  # at the last reply
    sensitivity: bool = False
    smoothing: float | None = None  # the weight of the barrier on tied quantities, as a price


@free_of_noise("cost", "pull_cost", "pull", "sensitivity", "barrier", "compliance")
class Reply(NamedTuple):
    quantities: np.ndarray
    cost: np.ndarray | None = None  # per agent, as are the next two
    pull_cost: np.ndarray | None = None
    pull: np.ndarray | None = None  # the strongest, as a price
    sensitivity: sparse.csr_array | None = None  # of quantities to prices, but for tied ones
    barrier: np.ndarray | None = None  # per agent
    compliance: np.ndarray | None = None  # of each tied column and row


PER_AGENT = ("cost", "ceilings", "steepest", "pull_cost", "pull", "barrier")


class PriceTakers:
    def __init__(self, brief: Brief) -> None:
        self.brief, self.program = brief, brief.program
        program = self.program
        low, high = finite_box(program)
        self.spans = high - low
        self.own_curvature = least_curvature(program)
        self.x = self.anchor = self.middle = (low + high) / 2
        if brief.start is not None:
            self.x = self.anchor = np.where(np.isnan(brief.start), self.middle, brief.start)
        self.duals = np.zeros(program.row_count)
        self.tied = brief.tied_part()
        columns = np.setdiff1d(np.arange(program.size), self.tied[0])
        self.plain = columns, np.setdiff1d(np.arange(program.row_count), self.tied[1])
        self.picked = sparse.eye_array(program.size, format="csr")[brief.traded][:, columns]
        owners = [brief.names[owner] for owner in brief.owner[columns]]
        self.exact = BestResponses(program.select(*self.plain), owners, brief.solver)
        self.smoothed = None
        if len(columns := self.tied[0]):
            part = program.select(*self.tied)
            self.smoothed = SmoothedQPs(part, self.spans[columns], self.x[columns])
            self.tied_owner = brief.tied_owner(*self.tied)

    def outline(self, _: None) -> Outline:
        program, traded = self.program, self.brief.traded
        fixed = ~(program.incidence @ (self.spans > 0))
        for row in np.flatnonzero(fixed & (abs(program.excess(self.middle)) > 1e-9)):
            owner = self.brief.owner[program.incidence[[row]].indices[0]]
            raise failure(self.brief.names[owner], "its own constraints conflict", True)
        levels = program.gradient(self.middle)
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
            self.middle[traded],
            self.spans[traded],
            levels[traded],
            self._by_agent(program.costs(self.middle)),
            self._by_agent(np.where(np.isnan(ceilings), np.inf, ceilings)),
            *self._ties(),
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
        (columns, rows), last = self.plain, self.x
        self.x, self.duals = last.copy(), self.duals.copy()
        found = self.exact.solve(linear[columns], weight[columns], last[columns])
        self.x[columns], self.duals[rows] = found.x, found.duals
        compliance = barrier = None
        if self.smoothed is not None:
            assert quote.smoothing is not None
            self._respond_where_tied(linear, weight, quote.smoothing)
            compliance = self.smoothed.compliance
            values = self.smoothed.barrier(quote.smoothing)
            barrier = np.bincount(self.tied_owner, values, len(self.brief.names))

        pull_costs = pulls = sensitivity = None
        if quote.stiffness is not None:
            away = self.x - self.anchor
            pull_costs = self._by_agent(weight * away**2 / 2)
            pulls = np.zeros(len(self.brief.names))
            np.maximum.at(pulls, self.brief.owner, abs(weight * away) * self.brief.price_unit)
        if quote.sensitivity:
            sensitivity = self.exact.blocks.sensitivity()
            if not len(traded) == len(columns) == program.size:
                sensitivity = self.picked @ sensitivity @ self.picked.T
        costs = self._by_agent(program.costs(self.x))
        told = costs if self.brief.tells_cost else None
        reply = Reply(self.x[traded], told, pull_costs, pulls, sensitivity, barrier, compliance)
        return Observed(reply, costs.sum())

    def books(self, _: None) -> tuple[np.ndarray, np.ndarray]:
        """The whole private solution, for the final report. No coordinator acts on it."""
        return self.x, self.duals

    def _respond_where_tied(self, linear: np.ndarray, weight: np.ndarray, smoothing: float) -> None:
        assert self.smoothed is not None
        columns, rows = self.tied
        found = self.smoothed.solve(linear[columns], weight[columns], smoothing)
        if not found.optimal:
            own = self.brief.owner == self.brief.owner[columns[self.smoothed.failed_column]]
            limits = self.program.select(
                np.flatnonzero(own), np.flatnonzero(self.program.incidence @ own)
            )
            check = prepare(limits, curved=True).solve(curvature=np.ones(limits.size))
            conflict = check.status is Status.INFEASIBLE
            cause = "its own constraints conflict" if conflict else found.message
            raise failure(self.brief.names[self.brief.owner[own][0]], cause, conflict)
        self.x[columns], self.duals[rows] = found.x, found.duals

    def _ties(self) -> tuple[Any, ...]:
        if self.smoothed is None:
            return ()
        columns, traded = self.tied[0], self.brief.traded
        places = np.flatnonzero(np.isin(traded, columns))
        picked = (np.ones(len(places)), (places, np.searchsorted(columns, traded[places])))
        offered = sparse.csr_array(picked, shape=(len(traded), len(columns)))
        steepest = np.zeros(len(self.brief.names))
        slopes = abs(self.program.gradient(self.middle))[columns]
        np.maximum.at(steepest, self.brief.owner[columns], slopes)
        return offered, self.smoothed.program.matrix, self.smoothed.sizes, steepest

    def _by_agent(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.brief.owner, values, len(self.brief.names))
