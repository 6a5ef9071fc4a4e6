"""The centralized solution. No solver's word is taken for it: each answer is checked."""

from collections.abc import Iterator
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ..clock import seconds_left
from ..controls import Controls
from ..decompositions.splitting.problem import Problem
from ..errors import warn
from ..solvers.analysis.convexity import is_convex_at
from ..solvers.analysis.far_optima import followed_out
from ..solvers.analysis.multistart import (
    DETOURS,
    STARTS,
    best_of_starts,
    from_other_starts,
    off_the_saddle,
)
from ..solvers.analysis.sensitivity import curves_downward
from ..solvers.base import INTERRUPTED, TIME_LIMIT, Point, Reason, Solution, Solver, Status
from ..solvers.program import Program
from ..solvers.registry import automatic, choose, prepare, solve_or_retry, solver_class
from .checks.violation import slacks_at, value_of
from .checks.yardstick import yardstick
from .infeasibility import Diagnosis, is_large

_TOLERANCE = 1e-5  # typical units, and share of the turnover
_ROUNDING = 1e-8  # share of all costs and utilities
_DIGITS = 1e-10  # share of the terms of a constraint, where those are very large
_COLLAPSED = 0.6  # per unit
_USUAL_GAP = 1e-4
_SUBSTITUTES = ("highs", "clarabel", "ipopt")
# By name, the solvers of the last revision of a program.
Warm = dict[str, Solver]


class Reference(NamedTuple):
    status: Status
    message: str
    seconds: float  # in solvers
    point: Point | None = None
    bound: float = np.nan  # with integers, on the program's objective
    local: bool = False  # nothing proves that no better solution lies elsewhere
    notes: tuple[str, ...] = ()  # what a reader must know about an optimum
    reason: Reason | None = None


def find_reference(
    problem: Problem, diagnosis: Diagnosis, controls: Controls, warm: Warm | None = None
) -> Reference:
    """Try the chosen solver, and then others, until an answer passes the check."""
    setbacks: list[str] = []
    seconds, status, reason = 0.0, Status.FAILED, None
    try:
        for name, cold in _attempts(problem, controls.solver):
            if setbacks and seconds_left(grace=False) <= 0:
                return Reference(
                    Status.LIMIT, "; ".join([*setbacks, TIME_LIMIT]), seconds, reason=Reason.TIME
                )
            began = perf_counter()
            solution = _solve(problem, name, cold, _gap(problem, controls.mip_gap), warm)
            seconds += perf_counter() - began
            if solution.optimal and _is_saddle(problem, solution):
                began = perf_counter()
                solution = off_the_saddle(problem.compiled.program, solution, name)
                seconds += perf_counter() - began
            if solution.reason is Reason.TIME:
                return _cut_short(problem, solution, setbacks, seconds)
            setback = solution.message
            if solution.status is Status.INFEASIBLE:
                if not diagnosis.has_solution:
                    return Reference(Status.INFEASIBLE, solution.message, seconds)
                setback += ", though the problem has a solution"
            elif solution.optimal:
                point = Point(solution.x, solution.duals)
                if (flaw := find_flaw(problem, point)) is None:
                    after = [f"after others failed ({'; '.join(setbacks)})"] if setbacks else []
                    return _accepted(problem, solution, seconds, after)
                setback = f"{name}: its optimum fails the check, since {flaw}"
            if not setbacks:
                status = Status.LIMIT if solution.status is Status.LIMIT else status
                reason = solution.reason
            if setback not in setbacks:
                setbacks.append(setback)
    except KeyboardInterrupt:
        return Reference(Status.LIMIT, INTERRUPTED, seconds, reason=Reason.INTERRUPT)
    return Reference(status, "; ".join(setbacks), seconds, reason=reason)


def improved_from(problem: Problem, first: Reference, x: np.ndarray) -> Reference | None:
    """The checked optimum that a solver reaches from `x`, with its integers, if there is one."""
    assert first.point is not None
    program, began = problem.compiled.program, perf_counter()
    solution = solve_or_retry(prepare(program.with_integers_at(x)))
    if not solution.optimal or find_flaw(problem, Point(solution.x, solution.duals)):
        return None
    note = "solved again from a run that beat its first answer"
    seconds = first.seconds + perf_counter() - began
    found = _accepted(problem, replace(solution, bound=first.bound), seconds, [note])
    if first.status is Status.OPTIMAL:
        return found
    return found._replace(status=first.status, message=first.message, reason=first.reason)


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
    slacks, objective = slacks_at(compiled, x), compiled.model_objective(program.objective(x))
    if not compiled.is_revised:
        with compiled.loaded(x):
            objective = value_of(compiled.objective)
    terms = np.append(abs(program.jacobian(x)) @ abs(x), abs(x))
    if breach := slacks.worst_beyond(np.fmax(_TOLERANCE * sizes.quantity, _DIGITS * terms)):
        return f"it breaks {breach}"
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
        return Reference(Status.LIMIT, message, seconds, reason=Reason.TIME)
    message += "; this is the best solution found"
    return Reference(Status.LIMIT, message, seconds, point, solution.bound, reason=Reason.TIME)


def _solve(problem: Problem, solver: str, cold: bool, gap: float, warm: Warm | None) -> Solution:
    compiled, program = problem.compiled, problem.compiled.program

    def solved(version: Program) -> Solution:
        if warm is None or cold or version is not program:
            prepared = prepare(version, solver)
        else:
            last = warm.get(solver)
            prepared = warm[solver] = last.moved_to(program) if last else prepare(program, solver)
        prepared.gap, prepared.sharp, prepared.punctual = gap, not cold, True
        if gap > Solver.gap:  # an exact search must not end sooner for a large constant
            prepared.offset = compiled.offset / version.cost_unit
        return prepared.solve(cold=cold)

    solution = followed_out(compiled, solved(program), solved)
    if solution.status is Status.INFEASIBLE and program.nonlinear_rows.any():
        local = (
            f"{solution.message}; no solution from {len(DETOURS) + 1} starts: with nonlinear "
            "constraints this finding is local, and no proof"
        )
        solution = from_other_starts(program, solver) or replace(solution, message=local)
    if solution.optimal and (bent := _bent_by_user(problem, solution.duals)).any():
        return best_of_starts(program, solution, bent, solver)
    return solution


def _is_saddle(problem: Problem, solution: Solution) -> bool:
    point, program = Point(solution.x, solution.duals), problem.compiled.program
    bent = _bent_by_user(problem, point.duals).any() or _bent_by_network(problem, point)
    return bool(bent) and not program.integer.any() and curves_downward(program, point)


def _bent_by_user(problem: Problem, duals: np.ndarray) -> np.ndarray:
    """If the costs, or the user's own constraints, are not convex: the columns that they bend."""
    program = problem.compiled.program
    own = program.nonlinear_rows & (problem.added_rows | (problem.market is None))
    if np.all(problem.curvature >= 0) and is_convex_at(program, duals * own):
        return np.zeros(program.size, dtype=bool)
    return (np.diff(program.cost_links.indptr) > 0) | (own @ program.incidence)


def _bent_by_network(problem: Problem, point: Point) -> bool:
    """Lossy flows are convex as long as losses have a positive price."""
    if problem.market and problem.market.traits.quadratic_losses:
        return not is_convex_at(problem.compiled.program, point.duals)
    return bool(problem.market and problem.market.traits.full_ac)


def _accepted(problem: Problem, solution: Solution, seconds: float, notes: list[str]) -> Reference:
    point = Point(solution.x, solution.duals)
    bent = _bent_by_user(problem, point.duals).any()
    local = bool(bent or _bent_by_network(problem, point))
    if bent:
        what = "costs" if np.any(problem.curvature < 0) else "constraints"
        notes.append(
            f"as the best of {STARTS} starts: the {what} are not convex, so it may be only local"
        )
    elif local:
        notes.append("to a local optimum: the network's equations are not convex")
    if problem.market and (collapse := _collapse(problem, point)):
        warn(collapse)
        notes.append(f"but {collapse}")
    message = f"solved by {solution.message}"
    return Reference(Status.OPTIMAL, message, seconds, point, solution.bound, local, tuple(notes))


def _collapse(problem: Problem, point: Point) -> str | None:
    """The power flow also has solutions at very low voltages, at which no grid can run."""
    compiled = problem.compiled
    if not problem.require_market().traits.full_ac:
        return None
    columns = compiled.columns(compiled.model.v.values())
    voltages = np.where(columns >= 0, (point.x * compiled.program.unit)[columns], np.inf)
    if voltages.min() >= _COLLAPSED:
        return None
    bus = list(compiled.model.v)[int(voltages.argmin())][0]
    where = f"{voltages.min():.3g} per unit at bus {bus}"
    return f"the optimum lies at a collapsed voltage, {where}; give the buses a v_min"
