"""Why a problem has no solution: the least that is missing, and where."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from ..decompositions.splitting.problem import Problem
from ..errors import some
from ..models.designs.declared import name_of
from ..solvers.program import Program
from ..solvers.registry import prepare, solve_or_retry

_BALANCES = {"balance": "MW", "reactive_balance": "Mvar"}
_NAMED = 4
_MANY_INTEGERS = 1000


def is_large(program: Program) -> bool:
    """Whether it has too many integers for an exact search."""
    return int(program.integer.sum()) > _MANY_INTEGERS


class Diagnosis:
    """Made once, and only if some solver or run finds no solution."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @cached_property
    def cause(self) -> str | None:
        program = self._problem.compiled.program
        if is_large(program) and (cause := _explain(self._problem, program.relaxed())):
            return f"even with its integers relaxed, {cause}"
        return _explain(self._problem, program)

    @property
    def has_solution(self) -> bool:
        return self.cause == ""


def _explain(problem: Problem, program: Program) -> str | None:
    """Find the least relaxation of the balances that gives a solution, else of any constraints.

    Empty if nothing needs relaxing, and None if the search itself fails.
    """
    compiled = problem.compiled
    if len(program.crossed_rows):
        crossed = [name_of(compiled.constraints[row]) for row in program.crossed_rows]
        return f"the lower limit is above the upper in {some(crossed, _NAMED)}"
    names = np.array([row.parent_component().name for row in compiled.constraints])
    balance = np.isin(names, list(_BALANCES)) & (problem.market is not None)
    reserve = (names == "reserve_need") & (problem.market is not None)
    for relaxed in (
        reserve,
        balance,
        balance | reserve if reserve.any() else reserve,
        problem.added_rows,
        np.ones(program.row_count, dtype=bool),
    ):
        missing = _least_relaxation(program, np.flatnonzero(relaxed)) if relaxed.any() else None
        if missing is None:
            continue
        if not missing.any():
            return ""
        missing *= program.row_unit
        if (balance | reserve)[relaxed].all():
            found = [*_imbalances(problem, missing, names), *_reserves(problem, missing * reserve)]
            return "; ".join([*found, *_added(problem)])
        worst = _worst(missing)
        places = [f"{name_of(compiled.constraints[r])} by {abs(missing[r]):.6g}" for r in worst]
        return f"constraints conflict, and the least relaxation is of {some(places, _NAMED)}"
    return None


def _least_relaxation(program: Program, rows: np.ndarray) -> np.ndarray | None:
    """What must be added to each row's activity; None if relaxing these rows is not enough."""
    # A shortfall could be booked anywhere that power can flow from. Book it at the loads.
    demand = np.nan_to_num(np.maximum(program.row_lower[rows], 0.0))
    added = sparse.eye_array(program.row_count, format="csc")[:, rows]
    shedding = Program.of(np.full(len(rows), 0.999), added, lower=0 * demand, upper=demand)
    relaxed = program.without_objective().with_columns(shedding).with_slacks(rows)
    solver = prepare(relaxed)
    if is_large(program):
        solver.gap = 0.1  # whether anything is missing, and about where
    solution = solve_or_retry(solver)
    if not solution.optimal:
        return None
    shed, up, down = solution.x[program.size :].reshape(3, -1)
    missing = added @ (shed + up - down)
    return np.where(abs(missing) > 1e-7, missing, 0.0)


def _imbalances(problem: Problem, missing: np.ndarray, names: np.ndarray) -> Iterator[str]:
    assert problem.market is not None
    snapshots = {at.key: at for at in problem.market.snapshots}

    def place(row: int) -> str:
        bus, *index = problem.compiled.constraints[row].index()
        at = snapshots[tuple(index)]
        period = f" in period {at.period}" if at.case.periods > 1 else ""
        return f"bus {bus}{period}" + (f" of scenario {at.scenario}" if at.scenario else "")

    for name, unit in _BALANCES.items():
        for sign, what in ((1, "a shortfall"), (-1, "an excess")):
            amounts = np.where(names == name, np.maximum(sign * missing, 0.0), 0.0)
            if amounts.any():
                places = [f"{place(row)} ({amounts[row]:.6g} {unit})" for row in _worst(amounts)]
                yield f"{what} of {amounts.sum():.6g} {unit}, at {some(places, _NAMED)}"


def _reserves(problem: Problem, missing: np.ndarray) -> Iterator[str]:
    rows = problem.compiled.constraints
    if short := [f"period {rows[r].index()} ({missing[r]:.6g} MW)" for r in _worst(missing)]:
        yield f"too little reserve in {some(short, _NAMED)}"


def _added(problem: Problem) -> Iterator[str]:
    rows = np.flatnonzero(problem.added_rows)
    if len(rows):
        names = dict.fromkeys(name_of(problem.compiled.constraints[row]) for row in rows)
        yield f"with the added constraints {some(list(names))}"


def _worst(amounts: np.ndarray) -> np.ndarray:
    return np.argsort(-abs(amounts), kind="stable")[: np.count_nonzero(amounts)]
