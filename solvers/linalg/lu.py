"""A sparse LU factorization that can be pickled, so that an agent who holds one can be saved."""

from functools import partial
from typing import Any

from scipy import sparse
from scipy.sparse.linalg import splu

# Twice as fast where factors have no dense blocks. Only for regular matrices: SuperLU can crash at
# a pivot of exactly zero.
VERY_SPARSE = {"relax": 1, "panel_size": 1}


class LU:
    """The matrix is saved, and factorized again. A singular one raises RuntimeError."""

    def __init__(self, matrix: sparse.csc_array, **options: int) -> None:
        self._matrix, self._options = matrix, options
        self.solve = splu(matrix, **options).solve

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(LU, **self._options), (self._matrix,)
