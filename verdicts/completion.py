"""From a reported dispatch to a whole point: the flows, voltages and stored energy that go with it.

The reported numbers are held fixed, and the rest is chosen at least cost. Constraints are elastic,
so that a dispatch which breaks some still has a point, and the verdict can name what it breaks.
"""

import numpy as np
from scipy import sparse

from ..decompositions.splitting.problem import Problem
from ..errors import SolverFailure
from ..solvers.base import Point
from ..solvers.program import Program
from ..solvers.registry import prepare, solve_or_retry
from .checks.readings import Readings
from .checks.tolerances import Tolerances

# Times the highest price: for a miss that the verdict allows, a broken limit, a broken equation.
_ALLOWED, _LIMIT, _EQUATION = 3.0, 30.0, 300.0


def completed(
    tolerances: Tolerances,
    problem: Problem,
    values: np.ndarray,
    reported: np.ndarray,
    optimum: Point,
) -> np.ndarray:
    """`values` are by column and `reported` by reading, each NaN where nothing was given."""
    start = optimum.x
    highest_price = max(abs(optimum.duals).max(initial=0.0), tolerances.sizes.slope)
    program = problem.compiled.program
    rows, size = program.row_count, program.size
    allowed = tolerances.for_limits(problem, start).min(axis=0) / 2
    pinned, pins = _pinned(program, tolerances.quantities, values, reported, start)
    fixed = pinned.lower == pinned.upper
    if fixed.all():
        return pinned.lower
    # Bounds become rows, so that they can be elastic too.
    bounded = np.flatnonzero(
        ~fixed & ~program.integer & (np.isfinite(program.lower) | np.isfinite(program.upper))
    )
    bounds = program.lower[bounded], program.upper[bounded]
    limits = sparse.eye_array(size, format="csr")[bounded], *bounds
    freed = pinned.with_rows(*limits).replace(
        lower=np.where(fixed | program.integer, pinned.lower, -np.inf),
        upper=np.where(fixed | program.integer, pinned.upper, np.inf),
    )
    touched = np.flatnonzero(
        problem.priced_rows | (program.incidence @ (fixed & (program.lower < program.upper)))
    )
    widths = np.concatenate([allowed[:rows], np.full(pins, allowed.min()), allowed[rows + bounded]])
    every = np.append(np.arange(rows), rows + pins + np.arange(len(bounded)))
    best = None
    # A right dispatch needs only the first. It leaves a wrong one's blame with the balances.
    for version, elastic in ((pinned, touched), (freed, every)):
        equation = version.row_lower[elastic] == version.row_upper[elastic]
        relaxed = version.with_slacks(elastic, _ALLOWED * highest_price, widths[elastic])
        relaxed = relaxed.with_slacks(
            elastic, highest_price * np.where(equation, _EQUATION, _LIMIT)
        )
        found = solve_or_retry(prepare(relaxed))
        if found.optimal:
            best = np.where(fixed, pinned.lower, found.x[:size])
            if np.all(found.x[size + 2 * len(elastic) :].reshape(2, -1) <= widths[elastic]):
                break
    if best is None:
        raise SolverFailure(f"no flows could be found to go with this dispatch ({found.message})")
    return best


def _pinned(
    program: Program, readings: Readings, given: np.ndarray, reported: np.ndarray, start: np.ndarray
) -> tuple[Program, int]:
    """With the reported numbers fixed, and how many rows that added: one for each sum of columns.

    Of several numbers for one column, as a day-ahead unit has, the first counts.
    """
    terms, target = np.diff(readings.weights.indptr), reported - readings.offset
    single = np.flatnonzero((terms == 1) & np.isfinite(target))
    entries = readings.weights.indptr[single]
    known = readings.weights.data[entries] != 0
    columns, first = np.unique(readings.weights.indices[entries][known], return_index=True)
    values = target[single][known][first] / readings.weights.data[entries][known][first]
    at = np.full(program.size, np.nan)
    at[columns] = values
    at = np.where(np.isnan(given), at, given)
    lower, upper, start = (
        np.where(np.isnan(at), each, at) for each in (program.lower, program.upper, start)
    )
    integer = program.integer & (lower < upper)  # one that was given may well not be whole
    sums = np.flatnonzero((terms > 1) & np.isfinite(target) & np.isnan(readings.weights @ at))
    matrix = sparse.diags_array(1 / readings.unit[sums]) @ readings.weights[sums]
    target = target[sums] / readings.unit[sums]
    pinned = program.replace(lower=lower, upper=upper, start=start, integer=integer)
    return pinned.with_rows(matrix, target, target), len(sums)
