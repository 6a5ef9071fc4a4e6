"""HiGHS (Huangfu and Hall, 2018): LPs by the dual simplex method, MILPs by branch and cut.

It takes a Program without nonlinear terms; convex QPs only on request, as large ones stall.
"""

from dataclasses import replace
from math import inf

import highspy
import numpy as np
from scipy import sparse

from ...clock import in_solver
from ..base import LONG_SOLVE, Reason, Solution, Solver, Status, beyond_convex_quadratic
from ..program import Program

_STATUSES = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kUnboundedOrInfeasible": Status.INFEASIBLE,  # where there is no cost
    "kIterationLimit": Status.LIMIT,
}
_SMALLEST, _LARGEST = 1e-12, 1e15  # HiGHS drops smaller coefficients, and refuses larger ones
_WARM_PATIENCE, _LEAST_PATIENCE = 5.0, 1.0  # a factor; seconds
_OPTIONS = {
    "output_flag": False,
    "small_matrix_value": _SMALLEST,
    # The default of 1e-7 shifts prices where the true curvature is small.
    "qp_regularization_value": 1e-10,
}


class _Refused(Exception):
    """HiGHS answered a call with an error."""


class Highs(Solver):
    name = "highs"
    summary = "linear and mixed-integer programs; convex quadratic ones on request"

    @classmethod
    def objection(cls, program: Program, curved: bool) -> str | None:
        if program.integer.any() and (curved or program.quadratic.nnz):
            return "it has both integer variables and a quadratic objective"
        if abs(program.matrix.data).max(initial=0.0) >= _LARGEST:
            return f"a coefficient, such as a big M, is {_LARGEST:g} times its neighbours or more"
        return beyond_convex_quadratic(program)

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._columns = np.arange(program.size, dtype=np.int32)
        self._curvature: np.ndarray | None = None
        self._highs: highspy.Highs | None = None
        self._cold_seconds: float | None = None  # of the program whose basis it has
        self._took = 0.0
        self._drops = bool(np.any(abs(program.matrix.data) <= _SMALLEST))

    def moved_to(self, program: Program) -> Solver:
        moved, highs = Highs(program), self._highs
        if highs is None or program.integer.any() or program.quadratic.nnz or moved._crossed:
            return moved
        rows = np.arange(program.row_count, dtype=np.int32)
        codes = (
            highs.changeColsBounds(program.size, self._columns, program.lower, program.upper),
            highs.changeRowsBounds(len(rows), rows, program.row_lower, program.row_upper),
        )
        if highspy.HighsStatus.kError not in codes:
            moved._highs, moved._curvature, self._highs = highs, self._curvature, None
            moved._cold_seconds = moved._took = self._took
        return moved

    def _solve(self, linear: np.ndarray, curvature: np.ndarray, cold: bool) -> Solution:
        program = self.program
        try:
            highs = self._highs = self._highs or self._set_up()
            costs = program.linear + linear
            _require(highs.changeColsCost(program.size, self._columns, costs), "costs")
            if self._curvature is None or not np.array_equal(curvature, self._curvature):
                half = sparse.tril(program.quadratic + sparse.diags_array(curvature), format="csc")
                shape = (program.size, half.nnz, highspy.HessianFormat.kTriangular)
                _require(highs.passHessian(*shape, half.indptr, half.indices, half.data), "squares")
                self._curvature = curvature.copy()
            if cold:
                highs.clearSolver()
            if self.punctual:  # HiGHS's clock runs on from solve to solve
                highs.setOptionValue("time_limit", highs.getRunTime() + self.seconds_left())
            if program.integer.any():
                return self._run_mixed_integer(highs, costs)
            return self._run_linear(highs)
        except _Refused as refusal:
            return self.no_solution(Status.FAILED, f"it refused the {refusal}")

    def _set_up(self) -> highspy.Highs:
        program, matrix, highs = self.program, self.program.matrix, highspy.Highs()
        options = _OPTIONS | {"qp_iteration_limit": 1000 + 100 * program.size}
        options["mip_rel_gap"] = self.gap
        for name, value in options.items():
            _require(highs.setOptionValue(name, value), f"option {name}")
        _require(highs.addVars(program.size, program.lower, program.upper), "bounds")
        _require(highs.changeObjectiveOffset(self.offset), "constant")
        limits = (program.row_count, program.row_lower, program.row_upper)
        entries = (matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        _require(highs.addRows(*limits, *entries), "constraints")
        return highs

    def _run_mixed_integer(self, highs: highspy.Highs, costs: np.ndarray) -> Solution:
        """Duals are those of the linear program with the integers fixed at their optimum."""
        program = self.program
        whole = self._columns[program.integer]

        def run(lower: np.ndarray, upper: np.ndarray, integer: bool) -> Solution:
            kinds = np.full(len(whole), integer, dtype=np.uint8)
            _require(highs.changeColsBounds(len(whole), whole, lower, upper), "bounds")
            _require(highs.changeColsIntegrality(len(whole), whole, kinds), "integers")
            return self._run(highs)

        found = run(program.lower[whole], program.upper[whole], integer=True)
        bound, best = highs.getInfo().mip_dual_bound - self.offset, highs.getSolution()
        if found.reason is Reason.TIME and best.value_valid:
            found = replace(found, x=np.array(best.col_value))
        elif not found.optimal:
            return found
        chosen = found.x[whole].round()
        highs.setOptionValue("time_limit", np.inf)  # what was found must not be lost now
        highs.clearSolver()  # from the search's basis it skips presolve, is slow, and may fail
        fixed = run(chosen, chosen, integer=False)
        if fixed.status is Status.FAILED:
            return replace(fixed, message=f"{fixed.message}, with the integers fixed")
        rounding = 1e-6 * (abs(costs) @ np.maximum(abs(found.x), 1.0))
        if not costs @ (fixed.x - found.x) <= rounding:
            cause = "its optimum rests on integers that are not quite whole, as a big M allows"
            return self.no_solution(Status.FAILED, cause)
        return replace(found, x=fixed.x, duals=fixed.duals, bound=bound)

    def _run_linear(self, highs: highspy.Highs) -> Solution:
        """From another program's basis there is no presolve, and the simplex method can then take
        minutes to find one infeasible. So it gets a few times as long as a cold solve took."""
        if self._cold_seconds is not None:
            limit = highs.getOptionValue("time_limit")[1]
            patience = max(_WARM_PATIENCE * self._cold_seconds, _LEAST_PATIENCE)
            highs.setOptionValue("time_limit", min(limit, highs.getRunTime() + patience))
            found = self._run(highs)
            highs.setOptionValue("time_limit", limit)
            if found.status in (Status.OPTIMAL, Status.INFEASIBLE):
                return found
            highs.clearSolver()
        began, found = highs.getRunTime(), self._run(highs)
        self._took = max(self._cold_seconds or 0.0, highs.getRunTime() - began)
        return found

    def _run(self, highs: highspy.Highs) -> Solution:
        code = (
            highs.run()
            if self.program.size < LONG_SOLVE and not self.program.integer.any()
            else run_watched(highs)
        )
        outcome = highs.getModelStatus()
        if outcome.name == "kTimeLimit":
            return self.out_of_time()
        if outcome.name == "kUnbounded":
            return self.no_floor()
        if outcome.name == "kUnboundedOrInfeasible" and np.any(highs.getLp().col_cost_):
            return self.infeasible_or_unbounded()
        status = _STATUSES.get(outcome.name, Status.FAILED)
        if status is not Status.OPTIMAL:
            return self.no_solution(status, highs.modelStatusToString(outcome).lower())
        _require(code, "solve")
        found = highs.getSolution()
        x = np.array(found.col_value)
        if self._drops and abs(self.program.excess(x)).max() > 1e-6:
            return self.no_solution(Status.FAILED, "it dropped a tiny coefficient that matters")
        return Solution(status, self.name, x, np.array(found.row_dual))


def run_watched(highs: highspy.Highs, ceiling: float = inf) -> highspy.HighsStatus:
    """It heeds Ctrl-C and time limits. A search also ends once its bound passes `ceiling`."""
    calls = (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt)
    with in_solver() as should_stop:
        for call in calls[:2]:
            call.subscribe(lambda event: event.interrupt(should_stop()))
        highs.cbMipInterrupt.subscribe(
            lambda event: event.interrupt(should_stop() or event.data_out.mip_dual_bound > ceiling)
        )
        try:
            return highs.run()
        finally:
            for call in calls:
                call.clear()


def _require(code: highspy.HighsStatus, what: str) -> None:
    if code == highspy.HighsStatus.kError:
        raise _Refused(what)
