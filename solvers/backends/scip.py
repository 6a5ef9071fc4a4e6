"""SCIP: mixed-integer QPs by branch and cut, with each square in an epigraph x² ≤ t."""

from dataclasses import replace
from math import inf, isfinite
from typing import Any

import numpy as np
from scipy import sparse

from ...clock import seconds_left
from ..base import Solution, Solver, Status
from ..program import Program
from ..registry import prepare, solve_or_retry

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "inforunbd": Status.INFEASIBLE,  # where there is no cost
    "timelimit": Status.LIMIT,
}


class Scip(Solver):
    """It chooses the integers. The rest, and the duals, come from a solve with those fixed."""

    name = "scip"
    summary = "integers with quadratic costs"

    @classmethod
    def objection(cls, program: Program, curved: bool) -> str | None:
        if program.terms:
            return "it is nonlinear"
        return "it takes no proximal terms" if curved else None

    def _solve(self, linear: np.ndarray, curvature: np.ndarray, cold: bool) -> Solution:
        program = self.program.replace(linear=self.program.linear + linear)
        model, variables = _model_of(program)
        model.setParam("limits/gap", self.gap)
        model.addObjoffset(self.offset)
        if (seconds := self.seconds_left()) < inf:
            model.setParam("limits/time", seconds)
        try:
            model.optimizeNogil()
        except Exception as error:  # the only kind that PySCIPOpt raises
            return self.no_solution(Status.FAILED, str(error))
        outcome = model.getStatus()
        if outcome == "userinterrupt":
            raise KeyboardInterrupt
        if outcome == "unbounded":
            return self.no_floor()
        if outcome == "inforunbd" and program.has_cost.any():
            return self.infeasible_or_unbounded()
        status = _STATUSES.get(outcome, Status.FAILED)
        if status in (Status.FAILED, Status.INFEASIBLE):
            return self.no_solution(
                status, "infeasible" if status is Status.INFEASIBLE else outcome
            )
        if not model.getNSols():
            return self.out_of_time()
        found = np.array([model.getVal(each) for each in variables])
        fixed = solve_or_retry(prepare(program.with_integers_at(found)))
        if not fixed.optimal:
            return self.no_solution(Status.FAILED, f"with its integers fixed, {fixed.message}")
        ending = self.out_of_time() if status is Status.LIMIT else replace(fixed, message=self.name)
        x = np.where(program.integer, found.round(), fixed.x)
        return replace(ending, x=x, duals=fixed.duals, bound=model.getDualbound() - self.offset)


def search_pairs(
    program: Program, pairs: np.ndarray, target: float, gap: float
) -> tuple[np.ndarray | None, float]:
    """With one of each two columns in `pairs` at zero (SOS1), look for a cost below `target`.

    Returns the best such point, if any, and a bound on the cost: minus infinity if SCIP failed.
    """
    model, variables = _model_of(program)
    for first, second in pairs.T.tolist():
        model.addConsSOS1([variables[first], variables[second]])
    model.setObjlimit(target)
    model.setParam("limits/absgap", gap)
    model.setParam("limits/time", min(max(seconds_left(grace=False), 0.0), 1e9))
    try:
        model.optimizeNogil()
    except Exception:  # the only kind that PySCIPOpt raises
        outcome = "failed"
    else:
        outcome = model.getStatus()
    if outcome == "userinterrupt":
        raise KeyboardInterrupt
    best = model.getBestSol() if model.getNSols() else None
    point = None if best is None else np.array([best[each] for each in variables])
    if outcome == "infeasible":
        return point, target
    return point, model.getDualbound() if outcome in ("optimal", "gaplimit", "timelimit") else -inf


def _model_of(program: Program) -> tuple[Any, list[Any]]:
    """SCIP's objective is linear, so each square gets a variable above it, and all products one."""
    from pyscipopt import ExprCons, Model, quicksum

    def limit(value: float) -> float | None:
        return float(value) if isfinite(value) else None

    model = Model()
    model.hideOutput()
    x = [
        model.addVar(lb=limit(low), ub=limit(high), obj=float(cost), vtype="I" if whole else "C")
        for low, high, cost, whole in zip(
            program.lower, program.upper, program.linear, program.integer, strict=True
        )
    ]
    matrix = program.matrix
    for row, (low, high) in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        entries = range(matrix.indptr[row], matrix.indptr[row + 1])
        if isfinite(low) or isfinite(high):
            body = quicksum(float(matrix.data[k]) * x[matrix.indices[k]] for k in entries)
            model.addCons(ExprCons(body, limit(low), limit(high)))
    bends = sparse.coo_array(program.quadratic)
    joined = np.isin(bends.row, bends.row[bends.row != bends.col])
    for group in (*np.flatnonzero(~joined)[:, None], np.flatnonzero(joined)):
        if len(group) and (size := float(abs(bends.data[group]).max())):
            products = (
                float(bends.data[k] / size) * x[bends.row[k]] * x[bends.col[k]] for k in group
            )
            model.addCons(quicksum(products) <= model.addVar(lb=None, obj=size / 2))
    return model, x
