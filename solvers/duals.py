"""Duals from a solution alone: some that fit it, and how far others may differ."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .base import Point
from .highs import Highs
from .program import Program

_REACH = 0.1  # typical units
_BINDING = 1e-6  # typical units
_NO_END = 1e3  # times the largest dual or marginal cost


def duals_at(program: Program, x: np.ndarray, gradient: np.ndarray) -> np.ndarray | None:
    """Those of the program linearized at its solution `x`, with the integers fixed."""
    reach = np.where(program.integer, 0.0, _REACH)
    held = program.activity(x) - program.excess(x)
    linearized = Program.of(
        gradient,
        program.jacobian(x),
        lower=np.clip(program.lower - x, -reach, 0.0),
        upper=np.clip(program.upper - x, 0.0, reach),
        row_lower=program.row_lower - held,
        row_upper=program.row_upper - held,
    )
    solution = Highs(linearized).solve()
    return solution.duals if solution.optimal else None


def extreme_duals(
    program: Program, point: Point, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Optimal duals that are lowest on the marked rows, those that are highest, and where on
    those rows they differ. A dual with no end on one side takes that of its other side."""
    x, duals = point
    jacobian, activity = program.jacobian(x), program.activity(x)
    gradient = program.gradient(x)
    reduced, slopes = gradient - duals @ jacobian, abs(gradient[gradient != 0])
    size = max(abs(duals[rows]).max(initial=0.0), slopes.min() if len(slopes) else 1.0, 1.0)
    no_end = _NO_END * max(slopes.max(initial=0.0) / size, 1.0)
    fall, rise = _room(activity, program.row_lower, program.row_upper, duals, size)
    least, most = _room(x, program.lower, program.upper, reduced, size)
    least[program.integer], most[program.integer] = -np.inf, np.inf
    loose = _dependent_rows(jacobian, np.flatnonzero(fall < rise), np.flatnonzero(least == most))
    if not rows[loose].any():
        return duals, duals, np.zeros(len(duals), dtype=bool)

    # Over changes of the loose duals that leave every multiplier with its right sign.
    effects = sparse.csr_array(-jacobian[loose].T)
    moved = np.flatnonzero(np.diff(effects.indptr))
    far = np.where(rows[loose], no_end, np.inf)
    changes = Program.of(
        np.zeros(len(loose)),
        effects[moved],
        lower=np.maximum(fall[loose] / size, -far),
        upper=np.minimum(rise[loose] / size, far),
        row_lower=least[moved] / size,
        row_upper=most[moved] / size,
    )
    solver = Highs(changes)
    # Unequal weights, so that a rise here cannot hide behind a fall there.
    weights = rows[loose] * (1 + np.sin(np.arange(len(loose))) / 10)

    def pushed(direction: np.ndarray) -> np.ndarray:
        solution = solver.solve(-direction * weights)
        return solution.x if solution.optimal else np.zeros(len(loose))

    up, down = pushed(np.ones(len(loose))), pushed(-np.ones(len(loose)))
    differs = np.zeros(len(duals), dtype=bool)
    differs[loose] = rows[loose] & (abs(up - down) > 1e-6)
    no_top, no_bottom = (rows[loose] & (abs(side) > no_end / 10) for side in (up, down))
    if no_top.any() or no_bottom.any():
        stay = no_top & no_bottom
        lower, upper = np.where(stay, 0.0, changes.lower), np.where(stay, 0.0, changes.upper)
        solver = Highs(changes.replace(lower=lower, upper=upper))
        up, down = pushed(np.where(no_top, -1, 1)), pushed(np.where(no_bottom, 1, -1))
    lowest, highest = (duals + np.bincount(loose, size * side, len(duals)) for side in (down, up))
    return lowest, highest, differs


def _room(
    values: np.ndarray, lower: np.ndarray, upper: np.ndarray, multipliers: np.ndarray, size: float
) -> tuple[np.ndarray, np.ndarray]:
    """How far each multiplier may fall and rise. It is positive only at a lower limit."""
    pressed = np.minimum(abs(multipliers) / size, 100 * _BINDING)
    at_lower, at_upper = (
        gap <= np.maximum(pressed, _BINDING) for gap in (values - lower, upper - values)
    )
    fall = np.where(at_upper, -np.inf, np.minimum(-multipliers, 0.0) * at_lower)
    return fall, np.where(at_lower, np.inf, np.maximum(-multipliers, 0.0) * at_upper)


def _dependent_rows(jacobian: sparse.csr_array, rows: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Those of `rows` that take part in a combination which vanishes on the `free` columns.

    Repeated projection of a random vector leaves only its part in that null space.
    """
    if not len(rows):
        return rows
    part = jacobian[rows][:, free]
    ridge = 1e-8
    system = sparse.block_array(
        [
            [ridge * sparse.eye_array(len(rows)), part],
            [part.T, -ridge * sparse.eye_array(len(free))],
        ],
        format="csc",
    )
    factors, vector = splu(system), np.random.default_rng(0).uniform(1, 2, len(rows))
    for _ in range(3):
        vector = ridge * factors.solve(np.append(vector, np.zeros(len(free))))[: len(rows)]
    size = abs(vector).max()
    return rows[(abs(vector) > 1e-10 * size) & (size > 1e-6)]
