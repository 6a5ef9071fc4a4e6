"""Block Gaussian elimination of pivots that are known to be safe, in NumPy, before LDLᵀ.

Eliminating P from [[P, B], [Bᵀ, C]] leaves the Schur complement C − Bᵀ P⁻¹ B.

On an AC grid they are three quarters of a Newton system. Each class leaves a smaller matrix,
with the pattern `rest`, over the rows that it has `kept`.
"""

import numpy as np
from scipy import sparse

from .ldl import Triangle, matching, numbered


class _Block:
    """Some of a matrix's entries, as a sparse matrix that can be refilled."""

    def __init__(self, shape: tuple[int, int], rows: np.ndarray, columns: np.ndarray) -> None:
        self._order = np.argsort(rows, kind="stable")
        starts = np.searchsorted(rows[self._order], np.arange(shape[0] + 1))
        self.matrix = sparse.csr_array((np.zeros(len(rows)), columns[self._order], starts), shape)
        self.transposed = self.matrix.T

    def fill(self, entries: np.ndarray) -> None:
        self.matrix.data = self.transposed.data = entries[self._order]


class DiagonalPivots:
    """[A Bᵀ; B D] with a diagonal D at the `pivots` leaves A − Bᵀ D⁻¹ B."""

    def __init__(self, pattern: Triangle, pivots: np.ndarray) -> None:
        self._pivots, self.kept = pivots, np.setdiff1d(np.arange(pattern.size), pivots, True)
        pivot, kept = numbered(pivots, pattern.size), numbered(self.kept, pattern.size)
        entry, rows, columns = pattern.both_halves()
        self._diagonal = pattern.place_of(pivots, pivots)
        across = (pivot[rows] >= 0) & (kept[columns] >= 0)
        self._across, self._pivot, column = (
            entry[across],
            pivot[rows[across]],
            kept[columns[across]],
        )
        self._block = _Block((len(pivots), len(self.kept)), self._pivot, column)
        left, right = matching(self._pivot, self._pivot)
        self._left, self._right = left[left <= right], right[left <= right]
        self._stay = np.flatnonzero((kept[pattern.rows] >= 0) & (kept[pattern.columns] >= 0))
        self.rest = Triangle(
            len(self.kept),
            np.r_[kept[pattern.rows[self._stay]], column[self._left]],
            np.r_[kept[pattern.columns[self._stay]], column[self._right]],
        )

    def eliminate(self, values: np.ndarray) -> np.ndarray:
        """The values of the rest."""
        self._d, across = values[self._diagonal], values[self._across]
        scaled = across / self._d[self._pivot]
        self._block.fill(scaled)
        fill = -scaled[self._left] * across[self._right]
        return self.rest.summed(np.concatenate([values[self._stay], fill]))

    def reduce(self, side: np.ndarray) -> np.ndarray:
        """The right-hand side for the rest."""
        return side[self.kept] - self._block.transposed @ side[self._pivots]

    def expand(self, side: np.ndarray, rest: np.ndarray) -> np.ndarray:
        """The whole solution, from that of the rest."""
        found, own = np.empty(len(side)), side[self._pivots]
        found[self.kept] = rest
        found[self._pivots] = own / self._d - self._block.matrix @ rest
        return found


class Definitions:
    """Each of the `equations` is linear in one of the `defined` variables, and has no other of
    them, no other equation and nothing on its diagonal.

    The equations give all unknowns as T u + t, from those u that are kept. That leaves Tᵀ K T.
    """

    def __init__(self, pattern: Triangle, defined: np.ndarray, equations: np.ndarray) -> None:
        size, self._defined, self._equations = pattern.size, defined, equations
        self.kept = np.setdiff1d(np.arange(size), np.r_[defined, equations], True)
        equation, kept = numbered(equations, size), numbered(self.kept, size)
        entry, rows, columns = pattern.both_halves()
        self._pivots = pattern.place_of(defined, equations)
        given = (equation[rows] >= 0) & (kept[columns] >= 0)
        self._given, self._equation = entry[given], equation[rows[given]]
        t_rows = np.r_[self.kept, defined[self._equation]]
        t_columns = np.r_[np.arange(len(self.kept)), kept[columns[given]]]
        self._t = _Block((size, len(self.kept)), t_rows, t_columns)

        variable = numbered(defined, size)
        near = (variable[rows] >= 0) & (equation[columns] < 0)
        self._near = entry[near]
        self._of_defined = _Block((len(defined), size), variable[rows[near]], columns[near])

        half, left = matching(rows, t_rows)
        pair, right = matching(columns[half], t_rows)
        upper = t_columns[left[pair]] <= t_columns[right]
        pair, self._right = pair[upper], right[upper]
        self._middle, self._left = entry[half[pair]], left[pair]
        self.rest = Triangle(len(self.kept), t_columns[self._left], t_columns[self._right])

    def eliminate(self, values: np.ndarray) -> np.ndarray:
        """The values of the rest."""
        self._a = values[self._pivots]
        t = np.concatenate(
            [np.ones(len(self.kept)), -values[self._given] / self._a[self._equation]]
        )
        self._t.fill(t)
        self._of_defined.fill(values[self._near])
        return self.rest.summed(t[self._left] * values[self._middle] * t[self._right])

    def reduce(self, side: np.ndarray) -> np.ndarray:
        offset = side[self._equations] / self._a
        return self._t.transposed @ (side - self._of_defined.transposed @ offset)

    def expand(self, side: np.ndarray, rest: np.ndarray) -> np.ndarray:
        found = self._t.matrix @ rest
        found[self._defined] += side[self._equations] / self._a
        found[self._equations] = (side[self._defined] - self._of_defined.matrix @ found) / self._a
        return found
