"""The sizes that tolerances refer to. Neither units nor constants in the objective move them."""

from typing import NamedTuple

import numpy as np

from ...decompositions.splitting.problem import Problem
from ...decompositions.splitting.split import COUPLING
from ...solvers.base import Point
from ...solvers.compiler.scaling import typical_slopes

_LEAST_QUANTITY = 1e-3  # typical units
_RESOLUTION = 1e-6  # share of all costs and utilities


class Yardstick(NamedTuple):
    """In the program's units."""

    money: float  # the turnover
    quantity: float  # one typical unit, unless the whole solution is far smaller
    gross: float  # the size of all costs and utilities, which sets that of rounding errors
    slope: float  # a typical marginal cost


def yardstick(problem: Problem, point: Point) -> Yardstick:
    """Where prices are next to nothing, the cheapest cost of one typical unit stands in."""
    program, (x, duals) = problem.compiled.program, point
    priced, trading = np.ones(program.row_count, dtype=bool), np.ones(program.size, dtype=bool)
    if problem.has_owners:
        split = problem.by_participant
        priced = (split.row_owner == COUPLING) | problem.balance_rows
        if problem.market:  # its operator only passes the money on
            trading = split.column_owner != split.operator
    paid = np.where(priced, duals, 0.0)
    turnover = program.turnover(x, trading * (paid @ program.jacobian(x)), paid)
    quantity = float(np.clip(10 * abs(x).max(initial=0.0), _LEAST_QUANTITY, 1.0))
    slopes = typical_slopes(program)
    cheapest = quantity * slopes[slopes > 0].min() if slopes.any() else 1.0
    gross = float(slopes @ np.maximum(abs(x), quantity))
    money = float(np.fmax(turnover, max(cheapest, _RESOLUTION * gross)))
    slope = float(np.exp(np.log(slopes[slopes > 0]).mean())) if slopes.any() else 1.0
    return Yardstick(money, quantity, gross, slope)
