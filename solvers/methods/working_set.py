"""The KKT system of an active-set method, updated by a Schur complement (Gill et al., 1990).

The matrix K is factorized once. Each column that then joins or leaves its bound adds a border V,
and only the small dense matrix  −Vᵀ K⁻¹ V  changes.
"""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgesv

from ..linalg.lu import LU

_MOST_CHANGES = 40  # before a new factorization is cheaper


class WorkingSystem:
    """Solves with a square `matrix` in which each `held` row j is replaced by the unit row e_j.

    One LU serves while few rows differ from those that were factorized. With Z = LU⁻¹ E for the
    rows that differ, y = LU⁻¹ r + Z t meets all other rows whatever t is, and a small dense
    system for t meets these.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        """The matrix must store its whole diagonal."""
        self.matrix, size = matrix, matrix.shape[0]
        self._row = np.repeat(np.arange(size), np.diff(matrix.indptr))
        self._diagonal = np.flatnonzero(self._row == matrix.indices)
        self.held = np.zeros(size, dtype=bool)
        self._factors: LU | None = None
        self._changed: list[int] = []
        self._columns = np.empty((_MOST_CHANGES, size))  # Z, transposed
        self._products = np.empty((_MOST_CHANGES, size))  # matrix Z, transposed

    def set_diagonal(self, values: np.ndarray) -> None:
        self.matrix.data[self._diagonal] = values
        self.forget()

    def forget(self) -> None:
        """Factorize anew at the next solve."""
        self._factors, self._changed = None, []

    def toggle(self, row: int) -> None:
        """Hold this row if it is free, and free it if it is held."""
        self.held[row] = not self.held[row]
        changed, count = self._changed, len(self._changed)
        if row in changed:
            place = changed.index(row)
            for kept in (changed, self._columns, self._products):
                kept[place] = kept[count - 1]
            changed.pop()
        elif self._factors is None or count == _MOST_CHANGES:
            self.forget()
        else:
            unit = np.zeros(len(self.held))
            unit[row] = 1.0
            self._columns[count] = self._factors.solve(unit, "T")
            self._products[count] = self.matrix @ self._columns[count]
            changed.append(row)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Raises LinAlgError where the system is singular."""
        if self._factors is None:
            self._factors = self._factorize()
        if not self._changed:
            return self._factors.solve(right, "T")
        rows, count = np.array(self._changed), len(self._changed)
        others = right.copy()
        others[rows] = 0.0
        found, held = self._factors.solve(others, "T"), self.held[rows]
        columns = self._columns[:count]
        small = np.where(held, columns[:, rows], self._products[:count, rows]).T
        missing = right[rows] - np.where(held, found[rows], (self.matrix @ found)[rows])
        *_, shares, singular = dgesv(small, missing)
        if singular:
            self.forget()
            return self.solve(right)
        return found + shares @ columns

    def _factorize(self) -> LU:
        """Of the transpose, which is the same arrays read by column."""
        matrix = self.matrix
        values = np.where(self.held[self._row], 0.0, matrix.data)
        values[self._diagonal[self.held]] = 1.0
        transposed = sparse.csc_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
        try:
            return LU(transposed, relax=1, panel_size=1)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
