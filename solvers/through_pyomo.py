"""Any solver that Pyomo knows, and the Ipopt executable that IDAES installs."""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from ..errors import NotApplicable
from .base import Solution, Solver, Status, beyond_convex_quadratic
from .program import Program
from .shapes import OBJECTIVE, build

_STATUSES = {
    **dict.fromkeys(("optimal", "locallyOptimal", "globallyOptimal"), Status.OPTIMAL),
    **dict.fromkeys(("maxTimeLimit", "maxIterations"), Status.LIMIT),
    "infeasible": Status.INFEASIBLE,
}
_LINEAR_ONLY = ("glpk", "cbc", "appsi_cbc", "appsi_highs")
_AT_MOST_QUADRATIC = ("highs",)


class ThroughPyomo(Solver):
    """The program is written out as a Pyomo model again, once, with mutable prices."""

    @classmethod
    def interface(cls) -> Any:
        """Pyomo's object for the solver; None if it is not installed."""
        with _quiet():
            found = pyo.SolverFactory(cls.name.removeprefix("pyomo:"))
            return found if found.available(exception_flag=False) else None

    @classmethod
    def absence(cls) -> str:
        return "Pyomo does not know it, or cannot find it"

    @classmethod
    def objection(cls, program: Program, curved: bool) -> str | None:
        name = cls.name.removeprefix("pyomo:")
        if cls.interface() is None:
            return cls.absence()
        if name in _LINEAR_ONLY and (curved or program.quadratic.nnz or program.terms):
            return "it is not linear"
        if program.integer.any() and name in ("ipopt", "idaes", "pounce"):
            return "it has integer variables"
        return beyond_convex_quadratic(program) if name in _AT_MOST_QUADRATIC else None

    def __init__(self, program: Program, time_limit: float | None = None) -> None:
        super().__init__(program, time_limit)
        self._interface = self.interface()
        self._model = _as_model(program)
        self._adjusted = np.zeros((2, program.size), dtype=bool)

    def _solve(self, linear: np.ndarray, curvature: np.ndarray, cold: bool) -> Solution:
        model, program = self._model, self.program
        self._adjust(np.array([linear, curvature]))
        if cold:
            model.x.set_values(dict(enumerate(program.start.tolist())), skip_validation=True)
        limit = {} if self.time_limit is None else {"timelimit": self.time_limit}
        try:
            with _quiet():
                results = self._interface.solve(model, load_solutions=False, **limit)
                outcome = str(results.solver.termination_condition)
                if _STATUSES.get(outcome) is not Status.OPTIMAL:
                    return self.no_solution(_STATUSES.get(outcome, Status.FAILED), outcome)
                model.solutions.load_from(results)
        except Exception as error:  # each interface has its own errors
            if "nonlinear" in str(error).lower() or "degree" in str(error).lower():
                raise NotApplicable(
                    f"solver {self.name} cannot take this problem: it is nonlinear; ipopt can"
                ) from error
            return self.no_solution(Status.FAILED, f"{type(error).__name__}: {error}")
        duals = np.zeros(program.row_count)
        for row, constraint in model.rows.items():
            duals[row] = model.dual.get(constraint, np.nan)
        x = np.clip([item.value for item in model.x.values()], program.lower, program.upper)
        return Solution(Status.OPTIMAL, self.name, x, duals)

    def _adjust(self, extras: np.ndarray) -> None:
        """Only columns that were ever adjusted get a parameter, so a linear program stays one."""
        model = self._model
        if np.any((extras != 0) & ~self._adjusted):
            self._adjusted |= extras != 0
            terms = (
                model.extra[order, column] * model.x[column] ** (order + 1) / (order + 1)
                for order, column in np.argwhere(self._adjusted).tolist()
            )
            model.objective.expr = model.own_cost + sum(terms)
        for order, column in np.argwhere(self._adjusted).tolist():
            model.extra[order, column] = float(extras[order, column])


class Idaes(ThroughPyomo):
    name = "idaes"
    summary = "the Ipopt executable from `idaes get-extensions`, through Pyomo"

    @classmethod
    def interface(cls) -> Any:
        executable = find_idaes_ipopt()
        return None if executable is None else pyo.SolverFactory("ipopt", executable=executable)

    @classmethod
    def absence(cls) -> str:
        return f"there is no ipopt in {_idaes_folder()} or on PATH (run `idaes get-extensions`)"


def named(name: str) -> type[Solver]:
    return type("Named", (ThroughPyomo,), {"name": name})


def find_idaes_ipopt() -> str | None:
    return shutil.which("ipopt", path=_idaes_folder()) or shutil.which("ipopt")


def _idaes_folder() -> Path:
    """Where IDAES keeps its binaries. Importing `idaes` to ask would take seconds."""
    if data := os.environ.get("IDAES_DATA"):
        return Path(data) / "bin"
    if os.name == "nt" and (local := os.environ.get("LOCALAPPDATA")):
        return Path(local) / "idaes" / "bin"
    return Path.home() / ".idaes" / "bin"


@contextmanager
def _quiet() -> Iterator[None]:
    """Pyomo logs to standard output, which belongs to the results."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _as_model(program: Program) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(program.size))
    x = list(model.x.values())
    for column, item in enumerate(x):
        item.domain = pyo.Integers if program.integer[column] else pyo.Reals
        item.bounds = (float(program.lower[column]), float(program.upper[column]))
        item.set_value(float(program.start[column]), skip_validation=True)

    def linear(columns: np.ndarray, values: np.ndarray) -> LinearExpression:
        return LinearExpression(linear_coefs=values.tolist(), linear_vars=[x[c] for c in columns])

    matrix, bends = program.matrix, program.quadratic.tocoo()
    spans = map(slice, matrix.indptr[:-1], matrix.indptr[1:])
    bodies = {row: [linear(matrix.indices[s], matrix.data[s])] for row, s in enumerate(spans)}
    bodies[OBJECTIVE] = [linear(np.arange(program.size), program.linear)]
    for left, right, value in zip(bends.row, bends.col, bends.data.tolist(), strict=True):
        bodies[OBJECTIVE].append(value / 2 * x[left] * x[right])
    for group in program.terms:
        table = (group.rows, group.weights, group.columns, group.constants)
        for row, weight, columns, constants in zip(*(part.tolist() for part in table), strict=True):
            bodies[row].append(weight * build(group.shape, [x[c] for c in columns], constants, pyo))

    model.own_cost = pyo.Expression(expr=sum(bodies.pop(OBJECTIVE)))
    model.objective = pyo.Objective(expr=model.own_cost)
    model.extra = pyo.Param(range(2), range(program.size), mutable=True, default=0.0)
    model.rows = pyo.Constraint(pyo.Any)
    for row, terms in bodies.items():
        low, high = float(program.row_lower[row]), float(program.row_upper[row])
        if len(terms) > 1 or terms[0].nargs() or not low <= 0 <= high:
            model.rows[row] = (sum(terms), low) if low == high else (low, sum(terms), high)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model
