"""Iterative bid adjustment in a Bertrand game: Algorithm 1 of Cherukuri and Cortés.

Generator n has the cost a x² + c x and bids one price b. In each round,

    the operator solves (3), the DC-OPF with bids for costs, and requests x from each;
    the generator would like to make q = argmax b q − cost(q), and sets b ← max(b + β (x − q), 0).

The bids approach the efficient Nash equilibrium (7). The default takes β = 4a/(k+1) in round k.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import count
from math import ceil
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat
from scipy import sparse

from ...errors import InputError, NotApplicable, some, unknown
from ...models.market import Market
from ...solvers.base import Point
from ...solvers.program import Program
from ...solvers.registry import choose, prepare, solve_for
from ..algorithm import Algorithm, Options, Progress
from ..messaging.disclosure import Limits, pooled
from ..messaging.faults import COORDINATOR, Message
from ..messaging.message_layer import Batch
from ..messaging.scales import pooled_by_neighbours
from ..messaging.session import Session
from ..splitting.problem import Problem
from . import bidding_theory as theory
from .bidders import Bidders, Brief, Costs, Request, Rule

_EVERY_BID_KEPT = 2000  # rounds; later ones are thinned
_OPERATOR = "the operator"


class BiddingOptions(Options):
    variant: Literal["default", "paper"] = Field("default", description="paper: constant steps")
    steps: Literal["constant", "diminishing", "per-generator"] | None = Field(
        None, description="β, β/k, or 4a/(k+1) from each generator's own cost"
    )
    step: PositiveFloat | dict[str | int, PositiveFloat] | None = Field(
        None, description="β in $/MWh per MW, for all or by generator"
    )
    radius: PositiveFloat | None = Field(None, description="r of Theorem 5.2; β is at most B(r)")
    first_bids: list[float] | None = Field(None, description="$/MWh; default: marginal costs")
    rules: dict[str | int, Rule] = Field(
        default_factory=dict, description="Python only: a generator's own rule, by its name"
    )
    nash_check: bool = Field(True, description="find each generator's gain from another bid")


class Bidding(Algorithm):
    name = "bidding"
    method = "iterative bid adjustment (Bertrand competition)"
    summary = "strategic generators adjust price bids to the operator's requests"
    Options = BiddingOptions
    typical_units = sealed = measures_messages = True

    @classmethod
    def limits(cls, options: Any) -> tuple[float, int]:
        return 5e-4, 1000 if _steps(options) == "constant" else 100_000

    def __init__(self, problem: Problem, options: Any, session: Session) -> None:
        super().__init__(problem, options, session)
        market, compiled = problem.require_market(), problem.compiled
        program = compiled.program
        problem.require_linear_constraints()
        if len(market.timelines) > 1 or market.contracts:
            raise NotApplicable("it needs a market without scenarios or contracts")
        keys = (key for _, _, key in market.each("generators"))
        self._columns = columns = compiled.columns(compiled.model.p[key] for key in keys)
        if not len(columns) or np.any(columns < 0):
            raise NotApplicable("it needs generators, none of them fixed")
        others = np.setdiff1d(np.flatnonzero(program.has_cost), columns)
        if len(others) or program.terms or np.any(np.diff(program.cost_links.indptr) > 1):
            cause = f", and {compiled.variables[others[0]].name} has a cost" if len(others) else ""
            raise NotApplicable(f"it needs inelastic demand and costs a x² + c x{cause}")
        self._mw = program.unit[columns]
        self._money = program.cost_unit
        self._hours = _hours(market)
        problem.require_convex_costs()
        if _steps(options) != "per-generator":
            problem.require_strict_convexity(columns, "bidding.steps=per-generator")
        self._load = float(
            program.row_lower[problem.balance_rows] @ program.row_unit[problem.balance_rows]
        )
        choose(program.without_objective(), session.solver)
        self._briefing(np.ones(2))  # to refuse wrong options now

    def run(self) -> Iterator[Progress]:
        session, steps = self.session, _steps(self.options)
        self._operator = prepare(self._operators_problem(), session.solver)
        groups = np.array_split(np.arange(len(self._mw)), session.batches(len(self._mw)))
        self._start(groups)

        def bids_after(requests: list[Any]) -> np.ndarray:
            replies = session.exchange(self._team, "bid", [Request(each) for each in requests])
            return np.concatenate([reply.bids for reply in replies])

        self._bids = bids_after(self._nothing)
        self._history, self._move = [(1, *self._bids)], np.nan
        mean = np.zeros(len(self._bids))
        for k in count(2):
            requested = self._dispatch(self._bids)
            # What the mean of its earlier requests costs the operator beyond its best dispatch:
            # with per-generator steps this bounds the gap, which small moves alone do not.
            close = steps != "per-generator" or bool(self.options.rules)
            per_mw = self._bids * self._hours
            close |= per_mw @ (mean - requested) <= session.tol / 10 * abs(per_mw @ mean)
            if (
                k > 3
                and close
                and self._distance_left(k - 2) <= session.tol * abs(self._bids).mean()
            ):
                if not any(session.ages):
                    break
                session.wait_next_time()
            mean = mean + 2 / k * (requested - mean)
            bids = bids_after([requested[group] for group in groups])
            self._move, self._bids = float(np.linalg.norm(bids - self._bids)), bids
            if k % ceil(k / _EVERY_BID_KEPT) ** 2 == 0:
                self._history.append((k, *bids))
            progress = Progress(session.observed_cost / self._money, self._move)
            yield progress
        session.exchange(self._team, "quantities", self._nothing, insist=True)
        yield progress._replace(converged=True, iteration=False)

    def solution(self) -> Point:
        """The feasible dispatch nearest to what generators state, at the last bids' prices."""
        self._stated = np.concatenate(self._team.call("quantities", self._nothing))
        program, stated = self._operator.program, self._stated / self._mw
        held = program.with_rows(
            sparse.eye_array(program.size, format="csr")[self._columns], stated, stated
        )
        nearest = held.with_slacks(np.arange(program.row_count, held.row_count))
        x = solve_for(_OPERATOR, prepare(nearest, self.session.solver)).x[: program.size]
        self._accepted = x[self._columns] * self._mw
        duals = solve_for(_OPERATOR, self._operator, self._spread(self._bids)).duals
        return Point(x, np.bincount(self._model_rows, duals))

    @staticmethod
    def beside_reference(details: dict[str, Any], reference: Any) -> None:
        """The efficient bids (7): each generator's marginal cost at the optimum."""
        compiled, point = reference._solution()
        program, columns = compiled.program, compiled.columns(compiled.model.p.values())
        efficient = (program.gradient(point.x) * program.cost_unit / program.unit)[columns]
        efficient /= _hours(compiled.model.market)
        details["bids"]["efficient_bid"] = efficient
        distance = np.linalg.norm(details["bids"]["bid"] - efficient)
        details["distance_to_efficient_bids"] = float(distance)

    def details(self) -> dict[str, Any]:
        costs, bids, x = self._costs(), self._bids, self._accepted
        table = pd.DataFrame(
            [(unit.name, unit.bus, at.period) for unit, at, _ in self._units],
            columns=["name", "bus", "period"],
        ).assign(
            bid=bids, stated_mw=self._stated, p_mw=x, payoff=self._hours * (bids * x - costs.at(x))
        )
        found: dict[str, Any] = {"failed_premises": "; ".join(self._failed_premises()) or "none"}
        if self.options.nash_check:
            best = [theory.best_payoff(n, bids, costs, self._dispatch) for n in range(len(bids))]
            table["nash_gain"] = np.maximum(self._hours * best - table["payoff"], 0.0)
            found["largest_nash_gain"] = float(table["nash_gain"].max())
        step = self._briefing(self._curvatures).step
        if _steps(self.options) == "constant" and np.ptp(step) == 0 and costs.a.min() > 0:
            shape = (costs.a.min(), costs.a.max(), self._load)
            r = max(self.options.radius or 0.0, theory.least_r(step[0], *shape))
            if r < np.inf:
                found["r"], found["step_bound"] = r, theory.step_bound(r, *shape)
                found["guaranteed_radius"] = theory.guaranteed_radius(r, *shape)
                found["stopping_distance"] = theory.stopping_distance(self._move, step[0], shape[1])
        labels = [
            f"{u.name}" + f" t{at.period}" * (at.case.periods > 1) for u, at, _ in self._units
        ]
        history = pd.DataFrame(self._history, columns=["round", *labels])
        return found | {"bids": table, "bid_history": history}

    @property
    def _units(self) -> list[Any]:
        return list(self.problem.require_market().each("generators"))

    def _costs(self) -> Costs:
        """For the generators' briefs and for the findings. The operator never has them."""
        program, columns, mw = self.problem.compiled.program, self._columns, self._mw
        hourly = self._money / self._hours
        return Costs(
            hourly * program.quadratic.diagonal()[columns] / (2 * mw**2),
            hourly * program.linear[columns] / mw,
            program.lower[columns] * mw,
            program.upper[columns] * mw,
        )

    def _operators_problem(self) -> Program:
        """Its own part, and the limits that participants send along with their first bids."""
        split = self.problem.by_participant
        owners = [owner for owner in range(len(split.owners)) if owner != split.operator]
        parts = [split.part([owner]) for owner in owners]
        arrived = self.session.deliver(
            Message(
                split.owners[owner], COORDINATOR, "limits", Limits.of(split.program.select(*part))
            )
            for owner, part in zip(owners, parts, strict=True)
        )
        told, program = pooled([message.value for message in arrived]), split.operators_view()
        columns, rows = map(np.concatenate, zip(*parts, strict=True))
        self._model_rows = np.append(np.arange(program.row_count), rows)
        program.lower[columns], program.upper[columns] = told.lower, told.upper
        placed = told.matrix @ sparse.eye_array(program.size, format="csr")[columns]
        return program.with_rows(placed, told.row_lower, told.row_upper)

    def _start(self, groups: list[np.ndarray]) -> None:
        split, self._curvatures = self.problem.by_participant, self._curvature_range()
        brief = self._briefing(self._curvatures)
        self._least_step, self._largest_a = float(brief.step.min()), float(self._curvatures[1])
        batches = []
        for group in groups:
            owners, owner = np.unique(split.column_owner[self._columns[group]], return_inverse=True)
            batches.append(Batch([split.owners[k] for k in owners], owner))
            self.session.post.measure(batches[-1], bids=1.0, requests=1.0, quantities=1.0)
        self._nothing = [None] * len(groups)
        self._team = self.session.start(Bidders, [brief.of(group) for group in groups], batches)

    def _curvature_range(self) -> np.ndarray:
        """The least and the largest a, which set a common step. Remark 5.4 lets the operator know
        them. They pass from one company to the next, so that it learns no other."""
        if _steps(self.options) == "per-generator":
            return np.ones(2)
        split, a = self.problem.by_participant, self._costs().a
        owner = split.column_owner[self._columns]
        ranges = {COORDINATOR: np.array([np.inf, 0.0])}
        ranges |= {
            split.owners[k]: np.array([a[owner == k].min(), a[owner == k].max()])
            for k in np.unique(owner)
        }
        chain = {name: list(ranges)[k + 1 : k + 2] for k, name in enumerate(ranges)}

        def widest(first: np.ndarray, second: np.ndarray) -> np.ndarray:
            return np.array([min(first[0], second[0]), max(first[1], second[1])])

        return pooled_by_neighbours(self.session, "curvature_range", ranges, chain, widest)

    def _distance_left(self, turn: int) -> float:
        """Remark 5.4. A small step makes small moves however far the equilibrium is."""
        steps = _steps(self.options)
        if steps == "per-generator":
            return self._move
        step = self._least_step / (turn if steps == "diminishing" else 1)
        return theory.stopping_distance(self._move, step, self._largest_a)

    def _spread(self, bids: np.ndarray) -> np.ndarray:
        """As the costs of the operator's program."""
        costs = bids * self._hours * self._mw / self._money
        return np.bincount(self._columns, costs, self._operator.program.size)

    def _dispatch(self, bids: np.ndarray) -> np.ndarray:
        """Problem (3): the same model with the bids in place of the costs."""
        solution = solve_for(_OPERATOR, self._operator, self._spread(bids))
        return solution.x[self._columns] * self._mw

    def _briefing(self, curved: np.ndarray) -> Brief:
        options, costs = self.options, self._costs()
        names = [str(unit.name) for unit, _, _ in self._units]
        steps = options.step if isinstance(options.step, dict) else {}
        steps, rules = ({str(k): v for k, v in given.items()} for given in (steps, options.rules))
        for name in {*steps, *rules} - set(names):
            raise InputError(f"bidding: {unknown('generator', name, names)}")
        first = options.first_bids
        if first is None:
            first = costs.marginal(np.clip(self._load / len(names), costs.low, costs.high))
        elif len(first) != len(names):
            raise InputError(f"bidding.first_bids has {len(first)} bids, and needs {len(names)}")
        largest = np.inf
        if options.radius:
            largest = theory.step_bound(options.radius, curved.min(), curved.max(), self._load)
        if isinstance(options.step, float):
            common = options.step
        elif options.radius:
            common = largest
        else:
            common = 4 * curved.max() if _steps(options) == "diminishing" else curved.min() / 10
        return Brief(
            costs,
            names,
            np.array(first, dtype=float),
            _steps(options),
            np.minimum([steps.get(name, common) for name in names], largest),
            {n: rules[name] for n, name in enumerate(names) if name in rules},
            self._hours,
        )

    def _failed_premises(self) -> Iterator[str]:
        """Those of Corollary 4.3, under which the efficient Nash equilibrium is unique."""
        case, costs = self.problem.require_market().case, self._costs()
        units = np.array([str(unit.name) for unit, _, _ in self._units])
        at_bus = Counter(unit.bus for unit in case.generators)
        near = 1e-3 * abs(self._load) / len(units)
        lonely = [bus.name for bus in case.buses if at_bus[bus.name] < 2]
        if lonely:
            yield f"two generators per bus (fewer at bus {some(lonely)})"
        for premise, fails in (
            ("all running", self._accepted < costs.low + near),
            ("below their upper limits", self._accepted > costs.high - near),
            ("strictly convex costs", costs.a == 0),
        ):
            if fails.any():
                yield f"{premise} (not generator {some(list(dict.fromkeys(units[fails])))})"


def _hours(market: Market) -> np.ndarray:
    return np.array([at.weight for _, at, _ in market.each("generators")])


def _steps(options: BiddingOptions) -> str:
    return options.steps or ("constant" if options.variant == "paper" else "per-generator")
