"""What the algorithms that price the coupling constraints have in common."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ...solvers.base import Point, Status
from ...solvers.registry import choose
from ..algorithm import Algorithm, Progress
from ..priced_rows import PricedRows
from ..problem import Problem
from ..session import Session, Stop
from .price_takers import Brief, Outline, PriceTakers, Quote, Reply

_PRICE_CAP = 1e10  # times the typical price


class State(NamedTuple):
    """The market at one set of multipliers."""

    multipliers: np.ndarray
    reply: Reply
    activity: np.ndarray
    shortfall: np.ndarray
    residual: float  # the largest shortfall, in the model's own measure
    dual_value: float

    @property
    def sensitivity(self) -> sparse.csr_array:
        assert self.reply.sensitivity is not None, "the quote did not ask for it"
        return self.reply.sensitivity

    @property
    def pull(self) -> float:
        return 0.0 if self.reply.pulls is None else float(self.reply.pulls.max(initial=0.0))

    @property
    def pull_cost(self) -> float:
        return 0.0 if self.reply.pull_costs is None else float(self.reply.pull_costs.sum())

    def progress(self, converged: bool = False, iteration: bool = True) -> Progress:
        return Progress(float(self.reply.costs.sum()), self.residual, converged, iteration)


class PriceMethod(Algorithm):
    """Call `open` first, then `ask` for each round."""

    def __init__(self, problem: Problem, options: Any, session: Session) -> None:
        super().__init__(problem, options, session)
        self.split = split = problem.by_participant
        program = split.program
        problem.require_linear_constraints()
        problem.require_separate_costs()
        problem.require_convex_costs()
        choose(program, session.solver, curved=True)
        self.rows = PricedRows(split, problem.added_rows)
        self.multipliers = np.zeros(len(self.rows))

    def require_strict_convexity(self) -> None:
        columns = np.flatnonzero(self.rows.agent_columns)
        self.problem.require_strict_convexity(columns, "the default newton")

    def open(self) -> Progress:
        """Start the agents, and learn the scale of the market from them in one round."""
        self._parts = [self._part(owners) for owners in self._batches()]
        briefs = [brief for _, _, brief in self._parts]
        self._places = [
            np.searchsorted(self.rows.traded, columns[brief.traded])
            for columns, _, brief in self._parts
        ]
        self._order = np.argsort(np.concatenate(self._places))
        self._team = self.session.host.start(PriceTakers, briefs)
        outlines = self.session.exchange(self._team, "outline", [None] * len(briefs), insist=True)
        quantities, spans, levels, costs, ceilings = map(
            np.concatenate, zip(*outlines, strict=True)
        )
        order = self._order
        self.outline = Outline(quantities[order], spans[order], levels[order], costs, ceilings)
        activity = self.rows.activity(self.outline.quantities)
        shortfall = self.rows.shortfall(activity, self.multipliers)
        return Progress(float(costs.sum()), self._largest(shortfall), iteration=False)

    @cached_property
    def price_scale(self) -> float:
        """The median marginal cost that agents declared, by size."""
        levels, spans = abs(self.outline.levels), self.outline.spans
        priced = (levels > 0) & (spans > 0)
        if not priced.any():
            return 1.0
        return float(np.quantile(levels[priced], 0.5, weights=spans[priced], method="inverted_cdf"))

    @cached_property
    def typical_slopes(self) -> np.ndarray:
        """The response of agents that would cross their range over one typical price."""
        return self.outline.spans / self.price_scale

    @cached_property
    def allowance(self) -> np.ndarray:
        """The shortfall that each row may keep."""
        typical = self.typical_units and not self.session.own_tol
        return self.session.tol / (np.ones(len(self.rows)) if typical else self.rows.unit)

    def clears(self, state: State) -> bool:
        return bool(np.all(abs(state.shortfall) <= self.allowance))

    def first_multipliers(self) -> np.ndarray:
        """No limit binds, and prices lie as near the declared marginal costs as they can."""
        rows, multipliers = np.flatnonzero(self.rows.equality), np.zeros(len(self.rows))
        if len(rows):
            slopes = self.typical_slopes
            gram = self.rows.response(rows, sparse.diags_array(slopes, format="csr"))
            pull = self.rows.change(slopes * self.outline.levels)[rows]
            multipliers[rows] = linalg.lstsq(gram, pull, cond=1e-10, lapack_driver="gelsy")[0]
        return multipliers

    def quote(self, prices: np.ndarray, **terms: Any) -> Reply:
        """One round at these prices. `terms` are the other fields of a Quote."""
        quotes = [Quote(prices[places], **terms) for places in self._places]
        replies: list[Reply] = self.session.exchange(self._team, "respond", quotes)
        if len(replies) == 1:
            return replies[0]
        quantities, *by_agent, sensitivities = zip(*replies, strict=True)
        costs, pull_costs, pulls = (
            None if parts[0] is None else np.concatenate(parts) for parts in by_agent
        )
        assert costs is not None
        sensitivity = None
        if sensitivities[0] is not None:
            sensitivity = sparse.block_diag(sensitivities, format="csr")[self._order][
                :, self._order
            ]
        return Reply(np.concatenate(quantities)[self._order], costs, pull_costs, pulls, sensitivity)

    def ask(self, multipliers: np.ndarray, **terms: Any) -> State:
        """One round at the prices of these multipliers."""
        prices = self.rows.prices(multipliers)
        reply = self.quote(prices, **terms)
        self.multipliers = multipliers
        activity = self.rows.activity(reply.quantities)
        shortfall = self.rows.shortfall(activity, multipliers)
        value = reply.costs.sum() + multipliers @ shortfall
        if reply.pull_costs is not None:
            value += reply.pull_costs.sum()
        return State(multipliers, reply, activity, shortfall, self._largest(shortfall), value)

    def stop_if_infeasible(self, state: State, allowance: float = 0.0) -> None:
        """A dual value above the cost of every possible choice proves that none is feasible."""
        ceiling = self.outline.ceilings.sum() + allowance
        margin = 1e-6 * (abs(ceiling) + self.price_scale)
        if self.clears(state):
            return
        if state.dual_value > ceiling + margin:
            raise Stop(Status.INFEASIBLE, "no prices can clear this market")
        if abs(state.multipliers).max(initial=0.0) > _PRICE_CAP * self.price_scale:
            raise Stop(Status.INFEASIBLE, "prices grow without bound")

    def solution(self) -> Point:
        program = self.split.program
        x, duals = np.zeros(program.size), np.zeros(program.row_count)
        books = self._team.call("books", [None] * len(self._parts))
        for (columns, rows, _), private in zip(self._parts, books, strict=True):
            x[columns], duals[rows] = private
        self.rows.complete(x, duals, self.multipliers)
        return Point(x, duals)

    def _largest(self, shortfall: np.ndarray) -> float:
        return float(abs(shortfall * self.rows.unit).max(initial=0.0))

    def _batches(self) -> list[np.ndarray]:
        agents = np.unique(self.split.column_owner[self.rows.agent_columns])
        count = self.session.batches(len(agents))
        return np.array_split(agents, count)

    def _part(self, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray, Brief]:
        columns, rows = self.split.part(owners)
        columns = columns[self.rows.agent_columns[columns]]
        rows = np.intersect1d(rows, self.rows.private_rows, assume_unique=True)
        program = self.split.program.select(columns, rows)
        brief = Brief(
            program,
            np.searchsorted(owners, self.split.column_owner[columns]),
            [self.split.owners[owner] for owner in owners],
            np.flatnonzero(np.isin(columns, self.rows.traded)),
            self.session.solver,
            program.cost_unit / program.unit if self.session.own_tol else np.ones(program.size),
        )
        return columns, rows, brief
