"""Holding reported numbers against an optimum, one by one. Only a proven tie excuses a difference.

*Prices* are tied if, together, they are optimal duals: see `solvers.dual_face`.

*Quantities* q(x) are tied if they are the optimum of a problem that differs by next to nothing,

    minimize cost(x) + Σ τ |q(x) − reported q|    subject to the model's constraints,

where τ is a very small share of the price. Among equally cheap dispatches this finds the one
nearest to the report. It cannot pay for a move that costs more than τ for each MW.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...solvers.analysis.dual_face import DualFace
from ...solvers.analysis.sensitivity import responses
from ...solvers.base import Point
from ...solvers.program import Program
from ...solvers.registry import prepare, solve_or_retry
from .objections import Ground, Objection, to_readings
from .readings import Place, Readings
from .tolerances import Tolerances

_MOST_IN_A_STEP = 100  # quantities; each takes a solve with the KKT matrix
_SAFETY = 10.0  # on the estimate of the optimum's own error


class Held(NamedTuple):
    objections: list[Objection]
    # Where the optimum's own error may exceed what is allowed; whether the report differs there.
    coarse: list[Place]
    undecided: bool
    nearest: np.ndarray  # the optimal duals, or the optimal x, that the report was held against


class Optimum:
    """`point` solves `program`, which has no integers. `face` may be given if it is known."""

    def __init__(
        self, tolerances: Tolerances, program: Program, point: Point, face: DualFace | None = None
    ) -> None:
        self._tolerances, self.program, self.point, self._face = tolerances, program, point, face

    @property
    def cost(self) -> float:
        return self.program.objective(self.point.x)

    def with_rows_of(self, other: Program, rows: np.ndarray) -> "Optimum":
        """With further limits that it meets, which may bind at no price and so open more ties."""
        if not len(rows):
            return self
        program = self.program.with_rows(
            other.matrix[rows], other.row_lower[rows], other.row_upper[rows]
        )
        return Optimum(
            self._tolerances, program, Point(self.point.x, np.pad(self.point.duals, (0, len(rows))))
        )

    def hold_prices(self, got: np.ndarray, given: np.ndarray, prove: bool = True) -> Held:
        """Only the prices marked `given` are judged. The others may be whatever suits those."""
        tolerances, duals = self._tolerances, self.point.duals
        readings = tolerances.prices
        wanted = readings.at(duals)
        near = abs(got - wanted) <= tolerances.for_prices(wanted)
        if prove and not (near & given).all():
            aims, factors = given & np.isfinite(got), readings.weights.data
            allowed = tolerances.for_prices(np.where(aims, got, wanted)) / readings.unit
            self._face = self._face or DualFace(self.program, self.point, readings.rows)
            duals = self._face.nearest(readings.rows[aims], (got / factors)[aims], allowed[aims])
            wanted = readings.at(duals)
        doubt = self._errors[0] * readings.unit
        allowed = tolerances.for_prices(wanted)
        return _held(Ground.PRICES, readings, given, got, wanted, allowed, doubt, duals)

    def hold_quantities(
        self, got: np.ndarray, given: np.ndarray, start: np.ndarray, prove: bool = True
    ) -> Held:
        """`start` is the point that goes with the report."""
        tolerances, x = self._tolerances, self.point.x
        readings = tolerances.quantities
        wanted, doubt = readings.at(x), abs(readings.weights) @ self._errors[1]
        allowed = tolerances.for_quantities(wanted)
        off = given & ~(abs(got - wanted) <= allowed)
        if prove and off.any():
            near = self._a_step_away(got, given, off, allowed)
            x = self._nearest(got, given, off, start) if near is None else near
            wanted = np.where(off, readings.at(x), wanted)
        allowed = tolerances.for_quantities(wanted)
        return _held(Ground.DISPATCH, readings, given, got, wanted, allowed, doubt, x)

    def _a_step_away(
        self, got: np.ndarray, given: np.ndarray, off: np.ndarray, allowed: np.ndarray
    ) -> np.ndarray | None:
        """On a large nonlinear problem a solve is slow, and one Newton step proves most ties."""
        program, readings, x = self.program, self._tolerances.quantities, self.point.x
        unit, error = readings.unit[off], (got - readings.at(x))[off]
        if not (
            program.terms
            and len(unit) <= _MOST_IN_A_STEP
            and unit.all()
            and np.isfinite(error).all()
        ):
            return None
        pushes = readings.weights[off].toarray().T / unit
        if (moves := responses(program, self.point, pushes)) is None:
            return None
        pulls = np.linalg.lstsq(pushes.T @ moves, error / unit)[0]
        moved = x + moves @ pulls
        beyond_bounds = moved - np.clip(moved, program.lower, program.upper)
        breach = np.append(program.excess(moved) - program.excess(x), beyond_bounds)
        cheap = np.all(abs(pulls) <= self._tolerances.tie_prices[off])
        near = np.all(abs(got - readings.at(moved))[given] <= allowed[given])
        return (
            moved if cheap and near and abs(breach).max() <= (allowed[off] / unit).min() else None
        )

    def _nearest(
        self, got: np.ndarray, given: np.ndarray, off: np.ndarray, start: np.ndarray
    ) -> np.ndarray:
        """What does not add up in the report is left with the largest of the numbers in doubt."""
        program, readings = self.program, self._tolerances.quantities
        aims = np.flatnonzero(given & np.isfinite(got) & (readings.unit > 0))
        matrix = sparse.diags_array(1 / readings.unit[aims]) @ readings.weights[aims]
        far = 100 * program.reach(self.point.x)
        target = (got - readings.offset)[aims] / readings.unit[aims]
        target = np.clip(target, matrix @ self.point.x - far, matrix @ self.point.x + far)
        rank = np.argsort(np.argsort(-abs(target))) / max(len(aims), 1)
        pull = self._tolerances.tie_prices[aims] * np.where(off[aims], 1 + rank / 2, 2.0)
        if not program.has_cost.any():  # all is tied, and so faint a pull is lost on a solver
            pull = pull / pull.max()
        rows = program.row_count + np.arange(len(aims))
        drawn = program.with_rows(matrix, target, target).with_slacks(rows, pull)
        solver = prepare(drawn.replace(start=np.pad(self.point.x, (0, 2 * len(aims)))))
        solver.start_from(
            Point(np.pad(start, (0, 2 * len(aims))), np.pad(self.point.duals, (0, len(aims))))
        )
        found = solve_or_retry(solver)
        return found.x[: program.size] if found.optimal else self.point.x

    @cached_property
    def _errors(self) -> tuple[float, np.ndarray]:
        """How far off any dual, and each column, may be: from the complementarity left over.

        A column is as far off as it would move if its reduced cost were heeded.
        """
        program, (x, duals), tolerances = self.program, self.point, self._tolerances
        reduced = program.gradient(x) - duals @ program.jacobian(x)
        room = np.where(reduced > 0, x - program.lower, program.upper - x)
        room = np.clip(room, 0.0, tolerances.column_sizes)
        stiffness = (
            abs(program.quadratic.diagonal()) * room + tolerances.tol * tolerances.column_levels
        )
        moves = room * np.minimum(abs(reduced) / stiffness, 1.0)
        left_over = abs(reduced) * np.minimum(room, 1.0) * program.has_cost
        return _SAFETY * float(left_over.max(initial=0.0)) / tolerances.sizes.quantity, 2 * moves


def _held(
    ground: Ground,
    readings: Readings,
    given: np.ndarray,
    got: np.ndarray,
    wanted: np.ndarray,
    allowed: np.ndarray,
    doubt: np.ndarray,
    nearest: np.ndarray,
) -> Held:
    error, coarse = abs(got - wanted), given & (doubt > allowed)
    off = given & ~(error <= allowed + doubt)
    undecided = bool(np.any(coarse & ~off & (error > allowed)))
    places = [readings.places[k] for k in np.flatnonzero(coarse & ~off)]
    return Held(
        to_readings(ground, readings, off, got, wanted, allowed), places, undecided, nearest
    )
