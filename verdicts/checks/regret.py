"""What each agent could gain by deviating at a point's prices."""

from math import inf
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...decompositions.splitting.split import COUPLING, Split
from ...solvers.analysis.convexity import least_curvature
from ...solvers.base import Point
from ...solvers.program import Program
from ...solvers.registry import prepare, solve_or_retry

_NEGLIGIBLE = 1e-9  # share of the turnover
_LOCAL_REACH = 0.01  # typical units
_MEANT_AS_NONE = 100.0  # a bound this many times beyond the largest value


class Regrets(NamedTuple):
    """By independent part of an owner's problem, such as one unit in one hour."""

    part: np.ndarray  # of each column
    owner: np.ndarray
    gain: np.ndarray  # NaN where it is not known
    reach: np.ndarray  # how far each column was let deviate


def measure_regrets(
    split: Split, point: Point, turnover: float, allowed: float, network: np.ndarray
) -> Regrets:
    """What each owner could gain by deviating at the point's prices.

    The owner's own duals give a cheap bound. Only where it is not negligible is the owner's
    problem solved again. Where a variable has no bound, deviations reach as far as the largest
    value in the point. A part that is not convex may deviate only locally. It is solved again from
    nearby points, since no duals tell a maximum from a minimum; but where only the rows marked
    `network` bend it, a bound of first order that is `allowed` is kept.
    """
    program, (x, duals), private = split.program, point, split.row_owner != COUPLING
    reach, everything = program.reach(x), np.arange(program.size)
    low = np.where(program.lower > x - _MEANT_AS_NONE * reach, program.lower, x - reach)
    high = np.where(program.upper < x + _MEANT_AS_NONE * reach, program.upper, x + reach)
    apart = _separated(split, x).replace(lower=low, upper=high, start=x)
    part, row_part = apart.select(everything, np.flatnonzero(private)).blocks()
    owner = np.zeros(part.max(initial=-1) + 1, dtype=int)
    owner[part] = split.column_owner
    if not np.isfinite(duals).all():
        return Regrets(part, owner, np.full(len(owner), np.nan), high - low)
    # Any duals of private rows give a bound, but rounding in the wrong sign would make it infinite.
    unbounded = np.isinf(np.where(duals > 0, program.row_lower, program.row_upper))
    duals, jacobian = np.where(unbounded & private, 0.0, duals), program.jacobian(x)
    reduced, activity = program.gradient(x) - duals @ jacobian, program.activity(x)
    limit = np.where(duals > 0, program.row_lower, np.where(duals < 0, program.row_upper, activity))
    by_rows = np.bincount(row_part, abs(duals * (activity - limit))[private], len(owner))

    def bound(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Weak duality, with each convex cost replaced by its tangent."""
        by_column = np.maximum(reduced * (x - low), reduced * (x - high))
        return np.maximum(np.bincount(part, by_column, len(owner)) + by_rows, 0.0)

    def parts_with(columns: np.ndarray) -> np.ndarray:
        return np.bincount(part, columns, len(owner)) > 0

    def owners_above(amount: float) -> np.ndarray:
        return ~(np.bincount(owner, gains) <= amount)[owner]

    bent_rows = program.nonlinear_rows & private
    nonconvex = parts_with(
        (least_curvature(apart) < 0) | ((bent_rows & ~network) @ program.incidence)
    )
    local = nonconvex | parts_with(bent_rows @ program.incidence)
    nearby = np.maximum(low, x - _LOCAL_REACH), np.minimum(high, x + _LOCAL_REACH)
    gains = np.where(local, bound(*nearby), bound(low, high))
    priced = apart.replace(linear=apart.linear - np.where(private, 0.0, duals) @ jacobian)

    def solve_again(chosen: np.ndarray, radius: float, start: np.ndarray) -> np.ndarray:
        """The best reply of the chosen parts, and elsewhere `x`. NaN where a solver fails."""
        reply, columns = x.copy(), np.flatnonzero(chosen[part])
        if len(columns):
            own = priced.select(columns, np.flatnonzero(private)[chosen[row_part]])
            own = _around(own, x[columns], radius)
            own = own.replace(start=np.clip(start[columns], own.lower, own.upper))
            reply[columns] = solve_or_retry(prepare(own)).x
        return reply

    def gain_at(reply: np.ndarray) -> np.ndarray:
        return np.maximum(np.bincount(part, priced.costs(x) - priced.costs(reply), len(owner)), 0.0)

    convex = ~local & owners_above(_NEGLIGIBLE * turnover)
    # Solving a large network again can take ten times as long as the run did.
    networks = local & ~nonconvex & owners_above(allowed)
    for chosen, radius in ((convex, inf), (networks, _LOCAL_REACH)):
        gains[chosen] = gain_at(solve_again(chosen, radius, x))[chosen] if chosen.any() else 0.0
    gains[nonconvex], moved = np.nan, np.where(nonconvex[part], _LOCAL_REACH, high - low)
    aside = np.random.default_rng(0).uniform(-_LOCAL_REACH, _LOCAL_REACH, program.size) / 2
    for reply in (x + aside, x - aside):
        going = nonconvex
        # On a flat hilltop a short step gains next to nothing, so a descent is followed further.
        for radius in (_LOCAL_REACH, 10 * _LOCAL_REACH, 100 * _LOCAL_REACH):
            if going.any():
                reply = solve_again(going, radius, reply)
                gains[going] = np.fmax(gains, gain_at(reply))[going]
                moved[going[part]] = np.maximum(moved[going[part]], radius)
                going = going & parts_with(abs(reply - x) > 0.9 * radius)
    return Regrets(part, owner, gains, moved)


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
