"""HiGHS: linear and mixed-integer programs, and convex quadratic ones on request."""

import highspy
import numpy as np
from scipy import sparse

from .base import Solution, Solver, Status, beyond_convex_quadratic
from .program import Program

_STATUSES = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kTimeLimit": Status.LIMIT,
    "kIterationLimit": Status.LIMIT,
}


class Highs(Solver):
    name = "highs"
    summary = "linear and mixed-integer programs; convex quadratic ones on request"

    @classmethod
    def objection(cls, program: Program, curved: bool) -> str | None:
        if program.integer.any() and (curved or program.quadratic.nnz):
            return "it has both integer variables and a quadratic objective"
        return beyond_convex_quadratic(program)

    def __init__(self, program: Program, time_limit: float | None = None) -> None:
        super().__init__(program, time_limit)
        self._columns = np.arange(program.size, dtype=np.int32)
        self._curvature: np.ndarray | None = None
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("mip_rel_gap", 1e-9)
        # The default of 1e-7 shifts prices where the true curvature is small.
        self._highs.setOptionValue("qp_regularization_value", 1e-10)
        self._highs.setOptionValue("qp_iteration_limit", 1000 + 100 * program.size)
        if time_limit is not None:
            self._highs.setOptionValue("time_limit", float(time_limit))
        matrix = program.matrix
        self._highs.addVars(program.size, program.lower, program.upper)
        limits = (program.row_count, program.row_lower, program.row_upper)
        self._highs.addRows(*limits, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def _solve(self, linear: np.ndarray, curvature: np.ndarray, cold: bool) -> Solution:
        program, highs = self.program, self._highs
        highs.changeColsCost(program.size, self._columns, program.linear + linear)
        if self._curvature is None or not np.array_equal(curvature, self._curvature):
            self._curvature = curvature.copy()
            half = sparse.tril(program.quadratic + sparse.diags_array(curvature), format="csc")
            form = highspy.HessianFormat.kTriangular
            highs.passHessian(program.size, half.nnz, form, half.indptr, half.indices, half.data)
        if cold:
            highs.clearSolver()
        return self._run_mixed_integer() if program.integer.any() else self._run()

    def _run_mixed_integer(self) -> Solution:
        """Duals are those of the linear program with the integers fixed at their optimum."""
        program, highs = self.program, self._highs
        whole = self._columns[program.integer]
        highs.changeColsBounds(len(whole), whole, program.lower[whole], program.upper[whole])
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8))
        solution = self._run()
        if not solution.optimal:
            return solution
        chosen = solution.x[whole].round()
        highs.changeColsBounds(len(whole), whole, chosen, chosen)
        highs.changeColsIntegrality(len(whole), whole, np.zeros(len(whole), dtype=np.uint8))
        return self._run()

    def _run(self) -> Solution:
        highs = self._highs
        highs.run()
        outcome = highs.getModelStatus()
        status = _STATUSES.get(outcome.name, Status.FAILED)
        if status is not Status.OPTIMAL:
            return self.no_solution(status, highs.modelStatusToString(outcome).lower())
        found = highs.getSolution()
        return Solution(status, self.name, np.array(found.col_value), np.array(found.row_dual))
