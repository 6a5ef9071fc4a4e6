"""Sparse LDLᵀ without pivoting, by QDLDL, for matrices  [[−P, Cᵀ], [C, Q]]  with P and Q definite.

Any order of elimination works for these (Vanderbei, 1995), so one is chosen for all values. On long
thin systems, such as a chain of periods, that is many times faster than pivoting.
"""

from typing import Any

import numpy as np
import qdldl
from scipy import sparse


class QuasiDefinite:
    """Its entries off the diagonal stay, and its diagonal is given with each factorization."""

    def __init__(self, upper: sparse.sparray) -> None:
        """`upper` holds the entries above the diagonal."""
        self._upper = sparse.csc_matrix(upper + sparse.eye_array(upper.shape[0]))
        self._upper.sort_indices()
        self._off = sparse.csr_array(upper + upper.T)
        self._solver: Any = None

    @classmethod
    def around(cls, rows: sparse.sparray) -> "QuasiDefinite":
        """With C = `rows`, and P and Q diagonal."""
        height, width = rows.shape
        entries = sparse.coo_array(rows)
        places = (entries.col, entries.row + width)
        return cls(sparse.coo_array((entries.data, places), shape=(width + height,) * 2))

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_solver": None}

    def factorize(self, diagonal: np.ndarray) -> "QuasiDefinite":
        """Raises LinAlgError at a pivot of zero."""
        self.diagonal = self._upper.data[self._upper.indptr[1:] - 1] = diagonal
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(self._upper, upper=True)
            else:
                self._solver.update(self._upper, upper=True)
        except (RuntimeError, ValueError) as error:
            raise np.linalg.LinAlgError(str(error)) from None
        return self

    def solve(self, right: np.ndarray, refinements: int = 1) -> np.ndarray:
        found = self._solver.solve(right)
        for _ in range(refinements):
            found += self._solver.solve(right - self._off @ found - self.diagonal * found)
        return found
