"""Coordinated trading of contingent contracts (Qin, Rajagopal and Varaiya, section III)."""

from collections.abc import Iterator
from itertools import combinations, cycle
from math import comb
from typing import Any, Literal

import numpy as np
from pydantic import Field

from ...errors import NotApplicable
from ...models.ownership import OPERATOR
from ...solvers.base import Point, Status
from ...solvers.registry import choose
from ..algorithm import Algorithm, Options, Progress
from ..priced_rows import PricedRows
from ..problem import Problem
from ..session import Session, Stop
from .curtailment import Curtailer
from .trade_ledger import TradeLedger
from .traders import Brief, Meeting, Traders


class TradingOptions(Options):
    variant: Literal["default", "paper"] = Field(
        "default", description="paper: only lines that bind now are announced"
    )
    groups: Literal["everyone", "random", "pairs"] = Field(
        "everyone", description="who meets to look for a trade"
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
    summary = "groups trade among themselves; the operator only curtails and announces"
    Options = TradingOptions
    default_tol = 1e-8
    default_max_rounds = 20_000
    typical_units = True

    def __init__(self, problem: Problem, options: Any, session: Session) -> None:
        super().__init__(problem, options, session)
        if problem.require_market().network != "dc":
            raise NotApplicable("it needs the dc network, on which injections decide the flows")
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
        self._everyone = np.unique(split.column_owner[self._columns])
        if not len(self._everyone) or OPERATOR in (split.owners[k] for k in self._everyone):
            raise NotApplicable("it needs participants whose injections decide all other variables")
        self._balances = np.flatnonzero(problem.balance_rows)
        if len(self._balances) < len(problem.compiled.model.balance):
            raise NotApplicable("it needs every bus's balance, and one is deactivated")

    def run(self) -> Iterator[Progress]:
        self._open()
        while not self._served:
            cheaply = self.options.groups == "everyone"
            yield self._trade(self._everyone, "cheaply" if cheaply else "evenly")
        idle, pairs = 0, comb(len(self._everyone), 2)
        for group in self._groups():
            progress = self._trade(group)
            idle = 0 if progress.iteration else idle + 1
            yield progress._replace(converged=bool(idle) and len(group) == len(self._everyone))
            if self.options.groups == "pairs" and idle >= pairs:
                break
        # No pair can trade. Whether a larger group could tells an optimum from a stall.
        if self._proposal(self._everyone) is not None:
            gain = self._team.call("books", [None])[0][-1] * self.problem.compiled.program.cost_unit
            raise Stop(
                Status.LIMIT,
                f"stalled: no pair can trade, but a larger group could gain {gain:.6g}",
            )
        yield self._progress(traded=False)._replace(converged=True)

    def _open(self) -> None:
        """Start from no trade at all, with the inelastic load unserved."""
        split, rows, options = self.problem.by_participant, self.rows, self.options
        brief = Brief(
            split.program.select(self._columns, rows.private_rows),
            split.column_owner[self._columns],
            self._traded,
            self.session.solver,
            options.epsilon and options.epsilon / split.program.cost_unit,
            self.session.tol,
        )
        self._team = self.session.host.start(Traders, [brief])
        self._unserved = split.program.row_lower[self._balances]
        activity = rows.activity(np.zeros(len(rows.traded))) - self._load_effect(self._unserved)
        self._operator = Curtailer(rows, activity, memory=options.variant == "default")
        self._ledger = TradeLedger(self.problem, rows.traded, options.load_value)
        self._cost, self._priced = (
            brief.program.objective(np.zeros(len(self._columns))),
            np.empty(0, dtype=int),
        )
        # Until one trade passes whole, loads are short and units may be below their limits.
        self._served = False

    def _groups(self) -> Iterator[np.ndarray]:
        everyone, random = self._everyone, np.random.default_rng(self.session.seed)
        if self.options.groups == "pairs" and len(everyone) > 2:
            yield from cycle(random.permutation(list(combinations(everyone, 2))))
        while self.options.groups == "random" and len(everyone) > 2:
            yield random.choice(everyone, random.integers(2, len(everyone) + 1), replace=False)
        while True:
            yield everyone

    def _load_effect(self, served: np.ndarray) -> np.ndarray:
        return self.rows.change_by_limits(self._balances, served)

    def _proposal(self, group: np.ndarray, serve: str | None = None) -> np.ndarray | None:
        """One round: the announcement goes out, and a trade may come back."""
        told = self._operator.announce()
        needed = self._load_effect(self._unserved)[told.rows]
        meeting = Meeting(group, told.vectors, told.lower - needed, told.upper - needed, serve)
        (change,) = self.session.exchange(self._team, "propose", [meeting], insist=True)
        if len(group) == len(self._everyone):
            self._priced = told.rows
        return change

    def _trade(self, group: np.ndarray, serve: str | None = None) -> Progress:
        change = self._proposal(group, serve)
        if change is None:
            return self._progress(traded=False)
        effect = self.rows.change(change) + self._load_effect(self._unserved)
        gammas, by_column, by_balance = self._curtail(change, self._operator.shares(effect, effect))
        accepted, served = by_column[self._traded] * change, by_balance * self._unserved
        self._operator.activity += self.rows.change(accepted) + self._load_effect(served)
        (rises,) = self._team.call("settle", [by_column])  # γ travels with the announcement
        self.session.numbers_sent += len(gammas)
        proposed, self._unserved = (change, self._unserved), self._unserved - served
        self._cost += rises.sum()
        self._served |= gammas.min() == 1
        self._ledger.record(proposed, (accepted, served), gammas, rises, self._unserved)
        return self._progress(traded=True)

    def _curtail(self, change: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, ...]:
        """γ, one or one per scenario, and the γ of each column and of each balance."""
        problem = self.problem
        if self.options.curtailment == "hybrid" and not problem.added_rows.any():
            of_column, of_row = problem.scenario_numbers
            if not np.any(abs(change[of_column[self.rows.traded] < 0]) > 1e-9):
                gammas = self._operator.by_scenario(shares, of_column, of_row)
                own = of_column[self._columns]
                by_column = np.where(own < 0, gammas.min(), gammas[own])
                return gammas, by_column, gammas[of_row[self._balances]]
        gamma = shares.min(initial=1.0)
        return tuple(np.full(n, gamma) for n in (1, len(self._columns), len(self._balances)))

    def _progress(self, traded: bool) -> Progress:
        compiled = self.problem.compiled
        in_base = compiled.rows_in_base[self._balances]
        return Progress(float(self._cost), float(abs(self._unserved) @ in_base), iteration=traded)

    def solution(self) -> Point:
        """Prices are the duals of the last search by everyone, spread by the loading vectors."""
        program, rows = self.problem.compiled.program, self.rows
        x, duals, multipliers = (
            np.zeros(program.size),
            np.zeros(program.row_count),
            np.zeros(len(rows)),
        )
        x[self._columns], duals[rows.private_rows], found, _ = self._team.call("books", [None])[0]
        if len(found) == len(self._priced):
            multipliers[self._priced] = found
        rows.complete(x, duals, multipliers, (self._balances, -self._unserved))
        self._point = Point(x, duals)
        return self._point

    def details(self) -> dict[str, Any]:
        tables = self._ledger.tables(self._point)
        unserved = tables["ledger"]["unserved_mwh"].iloc[-1] if len(tables["ledger"]) else 0.0
        return {"trades": len(tables["ledger"]), "unserved_mwh": float(unserved), **tables}
