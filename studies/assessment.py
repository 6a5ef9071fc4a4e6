"""From a point of the compiled program to a result that users can read and judge."""

from functools import cached_property
from math import nan, sqrt
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from ..decompositions.algorithm import Algorithm
from ..decompositions.loop import INTERRUPTED, Outcome, Record
from ..decompositions.price_parts import price_parts
from ..decompositions.problem import Problem
from ..models.declared import DECLARED
from ..models.ownership import OPERATOR
from ..models.readout import COLUMNS, market_tables, table
from ..solvers.base import Point, Solution, Status
from .efficient_bids import add_efficient_bids
from .equilibrium import measure_regrets, measure_violation
from .infeasibility import explain_infeasibility
from .results import Result, Run

_VIOLATION_ALLOWANCE = 10.0  # times `match_tol`, in per unit


class Assessor:
    def __init__(self, problem: Problem, match_tol: float, own_tol: bool) -> None:
        """`own_tol`: the user chose when runs stop, and may want a rough answer."""
        self.own_tol = own_tol
        self.problem, self.compiled, self.match_tol = problem, problem.compiled, match_tol

    def centralized(self, solution: Solution, seconds: float) -> Result:
        point = Point(solution.x, solution.duals) if solution.optimal else None
        message = f"solved by {solution.message}" if solution.optimal else solution.message
        return Result(**self._read(solution.status, message, point), seconds=seconds)

    def run(
        self, label: str, algorithm: Algorithm, outcome: Outcome, reference: Result | None
    ) -> Run:
        hopeless = reference is not None and reference.status is Status.INFEASIBLE
        if hopeless and outcome.status is not Status.CONVERGED and outcome.message != INTERRUPTED:
            outcome.status = Status.INFEASIBLE
        point = None if outcome.status is Status.INFEASIBLE else outcome.point
        if point is not None and not np.isfinite(point.x).all():
            point = None
        run = Run(
            **self._read(outcome.status, outcome.message, point),
            seconds=outcome.seconds,
            label=label,
            algorithm=algorithm.name,
            options=algorithm.options.model_dump(mode="json", fallback=repr),
            iterations=outcome.iterations,
            rounds=algorithm.session.rounds,
            numbers_sent=algorithm.session.numbers_sent,
            history=pd.DataFrame(outcome.history, columns=Record._fields),
            regrets=pd.DataFrame(columns=["agent", "regret"]),
            details=outcome.details,
        )
        judged = reference is not None and reference.succeeded
        run.matches = False if judged else None
        if point is None:
            return run
        with self.compiled.loaded(point.x):
            violation = measure_violation(self.compiled)
        run.violation = violation.amount
        clears = violation.per_unit <= _VIOLATION_ALLOWANCE * self.match_tol
        if outcome.message != INTERRUPTED:
            split = self.problem.by_participant
            regrets = measure_regrets(split, point)
            run.regrets = pd.DataFrame({"agent": split.owners, "regret": regrets})
            run.regret = float(regrets.max(initial=0.0))
            operator = np.array(split.owners) == OPERATOR
            allowed = self.match_tol * max(abs(run.objective), 1.0)
            run.equilibrium = {
                "participants_optimal": bool(np.all(regrets[~operator] <= allowed)),
                "operator_optimal": bool(np.all(regrets[operator] <= allowed)),
                "market_clears": clears,
            }
        if reference is not None and judged:
            self._judge(run, reference, clears)
            if algorithm.name == "bidding":
                add_efficient_bids(run, reference)
        if run.status is Status.CONVERGED and self._contradicted(
            run, bool(algorithm.session.faults)
        ):
            run.status = Status.FAILED
            run.message = f"the final check contradicts its claim to have converged ({run.message})"
        return run

    def _contradicted(self, run: Run, faults: bool) -> bool:
        """Under faults a coordinator may be fooled, so nothing is taken on trust."""
        if not run.equilibrium.get("market_clears", True) and (faults or not self.own_tol):
            return True
        if run.matches is None:
            return faults and not run.regret <= sqrt(self.match_tol) * max(abs(run.objective), 1.0)
        return faults and not run.matches

    def _judge(self, run: Run, reference: Result, clears: bool) -> None:
        size = max(abs(reference.objective), 1.0)
        run.objective_gap = abs(run.objective - reference.objective) / size
        ours, theirs = self._prices(run), self._prices(reference)
        known = np.isfinite(theirs)
        run.price_error = float(abs(ours - theirs)[known].max(initial=0.0))
        # The cost is second order in a price error, so prices get the root of its tolerance.
        price_tol = sqrt(self.match_tol) * (abs(theirs[known]).mean() if known.any() else 0.0)
        failures = {
            "the objective differs": not run.objective_gap <= self.match_tol,
            "constraints are violated": not clears,
            "its prices are no equilibrium": not (
                run.price_error <= price_tol or run.regret <= self.match_tol * size
            ),
        }
        causes = [cause for cause, failed in failures.items() if failed]
        run.matches = run.status is Status.CONVERGED and not causes
        if run.status is Status.CONVERGED and causes:
            run.message += f", but {' and '.join(causes)}"

    def _prices(self, result: Result) -> np.ndarray:
        """Nodal prices; in a model that is no market, the duals of what couples the owners."""
        if self.problem.market:
            return result.prices["price"].to_numpy(dtype=float)
        rows = self.problem.by_participant.coupling_rows
        return result._solution()[1].duals[rows] / self.compiled.program.row_unit[rows]

    def _read(self, status: Status, message: str, point: Point | None) -> dict[str, Any]:
        compiled = self.compiled
        if status is Status.INFEASIBLE and self._why_infeasible:
            message = f"infeasible: {self._why_infeasible} [{message}]"
        elif status is Status.INFEASIBLE and self._why_infeasible is not None:
            status, message = Status.FAILED, f"{message}, though the problem has a solution"
        found: dict[str, Any] = {name: table(name) for name in COLUMNS}
        found |= {"status": status, "message": message, "objective": nan}
        if point is None:
            return found
        with compiled.loaded(point.x):
            if self.problem.market:
                found |= market_tables(
                    compiled.model, lambda rows: compiled.duals(rows, point.duals)
                )
            found["constraints"] = self._own_constraints(point)
        if self.problem.market:
            found["price_parts"] = price_parts(compiled, point)
        objective = compiled.sense * compiled.program.objective(point.x)
        return found | {"objective": objective, "_solved": (compiled, point)}

    def _own_constraints(self, point: Point) -> pd.DataFrame:
        """The shadow price is the cost saved per unit of relaxation; for an equation, of rise."""
        program = self.compiled.program
        rows = np.flatnonzero(self.problem.added_rows | (self.problem.market is None))
        duals = point.duals[rows] / program.row_unit[rows]
        saved = np.where(program.row_lower[rows] == program.row_upper[rows], -duals, abs(duals))
        items = [self.compiled.constraints[row] for row in rows]
        found = []
        for item, price in zip(items, saved, strict=True):
            declared = self.problem.market and item.parent_component().name == DECLARED
            name, *when = item.index() if declared else (item.name, None, None)
            found.append((name, pyo.value(item.body, exception=False), price, *when))
        return table("constraints", found)

    @cached_property
    def _why_infeasible(self) -> str | None:
        return explain_infeasibility(self.problem)
