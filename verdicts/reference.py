"""The centralized solution. No solver's word is taken for it: each answer is checked."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ..decompositions.loop import INTERRUPTED
from ..decompositions.problem import Problem
from ..errors import InputWarning
from ..solvers.base import TIME_LIMIT, Point, Solution, Solver, Status
from ..solvers.duals import extreme_duals
from ..solvers.multistart import DETOURS, best_of_starts, from_other_starts
from ..solvers.registry import automatic, choose, prepare, solver_class
from .infeasibility import Diagnosis, is_large
from .violation import Slacks, value_of
from .yardstick import Yardstick, yardstick

_TOLERANCE = 1e-5  # typical units, and share of the turnover
_ROUNDING = 1e-8  # share of all costs and utilities
_COLLAPSED = 0.6  # per unit
_USUAL_GAP = 1e-4
_SUBSTITUTES = ("highs", "clarabel", "ipopt")


class Reference(NamedTuple):
    status: Status
    message: str
    seconds: float  # in solvers
    point: Point | None = None
    yardstick: Yardstick | None = None
    open_prices: np.ndarray | None = None  # marks the balances whose duals are not unique
    bound: float = np.nan  # with integers, on the program's objective


def find_reference(
    problem: Problem,
    diagnosis: Diagnosis,
    solver: str,
    time_limit: float | None,
    mip_gap: float | None = None,
) -> Reference:
    """Try `solver`, and then others, until an answer holds. The message names those that failed."""
    setbacks: list[str] = []
    seconds, status = 0.0, Status.FAILED
    try:
        for name, cold in _attempts(problem, solver):
            left = None if time_limit is None else time_limit - seconds
            if left is not None and left <= 0:
                return Reference(Status.LIMIT, "; ".join([*setbacks, TIME_LIMIT]), seconds)
            began = perf_counter()
            solution = _solve(problem, name, cold, left, _gap(problem, mip_gap))
            seconds += perf_counter() - began
            if solution.timed_out:
                return _cut_short(problem, solution, setbacks, seconds)
            setback = solution.message
            if solution.status is Status.INFEASIBLE:
                if not diagnosis.has_solution:
                    return Reference(Status.INFEASIBLE, solution.message, seconds)
                setback += ", though the problem has a solution"
            elif solution.optimal:
                point = Point(solution.x, solution.duals)
                if (flaw := find_flaw(problem, point)) is None:
                    after = f", after others failed ({'; '.join(setbacks)})" if setbacks else ""
                    message = f"solved by {solution.message}{after}"
                    return _accepted(problem, point, message, seconds)._replace(
                        bound=solution.bound
                    )
                setback = f"{name}: its optimum fails the check, since {flaw}"
            if not setbacks and solution.status is Status.LIMIT:
                status = Status.LIMIT
            if setback not in setbacks:
                setbacks.append(setback)
    except KeyboardInterrupt:
        return Reference(Status.LIMIT, INTERRUPTED, seconds)
    return Reference(status, "; ".join(setbacks), seconds)


def find_flaw(problem: Problem, point: Point) -> str | None:
    """Why a point is no optimum of the original model with these duals; None if it is one.

    Values and slacks are Pyomo's own, and derivatives the compiled program's. Integers count as
    fixed, and a problem that is not convex is checked to first order.
    """
    compiled, (x, duals) = problem.compiled, point
    program = compiled.program
    if not (np.isfinite(x).all() and np.isfinite(duals).all()):
        return "values or duals are missing"
    sizes = yardstick(problem, point)
    with compiled.loaded(x):
        slacks, objective = Slacks(compiled), value_of(compiled.objective)
    if not slacks.breach <= _TOLERANCE * sizes.quantity:
        return f"it breaks {slacks.worst()}"
    allowed = _TOLERANCE * sizes.money + _ROUNDING * sizes.gross
    misread = abs(objective - compiled.model_objective(program.objective(x)))
    if not misread <= allowed * program.cost_unit + 1e-12 * abs(objective):
        return f"the model's own objective differs by {misread:.3g}"
    reduced = np.where(program.integer, 0.0, program.gradient(x) - duals @ program.jacobian(x))
    gains = slacks.unearned(np.append(duals, reduced), sizes.quantity)
    if not gains.sum() <= allowed:
        return f"the optimality conditions fail at {slacks.name(int(np.argmax(gains)))}"
    return None


def _attempts(problem: Problem, solver: str) -> Iterator[tuple[str, bool]]:
    """Each solver's name, and whether to use its cautious settings."""
    program = problem.compiled.program
    first = choose(program, solver).name
    yield first, False
    yield first, True
    for name in dict.fromkeys((automatic(program), *_SUBSTITUTES)):
        if name != first and not solver_class(name).objection(program, False):
            yield name, False


def _gap(problem: Problem, given: float | None) -> float:
    """Exact by default, except for a large commitment, where that would take days."""
    if given is not None:
        return given
    commits = problem.market is not None and "on" in problem.market.elements
    return _USUAL_GAP if commits and is_large(problem.compiled.program) else Solver.gap


def _cut_short(
    problem: Problem, solution: Solution, setbacks: list[str], seconds: float
) -> Reference:
    """With the best schedule found by then, if there is one and it passes the check."""
    message, point = "; ".join([*setbacks, solution.message]), Point(solution.x, solution.duals)
    if find_flaw(problem, point) is not None:
        return Reference(Status.LIMIT, message, seconds)
    message += "; this is the best solution found"
    sizes = yardstick(problem, point)
    return Reference(Status.LIMIT, message, seconds, point, sizes, bound=solution.bound)


def _solve(
    problem: Problem, solver: str, cold: bool, time_limit: float | None, gap: float
) -> Solution:
    program, began = problem.compiled.program, perf_counter()
    prepared = prepare(program, solver, time_limit=time_limit)
    prepared.gap = gap
    solution = prepared.solve(cold=cold)
    if solution.status is Status.INFEASIBLE and program.nonlinear_rows.any():
        left = None if time_limit is None else time_limit - (perf_counter() - began)
        local = (
            f"{solution.message}; no solution from {len(DETOURS) + 1} starts: with nonlinear "
            "constraints this finding is local, and no proof"
        )
        solution = from_other_starts(program, solver, left) or replace(solution, message=local)
    if solution.optimal and np.any(problem.curvature < 0):
        return best_of_starts(program, solution, solver, time_limit)
    return solution


def _accepted(problem: Problem, point: Point, message: str, seconds: float) -> Reference:
    """Of prices that are not unique, report the highest, and take tolerances from the smaller."""
    if problem.market is None:
        return Reference(Status.OPTIMAL, message, seconds, point, yardstick(problem, point))
    if collapse := _collapse(problem, point):
        warnings.warn(collapse, InputWarning, stacklevel=2)
        message += f", but {collapse}"
    lowest, highest, differs = extreme_duals(problem.compiled.program, point, problem.balance_rows)
    sides = [Point(point.x, duals) for duals in (highest, lowest)] if differs.any() else [point]
    if differs.any() and find_flaw(problem, sides[0]) is None:
        point = sides[0]
    sizes = min(yardstick(problem, side) for side in sides)
    return Reference(Status.OPTIMAL, message, seconds, point, sizes, differs)


def _collapse(problem: Problem, point: Point) -> str | None:
    """The power flow also has solutions at very low voltages, at which no grid can run."""
    compiled = problem.compiled
    if "v" not in problem.require_market().elements:
        return None
    columns = compiled.columns(compiled.model.v.values())
    voltages = np.where(columns >= 0, (point.x * compiled.program.unit)[columns], np.inf)
    if voltages.min() >= _COLLAPSED:
        return None
    bus = list(compiled.model.v)[int(voltages.argmin())][0]
    return (
        f"the optimum lies at a collapsed voltage, {voltages.min():.3g} per unit at bus {bus}; "
        "give the buses a v_min"
    )
