"""Coordinated trading of contingent contracts (Qin, Rajagopal and Varaiya, section III).

From injections p that the network can carry, a group proposes a balanced trade Δ, with one value
for each scenario, that raises its members' expected welfare. The operator sets

    p ← p + γ Δ,    with γ the largest share up to 1 that keeps H p within the line limits,

where H holds the PTDFs, or loading vectors. It announces the rows h of H that then bind, and the
next trade must have h·Δ ≤ 0. When no group can gain, p is the optimal dispatch.
"""

from collections.abc import Iterator
from itertools import combinations, cycle
from math import comb, sqrt
from typing import Any, Literal

import numpy as np
from pydantic import Field
from scipy import sparse

from ...errors import NotApplicable
from ...solvers.base import Point, Status
from ...solvers.registry import choose
from ..algorithm import Algorithm, Options, Progress
from ..hosts.in_process import Team
from ..messaging.faults import COORDINATOR, Message
from ..messaging.session import Session, Stop
from ..sensitivities.ptdf import PricedRows
from ..splitting.problem import Problem
from .curtailment import Curtailer
from .matching import Layout, Match, Quotes, match
from .trade_ledger import TradeLedger
from .traders import Brief, Directions, Meeting, Traders


class TradingOptions(Options):
    variant: Literal["default", "paper"] = Field(
        "default", description="paper: only lines that bind now are announced"
    )
    groups: Literal["everyone", "small", "random", "pairs"] = Field(
        "everyone", description="who meets to look for a trade; everyone is a pooled solve"
    )
    curtailment: Literal["uniform", "hybrid"] = Field(
        "uniform", description="hybrid: by scenario, where no day-ahead participant trades"
    )
    epsilon: float | None = Field(
        None, gt=0, description="the least gain of a trade, in $; default: --tol times the turnover"
    )
    load_value: float = Field(
        1000.0, gt=0, description="$/MWh at which the ledger values inelastic load"
    )


class Trading(Algorithm):
    name = "trading"
    method = "coordinated multilateral trading"
    summary = "groups trade among themselves; the operator only curtails and announces"
    Options = TradingOptions
    default_tol = 1e-8
    default_max_rounds = 20_000
    typical_units = sealed = warm_starts = True

    _team: Team

    def __init__(self, problem: Problem, options: Any, session: Session) -> None:
        super().__init__(problem, options, session)
        if not problem.require_market().traits.has_ptdf:
            raise NotApplicable("it needs the dc network, on which injections decide the flows")
        if problem.require_market().contracts:
            raise NotApplicable("it needs a pool, in which it makes its own contracts; try peers")
        if session.faults.noise:
            raise NotApplicable(
                "a noisy trade is unbalanced, so the operator would refuse them all"
            )
        problem.require_linear_constraints()
        problem.require_convex_costs()
        problem.require_separate_costs()
        split = problem.by_participant
        choose(split.program, session.solver)
        self.rows = rows = PricedRows(split, problem.added_rows)
        self._columns = np.flatnonzero(rows.agent_columns)
        self._traded = np.searchsorted(self._columns, rows.traded)
        owners = np.unique(split.column_owner[self._columns])
        if not len(owners) or split.operator in owners:
            raise NotApplicable("it needs participants whose injections decide all other variables")
        self._balances = np.flatnonzero(problem.balance_rows)
        if len(self._balances) < len(problem.compiled.model.balance):
            raise NotApplicable("it needs every bus's balance, and one is deactivated")
        self._everyone = [split.owners[owner] for owner in owners]
        column_owner = split.column_owner[self._columns]
        row_owner = split.row_owner[rows.private_rows]
        self._layout = Layout(
            {split.owners[owner]: np.flatnonzero(column_owner == owner) for owner in owners},
            {split.owners[owner]: np.flatnonzero(row_owner == owner) for owner in owners},
            sparse.eye_array(len(self._columns), format="csr")[self._traded],
        )
        self._hybrid = options.curtailment == "hybrid" and not problem.added_rows.any()
        self._match: Match | None = None

    def run(self) -> Iterator[Progress]:
        self._open()
        everyone, groups = self._everyone, self.options.groups
        while not self._served:
            yield self._trade(everyone, "cheaply" if groups == "everyone" else "evenly")
        if groups == "small":
            yield from self._in_small_groups()
        idle, pairs = 0, comb(len(everyone), 2)
        for group in self._groups():
            progress = self._trade(group)
            idle = 0 if progress.iteration else idle + 1
            yield progress._replace(converged=bool(idle) and len(group) == len(everyone))
            if groups == "pairs" and idle >= pairs:
                break
        # No pair can trade. Whether a larger group could tells an optimum from a stall.
        if self._meet(everyone):
            gain = self._team.call("books", [None])[0][-1] * self._money
            raise Stop(
                Status.LIMIT,
                f"stalled: no pair can trade, but a larger group could gain {gain:.6g}",
            )
        yield self._progress(traded=False)._replace(converged=True)

    def _in_small_groups(self) -> Iterator[Progress]:
        """Those who have traded post new quotes, until no direction of trade is worth a meeting."""
        session, group = self.session, self._everyone
        quotes: dict[str, Quotes] = {}
        while True:
            session.begin_round()
            (posted,) = self._team.call("post_quotes", [group])
            quotes |= {message.sender: message.value for message in session.deliver(posted)}
            told = self._operator.announce()
            self._match, self._priced = match(quotes, self._layout, told), told.rows
            dearest = max(abs(each.marginal_costs).max(initial=0.0) for each in quotes.values())
            price = max(abs(self._match.multipliers).max(initial=0.0), 1e-4 * dearest)
            # The gain is second order in the rate, so that gets about the root of the tolerance.
            if self._match.rate <= sqrt(session.tol) / 10 * price:
                yield self._progress(traded=False)._replace(converged=True)
            progress = self._trade(group := self._match.group)
            yield progress._replace(converged=not progress.iteration)

    def _open(self) -> None:
        """Start from no trade at all, with the inelastic load unserved."""
        problem, rows, options = self.problem, self.rows, self.options
        program = problem.compiled.program
        self._money, self._scenarios = program.cost_unit, problem.scenario_numbers
        self._in_base = problem.compiled.rows_in_base[self._balances]
        epsilon = 0.0 if options.groups == "small" else None  # there the quotes decide
        brief = Brief(
            program.select(self._columns, rows.private_rows),
            self._layout,
            self._scenarios[0][self._columns],
            self.session.solver,
            options.epsilon / self._money if options.epsilon else epsilon,
            self.session.tol,
        )
        self._unserved = program.row_lower[self._balances]
        activity = rows.activity(np.zeros(len(rows.traded))) - self._load_effect(self._unserved)
        self._operator = Curtailer(rows, activity, memory=options.variant == "default")
        if self.start is not None:  # trades start from none, but the lines that bound are known
            self._operator.remember((rows.multipliers_at(self.start.duals) != 0) & ~rows.equality)
        self._ledger = TradeLedger(problem, rows.traded, self._columns, options.load_value)
        self._cost = brief.program.objective(np.zeros(len(self._columns)))
        self._priced, self._largest_group = np.empty(0, dtype=int), 0
        # Until one trade passes whole, loads are short and units may be below their limits.
        self._served = False
        self._team = self.session.start(Traders, [brief], ["the participants"])

    def _groups(self) -> Iterator[list[str]]:
        everyone, random = self._everyone, np.random.default_rng(self.session.seed)
        if self.options.groups == "pairs" and len(everyone) > 2:
            yield from cycle(random.permutation(list(combinations(everyone, 2))).tolist())
        while self.options.groups == "random" and len(everyone) > 2:
            size = random.integers(2, len(everyone) + 1)
            yield sorted(random.choice(everyone, size, replace=False).tolist(), key=everyone.index)
        while True:
            yield everyone

    def _load_effect(self, served: np.ndarray) -> np.ndarray:
        return self.rows.change_by_limits(self._balances, served)

    def _meet(self, group: list[str], serve: str | None = None) -> list[Message]:
        """One round: the announcement goes out, the group pools, and a trade may come back."""
        session, told = self.session, self._operator.announce()
        session.begin_round()
        needed = self._load_effect(self._unserved)[told.rows]
        directions = Directions(told.vectors, told.lower - needed, told.upper - needed)
        (disclosed,) = self._team.call("disclose", [Meeting(group, serve)])
        inbox = session.deliver(
            [Message(COORDINATOR, group[0], "directions", directions), *disclosed]
        )
        (proposed,) = self._team.call("propose", [Meeting(group, serve, inbox)])
        if len(group) == len(self._everyone) and self._match is None:
            self._priced = told.rows
        if serve != "evenly":
            self._largest_group = max(self._largest_group, len(group))
        return session.deliver(proposed)

    def _trade(self, group: list[str], serve: str | None = None) -> Progress:
        proposed = self._meet(group, serve)
        if not proposed:
            return self._progress(traded=False)
        to_operator, *to_members = proposed
        place = self._layout.traded[
            :, np.concatenate([self._layout.columns[name] for name in group])
        ]
        change = np.zeros(len(self._traded))
        change[np.diff(place.indptr) > 0] = to_operator.value
        effect = self.rows.change(change) + self._load_effect(self._unserved)
        gammas, by_column, by_balance = self._curtail(change, self._operator.shares(effect, effect))
        accepted, served = by_column * change, by_balance * self._unserved
        self._operator.activity += self.rows.change(accepted) + self._load_effect(served)
        to_members += self.session.deliver(
            Message(COORDINATOR, name, "gamma", gammas) for name in group
        )
        (rises,) = self._team.call("settle", [Meeting(group, serve, to_members)])
        asked, self._unserved = (change, self._unserved), self._unserved - served
        self._cost += rises.sum()
        self._served |= gammas.min() == 1
        self._ledger.record(asked, (accepted, served), gammas, rises, self._unserved, len(group))
        return self._progress(traded=True)

    def _curtail(self, change: np.ndarray, shares: np.ndarray) -> tuple[Any, Any, Any]:
        """γ, one or one per scenario, and the γ of each traded column and of each balance."""
        of_column, of_row = self._scenarios
        own = of_column[self.rows.traded]
        if self._hybrid and not np.any(abs(change[own < 0]) > 1e-9):
            gammas = self._operator.by_scenario(shares, of_column, of_row)
            return gammas, np.append(gammas, gammas.min())[own], gammas[of_row[self._balances]]
        gamma = shares.min(initial=1.0)
        return np.array([gamma]), gamma, gamma

    def _progress(self, traded: bool) -> Progress:
        unserved = abs(self._unserved) @ self._in_base
        return Progress(float(self._cost), float(unserved), iteration=traded)

    def solution(self) -> Point:
        """Prices are the duals of the last search by everyone, or of the last matching."""
        program, rows = self.problem.compiled.program, self.rows
        x, duals, multipliers = map(np.zeros, (program.size, program.row_count, len(rows)))
        x[self._columns], own_duals, found, _ = self._team.call("books", [None])[0]
        if self._match is not None:
            own_duals, found = own_duals.copy(), self._match.multipliers
            for name, places in self._layout.rows.items():
                own_duals[places] = self._match.duals[name]
        duals[rows.private_rows] = own_duals
        if len(found) == len(self._priced):
            multipliers[self._priced] = found
        rows.complete(x, duals, multipliers, (self._balances, -self._unserved))
        return Point(x, duals)

    def findings(self, run: Any) -> dict[str, Any]:
        tables = self._ledger.tables(self.problem, run._solution()[1])
        unserved = tables["ledger"]["unserved_mwh"].iloc[-1] if len(tables["ledger"]) else 0.0
        pooling = (
            f"groups of up to {self._largest_group} of {len(self._everyone)} pooled their costs"
        )
        if self._largest_group == len(self._everyone):
            pooling = "everyone pooled their costs, so this is a pooled solve"
        found = {"trades": len(tables["ledger"]), "unserved_mwh": float(unserved)}
        return found | {"pooling": pooling, "largest_group": self._largest_group, **tables}
