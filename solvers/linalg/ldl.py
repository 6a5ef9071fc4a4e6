"""Sparse LDLᵀ factorization with pivoting, by FERAL, for KKT matrices of one pattern.

By Sylvester's law of inertia, P A Pᵀ = L D Lᵀ has as many negative eigenvalues as D.
"""

import feral
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

_BATCH = 40  # right-hand sides; more would not fit a processor's cache


def numbered(chosen: np.ndarray, size: int) -> np.ndarray:
    """The place of each number among the `chosen`, or -1."""
    places = np.full(size, -1)
    places[chosen] = np.arange(len(chosen))
    return places


def matching(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All pairs of places with `left[i] == right[j]`, in the order of i and then of j."""
    order = np.argsort(right, kind="stable")
    counts = np.bincount(right, minlength=left.max(initial=-1) + 1)
    ends, repeats = np.cumsum(counts)[left], counts[left]
    within = np.arange(repeats.sum()) + np.repeat(ends - np.cumsum(repeats), repeats)
    return np.repeat(np.arange(len(left)), repeats), order[within]


class Triangle:
    """The pattern of a symmetric matrix, from the places of *entries* in either triangle.

    Entries at one place add up to a *value*. Values are in the lower triangle, column by column.
    """

    def __init__(self, size: int, rows: np.ndarray, columns: np.ndarray) -> None:
        self.size = size
        self._keys, self._place = np.unique(self._key(rows, columns), return_inverse=True)
        self.columns, self.rows = np.divmod(self._keys, max(size, 1))
        self.starts = np.searchsorted(self.columns, np.arange(size + 1))

    def summed(self, entries: np.ndarray) -> np.ndarray:
        return np.bincount(self._place, entries, len(self._keys)).astype(float, copy=False)

    def place_of(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._keys, self._key(rows, columns))

    def both_halves(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each nonzero of the whole matrix: the place of its value, its row and its column."""
        off = np.flatnonzero(self.rows != self.columns)
        places = np.r_[np.arange(len(self.rows)), off]
        return places, np.r_[self.rows, self.columns[off]], np.r_[self.columns, self.rows[off]]

    def blocks(self) -> np.ndarray:
        """A label for each row, the same for all that entries connect."""
        pattern = (np.ones(len(self.rows)), self.rows, self.starts)
        return connected_components(sparse.csr_array(pattern, (self.size,) * 2), directed=False)[1]

    def _key(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.minimum(rows, columns).astype(np.int64) * self.size + np.maximum(rows, columns)


class Factors:
    """L D Lᵀ with pivoting, which tells the signs of the eigenvalues. Threads change no digit."""

    def __init__(self, pattern: Triangle, threads: bool = False) -> None:
        self.pattern = pattern
        values = np.ones(len(pattern.rows))
        self._matrix = feral.CscMatrix(pattern.size, pattern.starts, pattern.rows, values)
        self._solver = feral.Solver(parallel=threads, ordering="amd", scaling="infnorm")
        self._first: np.ndarray | None = None  # the values by which the pivots were ordered

    def __getstate__(self) -> tuple[Triangle, list[np.ndarray]]:
        return self.pattern, [] if self._first is None else [self._first, self._matrix.values()]

    def __setstate__(self, state: tuple[Triangle, list[np.ndarray]]) -> None:
        """The factors cannot be saved, so the same ones are found again."""
        Factors.__init__(self, state[0])
        for values in state[1]:
            self.factorize(values)

    def factorize(self, values: np.ndarray) -> int | None:
        """The number of negative eigenvalues, or None if the matrix is singular or undefined."""
        if self.pattern.size == 0:
            return 0
        if not np.isfinite(values).all():
            return None
        self._matrix.set_values(values)
        if self._first is None:
            self._first = values.copy()
        try:
            status, inertia = self._solver.factor(self._matrix)
        except feral.FeralError:
            return None
        if status != feral.FactorStatus.SUCCESS or inertia.n_zero:
            return None
        return int(inertia.n_neg)

    def solve(self, sides: np.ndarray) -> np.ndarray:
        """For one right-hand side, or for each column of several."""
        return self._solver.solve(sides) if self.pattern.size else sides

    def solve_closely(self, side: np.ndarray) -> np.ndarray:
        """With a step of iterative refinement."""
        if self.pattern.size == 0:
            return side
        found = self.solve(side)
        return found + self.solve(side - self._matrix.symv(found))


class BorderInverse:
    """The upper triangle of a matrix's inverse, at the rows and columns of a `border`.

    Independent blocks, such as periods, have zeros between them, and share their solves.
    """

    def __init__(self, factors: Factors, border: np.ndarray) -> None:
        self._factors, self._border, count = factors, border, len(border)
        block = factors.pattern.blocks()[border]
        first, second = matching(block, block)
        self._first, self._second = first[first <= second], second[first <= second]
        self._starts = np.searchsorted(self._first, np.arange(count + 1))
        self._turn = np.diff(self._starts) - 1  # differs within a block

    def compute(self, sides: list[np.ndarray]) -> tuple[sparse.csr_array, np.ndarray]:
        """From the last factorization. Also the border's part of the solution for each side."""
        border, turn, first, second = self._border, self._turn, self._first, self._second
        if len(border) == 0:
            return sparse.csr_array((0, 0)), np.zeros((0, len(sides)))
        found = np.zeros((len(border), turn.max() + 1 + len(sides)))
        found[np.arange(len(border)), turn] = 1.0
        for batch in np.array_split(found[:, : -len(sides)], 1 + turn.max() // _BATCH, axis=1):
            columns = np.zeros((self._factors.pattern.size, batch.shape[1]))
            columns[border] = batch
            batch[:] = self._factors.solve(columns)[border]
        found[:, -len(sides) :] = self._factors.solve(np.column_stack(sides))[border]
        entries = (found[first, turn[second]] + found[second, turn[first]]) / 2
        inverse = sparse.csr_array((entries, second, self._starts), (len(border),) * 2)
        return inverse, found[:, -len(sides) :]
