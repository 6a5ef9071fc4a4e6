"""Any solver that Pyomo knows, and the Ipopt executable that IDAES installs."""

import logging
import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from math import ceil, inf
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.solvers.plugins.solvers.GLPK import GLPKSHELL
from pyomo.solvers.plugins.solvers.IPOPT import IPOPT
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from ...errors import NotApplicable, without_folders
from ..base import Solution, Solver, Status, beyond_convex_quadratic
from ..compiler.to_pyomo import written_out
from ..program import Program
from .missing_duals import duals_at

_STATUSES = {
    **dict.fromkeys(("optimal", "locallyOptimal", "globallyOptimal"), Status.OPTIMAL),
    **dict.fromkeys(("maxTimeLimit", "maxIterations"), Status.LIMIT),
    "infeasible": Status.INFEASIBLE,
}
_LINEAR_ONLY = ("glpk", "cbc", "appsi_cbc", "appsi_highs")
_AT_MOST_QUADRATIC = ("highs",)
_CONTINUOUS_ONLY = ("ipopt", "ipopt_v2", "appsi_ipopt", "cyipopt", "idaes", "pounce")
_NEARLY_WHOLE = 1e-4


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
        if program.integer.any() and name in _CONTINUOUS_ONLY:
            return "it has integer variables"
        return beyond_convex_quadratic(program) if name in _AT_MOST_QUADRATIC else None

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._interface = self.interface()
        self._model, self._own_cost = _as_model(program)
        self._adjusted = np.zeros((2, program.size), dtype=bool)
        self._ask_for_duals(not program.integer.any())

    def _solve(self, linear: np.ndarray, curvature: np.ndarray, cold: bool) -> Solution:
        model, program = self._model, self.program
        self._adjust(np.array([linear, curvature]))
        if cold:
            model.x.set_values(dict(enumerate(program.start.tolist())), skip_validation=True)
        try:
            with _quiet():
                outcome = self._run()
        except Exception as error:  # each interface has its own errors
            if "nonlinear" in str(error).lower() or "degree" in str(error).lower():
                raise NotApplicable(
                    f"solver {self.name} cannot take this problem: it is nonlinear; ipopt can"
                ) from error
            outcome = f"{type(error).__name__}: {without_folders(str(error))}"
        status = _STATUSES.get(outcome, Status.FAILED)
        if outcome == "unbounded":
            return self.no_floor()
        if status is not Status.OPTIMAL:
            late = self.seconds_left() < 1e-3
            if outcome == "maxTimeLimit" or (late and status is not Status.INFEASIBLE):
                return self.out_of_time()
            return self.no_solution(status, outcome)

        x = np.clip([item.value for item in model.x.values()], program.lower, program.upper)
        whole = np.where(program.integer, x.round(), x)
        if abs(whole - x).max() > _NEARLY_WHOLE:
            return self.no_solution(Status.FAILED, "it relaxed the integer variables")
        duals = self._duals()
        if duals is None:
            duals = duals_at(program, whole, program.gradient(whole) + linear + curvature * whole)
        if duals is None:
            return self.no_solution(Status.FAILED, "it gave no duals, and none fit its solution")
        return Solution(Status.OPTIMAL, self.name, whole, duals)

    def _run(self) -> str:
        """Pyomo's name for how the solver ended. An optimal solution is loaded into the model."""
        model, interface = self._model, self._interface
        if isinstance(interface, PersistentSolver):  # it would not see a changed parameter
            interface.set_instance(model)
        try:
            results = interface.solve(model, load_solutions=False, **self._limits())
        except NotImplementedError:
            if model.component("dual") is None:
                raise
            self._ask_for_duals(False)
            return self._run()
        outcome = str(results.solver.termination_condition)
        if _STATUSES.get(outcome) is Status.OPTIMAL:
            model.solutions.load_from(results)
        return outcome

    def _limits(self) -> dict[str, Any]:
        if (seconds := self.seconds_left()) == inf:
            return {}
        if isinstance(self._interface, IPOPT):  # by itself, Pyomo would only kill it, and late
            return {"timelimit": seconds, "options": {"max_cpu_time": seconds}}
        whole_seconds = isinstance(self._interface, GLPKSHELL)
        return {"timelimit": ceil(seconds) if whole_seconds else seconds}

    def _ask_for_duals(self, wanted: bool) -> None:
        """Asking for duals that a solver does not have makes it fail."""
        self._model.del_component("dual")
        if wanted:
            self._model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)

    def _duals(self) -> np.ndarray | None:
        given, duals = self._model.component("dual"), np.zeros(self.program.row_count)
        if given is None:
            return None
        for row, constraint in self._model.rows.items():
            duals[row] = given.get(constraint, np.nan)
        given.clear()  # or these would pass for the next solve's
        return duals if np.isfinite(duals).all() else None

    def _adjust(self, extras: np.ndarray) -> None:
        """Only columns that were ever adjusted get a parameter, so a linear program stays one."""
        model = self._model
        if np.any((extras != 0) & ~self._adjusted):
            self._adjusted |= extras != 0
            terms = (
                model.extra[order, column] * model.x[column] ** (order + 1) / (order + 1)
                for order, column in np.argwhere(self._adjusted).tolist()
            )
            model.objective.expr = self._own_cost + sum(terms)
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
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def _as_model(program: Program) -> tuple[pyo.ConcreteModel, Any]:
    """The model, and its cost as a plain expression. Of a named one, the AMPL library that
    Ipopt's executable uses computes a wrong Hessian."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(program.size))
    own_cost, rows = written_out(program, list(model.x.values()))
    model.objective = pyo.Objective(expr=own_cost)
    model.extra = pyo.Param(range(2), range(program.size), mutable=True, default=0.0)
    model.rows = pyo.Constraint(list(rows), rule=rows)
    return model, own_cost
