"""Depth-first branch and bound (Land and Doig, 1960), for small MILPs solved again at other costs.

Setting up a search in HiGHS takes as long as a hundred warm LPs. A tight model's relaxation is
mostly whole already, or a few branches x ≤ ⌊v⌋, x ≥ ⌈v⌉ away from it. So those are tried first.
"""

from math import inf

import highspy
import numpy as np

from ..backends.highs import Highs, run_watched
from ..base import Solution, Solver, Status, branches
from ..program import Program

_SHORT_SEARCH = {"mip_max_nodes": 30, "mip_rel_gap": 2e-4, "mip_allow_restart": False}
_MOST_NODES = 200  # before HiGHS's own search takes over; about twice its cost to set up
_WHOLE = 1e-9  # so tight that no big M can hide in it
_NO_GAIN = 1e-9  # share of the cost


def quiet_highs(program: Program, **options: object) -> highspy.Highs:
    """The program's linear relaxation, set up for warm solves."""
    highs, matrix = highspy.Highs(), program.matrix
    for name, value in {"output_flag": False, "small_matrix_value": 1e-12, **options}.items():
        highs.setOptionValue(name, value)
    highs.addVars(program.size, program.lower, program.upper)
    highs.changeColsCost(program.size, np.arange(program.size, dtype=np.int32), program.linear)
    entries = (matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    highs.addRows(program.row_count, program.row_lower, program.row_upper, *entries)
    return highs


def short_search(program: Program, ceiling: float) -> np.ndarray | None:
    """A solution that costs less than `ceiling`, if HiGHS finds one within a few nodes."""
    highs = quiet_highs(program, small_matrix_value=1e-9, **_SHORT_SEARCH)
    whole = np.flatnonzero(program.integer).astype(np.int32)
    highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8))
    code = run_watched(highs, ceiling)
    if code == highspy.HighsStatus.kError or not highs.getSolution().value_valid:
        return None
    return np.array(highs.getSolution().col_value) if highs.getObjectiveValue() < ceiling else None


class WarmBranching(Solver):
    """Depth first. Its solutions have no duals."""

    name = "highs"
    summary = "branching on warm linear programs, and HiGHS's own search where that is long"

    @classmethod
    def objection(cls, program: Program, curved: bool) -> str | None:
        return Highs.objection(program, curved)

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._highs = quiet_highs(program, presolve="off")
        self._columns = np.arange(program.size, dtype=np.int32)
        self._whole = self._columns[program.integer]
        self._last: np.ndarray | None = None

    def _solve(self, linear: np.ndarray, curvature: np.ndarray, cold: bool) -> Solution:
        found = None if cold else self._search(self.program.linear + linear)
        if found is None:
            return Highs(self.program).solve(linear)
        self._last = found
        return Solution(Status.OPTIMAL, self.name, found, np.full(self.program.row_count, np.nan))

    def _search(self, costs: np.ndarray) -> np.ndarray | None:
        """None if it finds no optimum, for whatever reason."""
        highs, whole, best = self._highs, self._whole, self._last
        highs.changeColsCost(len(costs), self._columns, costs)
        least = inf if best is None else costs @ best
        nodes = [(self.program.lower[whole], self.program.upper[whole])]
        for _ in range(_MOST_NODES):
            lower, upper = nodes.pop()
            highs.changeColsBounds(len(whole), whole, lower, upper)
            highs.run()
            status = highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                cost = highs.getObjectiveValue()
                if cost + _NO_GAIN * abs(cost) < least:
                    x = np.array(highs.getSolution().col_value)
                    between = abs(x[whole] - x[whole].round())
                    if between.max(initial=0.0) <= _WHOLE:
                        x[whole] = x[whole].round()
                        best, least = x, cost
                    else:
                        place = int(between.argmax())
                        nodes += branches(lower, upper, place, x[whole[place]])
            elif status != highspy.HighsModelStatus.kInfeasible:
                return None
            if not nodes:
                return best
        return None
