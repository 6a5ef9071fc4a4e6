"""A feasible-path trust-region method: the local step of CAST (Zhang, Hanif, Hackl and Hamacher).

Equations h(u, s) = 0, such as a power flow, fix the `states` s once the controls u are chosen. A
step solves a small QP in Δu, with Δs = −(∂h/∂s)⁻¹ (∂h/∂u) Δu and |Δu| within a radius, and returns
to h = 0 by Newton-Raphson. The ratio of the actual gain to the predicted decides whether the step
is kept, and the next radius.
"""

from typing import NamedTuple

import daqp
import numpy as np
from scipy import sparse

from ..base import Solution, Solver, Status
from ..linalg.lu import LU
from ..program import Program
from ..registry import prepare

_SOLVED, _FEASIBLE = 1e-10, 1e-8  # typical units, on the equations and on the limits
_MAX_STEPS, _MAX_NEWTON_STEPS = 3000, 15
_IN_THE_NOISE = np.inf  # the ratio of a step too small to judge: keep it, and close in
_FIRST_RADIUS, _LARGEST_RADIUS = 0.1, 1.0  # typical units


class Tuning(NamedTuple):
    curvature: bool = True  # whether the QP knows the curvature of the equations
    poor: float = 0.25  # η: below this ratio the radius shrinks, and above 1 − η it doubles
    accept: float = 0.01  # β
    shrink: float = 0.5  # γ
    precision: float = 1e-7  # a step this short ends the search


class _Model(NamedTuple):
    """The problem around a point, in the controls alone. Limits are on the change."""

    directions: np.ndarray  # how all columns move with each control
    gradient: np.ndarray
    hessian: np.ndarray
    limit_slopes: np.ndarray
    limit_values: np.ndarray


class TrustRegion(Solver):
    name = "trust-region"
    summary = "linearize, solve a QP, and project onto the equations"

    @classmethod
    def objection(cls, program: Program, curved: bool) -> str | None:
        return None

    def __init__(
        self,
        program: Program,
        states: np.ndarray,
        equations: np.ndarray,
        tuning: Tuning,
        qp_solver: str,
    ) -> None:
        super().__init__(program)
        self._states, self._equations, self._tuning = states, equations, tuning
        self._qp_solver = qp_solver
        self._controls = np.setdiff1d(np.flatnonzero(program.lower < program.upper), states)
        self._rows = np.setdiff1d(np.arange(program.row_count), equations)
        self._bounded = states[
            np.isfinite(program.lower[states]) | np.isfinite(program.upper[states])
        ]
        # The limits: first the other rows, then the bounds on states.
        self._lower = np.append(program.row_lower[self._rows], program.lower[self._bounded])
        self._upper = np.append(program.row_upper[self._rows], program.upper[self._bounded])
        self._x: np.ndarray | None = None
        self._prices = np.zeros(len(self._lower))
        self._factors: LU | None = None

    def _solve(self, linear: np.ndarray, curvature: np.ndarray, cold: bool) -> Solution:
        self._linear, self._curvature, tuning = linear, curvature, self._tuning
        if cold:
            self._x, self._prices = None, np.zeros(len(self._lower))
        x = self._project(self.program.start) if self._x is None else self._x
        if x is None:
            return self.no_solution(Status.FAILED, "the equations have no solution at the start")
        radius, weight, model = _FIRST_RADIUS, 0.0, self._linearize(x)
        for _ in range(_MAX_STEPS):
            found = self._quadratic_step(x, model, radius, model.limit_values)
            if found is None:
                trial, ratio, length = self._restore(x, model, radius)
                if length < 1e-10:
                    return self.no_solution(Status.INFEASIBLE, "its limits cannot all be met")
            else:
                step, self._prices = found
                length = abs(step).max(initial=0.0)
                weight = max(weight, 2 * abs(self._prices).sum())
                trial, ratio = self._try(x, model, step, radius, weight)
                if length < tuning.precision and self._violation(x) < _FEASIBLE:
                    self._x = x if trial is None else trial
                    return Solution(Status.OPTIMAL, self.name, self._x, self._duals(self._x)[0])
            if ratio <= max(tuning.poor, tuning.accept) or ratio == _IN_THE_NOISE:
                radius = tuning.shrink * length
            elif ratio >= 1 - tuning.poor:
                radius = min(2 * radius, _LARGEST_RADIUS)
            if trial is not None and ratio > tuning.accept:
                x, model = trial, self._linearize(trial)
        return self.no_solution(Status.LIMIT, f"no optimum within {_MAX_STEPS} steps")

    def _cost(self, x: np.ndarray) -> float:
        return self.program.objective(x) + float(x @ (self._linear + self._curvature * x / 2))

    def _limit_values(self, x: np.ndarray) -> np.ndarray:
        return np.append(self.program.activity(x)[self._rows], x[self._bounded])

    def _violation(self, x: np.ndarray, values: np.ndarray | None = None) -> float:
        values = self._limit_values(x) if values is None else values
        return float(np.maximum(self._lower - values, values - self._upper).max(initial=0.0))

    def _factorize(self, x: np.ndarray) -> tuple[sparse.csr_array, LU]:
        jacobian = self.program.jacobian(x)
        self._factors = LU(jacobian[self._equations][:, self._states].tocsc())
        return jacobian, self._factors

    def _project(self, x: np.ndarray) -> np.ndarray | None:
        """Newton-Raphson on the states. A factorization is kept while it works well."""
        x, last, program = x.copy(), np.inf, self.program
        for _ in range(_MAX_NEWTON_STEPS):
            miss = program.activity(x)[self._equations] - program.row_lower[self._equations]
            if not np.isfinite(size := abs(miss).max(initial=0.0)):
                break
            # Beside a branch of almost no impedance, rounding sets a floor above `_SOLVED`.
            if size < _SOLVED or last / 2 < size < 1e-7:
                return x
            try:
                stale = self._factors is None or size > last / 20
                factors = self._factorize(x)[1] if stale or self._factors is None else self._factors
            except RuntimeError:
                break
            x[self._states] -= factors.solve(miss)
            last = size
        self._factors = None
        return None

    def _duals(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, sparse.csr_array, LU]:
        """Those of the equations make the Lagrangian stationary in the states."""
        jacobian, factors = self._factorize(x)
        gradient = self.program.gradient(x) + self._linear + self._curvature * x
        duals = np.zeros(self.program.row_count)
        duals[self._rows], at_bounds = np.split(self._prices, [len(self._rows)])
        rest = gradient - duals @ jacobian
        rest[self._bounded] -= at_bounds
        duals[self._equations] = factors.solve(rest[self._states], "T")
        return duals, gradient, jacobian, factors

    def _linearize(self, x: np.ndarray) -> _Model:
        duals, gradient, jacobian, factors = self._duals(x)
        directions = np.zeros((len(x), len(self._controls)))
        directions[self._controls] = np.eye(len(self._controls))
        pushes = jacobian[self._equations][:, self._controls].toarray()
        directions[self._states] = -factors.solve(pushes)
        bends = self.program.hessian(x, duals * self._tuning.curvature)
        hessian = directions.T @ (bends @ directions + self._curvature[:, None] * directions)
        values, vectors = np.linalg.eigh(hessian)
        floor = 1e-7 * max(abs(values).max(initial=0.0), abs(gradient).max(), 1e-9)
        return _Model(
            directions,
            gradient @ directions,
            vectors * np.maximum(values, floor) @ vectors.T,
            np.vstack([jacobian[self._rows] @ directions, directions[self._bounded]]),
            self._limit_values(x),
        )

    def _box(self, x: np.ndarray, radius: float) -> tuple[np.ndarray, np.ndarray]:
        low, high = (
            (side - x)[self._controls] for side in (self.program.lower, self.program.upper)
        )
        return np.maximum(low, -radius), np.minimum(high, radius)

    def _quadratic_step(
        self, x: np.ndarray, model: _Model, radius: float, values: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The step and the limits' duals; None if no step in the region meets the limits."""
        slack = _FEASIBLE / 10
        limits = (self._lower - values - slack, self._upper - values + slack)
        return _solve_qp(
            model.hessian,
            model.gradient,
            self._box(x, radius),
            model.limit_slopes,
            limits,
            self._qp_solver,
        )

    def _try(
        self, x: np.ndarray, model: _Model, step: np.ndarray, radius: float, weight: float
    ) -> tuple[np.ndarray | None, float]:
        """The projected point, and the ratio of its actual to its predicted gain."""
        breach = self._violation(x, model.limit_values)
        merit = self._cost(x) + weight * breach
        predicted = weight * breach - step @ (model.gradient + model.hessian @ step / 2)
        noise = 1e-11 * (abs(merit) + 1) + _FEASIBLE / 10 * weight

        def outcome(move: np.ndarray) -> tuple[np.ndarray | None, float]:
            trial = self._project(x + model.directions @ move)
            if trial is None:
                return None, -np.inf
            actual = merit - self._cost(trial) - weight * self._violation(trial)
            if predicted < noise and actual > -noise:
                return trial, _IN_THE_NOISE
            return trial, actual / max(predicted, noise)

        trial, ratio = outcome(step)
        if (
            trial is not None
            and ratio < 1 - self._tuning.poor
            and self._violation(trial) > _FEASIBLE
        ):
            # A curved limit spoils a good step. Aim again, allowing for the curve.
            bent = self._limit_values(trial) - model.limit_slopes @ step
            if again := self._quadratic_step(x, model, radius, bent):
                return max((trial, ratio), outcome(again[0]), key=lambda found: found[1])
        return trial, ratio

    def _restore(
        self, x: np.ndarray, model: _Model, radius: float
    ) -> tuple[np.ndarray | None, float, float]:
        """A step that lessens the worst breach of a limit: the point, its ratio and its length."""
        count, values = len(self._controls), model.limit_values
        breach, (low, high) = self._violation(x, values), self._box(x, radius)
        ones, never = np.ones((len(values), 1)), np.full(len(values), np.inf)
        found = _solve_qp(
            np.diag(np.append(np.full(count, 1e-3 * breach / max(radius, 1e-3)), 1.0)),
            np.append(np.zeros(count), 1.0),
            (np.append(low, 0.0), np.append(high, np.inf)),
            np.block([[model.limit_slopes, ones], [model.limit_slopes, -ones]]),
            (np.append(self._lower - values, -never), np.append(never, self._upper - values)),
            self._qp_solver,
        )
        if found is None or (predicted := breach - found[0][-1]) < 1e-6 * breach:
            return None, 0.0, 0.0
        step = found[0][:-1]
        trial = self._project(x + model.directions @ step)
        ratio = -np.inf if trial is None else (breach - self._violation(trial)) / predicted
        return trial, ratio, float(abs(step).max(initial=0.0))


def _solve_qp(
    hessian: np.ndarray,
    gradient: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
    matrix: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
    solver: str,
) -> tuple[np.ndarray, np.ndarray] | None:
    """The solution and the rows' duals, or None. Rows that the box keeps slack are left out."""
    reach = abs(matrix) @ np.minimum(np.maximum(-box[0], box[1]), 1e6)
    near = np.flatnonzero((limits[0] > -reach) | (limits[1] < reach))
    rows, lower, upper = matrix[near], limits[0][near], limits[1][near]
    duals = np.zeros(len(matrix))
    if not len(gradient):
        return None if len(near) else (gradient, duals)
    if solver == "auto":
        scale = hessian.diagonal().max()
        sides = (np.append(box[1], upper), np.append(box[0], lower))
        x, _, flag, info = daqp.solve(
            hessian / scale, gradient / scale, rows, *sides, primal_tol=1e-10, eps_prox=0
        )
        if flag >= 1:
            duals[near] = -scale * info["lam"][len(x) :]
            return np.clip(x, *box), duals
    given = {"lower": box[0], "upper": box[1], "row_lower": lower, "row_upper": upper}
    solution = prepare(
        Program.of(gradient, rows, quadratic=(hessian + hessian.T) / 2, **given), solver
    ).solve()
    duals[near] = solution.duals
    return (solution.x, duals) if solution.optimal else None
