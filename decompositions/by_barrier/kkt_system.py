"""One agent's KKT system, with inertia correction (Wächter and Biegler, 2006, section 3.1).

Its slacks and the multipliers of its bounds are eliminated. With H the Hessian of the Lagrangian,
J the Jacobian, and δ the correction:

    [ H + Σ + δ + ρ E Eᵀ    Jᵀ          ] [dx]   [ a + E ν       ]
    [ J                     −1/(Σ + δ)  ] [dy] = [ b + a/(Σ + δ) ]

Σ is the barrier's curvature, of the columns above and of the slacks below; a is the right-hand
side of each. E picks out the copies, and ν are the forces on them. The proximal weight ρ makes
the system regular where only the neighbours hold the copies in place.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...solvers.linalg.ldl import BorderInverse, Factors, Triangle
from ...solvers.linalg.pivots import Definitions, DiagonalPivots
from .interior import Interior

PROXIMAL_WEIGHT = 1e4  # ρ; the coordinator cancels it, so it changes a step only by rounding
_SHORT = 10  # entries of a row that can be eliminated first with little fill
_ROW_SHIFT = 1e-14  # lets equations be redundant; more would slow large multipliers' steps
_LEAST_SHIFT = 1e-10  # lets a variable be free of cost, bounds and rows


class Shifts:
    """The δ to try in turn until a matrix has the inertia of a minimum (Wächter and Biegler)."""

    def __init__(self) -> None:
        self._last = 0.0

    def trials(self) -> Iterator[float]:
        yield 0.0
        shift, growth = (self._last / 3, 8.0) if self._last else (1e-4, 100.0)
        while shift < 1e20:
            self._last = max(shift, _LEAST_SHIFT)
            yield self._last
            shift = growth * self._last


class NewtonSystem:
    def __init__(self, interior: Interior, border: np.ndarray) -> None:
        self._ranged, self._border = interior.ranged, border
        self._columns, self._rows = len(interior.columns), len(interior.rows)
        diagonal = np.arange(self._columns + self._rows)
        (first, second), (row, column) = interior.hessian_places, interior.jacobian_places
        entries = np.r_[first, self._columns + row, diagonal], np.r_[second, column, diagonal]
        self._pattern = Triangle(len(diagonal), *entries)
        short = np.bincount(row, minlength=self._rows) <= _SHORT
        self._limits = DiagonalPivots(
            self._pattern, self._columns + self._ranged[short[self._ranged]]
        )
        equations, defined = interior.definitions()
        chosen = short[equations] & ~np.isin(defined, border)
        equations, defined = equations[chosen], defined[chosen]
        among_kept = np.searchsorted(self._limits.kept, self._columns + equations)
        self._laws = Definitions(self._limits.rest, defined, among_kept)
        self._factors = Factors(self._laws.rest)
        self._negatives = np.count_nonzero(self._limits.kept[self._laws.kept] >= self._columns)
        self._inverse = BorderInverse(self._factors, np.searchsorted(self._laws.kept, border))
        self._shifts = Shifts()

    def factorize(self, hessian: np.ndarray, jacobian: np.ndarray, curvature: np.ndarray) -> bool:
        """With δ just large enough that the step leads to a minimum. False if there is none."""
        for shift in self._shifts.trials():
            shifted = curvature + (shift + _LEAST_SHIFT)
            above, self._slack_curvature = np.split(shifted, [self._columns])
            above[self._border] += PROXIMAL_WEIGHT
            below = np.full(self._rows, -_ROW_SHIFT)
            below[self._ranged] = -1 / self._slack_curvature
            values = self._pattern.summed(np.concatenate([hessian, jacobian, above, below]))
            rest = self._laws.eliminate(self._limits.eliminate(values))
            if self._factors.factorize(rest) == self._negatives:
                return True
        return False

    def condense(self, *sides: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """How forces move the copies, and for each side the copies' step under no forces."""
        return self._inverse.compute([self._laws.reduce(self._limits.reduce(s)) for s in sides])

    def solve(
        self, of_variables: np.ndarray, of_rows: np.ndarray, forces: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The steps of w and of y."""
        side = self.side(of_variables, of_rows)
        side[self._border] += forces
        shorter = self._limits.reduce(side)
        rest = self._factors.solve_closely(self._laws.reduce(shorter))
        found = self._limits.expand(side, self._laws.expand(shorter, rest))
        dx, dy = found[: self._columns], found[self._columns :]
        ds = (of_variables[self._columns :] + dy[self._ranged]) / self._slack_curvature
        return np.concatenate([dx, ds]), dy

    def side(self, of_variables: np.ndarray, of_rows: np.ndarray) -> np.ndarray:
        side = np.concatenate([of_variables[: self._columns], of_rows])
        side[self._columns + self._ranged] += of_variables[self._columns :] / self._slack_curvature
        return side
