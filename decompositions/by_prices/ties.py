"""The response of tied quantities to prices, kept sparse.

A store's or a ramping unit's sensitivity is dense over time. But with its rows C and compliances Θ,
its move x under a move p of prices solves a system that is as sparse as its own problem:

    −x / Θ_columns + Cᵀ z = −p,    C x + Θ_rows z = 0

The operator's step joins that to the priced rows, so its work grows in proportion to the periods.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...solvers.linalg.quasidefinite import QuasiDefinite
from ..sensitivities.ptdf import PricedRows
from .price_takers import Outline

_RIDGE = 1e-11  # as a share of the diagonal that an entry would have without its ties
_HELD = 1e40
_LONG = 8  # times the rows that hold the median quantity


class Ties(NamedTuple):
    """Those of all agents: first their columns, then their rows."""

    offered: sparse.csr_array
    rows: sparse.csr_array
    sizes: np.ndarray
    steepest: float
    order: np.ndarray  # from the batches' entries, one after the other
    system: QuasiDefinite

    @classmethod
    def of(cls, outlines: Sequence[Outline], traded_order: np.ndarray) -> "Ties | None":
        tied = [(each.ties, each.tie_sizes) for each in outlines if each.ties is not None]
        if not tied:
            return None
        offered = [
            sparse.csr_array((len(each.spans), 0)) if each.offered is None else each.offered
            for each in outlines
        ]
        is_row = np.concatenate([np.repeat([0, 1], rows.shape[::-1]) for rows, _ in tied])
        order = np.argsort(is_row, kind="stable")
        rows = sparse.block_diag([rows for rows, _ in tied], format="csr")
        sizes = np.concatenate([sizes for _, sizes in tied])[order]
        picks = sparse.block_diag(offered, format="csr")[traded_order]
        steepest = max(each.steepest.max() for each in outlines if each.steepest is not None)
        return cls(picks, rows, sizes, steepest, order, QuasiDefinite.around(rows))


class TiedSlopes:
    """A sensitivity: `own` for the untied quantities, and the ties at this `compliance`."""

    def __init__(self, own: sparse.csr_array, ties: Ties, compliance: np.ndarray) -> None:
        self.own, self.ties, width = own, ties, ties.rows.shape[1]
        self.columns = np.maximum(compliance[:width], 1 / _HELD)
        natural = ties.rows.power(2) @ self.columns
        of_rows = np.maximum(compliance[width:] + _RIDGE * natural, 1 / _HELD)
        self.diagonal = np.append(-1 / self.columns, of_rows)
        ties.system.factorize(self.diagonal)

    def __matmul__(self, shift: np.ndarray) -> np.ndarray:
        """The `ties` hold the factors of one such object at a time."""
        ties, forces = self.ties, np.zeros(len(self.diagonal))
        assert ties.system.diagonal is self.diagonal
        forces[: len(self.columns)] = -(shift @ ties.offered)
        return self.own @ shift + ties.offered @ ties.system.solve(forces)[: len(self.columns)]


class TiedResponse:
    """R S Rᵀ for the `working` rows, as the last block of one sparse system with the ties."""

    def __init__(
        self,
        rows: PricedRows,
        working: np.ndarray,
        sign: np.ndarray,
        slopes: TiedSlopes,
        ridge: float,
    ) -> None:
        self._slopes, ties = slopes, slopes.ties
        self._factors = factors = sparse.diags_array(sign) @ rows.sparse_factors(working)
        # A quantity in the rows of all periods, such as a line's capacity, would fill the matrix.
        counts, soft = np.bincount(factors.indices, minlength=factors.shape[1]), slopes.own
        alone = (np.diff(soft.indptr) == 1) & (soft.diagonal() > 0)
        long = np.flatnonzero(alone & (counts > _LONG * max(np.median(counts), 1)))
        self._first = np.append(slopes.diagonal, -1 / soft.diagonal()[long])
        if len(long):
            soft = soft @ sparse.diags_array(1.0 * ~np.isin(np.arange(len(counts)), long))
            soft.eliminate_zeros()
        own, tied = factors @ soft @ factors.T, factors @ ties.offered
        self._ridge = ridge + _RIDGE * (own.diagonal() + tied.power(2) @ slopes.columns)
        self._diagonal = own.diagonal() + self._ridge
        height, width = ties.rows.shape
        blocks = [
            [sparse.coo_array((width, width)), ties.rows.T, None, tied.T],
            [None, sparse.coo_array((height, height)), None, None],
            [None, None, sparse.coo_array((len(long),) * 2), factors[:, long].T],
            [None, None, None, sparse.triu(own, 1)],
        ]
        self._system = QuasiDefinite(sparse.block_array(blocks, format="csc"))

    def times(self, change: np.ndarray) -> np.ndarray:
        return self._factors @ (self._slopes @ (change @ self._factors)) + self._ridge * change

    def solve(self, free: np.ndarray, right: np.ndarray) -> np.ndarray:
        first = len(self._first)
        diagonal = np.append(self._first, np.full(len(self._diagonal), _HELD))
        wanted = np.zeros(len(diagonal))
        diagonal[first + free], wanted[first + free] = self._diagonal[free], right
        return self._system.factorize(diagonal).solve(wanted)[first + free]
