"""The centralized result: the reference as users read it, and as runs are held against it."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import nan
from typing import Any

import numpy as np

from ..clock import TimeUp, stage
from ..decompositions.splitting.problem import Problem
from ..errors import some, without_folders
from ..models.designs.conduct import at_true_costs
from ..solvers.base import INTERRUPTED, TIME_LIMIT, Point, Reason, Status
from .checks.optimum import Optimum
from .checks.tolerances import Tolerances
from .checks.violation import value_of
from .checks.yardstick import Yardstick
from .infeasibility import Diagnosis
from .integers.pricing_rules import PricingRules, can_be_priced
from .open_prices import settle_prices
from .records import Result
from .reference import Reference
from .tables.from_point import read_tables


def unfinished(cut: BaseException, doing: str, seconds: float) -> Result:
    """In place of a centralized result, where Ctrl-C or the time limit cut the work short."""
    message = f"{TIME_LIMIT} while {doing}" if isinstance(cut, TimeUp) else INTERRUPTED
    ending: dict[str, Any] = {"status": Status.LIMIT, "message": message, "reason": Reason.of(cut)}
    return Result(**ending, objective=nan, seconds=seconds)


def input_warnings(problem: Problem) -> list[str]:
    return list(map(without_folders, problem.market.warnings)) if problem.market else []


def without_solution(diagnosis: Diagnosis, status: Status, message: str) -> dict[str, Any]:
    """A result's fields. A claim of infeasibility is checked, and given its cause."""
    if status is Status.INFEASIBLE and diagnosis.has_solution:
        status, message = Status.FAILED, f"{message}, though the problem has a solution"
    elif status is Status.INFEASIBLE and diagnosis.cause:
        message = f"infeasible: {diagnosis.cause} [{message}]"
    return {"status": status, "message": message, "objective": nan}


def with_solution(problem: Problem, point: Point, sizes: Yardstick) -> dict[str, Any]:
    """A result's fields. The point must be loaded into the model."""
    compiled = problem.compiled
    objective = true_cost = compiled.model_objective(compiled.program.objective(point.x))
    if problem.market and problem.market.conduct:
        with at_true_costs(compiled.model):
            true_cost = value_of(compiled.objective)
    return {
        **read_tables(problem, point),
        "objective": objective,
        "true_cost": true_cost if problem.market else nan,
        "turnover": compiled.program.cost_unit * sizes.money,
        "_solved": (compiled, point),
    }


class Central:
    """`spent` is the time that went before the solver. `tolerances` is None without a solution."""

    def __init__(
        self,
        problem: Problem,
        found: Reference,
        diagnosis: Diagnosis,
        match_tol: float,
        spent: float,
    ) -> None:
        self.problem, self.found, self.diagnosis, self.spent = problem, found, diagnosis, spent
        self.rules = PricingRules(problem) if found.point and can_be_priced(problem) else None
        self.tolerances: Tolerances | None = None
        compiled = problem.compiled
        empty = problem.market.notes if problem.market else []
        notes = [*found.notes, *(f"but {note}" for note in empty)]
        if problem.market and problem.market.policies:
            notes.append(f"with {some(list(problem.market.policies))} truthful, not by policy")
        fields = without_solution(diagnosis, found.status, ", ".join([found.message, *notes]))
        if found.point is not None:
            self._point, sizes, open_prices, self._face = settle_prices(problem, found.point)
            self.tolerances = Tolerances(problem, match_tol, self._point, sizes)
            with compiled.loaded(self._point.x):
                fields |= with_solution(problem, self._point, sizes) | {"open_prices": open_prices}
            self.bound = np.minimum(found.bound, compiled.program.objective(self._point.x))
            if compiled.program.integer.any():
                fields["bound"] = float(compiled.model_objective(self.bound))
        fields |= {"notes": notes, "warnings": input_warnings(problem), "reason": found.reason}
        if found.status is Status.OPTIMAL:
            fields["first_best"] = fields["true_cost"]
        else:
            fields["true_cost"] = nan
        self.result = Result(**fields, seconds=spent + found.seconds)

    @cached_property
    def optimum(self) -> Optimum:
        """With its integers fixed."""
        assert self.tolerances is not None
        program = self.problem.compiled.program
        fixed = program.with_integers_at(self._point.x) if program.integer.any() else program
        return Optimum(self.tolerances, fixed, self._point, self._face)

    def price_the_schedule(self, time_limit: float | None) -> None:
        """With integers, add the tables of pricing rules, if there is time."""
        if self.rules is None:
            return
        with suppress(TimeUp), stage("centralized: pricing the schedule", time_limit):
            x, duals = self._point
            tables = self.rules.tables(
                x, self.rules.standard_duals(x, duals), self.result.settlement
            )
            self.result = replace(self.result, **tables)
            if self.rules.note:
                self.result.notes.append(self.rules.note)
                self.result.message += f"; {self.rules.note}"
