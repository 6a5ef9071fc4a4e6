"""Ipopt (Wächter and Biegler, 2006): smooth NLPs by a primal-dual interior-point method.

It finds a KKT point of a Program. It runs in process with MUMPS, from the CasADi wheel. The
settings for large programs were chosen on thirteen PGLib cases of 588 to 9,241 buses.
"""

from dataclasses import replace
from math import inf
from typing import Any

import casadi as ca
import numpy as np

from ..base import Point, Reason, Solution, Solver, Status, branches
from ..program import Program

_STATUSES = {
    "Solve_Succeeded": Status.OPTIMAL,
    "Solved_To_Acceptable_Level": Status.OPTIMAL,  # to the `acceptable_` tolerances below
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Maximum_Iterations_Exceeded": Status.LIMIT,
}
_COLD: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-8,
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-3,
    "bound_relax_factor": 1e-10,
    "max_iter": 1000,
}
_WARM: dict[str, Any] = _COLD | {
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    "warm_start_bound_push": 1e-7,
    "warm_start_slack_bound_push": 1e-7,
    "warm_start_mult_bound_push": 1e-7,
    "max_iter": 150,
}
_LARGE = 5000  # columns
_BRISK: dict[str, Any] = _COLD | {
    # Among thousands of bounds, a start near them keeps the first thirty steps short.
    "mu_strategy": "adaptive",
    "mu_init": 10.0,
    "bound_push": 0.2,
    "bound_frac": 0.2,
    "bound_mult_init_method": "mu-based",
    # MUMPS would spend a third of its time on scaling that typical units make needless.
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_pivot_order": 2,  # approximate minimum fill
    "mumps_mem_percent": 100,
}
# A limit that is near but does not bind keeps a dual of μ over its slack. So μ must end very small.
_SHARP = {"compl_inf_tol": 1e-10, "mu_min": 1e-15, "acceptable_iter": 5}
_NO_FLOOR = -1e20  # a cost at which it may overflow before it notices that it diverges
_MOST_NODES, _WHOLE, _NO_GAIN = 2000, 1e-6, 1e-7
_SETTINGS = {"cold": _COLD, "warm": _WARM, "brisk": _BRISK}


class Ipopt(Solver):
    name = "ipopt"
    summary = "smooth nonlinear programs, in process; with a few integers, by branching"

    @classmethod
    def objection(cls, program: Program, curved: bool) -> str | None:
        return "it has integer variables" if program.integer.any() and not program.terms else None

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._instances: dict[str, ca.Function] = {}
        self._last: dict[str, ca.DM] = {}
        self._limits = {
            "lbx": ca.DM(program.lower),
            "ubx": ca.DM(program.upper),
            "lbg": ca.DM(program.row_lower),
            "ubg": ca.DM(program.row_upper),
        }

    def start_from(self, point: Point) -> None:
        program, (x, duals) = self.program, point
        on_bounds = duals @ program.jacobian(x) - program.gradient(x)
        self._last = {"x0": ca.DM(x), "lam_x0": ca.DM(on_bounds), "lam_g0": ca.DM(-duals)}

    def _solve(self, linear: np.ndarray, curvature: np.ndarray, cold: bool) -> Solution:
        if self.program.integer.any():
            return self._branch(linear, curvature)
        if self._last and not cold:
            return self._attempt("warm", linear, curvature)
        if self.program.size >= _LARGE and not cold:
            solution = self._attempt("brisk", linear, curvature)
            if solution.optimal or solution.reason is Reason.TIME:
                return solution
        return self._attempt("cold", linear, curvature)

    def _branch(self, linear: np.ndarray, curvature: np.ndarray) -> Solution:
        """Depth-first branch and bound (Gupta and Ravindran, 1985): exact if the rest is convex."""
        program, whole = self.program, np.flatnonzero(self.program.integer)
        best, least = self.no_solution(Status.INFEASIBLE, "no integers fit"), inf
        nodes = [(program.lower, program.upper, _NO_FLOOR)]
        for _ in range(_MOST_NODES):
            nodes = [node for node in nodes if node[2] + _NO_GAIN * (1 + abs(node[2])) < least]
            if not nodes:
                return replace(best, bound=least)
            if self.seconds_left() <= 1e-9:
                return self.out_of_time()
            lower, upper, _ = nodes.pop()
            self._limits |= {"lbx": ca.DM(lower), "ubx": ca.DM(upper)}
            if (found := self._attempt("cold", linear, curvature)).status is Status.INFEASIBLE:
                continue
            if not found.optimal:
                return found
            x = found.x
            cost = program.objective(x) + x @ (linear + curvature * x / 2)
            apart = np.where(lower < upper, abs(x - x.round()), -1.0)[whole]
            if apart.max() < 0:
                best, least = (found, cost) if cost < least else (best, least)
            elif apart.max() <= _WHOLE:  # fixed, so that the duals are those of this choice
                nodes.append((*np.where(program.integer, x.round(), [lower, upper]), cost))
            else:
                place = whole[apart.argmax()]
                nodes += [(*ends, cost) for ends in branches(lower, upper, place, x[place])]
        return self.no_solution(Status.LIMIT, f"its search passed {_MOST_NODES:,} nodes")

    def _attempt(self, settings: str, linear: np.ndarray, curvature: np.ndarray) -> Solution:
        instance = self._instance(settings)
        start = self._last if settings == "warm" else {"x0": self.program.start}
        found = self._call(instance, {"p": ca.DM(linear.tolist() + curvature.tolist()), **start})
        outcome = instance.stats()["return_status"]
        if outcome == "NonIpopt_Exception_Thrown":  # how CasADi passes on Ctrl-C
            raise KeyboardInterrupt
        if outcome == "Maximum_WallTime_Exceeded":
            return self.out_of_time()
        status = _STATUSES.get(outcome, Status.FAILED)
        if outcome == "Diverging_Iterates" or (status is Status.FAILED and found["f"] < _NO_FLOOR):
            return self.no_floor("unbounded, by its diverging iterates")
        if status is not Status.OPTIMAL:
            return self.no_solution(status, outcome.replace("_", " ").lower())
        self._last = {"x0": found["x"], "lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        program, x = self.program, found["x"].full().ravel()
        x = x.clip(program.lower, program.upper) if settings == "warm" else program.within_bounds(x)
        return Solution(status, self.name, x, -found["lam_g"].full().ravel())

    def _call(self, instance: ca.Function, inputs: dict[str, Any]) -> dict[str, ca.DM]:
        return instance.call(self._limits | inputs)

    def _instance(self, settings: str) -> ca.Function:
        if settings not in self._instances:
            derivatives = self.program.derivatives
            seconds = self.seconds_left()
            limit = {"max_wall_time": seconds} if seconds < inf else {}
            options = {
                "ipopt": _SETTINGS[settings] | limit | (_SHARP if self.sharp else {}),
                "grad_f": derivatives.gradient,
                "jac_g": derivatives.jacobian,
                "hess_lag": derivatives.hessian,
                "print_time": False,
                "show_eval_warnings": False,
                "calc_lam_p": False,
                "no_nlp_grad": True,
                "inputs_check": False,
            }
            self._instances[settings] = ca.nlpsol("ipopt", "ipopt", derivatives.problem, options)
        return self._instances[settings]
