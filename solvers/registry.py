"""Choosing a solver by name or by the class of the problem."""

import re
from importlib import import_module

import numpy as np

from ..errors import InputError, NotApplicable, SolverFailure, unknown
from .base import Solution, Solver, Status
from .program import Program

# The module and class of each, imported when it is first wanted.
BUILT_IN = {
    "highs": ("backends.highs", "Highs"),
    "clarabel": ("backends.clarabel", "Clarabel"),
    "ipopt": ("backends.ipopt", "Ipopt"),
    "scip": ("backends.scip", "Scip"),
    "idaes": ("backends.through_pyomo", "Idaes"),
}
_WORTH_WARMING = 30  # columns; Clarabel solves fewer from cold in the time of one warm step


def solver_class(name: str) -> type[Solver]:
    if re.fullmatch(r"pyomo:\w[\w.\-]*", name):
        return import_module(".backends.through_pyomo", __package__).named(name)
    if name not in BUILT_IN:
        raise InputError(unknown("solver", name, ("auto", *BUILT_IN, "pyomo:NAME")))
    module, kind = BUILT_IN[name]
    return getattr(import_module(f".{module}", __package__), kind)


def automatic(program: Program, curved: bool = False) -> str:
    if program.integer.any() and not program.terms:
        return "scip" if program.quadratic.nnz else "highs"
    if program.terms or not program.convex_quadratic:
        return "ipopt"
    # HiGHS takes quadratic programs too, but stalls on large ones.
    return "clarabel" if curved or program.quadratic.nnz else "highs"


def choose(program: Program, solver: str, curved: bool = False) -> type[Solver]:
    """The solver's class; NotApplicable, naming one that can, if it cannot take the program."""
    best = automatic(program, curved)
    chosen = solver_class(best if solver == "auto" else solver)
    if objection := chosen.objection(program, curved):
        if solver_class(best).objection(program, curved):
            advice = "a mixed-integer solver that Pyomo knows may, as pyomo:NAME"
        else:
            advice = f"{best} can"
        raise NotApplicable(f"solver {chosen.name} cannot take this problem: {objection}; {advice}")
    return chosen


def prepare(program: Program, solver: str = "auto", *, curved: bool = False) -> Solver:
    """Set a solver up for `program`. Say `curved` if solves will add curvature."""
    return choose(program, solver, curved)(program)


def prepare_for_rounds(program: Program, solver: str = "auto") -> Solver:
    """Set a solver up for many solves that add curvature, each much like the last."""
    chosen = choose(program, solver, curved=True)
    if solver == "auto" and chosen.name == "clarabel" and program.size >= _WORTH_WARMING:
        return import_module(".methods.active_set", __package__).WarmClarabel(program)
    return chosen(program)


def solve_or_retry(
    solver: Solver, linear: np.ndarray | None = None, curvature: np.ndarray | None = None
) -> Solution:
    solution = solver.solve(linear, curvature)
    return solution if solution.optimal else solver.solve(linear, curvature, cold=True)


class SubproblemFailure(SolverFailure):
    """`infeasible`: the agent's own constraints conflict, so the whole problem's do."""

    def __init__(self, message: str, infeasible: bool = False) -> None:
        super().__init__(message, infeasible)
        self.message, self.infeasible = message, infeasible

    def __str__(self) -> str:
        return self.message


def solve_for(
    agent: str,
    solver: Solver,
    linear: np.ndarray | None = None,
    curvature: np.ndarray | None = None,
) -> Solution:
    """An agent's optimal solution, from a cold start if need be; else a failure in its name."""
    solution = solve_or_retry(solver, linear, curvature)
    if not solution.optimal:
        raise SubproblemFailure(
            f"the subproblem of {agent} failed, from a cold start too ({solution.message})",
            infeasible=solution.status is Status.INFEASIBLE,
        )
    return solution
