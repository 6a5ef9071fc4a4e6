"""What each agent could gain by deviating at a point's prices."""

from math import inf

import numpy as np
from scipy import sparse

from ..decompositions.split import COUPLING, Split
from ..solvers.base import Point
from ..solvers.convexity import least_curvature
from ..solvers.program import Program
from ..solvers.registry import prepare, solve_or_retry

_NEGLIGIBLE = 1e-9  # share of the turnover
_LOCAL_REACH = 0.01  # typical units
_MEANT_AS_NONE = 100.0  # a bound this many times beyond the largest value


def measure_regrets(split: Split, point: Point, turnover: float, allowed: float) -> np.ndarray:
    """What each owner could gain by deviating at the point's prices; NaN if that is unknown.

    The owner's own duals give a cheap bound. Only where it is not negligible is the owner's
    problem solved again. Where a variable has no bound, deviations reach as far as the largest
    value in the point; an owner whose problem is not convex may deviate only locally.
    """
    program, (x, duals) = split.program, point
    if not np.isfinite(duals).all():
        return np.full(len(split.owners), np.nan)
    # Any duals of private rows give a bound, but rounding in the wrong sign would make it infinite.
    unbounded = np.isinf(np.where(duals > 0, program.row_lower, program.row_upper))
    duals = np.where(unbounded & (split.row_owner != COUPLING), 0.0, duals)
    point, reach = Point(x, duals), program.reach(x)
    low = np.where(program.lower > x - _MEANT_AS_NONE * reach, program.lower, x - reach)
    high = np.where(program.upper < x + _MEANT_AS_NONE * reach, program.upper, x + reach)
    jacobian = program.jacobian(x)
    reduced = program.gradient(x) - duals @ jacobian
    regrets = _bounds_from_duals(split, point, reduced, low, high)

    doubtful = np.flatnonzero(~(regrets <= _NEGLIGIBLE * turnover))
    if not len(doubtful):
        return regrets
    prices = np.where(split.row_owner == COUPLING, duals, 0.0) @ jacobian
    priced = _separated(split, x).replace(lower=low, upper=high, start=x)
    priced = priced.replace(linear=priced.linear - prices)
    bent = (least_curvature(priced) < 0) | (
        (priced.nonlinear_rows & (split.row_owner != COUPLING)) @ priced.incidence
    )
    nonconvex = np.isin(doubtful, split.column_owner[bent])
    # Solving a large nonconvex problem again can take ten times as long as the run did.
    nearby = np.maximum(low, x - _LOCAL_REACH), np.minimum(high, x + _LOCAL_REACH)
    local = doubtful[nonconvex]
    regrets[local] = _bounds_from_duals(split, point, reduced, *nearby)[local]
    local = local[~(regrets[local] <= allowed)]
    for owners, radius in ((doubtful[~nonconvex], inf), (local, _LOCAL_REACH)):
        columns, rows = split.part(owners)
        own, here = priced.select(columns, rows), x[columns]
        own = _around(own, here, radius)
        best = solve_or_retry(prepare(own))
        if best.optimal:
            gains = np.bincount(
                split.column_owner[columns], own.costs(here) - own.costs(best.x), len(regrets)
            )
            regrets[owners] = np.maximum(gains[owners], 0.0)
        else:
            regrets[owners] = np.nan
    return regrets


def _bounds_from_duals(
    split: Split, point: Point, reduced: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Weak duality, with each convex cost replaced by its tangent."""
    program, (x, duals) = split.program, point
    by_column = np.maximum(reduced * (x - low), reduced * (x - high))
    activity = program.activity(x)
    limit = np.where(duals > 0, program.row_lower, np.where(duals < 0, program.row_upper, activity))
    private = split.row_owner != COUPLING
    count = len(split.owners)
    bounds = np.bincount(split.column_owner, by_column, count)
    bounds += np.bincount(split.row_owner[private], abs(duals * (activity - limit))[private], count)
    return np.maximum(bounds, 0.0)


def _separated(split: Split, x: np.ndarray) -> Program:
    """The program as each owner sees it while the others stay at `x`.

    A nonlinear cost that owners share is replaced by its tangent.
    """
    program = split.program
    if split.shared_cost() is None:
        return program
    owner, bends = split.column_owner, program.quadratic.tocoo()
    own = owner[bends.row] == owner[bends.col]
    quadratic = sparse.csr_array((bends.data[own], (bends.row[own], bends.col[own])), bends.shape)
    costs = [
        group.pick(alone)
        for group in program.objective_terms()
        if (alone := np.ptp(owner[group.columns], axis=1) == 0).any()
    ]
    kept = program.replace(quadratic=quadratic, terms=(*costs, *program.row_terms()))
    return kept.replace(linear=program.linear + program.gradient(x) - kept.gradient(x))


def _around(program: Program, x: np.ndarray, radius: float) -> Program:
    """Confine to a box around `x`, and ask no more of a row than `x` itself gives."""
    excess = program.excess(x)
    equal = program.row_lower == program.row_upper
    return program.replace(
        lower=np.clip(program.lower, x - radius, x),
        upper=np.clip(program.upper, x, x + radius),
        row_lower=program.row_lower + np.where(equal, excess, np.minimum(excess, 0.0)),
        row_upper=program.row_upper + np.where(equal, excess, np.maximum(excess, 0.0)),
    )
