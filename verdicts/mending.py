"""A feasible dispatch from a run that was cut short.

The operator moves participants by as few MW as it can, and of such moves takes the cheapest.
"""

import numpy as np
from scipy import sparse

from ..decompositions.splitting.problem import Problem
from ..solvers.compiler.scaling import typical_slopes
from ..solvers.program import Program
from ..solvers.registry import prepare, solve_or_retry
from .checks.readings import What, quantity_readings

_DEARER = 10.0  # a MW that is moved, beside the steepest cost
Mended = tuple[np.ndarray, float]


def mended(problem: Problem, x: np.ndarray, until: int) -> Mended | None:
    """The point, and the MWh that it moves in the periods `until` one. None if none is found."""
    program, readings = problem.compiled.program, quantity_readings(problem)
    aims = np.flatnonzero(readings.are(What.POWER) & (readings.unit > 0))
    matrix = sparse.diags_array(1 / readings.unit[aims]) @ readings.weights[aims]
    rows, steepest = program.row_count + np.arange(len(aims)), typical_slopes(program).max()
    held = program.replace(start=np.clip(x, program.lower, program.upper))
    held = held.with_rows(matrix, matrix @ x, matrix @ x)
    found = solve_or_retry(prepare(held.with_slacks(rows, _DEARER * (steepest or 1.0))))
    if not found.optimal:
        return None
    new = found.x[: program.size]
    kept = np.array([readings.places[k].period or 0 for k in aims]) <= until
    moves = (readings.hours * abs(readings.at(new) - readings.at(x)))[aims]
    return new, float(moves[kept].sum())


def polished(problem: Problem, x: np.ndarray, bearable: float) -> np.ndarray:
    """The nearest point that meets linear constraints exactly, if it breaks them unbearably.

    A window that ends at its limits would else leave the next one infeasible by that error.
    """
    program = problem.compiled.program
    breach = np.concatenate([program.excess(x), x - np.clip(x, program.lower, program.upper)])
    if (size := abs(breach).max(initial=0.0)) <= bearable or program.nonlinear_rows.any():
        return x
    # In steps from x, magnified so that the solver's own tolerance does not hide the breach.
    program, activity = program.with_integers_at(x), program.matrix @ x
    low, high = ((end - x) / size for end in (program.lower, program.upper))
    moves = Program.of(
        np.ones(2 * len(x)),
        sparse.hstack([program.matrix, -program.matrix]),
        lower=np.maximum(np.append(low, -high), 0.0),
        upper=np.maximum(np.append(high, -low), 0.0),
        row_lower=(program.row_lower - activity) / size,
        row_upper=(program.row_upper - activity) / size,
    )
    found = prepare(moves).solve()
    return x + size * (found.x[: len(x)] - found.x[len(x) :]) if found.optimal else x
