"""Is a point a competitive equilibrium: feasible, and the best each agent can do at its prices?"""

from math import inf
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from ..decompositions.split import COUPLING, Split
from ..solvers.base import Point
from ..solvers.compiler import Compiled
from ..solvers.convexity import least_curvature
from ..solvers.program import Program
from ..solvers.registry import prepare, solve_or_retry

_NEGLIGIBLE = 1e-9  # share of the objective
_LOCAL_REACH = 0.01  # per unit


class Violation(NamedTuple):
    amount: float  # in the model's own measures
    per_unit: float


def measure_violation(compiled: Compiled) -> Violation:
    """Of the values now in the model, by Pyomo's own evaluation of the original expressions."""
    amounts = []
    for constraint in compiled.constraints:
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        amounts.append(_outside(pyo.value(body, exception=False), low, high))
    amounts += [_outside(variable.value, *variable.bounds) for variable in compiled.variables]
    units = np.append(compiled.program.row_unit, compiled.program.unit)
    return Violation(max(amounts, default=0.0), float((amounts / units).max(initial=0.0)))


def _outside(value: float | None, low: float | None, high: float | None) -> float:
    if value is None or value != value:
        return inf
    return max(0.0, 0.0 if low is None else low - value, 0.0 if high is None else value - high)


def measure_regrets(split: Split, point: Point) -> np.ndarray:
    """What each owner could gain by deviating at the point's prices; NaN if that is unknown.

    The owner's own duals give a cheap bound. Only where it is not negligible is the owner's
    problem solved again. Where a variable has no bound, deviations reach as far as the largest
    value in the point; an owner whose problem is not convex may deviate only locally.
    """
    program, (x, duals) = split.program, point
    reach = max(1.0, abs(x).max(initial=0.0))
    low = np.where(program.lower > -inf, program.lower, x - reach)
    high = np.where(program.upper < inf, program.upper, x + reach)
    jacobian = program.jacobian(x)
    regrets = _bounds_from_duals(split, point, program.gradient(x) - duals @ jacobian, low, high)

    doubtful = np.flatnonzero(~(regrets <= _NEGLIGIBLE * max(1.0, abs(program.objective(x)))))
    if not len(doubtful):
        return regrets
    prices = np.where(split.row_owner == COUPLING, duals, 0.0) @ jacobian
    priced = _separated(split, x).replace(lower=low, upper=high, start=x)
    priced = priced.replace(linear=priced.linear - prices)
    bent = (least_curvature(priced) < 0) | (
        (priced.nonlinear_rows & (split.row_owner != COUPLING)) @ priced.incidence
    )
    nonconvex = np.isin(doubtful, split.column_owner[bent])
    for owners, radius in ((doubtful[~nonconvex], inf), (doubtful[nonconvex], _LOCAL_REACH)):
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
    """The program with the costs that owners share replaced by their tangent at `x`."""
    program = split.program
    if split.shared_cost() is None:
        return program
    return program.without_objective().replace(linear=program.gradient(x))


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
