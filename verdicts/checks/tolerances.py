"""How far each number may be off: by a share of its own size, so that a large market hides nothing.

All follow from ε, the user's `match_tol`. docs/verdict.md states them, and gives the reasons.
"""

from functools import cached_property
from math import sqrt

import numpy as np
from scipy import sparse

from ...decompositions.splitting.problem import Problem
from ...models.market import Role
from ...solvers.base import Point
from .readings import Readings, What, price_readings, quantity_readings
from .yardstick import Yardstick

# Multiples of ε. The cost is second order in a price or a quantity, so those get √ε. The floors
# are the tightest that our own algorithms meet on PGLib's cases up to 600 buses.
_VIOLATION, _LEAST_VIOLATION, _REGRET = 10.0, 0.01, 10.0
_LEAST_PRICE, _LEAST_QUANTITY, _IDLE, _POWER_FACTOR, _TIE = 0.1, 1.0, 30.0, 10.0, 0.1
_RESOLUTION = 1e-8  # typical units; no solver is asked for more
_ROUNDING = 1e-9  # share of all costs and utilities, under which two objectives are equal
_UNBOUNDED_SIZE = 0.01  # typical units; the least size of a variable that has no limit


class Tolerances:
    """`point` and `sizes` are the reference's; without one, the run's own."""

    def __init__(self, problem: Problem, tol: float, point: Point, sizes: Yardstick) -> None:
        self.problem, self.tol, self.sizes, self._point = problem, tol, sizes, point
        self.money = tol * sizes.money  # in the program's units
        self.rounding = _ROUNDING * sizes.gross

    @cached_property
    def prices(self) -> Readings:
        return price_readings(self.problem)

    @cached_property
    def quantities(self) -> Readings:
        return quantity_readings(self.problem)

    def for_prices(self, wanted: np.ndarray) -> np.ndarray:
        """A premium is judged as part of its contract's price."""
        level = self._levels(self.prices) * self.prices.unit
        size = np.where(
            self.prices.are(What.CONTRACT_PREMIUM), np.maximum(abs(wanted), level), wanted
        )
        return np.maximum(sqrt(self.tol) * abs(size), _LEAST_PRICE * self.tol * level)

    def for_quantities(self, wanted: np.ndarray) -> np.ndarray:
        readings = self.quantities
        unit = np.where(readings.unit > 0, readings.unit, abs(readings.offset) + _RESOLUTION)
        capacity = np.minimum(abs(readings.weights) @ self.column_sizes, unit * self.sizes.quantity)
        idle = abs(wanted) <= _TIE * self.tol * capacity
        least = np.where(idle, _IDLE, _LEAST_QUANTITY) * self.tol * capacity + _RESOLUTION * unit
        # Reactive power need be no finer than the participant's power factor. Active comes first.
        apparent = np.where(readings.are(What.REACTIVE_POWER), np.roll(abs(wanted), 1), 0.0)
        least = np.maximum(least, _POWER_FACTOR * self.tol * apparent)
        # A narrow range far from zero, such as a frequency's, is judged by its width.
        origin = self.problem.compiled.program.origin * self.problem.compiled.program.far_from_zero
        size = abs(wanted - readings.weights @ origin * (readings.anchor < 0))
        return np.maximum(sqrt(self.tol) * size, least)

    @cached_property
    def tie_prices(self) -> np.ndarray:
        """A move is a tie if it costs no more than this for each typical unit of a quantity."""
        readings = self.quantities
        unit = np.where(readings.unit > 0, readings.unit, 1)
        worth = abs(readings.weights) @ self.column_levels / unit
        return _TIE * self.tol * np.where(readings.anchor < 0, worth, self._levels(readings))

    def for_regrets(self, reach: np.ndarray) -> np.ndarray:
        """What each column adds to the regret that its part may have, if it moves up to `reach`."""
        return _REGRET * self.tol * self.column_levels * reach

    def for_limits(self, problem: Problem, x: np.ndarray) -> np.ndarray:
        """For each row and then each column, at its lower limit and at its upper. In typical units.

        A limit is its own scale. An equation, or a limit of zero, has that of its largest term.
        """
        program, quantity = problem.compiled.program, self.sizes.quantity
        terms = _largest_terms(program.jacobian(x), self.column_sizes * self._is_power)
        terms = np.append(np.where(terms > 0, terms, quantity), self.column_sizes)
        lower = np.append(program.row_lower, program.lower)
        upper = np.append(program.row_upper, program.upper)
        limits = abs(np.array([lower, upper]))
        size = np.where(
            (limits <= self.tol * terms) | (lower == upper), np.maximum(terms, limits), limits
        )
        return self.tol * np.clip(
            _VIOLATION * size, _LEAST_VIOLATION * quantity, _VIOLATION * quantity
        )

    @cached_property
    def column_sizes(self) -> np.ndarray:
        """The larger of its limits. Where one is missing or far, the largest term that it meets."""
        program, x = self.problem.compiled.program, self._point.x
        limit, jacobian = np.maximum(abs(program.lower), abs(program.upper)), program.jacobian(x)
        bounded = limit <= 100 * program.reach(x)
        known = np.where(bounded, limit, abs(x))
        forced = abs(np.clip(0.0, program.row_lower, program.row_upper))
        by_row = np.maximum(_largest_terms(jacobian, known * self._is_power), forced)
        met = _largest_terms(sparse.csr_array(jacobian.T != 0), by_row)
        met = np.clip(met, _UNBOUNDED_SIZE * self.sizes.quantity, self.sizes.quantity)
        return np.where(bounded, limit, np.maximum(known, met))

    @cached_property
    def _is_power(self) -> np.ndarray:
        compiled, market = self.problem.compiled, self.problem.market
        marks = np.ones(compiled.program.size + 1, dtype=bool)
        for name, role in market.roles.items() if market else ():
            if role is Role.POTENTIAL:
                marks[compiled.columns(compiled.model.component(name).values())] = False
        return marks[:-1]

    @cached_property
    def column_levels(self) -> np.ndarray:
        """About what one typical unit of each column is worth, at its cost or at the prices."""
        program, (x, duals), prices = self.problem.compiled.program, self._point, self.prices
        by_row = np.zeros(program.row_count)
        by_row[prices.rows] = np.maximum(abs(duals[prices.rows]), self._levels(prices))
        found = np.maximum(abs(program.gradient(x)), by_row @ abs(program.jacobian(x)))
        return np.where(
            found > 0, found, self._usual_price * np.median(prices.hours if len(prices) else 1)
        )

    def _levels(self, readings: Readings) -> np.ndarray:
        """The LMP at each reading's bus, or the usual one if that is higher. As a dual."""
        at_bus = np.where(
            readings.anchor >= 0, np.append(self._point.duals, 0.0)[readings.anchor], 0.0
        )
        return np.fmax(abs(at_bus), self._usual_price * readings.hours)

    @cached_property
    def _usual_price(self) -> float:
        """The mean, as a dual of one hour. No spike or free power takes it far from the costs."""
        prices = self.prices
        chosen = prices.are(What.PRICE if self.problem.market else What.DUAL)
        levels = (abs(self._point.duals[prices.rows]) / prices.hours)[chosen]
        typical = self.sizes.slope / np.median(prices.hours if len(prices) else 1)
        return float(np.clip(levels.mean() if len(levels) else 0.0, typical / 10, typical))


def _largest_terms(matrix: sparse.csr_array, sizes: np.ndarray) -> np.ndarray:
    found, entries = np.zeros(matrix.shape[0]), matrix.tocoo()
    np.fmax.at(found, entries.row, abs(entries.data) * sizes[entries.col])
    return found
