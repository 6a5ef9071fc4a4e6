"""A warm-started primal active-set method (Nocedal and Wright, 2006, section 16.5) for QPs.

A convex QP is solved again and again with other costs. The last solution stays feasible, and
nearly the same limits bind. With those as equations A, a step d and duals y solve the KKT system

    Q d + Aᵀ y = −gradient,    A d = 0

A limit joins where it blocks the step, and leaves where its multiplier has the wrong sign. The
answer counts only if it meets the KKT conditions. Clarabel gives the first. Any that is slow goes
to `warm_interior` in a large program, and else to Clarabel too.
"""

import numpy as np
from scipy import sparse

from ..backends.clarabel import Clarabel
from ..base import Point, Solution, Status
from ..program import Program
from .warm_interior import WarmInterior
from .working_set import WorkingSystem

# These constants are ours, found by trial.
_MOST_STEPS, _BEFORE_INTERIOR = 60, 12  # before it hands over to Clarabel; to `warm_interior`
_LONGEST_REST = 16  # solves left to those alone, after failures in a row
_LARGE = 1000  # columns and rows
_TRUST = 3  # `warm_interior` is given up once it has failed so much more often than not
_FEASIBLE, _STATIONARY = 1e-10, 1e-10  # the second as a share of the costs
# These keep the system regular where costs are flat or limits repeat each other. They shorten a
# step but do not move the solution, since each step starts from the true residuals.
_FLAT, _REPEATED = 1e-8, 1e-12


class WarmClarabel(Clarabel):
    """Each inequality gets a column s for its value, so that all limits are bounds on z = (x, s):

        minimize c·z + ½ z·H·z   subject to   A z = b,  lower <= z <= upper

    A point is z followed by the negated duals y. Its residual is (H z + c + Aᵀy, A z − b).
    """

    # The share of its move by which an answer of `warm_interior` may be off. That saves half its
    # steps, and the error vanishes as the costs settle.
    leeway = 0.0

    def __init__(self, program: Program) -> None:
        super().__init__(program)
        equal = program.row_lower == program.row_upper
        self._ranges = np.flatnonzero(~equal)
        self._width = program.size + len(self._ranges)
        free = np.full(program.row_count, np.inf)
        self._lower = np.concatenate([program.lower, program.row_lower[self._ranges], -free])
        self._upper = np.concatenate([program.upper, program.row_upper[self._ranges], free])
        self._movable = self._lower < self._upper
        self._constants = np.append(np.zeros(self._width), np.where(equal, -program.row_lower, 0))
        self._system: WorkingSystem | None = None
        self._point: np.ndarray | None = None
        self._side = np.zeros(len(self._lower))  # −1 if held at the lower bound, 1 at the upper
        self._added = np.full(program.size, np.nan)  # the curvature that the system holds
        self._ridge = np.zeros(len(self._lower))
        self._cost_size = 1.0
        self._rest = self._failures = 0
        large = program.size + program.row_count >= _LARGE
        self._trust = _TRUST if large and WarmInterior.takes(program) else 0
        self._interior: WarmInterior | None = None
        self._last: tuple[Point, np.ndarray] | None = None  # with the added costs' gradient there

    def _solve(self, linear: np.ndarray, curvature: np.ndarray, cold: bool) -> Solution:
        solution = self._by_any_method(linear, curvature, cold)
        x = solution.x
        self._last = (
            (Point(x, solution.duals), linear + curvature * x) if solution.optimal else None
        )
        return solution

    def _by_any_method(self, linear: np.ndarray, curvature: np.ndarray, cold: bool) -> Solution:
        self._rest -= 1
        if self._point is not None and not cold and self._rest < 0:
            if solution := self._go_on(self._point, linear, curvature):
                self._failures = 0
                return solution
            # Beside `warm_interior`, a failed try costs several solves.
            self._rest = min(2**self._failures * (8 if self._trust else 1) // 4, _LONGEST_REST)
            self._failures += 1
        solution = None if cold else self._from_inside(linear, curvature)
        solution = solution or super()._solve(linear, curvature, cold)
        self._point = None
        if solution.optimal and self._rest <= 0:
            self._start_from(solution, linear, curvature)
        return solution

    def _from_inside(self, linear: np.ndarray, curvature: np.ndarray) -> Solution | None:
        if not self._trust or self._last is None:
            return None
        self._interior = self._interior or WarmInterior(self.program, self._scale)
        # The active set is read off an exact answer.
        leeway = self.leeway if self._rest > 0 else 0.0
        point = self._interior.solve(*self._last, linear, curvature, leeway)
        self._trust += 1 if point else -1
        return Solution(Status.OPTIMAL, self.name, *point) if point else None

    def _start_from(self, solution: Solution, linear: np.ndarray, curvature: np.ndarray) -> None:
        """Hold the bounds whose multiplier exceeds their slack."""
        program, x = self.program, solution.x
        if self._system is None:
            self._cost_size = self._scale
            self._system = WorkingSystem(self._conditions())
        values = (program.matrix @ x)[self._ranges]
        point = np.concatenate([x, values, -solution.duals / self._cost_size])
        point = np.clip(point, self._lower, self._upper)
        pressure = self._residual(self._system, point, self._set_costs(linear, curvature))
        at_lower = (point - self._lower < np.minimum(pressure, 1e-6)) | ~self._movable
        at_upper = self._upper - point < np.minimum(-pressure, 1e-6)
        self._side = np.where(at_lower, -1.0, 1.0 * at_upper)
        self._system.held = self._side != 0
        self._system.forget()
        self._point = np.where(at_lower, self._lower, np.where(at_upper, self._upper, point))

    def _go_on(
        self, point: np.ndarray, linear: np.ndarray, curvature: np.ndarray
    ) -> Solution | None:
        """Step to the least cost with the held bounds, and then release the most wrongly held."""
        system, side, width = self._system, self._side, self._width
        assert system is not None
        constants = self._set_costs(linear, curvature)
        allowed = np.full(len(point), _FEASIBLE)
        allowed[:width] = _STATIONARY * abs(constants[:width]).max(initial=1.0)
        blocked, refinements = True, 0
        for _ in range(_BEFORE_INTERIOR if self._trust else _MOST_STEPS):
            residual = self._residual(system, point, constants)
            error = np.where(system.held, 0.0, residual)
            size = (abs(error) / allowed).max()
            if not blocked:
                wrong = residual * side * self._movable
                worst = int(wrong.argmax())
                if wrong[worst] > allowed[0] * max(1.0, 10 * size):
                    system.toggle(worst)
                    side[worst], error[worst], refinements = 0.0, residual[worst], 0
                elif size <= 1:
                    return self._solution(point)
                elif (refinements := refinements + 1) == 3:
                    system.forget()
            try:
                step = system.solve(-error)
            except np.linalg.LinAlgError:
                return None
            if not np.isfinite(step).all() or refinements > 6:
                return None
            step[system.held] = 0.0
            blocked = self._advance(system, point, step)
        return None

    def _advance(self, system: WorkingSystem, point: np.ndarray, step: np.ndarray) -> bool:
        """Move the point up to the first bound in its way, and hold that. True if there is one."""
        goal = point + step
        beyond = np.flatnonzero(np.maximum(self._lower - goal, goal - self._upper) > _FEASIBLE)
        if not len(beyond):
            point[:] = goal
            return False
        moves = step[beyond]
        bounds = np.where(moves > 0, self._upper[beyond], self._lower[beyond])
        # Of bounds that are met together, this takes the one approached fastest (Harris's rule).
        lengths = (bounds - point[beyond]) / moves
        first = int(np.argmin(lengths + 0.5 * _FEASIBLE / abs(moves)))
        column = int(beyond[first])
        point += max(lengths[first], 0.0) * step
        point[column], self._side[column] = bounds[first], np.sign(moves[first])
        system.toggle(column)
        return True

    def _residual(
        self, system: WorkingSystem, point: np.ndarray, constants: np.ndarray
    ) -> np.ndarray:
        return system.matrix @ point - self._ridge * point + constants

    def _set_costs(self, linear: np.ndarray, curvature: np.ndarray) -> np.ndarray:
        """Put the curvature into the system, and return the residual's constant part."""
        program = self.program
        assert self._system is not None
        if not np.array_equal(curvature, self._added):
            self._added = curvature.copy()
            diagonal = np.zeros(len(self._lower))
            diagonal[: program.size] = (program.quadratic.diagonal() + curvature) / self._cost_size
            self._ridge[: self._width] = _FLAT * (diagonal[: self._width] < _FLAT)
            self._ridge[self._width :] = -_REPEATED
            self._system.set_diagonal(diagonal + self._ridge)
        constants = self._constants.copy()
        constants[: program.size] = (program.linear + linear) / self._cost_size
        return constants

    def _conditions(self) -> sparse.csr_array:
        """The residual's matrix, with a diagonal that is yet to be set."""
        program = self.program
        values = sparse.eye_array(program.row_count, format="csc")[:, self._ranges]
        rows = sparse.hstack([program.matrix, -values])
        hessian = program.quadratic / self._cost_size
        hessian.resize((self._width, self._width))
        matrix = sparse.block_array([[hessian, rows.T], [rows, None]], format="csr")
        return sparse.csr_array(matrix + sparse.eye_array(matrix.shape[0]))

    def _solution(self, point: np.ndarray) -> Solution:
        program = self.program
        x = np.clip(point[: program.size], program.lower, program.upper)
        duals = -self._cost_size * point[self._width :]
        duals[self._ranges[self._side[program.size : self._width] == 0]] = 0.0
        return Solution(Status.OPTIMAL, self.name, x, duals)
