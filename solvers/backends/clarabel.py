"""Clarabel (Goulart and Chen, 2024): convex QPs by a conic interior-point method, in the form

minimize ½ x·P x + q·x    subject to    A x + s = b,  with s zero or nonnegative
"""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ...clock import in_solver
from ..base import LONG_SOLVE, Solution, Solver, Status, beyond_convex_quadratic
from ..program import Program

_FAR = 1e4  # typical units
_STATUSES = {
    "Solved": Status.OPTIMAL,
    "AlmostSolved": Status.OPTIMAL,  # to the reduced tolerances below
    "PrimalInfeasible": Status.INFEASIBLE,
    "AlmostPrimalInfeasible": Status.INFEASIBLE,
    "MaxIterations": Status.LIMIT,
}
_MOST_SHRINKING = 1e4  # of an equation, whose tolerance grows by as much


class Clarabel(Solver):
    name = "clarabel"
    summary = "sparse convex quadratic programs"

    @classmethod
    def objection(cls, program: Program, curved: bool) -> str | None:
        if program.integer.any():
            return "it has integer variables"
        return beyond_convex_quadratic(program)

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        # Clarabel knows only `A x + s = b` with s in a cone, so bounds become rows.
        rows = sparse.vstack([program.matrix, sparse.eye_array(program.size)], format="csr")
        lower = np.concatenate([program.row_lower, program.lower])
        upper = np.concatenate([program.row_upper, program.upper])
        equal = np.flatnonzero(lower == upper)
        above = np.flatnonzero((lower < upper) & (upper < np.inf))
        below = np.flatnonzero((lower < upper) & (lower > -np.inf))
        self._source = np.concatenate([equal, above, below])
        self._factor = np.repeat([1.0, -1.0], [len(equal) + len(above), len(below)])
        if program.size and len(equal):
            # It does not pivot, and stalls on steep equations, as of short lines, unless shrunk.
            steepest = abs(rows[equal]).max(axis=1).toarray()
            self._factor[: len(equal)] /= np.clip(steepest, 1.0, _MOST_SHRINKING)
        self._matrix = sparse.csc_array(sparse.diags_array(self._factor) @ rows[self._source])
        self._limits = self._factor * np.concatenate([upper[equal], upper[above], lower[below]])
        self._limits -= self._matrix @ program.origin  # its tolerances grow with the solution
        self._cones = (len(equal), len(above) + len(below))
        # A limit far out would stall it, so such a row is scaled down.
        shrink = 1 / np.maximum(abs(self._limits) / _FAR, 1.0)
        self._factor, self._limits = self._factor * shrink, self._limits * shrink
        self._matrix = sparse.csc_array(sparse.diags_array(shrink) @ self._matrix)
        self._solver: clarabel.DefaultSolver | None = None
        self._curvature = np.zeros(program.size)
        self._scale = 1.0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_solver": self._solver is not None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Clarabel's own memory cannot be saved, so it is set up as it was before."""
        vars(self).update(state)
        self._solver = self._set_up(*self._set_up_for) if state["_solver"] else None

    def _solve(self, linear: np.ndarray, curvature: np.ndarray, cold: bool) -> Solution:
        program = self.program
        origin = program.origin
        linear = program.linear + linear + program.quadratic @ origin + curvature * origin
        if cold or self._solver is None or not np.array_equal(curvature, self._curvature):
            self._solver = self._set_up(linear, curvature, cautious=cold)
        else:
            self._solver.update(q=linear / self._scale)
        found = self._solver.solve() if program.size < LONG_SOLVE else _solve_watched(self._solver)
        status = _STATUSES.get(str(found.status), Status.FAILED)
        if (cause := str(found.status)).endswith("DualInfeasible"):
            return self.no_floor()
        if status is not Status.OPTIMAL:
            return self.out_of_time() if cause == "MaxTime" else self.no_solution(status, cause)
        weights = -self._scale * self._factor * np.array(found.z)
        duals = np.bincount(self._source, weights, program.row_count + program.size)
        x = np.clip(origin + found.x, program.lower, program.upper)
        return Solution(status, self.name, x, duals[: program.row_count])

    def _set_up(
        self, linear: np.ndarray, curvature: np.ndarray, cautious: bool
    ) -> clarabel.DefaultSolver:
        self._curvature = curvature.copy()
        self._set_up_for = (linear, self._curvature, cautious)
        half = sparse.triu(self.program.quadratic + sparse.diags_array(curvature), format="csc")
        sizes = abs(np.concatenate([linear, half.data]))
        self._scale = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.presolve_enable = False  # it would forbid updates
        settings.max_threads = 1
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
        settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-7
        settings.reduced_tol_feas = 1e-7
        if cautious:
            settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-8
            settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = 1e-6
            settings.max_step_fraction = 0.9
            settings.equilibrate_enable = False
        if self.punctual:
            settings.time_limit = self.seconds_left()
        cones = [clarabel.ZeroConeT(self._cones[0]), clarabel.NonnegativeConeT(self._cones[1])]
        return clarabel.DefaultSolver(
            half / self._scale, linear / self._scale, self._matrix, self._limits, cones, settings
        )


def _solve_watched(solver: clarabel.DefaultSolver) -> Any:
    with in_solver() as should_stop:
        solver.set_termination_callback(should_stop)
        return solver.solve()
