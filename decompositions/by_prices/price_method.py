"""The operator of dual decomposition. One round, `ask`, evaluates the dual function at y:

    prices p = Rᵀ y,    replies x(p),    shortfall = limits − R x,    g(y) = cost + y·shortfall

The cost includes `newton`'s proximal terms. This folder's `__init__` has the method and its source.
"""

from collections.abc import Generator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...solvers.base import Point, Status
from ...solvers.registry import choose
from ..algorithm import Algorithm, Progress
from ..measures import column_hours
from ..messaging.message_layer import Batch
from ..messaging.session import Session, Stop
from ..probing import PRICE_CAP, Probed, probe_prices
from ..sensitivities.ptdf import PricedRows
from ..splitting.problem import Problem
from .policies import policies_of, takers
from .price_takers import PER_AGENT, Brief, Outline, Quote, Reply
from .ties import Ties


class State(NamedTuple):
    """The market at one set of multipliers."""

    multipliers: np.ndarray
    reply: Reply
    activity: np.ndarray
    shortfall: np.ndarray
    residual: float  # the largest shortfall, in the model's own measure
    dual_value: float  # unknown, and so minus infinity, if agents keep their costs to themselves
    observed_cost: float  # for the history alone
    prices: np.ndarray  # as quoted

    @property
    def sensitivity(self) -> sparse.csr_array:
        assert self.reply.sensitivity is not None, "the quote did not ask for it"
        return self.reply.sensitivity

    @property
    def price_level(self) -> float:
        """The mean price of what is traded."""
        volumes = abs(self.reply.quantities)
        return float(abs(self.prices) @ volumes / volumes.sum()) if volumes.any() else 0.0

    @property
    def compliance(self) -> np.ndarray:
        return np.zeros(0) if self.reply.compliance is None else self.reply.compliance

    @property
    def pull(self) -> float:
        return 0.0 if self.reply.pull is None else float(self.reply.pull.max(initial=0.0))

    @property
    def pull_cost(self) -> float:
        return 0.0 if self.reply.pull_cost is None else float(self.reply.pull_cost.sum())

    def progress(self, converged: bool = False, iteration: bool = True) -> Progress:
        return Progress(self.observed_cost, self.residual, converged, iteration)


class _Part(NamedTuple):
    columns: np.ndarray
    rows: np.ndarray
    places: np.ndarray  # among all traded columns, of those of this part


class PriceMethod(Algorithm):
    """A base for dual decomposition: the operator prices the coupling constraints.

    Call `open` or `probe` first, then `ask` for each round.
    """

    measures_messages = True
    earlier_multipliers: np.ndarray | None = None  # of a warm start, once agents have started

    def __init__(self, problem: Problem, options: Any, session: Session) -> None:
        super().__init__(problem, options, session)
        split = problem.by_participant
        problem.require_linear_constraints()
        problem.require_separate_costs()
        problem.require_convex_costs()
        choose(split.program, session.solver, curved=True)
        self.rows = PricedRows(split, problem.added_rows)
        self.multipliers = np.zeros(len(self.rows))
        self.traded_owner = split.column_owner[self.rows.traded]
        self.cost_unit = split.program.cost_unit
        self.price_unit = self.cost_unit / split.program.unit[self.rows.traded]
        self.price_scale, self._ceiling = np.inf, np.inf  # until agents have told
        self.ties: Ties | None = None
        self._policies = policies_of(problem, self.rows.traded)

    def require_strict_convexity(self) -> None:
        by_policy = np.isin(self.problem.by_participant.column_owner, list(self._policies))
        columns = np.flatnonzero(self.rows.agent_columns & ~by_policy)
        self.problem.require_strict_convexity(columns, "the default newton")

    def open(self, smooths: bool = False) -> Progress:
        """Start the agents, who declare their ranges and marginal costs in one round.

        If it `smooths`, each quote needs a `smoothing`, and replies hold the `ties`' compliance.
        """
        self._start(tells_cost=True, smooths=smooths)
        nothing = [None] * len(self._parts)
        outlines = self.session.exchange(self._team, "outline", nothing, insist=True)
        quantities, spans, levels, costs, ceilings = (
            np.concatenate([each[field] for each in outlines]) for field in range(5)
        )
        order = self._order
        self.outline = Outline(quantities[order], spans[order], levels[order], costs, ceilings)
        self.ties = Ties.of(outlines, order)
        self.price_scale, self._ceiling = _median_level(self.outline), ceilings.sum()
        activity = self.rows.activity(self.outline.quantities)
        shortfall = self.rows.shortfall(activity, self.multipliers)
        return Progress(float(costs.sum()), self._largest(shortfall), iteration=False)

    def probe(self) -> Generator[Progress, None, Probed]:
        """Start agents who tell only quantities, and find first multipliers by trying prices."""
        self._start(tells_cost=False)
        rows = self.rows
        state = self.ask(self.multipliers)
        yield state.progress(iteration=False)
        # Balances first. Only where there are none to meet do the broken limits get prices.
        tried = np.flatnonzero(rows.equality & (state.shortfall != 0))
        tried = tried if len(tried) else np.flatnonzero(state.shortfall)
        side = np.bincount(tried, np.sign(state.shortfall[tried]), len(rows))

        def shortfall_at(levels: np.ndarray) -> tuple[np.ndarray, Progress]:
            state = self.ask(np.bincount(tried, levels, len(rows)).astype(float))
            return rows.shortfall(state.activity, side)[tried], state.progress(iteration=False)

        per_price = rows.unit[tried] / self.cost_unit
        found = yield from probe_prices(state.shortfall[tried], per_price, shortfall_at)
        self.price_scale = found.scale
        return found._replace(prices=np.bincount(tried, found.prices, len(rows)).astype(float))

    @property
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
            right = self.rows.change(slopes * self.outline.marginal_costs)[rows]
            factors = self.rows.sparse_factors(rows)
            gram = factors @ sparse.diags_array(slopes) @ factors.T
            # The ridge is for rows that repeat each other, or that nobody can answer.
            ridge = sparse.diags_array(np.where(gram.diagonal() > 0, 1e-10 * gram.diagonal(), 1.0))
            multipliers[rows] = spsolve((gram + ridge).tocsc(), right)
        return multipliers

    def quote(self, prices: np.ndarray, **terms: Any) -> Reply:
        """One round at these prices. `terms` are the other fields of a Quote."""
        quotes = [Quote(prices[part.places], **terms) for part in self._parts]
        replies: list[Reply] = self.session.exchange(self._team, "respond", quotes)
        if len(replies) == 1:
            return replies[0]
        quantities, *by_agent, sensitivities, barriers, compliances = zip(*replies, strict=True)
        cost, pull_cost, pull, barrier = map(_joined, (*by_agent, barriers))
        sensitivity, order = None, self._order
        if sensitivities[0] is not None:
            sensitivity = sparse.block_diag(sensitivities, format="csr")[order][:, order]
        compliance = _joined(compliances)[self.ties.order] if self.ties else None  # type: ignore[index]
        quantities = np.concatenate(quantities)[order]
        return Reply(quantities, cost, pull_cost, pull, sensitivity, barrier, compliance)

    def ask(self, multipliers: np.ndarray, prices: np.ndarray | None = None, **terms: Any) -> State:
        """One round at the prices of these multipliers, which may be given if they are known."""
        prices = self.rows.prices(multipliers) if prices is None else prices
        reply = self.quote(prices, **terms)
        self.multipliers = multipliers
        activity = self.rows.activity(reply.quantities)
        shortfall = self.rows.shortfall(activity, multipliers)
        value = -np.inf if reply.cost is None else reply.cost.sum() + multipliers @ shortfall
        value += sum(each.sum() for each in (reply.pull_cost, reply.barrier) if each is not None)
        residual, observed = self._largest(shortfall), self.session.observed_cost
        return State(multipliers, reply, activity, shortfall, residual, value, observed, prices)

    def stop_if_infeasible(self, state: State, allowance: float = 0.0) -> None:
        """A dual value above the cost of every possible choice proves that none is feasible."""
        ceiling = self._ceiling + allowance
        if self.clears(state):
            return
        if state.dual_value > ceiling + 1e-6 * (abs(ceiling) + self.price_scale):
            raise Stop(Status.INFEASIBLE, "no prices can clear this market")
        if abs(state.multipliers).max(initial=0.0) > PRICE_CAP * self.price_scale:
            raise Stop(Status.INFEASIBLE, "prices grow without bound")

    def solution(self) -> Point:
        program = self.problem.compiled.program
        x, duals = np.zeros(program.size), np.zeros(program.row_count)
        books = self._team.call("books", [None] * len(self._parts))
        for part, private in zip(self._parts, books, strict=True):
            x[part.columns], duals[part.rows] = private
        self.rows.complete(x, duals, self.multipliers)
        return Point(x, duals)

    def _largest(self, shortfall: np.ndarray) -> float:
        return float(abs(shortfall * self.rows.unit).max(initial=0.0))

    def _start(self, tells_cost: bool, smooths: bool = False) -> None:
        split, rows, session = self.problem.by_participant, self.rows, self.session
        agents = np.unique(split.column_owner[rows.agent_columns])
        self._parts, briefs = [], []
        if self.start is not None:
            self.earlier_multipliers = rows.multipliers_at(self.start.duals)
        agents = np.setdiff1d(agents, list(self._policies))
        groups = np.array_split(agents, session.batches(len(agents))) if len(agents) else []
        for owners in (*groups, *(np.array([owner]) for owner in self._policies)):
            policy = self._policies.get(owners[0])
            columns, private = split.part(owners)
            columns = columns[rows.agent_columns[columns]]
            private = np.intersect1d(private, rows.private_rows, assume_unique=True)
            program = split.program.select(columns, private)
            traded = np.flatnonzero(np.isin(columns, rows.traded))
            self._parts.append(
                _Part(columns, private, np.searchsorted(rows.traded, columns[traded]))
            )
            brief = Brief(
                program,
                np.searchsorted(owners, split.column_owner[columns]),
                [split.owners[owner] for owner in owners],
                traded,
                session.solver,
                program.cost_unit / program.unit if session.own_tol else np.ones(program.size),
                tells_cost,
                smooths,
                None if self.start is None else self.start.x[columns],
                policy and policy.on(columns),
            )
            briefs.append(brief)
        self._order = np.argsort(np.concatenate([part.places for part in self._parts]))
        batches = list(map(_batch, briefs))
        if session.post.wants_units:
            mw = split.program.unit[rows.traded]
            per_mwh = self.price_unit / column_hours(self.problem, rows.traded)
            for batch, part in zip(batches, self._parts, strict=True):
                session.post.measure(
                    batch, **dict.fromkeys(("quantities", "spans"), mw[part.places])
                )
                session.post.measure(
                    batch, **dict.fromkeys(("prices", "marginal_costs"), per_mwh[part.places])
                )
        self._team = session.start(takers, briefs, batches)


def _batch(brief: Brief) -> Batch:
    columns, rows = brief.tied_part()
    tied, width = brief.tied_owner(columns, rows), len(columns)
    others = {"ties": tied[width:], "tie_sizes": tied, "compliance": tied}
    return Batch(brief.names, brief.owner[brief.traded], PER_AGENT, **others)


def _joined(parts: Sequence[np.ndarray | None]) -> np.ndarray | None:
    given = [part for part in parts if part is not None]
    return np.concatenate(given) if given else None


def _median_level(outline: Outline) -> float:
    """The median marginal cost that agents declared, by size."""
    levels, spans = abs(outline.marginal_costs), outline.spans
    priced = (levels > 0) & (spans > 0)
    if not priced.any():
        return 1.0
    return float(np.quantile(levels[priced], 0.5, weights=spans[priced], method="inverted_cdf"))
