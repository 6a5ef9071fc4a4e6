"""The coordinator of convex-hull pricing. This folder's `__init__` gives method and sources.

1. Column generation maximizes the dual function L(y), which gives the prices and a lower bound.
2. Branch and price finds a schedule x.
3. Each agent is awarded its part of it. The uplift is cost(x) − L(y).
"""

from collections.abc import Iterator
from math import inf
from time import perf_counter
from typing import Any

import numpy as np
from pydantic import Field

from ...errors import NotApplicable
from ...solvers.base import Point, Status
from ...solvers.registry import SubproblemFailure, choose
from ..algorithm import Algorithm, Options, Progress
from ..memory import Start
from ..messaging.scales import cost_scale, typical_price
from ..messaging.session import Session, Stop
from ..splitting.problem import Problem
from ..splitting.split import COUPLING
from .branch_and_price import Recovery
from .column_generation import Ascent
from .column_pool import Pool
from .restricted_master import Blend, Master
from .schedulers import FAR, Brief, Offer, Schedule, Scheduler

# The limits on effort were chosen on the days of pglib-uc in the benchmarks.
_SMALL = 200  # integer decisions; a unit has three in each period
_USUAL_GAP, _USUAL_EFFORT = 1e-4, 100
_SPARE_ROUNDS = 10
_WARM_RADIUS = 0.03  # of the typical price, around earlier prices
_LAST_ROUNDS = 12  # kept back for the last dispatch, and the award
_VISITS_A_ROUND = 3  # most branches need no round, but they too must end


class HullOptions(Options):
    gap: float | None = Field(
        None,
        ge=0,
        description="the search ends this near its bound; default: 0 if small, else 1e-4",
    )
    effort: int | None = Field(
        None,
        ge=0,
        description="with a schedule, it also ends near this many rounds; default: 100 if large",
    )


class Hull(Algorithm):
    name = "hull"
    method = "convex-hull pricing by Dantzig-Wolfe decomposition; branch and price"
    summary = "convex-hull prices and a schedule, for agents with integer decisions"
    Options = HullOptions
    typical_units = sealed = warm_starts = True
    pricing_rule = "hull"
    default_max_rounds = 5000

    def __init__(self, problem: Problem, options: Any, session: Session) -> None:
        super().__init__(problem, options, session)
        split = problem.by_participant
        problem.require_linear_rows()
        problem.require_separate_costs()
        problem.require_convex_costs()
        choose(split.program, session.solver)
        if session.faults.noise:
            raise NotApplicable("it needs exact schedules, which noise would make infeasible")
        program = split.program
        # The coordinator takes the operator's part into its own program, if that is linear.
        awkward = program.integer | (np.diff(program.cost_links.indptr) > 0)
        inside = [] if awkward[split.column_owner == split.operator].any() else [split.operator]
        self._own = np.flatnonzero(np.isin(split.column_owner, inside))
        self._rows = np.flatnonzero(np.isin(split.row_owner, [COUPLING, *inside]))
        self._agents = np.setdiff1d(split.column_owner, inside)
        if not len(self._agents):
            raise NotApplicable("it needs an agent besides the operator")
        self._ascent: Ascent | None = None
        self._recovery: Recovery | None = None
        self._awarded = False
        self._found: dict[str, Any] = {}

    def run(self) -> Iterator[Progress]:
        began, first, share = perf_counter(), np.zeros(len(self._rows)), 1.0
        if self.start is not None:
            first, share = self._earlier_duals(self.start), _WARM_RADIUS
        master = self._open()
        yield Progress(0.0, 1.0, iteration=False)
        yield Progress(float(self._ask(first).costs.sum()), 1.0)
        root = self._ascent = Ascent(master, self._ask, first, share * self._price)
        small = len(master.pool.decision_part) <= _SMALL
        spare = _SPARE_ROUNDS if small and not self.session.own_tol else 0
        yield from root.climb(self.session.tol, spare=spare)
        if root.hopeless:
            raise Stop(Status.INFEASIBLE, "prices grow without bound")
        self._found = {"bound_rounds": self.session.rounds, "bound_seconds": perf_counter() - began}

        recovery = self._recovery = Recovery(root, self._confine, self.session.tol, spare)
        gap, effort = self._targets(small)

        def go_on() -> bool:
            return self.session.rounds < effort and recovery.visits < _VISITS_A_ROUND * effort

        yield from recovery.search(gap, go_on)
        if effort > 0 and self.session.rounds + _LAST_ROUNDS <= self.session.max_rounds:
            yield from recovery.recombine(gap)
        if recovery.best is None:
            raise Stop(Status.INFEASIBLE, "blends of schedules meet the constraints, but none does")
        self.session.exchange(self._team, "award", self._shares(recovery.best), insist=True)
        self._awarded = True
        yield Progress(recovery.best.cost, root.gap, converged=True, iteration=False)

    def _earlier_duals(self, start: Start) -> np.ndarray:
        program, duals = self.problem.compiled.program, np.nan_to_num(start.duals)
        limit = np.where(duals > 0, program.row_lower, program.row_upper)
        return np.where(np.isfinite(limit), duals, 0.0)[self._rows]

    def _targets(self, small: bool) -> tuple[float, int]:
        """The gap and the rounds at which the search ends. A small one goes on to the optimum."""
        gap, effort = self.options.gap, self.options.effort
        if gap is None:
            gap = self.session.tol if small else _USUAL_GAP
        if effort is None:
            effort = self.session.max_rounds if small else _USUAL_EFFORT
        return gap, min(effort, self.session.max_rounds) - _LAST_ROUNDS

    def solution(self) -> Point:
        """The best schedule, or else the last blend, at the hull prices."""
        program = self.problem.compiled.program
        x, duals = np.full(program.size, np.nan), np.zeros(program.row_count)
        if self._ascent is not None and (blend := self._schedule() or self._ascent.blend):
            shares = [None] * len(self._columns) if self._awarded else self._shares(blend)
            books = self._team.call("books", shares)
            for columns, values in zip(self._columns, books, strict=True):
                x[columns] = values
            x[self._own], duals[self._rows] = blend.operator, self._ascent.centre
            far = abs(x - np.clip(0.0, program.lower, program.upper)) > FAR / 2
            if self._awarded and far.any():
                raise SubproblemFailure("a quantity grows without bound")
        return Point(np.where(program.integer & bool(self._schedule()), x.round(), x), duals)

    def details(self) -> dict[str, Any]:
        if self._ascent is None or self._ascent.bound == -inf:
            return {}
        compiled, bound = self.problem.compiled, self._ascent.bound
        found = {"dual_bound": compiled.model_objective(bound)}
        if self._schedule() is not None:
            cost = compiled.program.objective(self.solution().x)
            found["uplift"] = compiled.program.cost_unit * max(cost - bound, 0.0)
        return found | self._found

    def _schedule(self) -> Blend | None:
        return self._recovery.best if self._recovery else None

    def _open(self) -> Master:
        """Start the agents, who say in one round how they fall into independent parts."""
        split, briefs, self._columns = self.problem.by_participant, [], []
        program = split.program
        public = program.matrix[self._rows]
        is_traded = np.bincount(public.indices, minlength=program.size) > 0
        for owner in self._agents:
            columns, rows = split.part([owner])
            own, places = program.select(columns, rows), np.flatnonzero(is_traded[columns])
            briefs.append(Brief(split.owners[owner], own, places, self.session.solver))
            self._columns.append(columns)
        traded = [columns[is_traded[columns]] for columns in self._columns]
        operator = program.select(self._own, self._rows)
        trades = public[:, np.concatenate(traded)]
        self._team = self.session.start(Scheduler, briefs, [brief.name for brief in briefs])
        layouts = self.session.exchange(self._team, "layout", [None] * len(briefs), insist=True)

        self._price = typical_price([cost_scale(operator), *(each.cost_scale for each in layouts)])
        self._first_part = np.cumsum([0, *(layout.part_count for layout in layouts)])
        of_traded, of_decisions = zip(
            *(
                np.split(first + layout.parts, [len(own)])
                for first, layout, own in zip(self._first_part, layouts, traded, strict=False)
            ),
            strict=True,
        )
        self._traded_ends, self._decision_ends = (
            np.cumsum([len(each) for each in parts])[:-1] for parts in (of_traded, of_decisions)
        )
        pool = Pool(np.concatenate(of_traded), np.concatenate(of_decisions), self._first_part[-1])
        self._limits = self._told = np.outer([-inf, inf], np.ones(len(pool.decision_part)))
        self._master = Master(operator, trades, pool)
        return self._master

    def _ask(self, duals: np.ndarray) -> Schedule:
        """One round. Limits on an agent's decisions are sent when they change."""
        prices = np.split(self._master.prices(duals), self._traded_ends)
        now, before = (np.hsplit(each, self._decision_ends) for each in (self._limits, self._told))
        offers = [
            Offer(own, None if np.array_equal(limits, told) else limits)
            for own, limits, told in zip(prices, now, before, strict=True)
        ]
        self._told = self._limits
        answers = self.session.exchange(self._team, "schedule", offers, insist=True)
        schedule = Schedule(*map(np.concatenate, zip(*answers, strict=True)))
        self._master.pool.add(schedule)
        return schedule

    def _confine(self, limits: np.ndarray) -> None:
        self._limits = limits
        self._master.pool.confine(*limits)

    def _shares(self, blend: Blend) -> list[Any]:
        weights, ends = self._master.pool.by_round(blend.schedules, blend.weights), self._first_part
        return [weights[ends[k] : ends[k + 1]] for k in range(len(ends) - 1)]
