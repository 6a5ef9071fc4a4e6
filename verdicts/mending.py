"""A feasible dispatch from a run that was cut short.

The operator moves participants by as few MW as it can, and of such moves takes the cheapest.
"""

import numpy as np
from scipy import sparse

from ..decompositions.splitting.problem import Problem
from ..solvers.compiler.scaling import typical_slopes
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
