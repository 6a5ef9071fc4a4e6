"""Rules for pricing one schedule that has integers, and the uplift that each leaves to pay.

At prices y, a participant's lost opportunity is its best profit less its profit on the schedule.
The operator's includes what it pays for more than a limit needs, such as spare reserve. All of
them sum to the schedule's cost less the dual function at y, which hull prices make largest.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...clock import TimeUp, seconds_left, stage
from ...decompositions.splitting.problem import Problem
from ...decompositions.splitting.split import COUPLING
from ...models.commitment_tables import products_of
from ...models.ownership import OPERATOR
from ...models.tables import table
from ...solvers.base import Point
from ...solvers.program import Program
from ...solvers.registry import prepare, solve_or_retry
from ..tables.times import with_times
from .best_replies import BestReplies

FIXED, RELAXED, HULL = "fixed", "relaxed", "hull"


class Accounts(NamedTuple):
    """For each owner, and last the operator if it owns nothing. In the program's units."""

    payments: np.ndarray
    costs: np.ndarray
    lost: np.ndarray  # NaN where the best reply is not known


def can_be_priced(problem: Problem) -> bool:
    """Whether it has integers, owners, and best replies that can be found exactly."""
    program = problem.compiled.program
    if not (program.integer.any() and problem.has_owners):
        return False
    simple = not program.terms and program.convex_quadratic
    return simple and problem.by_participant.shared_cost() is None


class PricingRules:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._split = problem, problem.at_prices
        self.replies = BestReplies(self._split)
        self._program = problem.compiled.program
        self.owners = list(dict.fromkeys([*self._split.owners, OPERATOR]))
        self.note = ""  # for the message of a result that lacks a rule
        self._best: dict[bytes, np.ndarray] = {}

    def standard_duals(
        self, x: np.ndarray, fixed: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """With the schedule's integers fixed, unless already known, and with them relaxed."""
        if fixed is None and (point := optimum_of(self._program.with_integers_at(x))):
            fixed = point.duals
        found = {FIXED: fixed, RELAXED: self.relaxed.duals if self.relaxed else None}
        return {rule: duals for rule, duals in found.items() if duals is not None}

    def accounts(self, x: np.ndarray, duals: np.ndarray) -> Accounts:
        program, owner, count = self._program, self._split.column_owner, len(self.owners)
        duals = np.where(self._split.row_owner == COUPLING, duals, 0.0)
        prices = duals @ program.matrix
        payments = np.bincount(owner, prices * x, count)
        costs = np.bincount(owner, program.costs(x), count)
        lost = np.maximum(self._best_profits(prices) - (payments - costs), 0.0)
        limits = np.where(duals > 0, program.row_lower, program.row_upper)
        spare = np.where(np.isfinite(limits), program.activity(x) - limits, 0.0)
        lost[self.owners.index(OPERATOR)] += max(duals @ spare, 0.0)
        return Accounts(payments, costs, lost)

    def tables(
        self, x: np.ndarray, rules: Mapping[str, np.ndarray], settlement: pd.DataFrame
    ) -> dict[str, pd.DataFrame]:
        compiled, money = self._problem.compiled, self._program.cost_unit
        # The program has no constants, so a market's own books know the costs better.
        booked = settlement.groupby("company")["cost"].sum()
        if not set(self._split.owners) - {OPERATOR} <= set(booked.index):
            booked = booked.iloc[:0]
        totals, uplifts, prices = [], [], []
        for rule, duals in rules.items():
            payments, costs, lost = (money * each for each in self.accounts(x, duals))
            costs = np.array([booked.get(*pair) for pair in zip(self.owners, costs, strict=True)])
            profits = payments - costs
            whole = np.maximum(-profits, 0.0) * (np.array(self.owners) != OPERATOR)
            amounts = (self.owners, payments, costs, profits, whole, lost)
            uplifts += [(rule, *row) for row in zip(*amounts, strict=True)]
            bound = compiled.model_objective(self._program.objective(x) - lost.sum() / money)
            totals.append((rule, bound, whole.sum(), lost.sum()))
            prices += [(rule, *row) for row in self._prices(duals)]
        found: dict[str, Any] = {"pricing_rules": totals, "uplifts": uplifts, "rule_prices": prices}
        tables = {name: table(name, rows) for name, rows in found.items()}
        return with_times(tables, self._problem.market)

    @cached_property
    def relaxed(self) -> Point | None:
        """On a large day it can take longer than all else, and no verdict needs it."""
        try:
            with stage("solving the relaxation", seconds_left() / 2):
                return optimum_of(self._program.relaxed())
        except TimeUp:
            self.note = f"no time was left for the {RELAXED} rule"
            return None

    def _best_profits(self, prices: np.ndarray) -> np.ndarray:
        """They do not depend on the schedule, so each set of prices is answered once."""
        if (key := prices.tobytes()) not in self._best:
            x = self.replies.at(prices)
            profits = prices * x - self._program.costs(x)
            self._best[key] = np.bincount(self._split.column_owner, profits, len(self.owners))
        return self._best[key]

    def _prices(self, duals: np.ndarray) -> list[tuple[object, ...]]:
        compiled = self._problem.compiled
        if self._problem.market:
            return products_of(compiled.model, lambda rows: compiled.duals(rows, duals))
        measured = self._program.measured_duals(duals)
        rows = self._split.coupling_rows
        return [(self._split.row_name(row), None, None, measured[row]) for row in rows]


def optimum_of(program: Program) -> Point | None:
    solution = solve_or_retry(prepare(program))
    return Point(solution.x, solution.duals) if solution.optimal else None
