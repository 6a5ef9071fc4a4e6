"""The matrix R S Rᵀ of `newton`'s step: how the priced rows respond to their multipliers.

R holds the rows' PTDFs, each times the sign of its multiplier, and S the agents' sensitivities.
A dense Cholesky factorization is fastest for up to a few thousand rows. Beyond that R is never
formed, and the step comes from a sparse KKT system with the network's own equations. Over many
periods, the matrix itself is sparse.
"""

from typing import Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ...solvers.backends.clarabel import Clarabel
from ...solvers.linalg.quasidefinite import QuasiDefinite
from ...solvers.program import Program
from ..sensitivities.ptdf import PricedRows

_RELATIVE_RIDGE = 1e-10  # for rows that repeat each other


class Response(Protocol):
    def times(self, change: np.ndarray) -> np.ndarray: ...

    def solve(self, free: np.ndarray, right: np.ndarray) -> np.ndarray:
        """With the rows and columns `free` of the matrix."""


class DenseResponse:
    def __init__(
        self,
        rows: PricedRows,
        working: np.ndarray,
        sign: np.ndarray,
        slopes: sparse.csr_array,
        ridge: float,
    ) -> None:
        self._matrix = matrix = rows.response(working, slopes)
        matrix *= sign
        matrix *= sign[:, None]
        np.fill_diagonal(matrix, matrix.diagonal() * (1 + _RELATIVE_RIDGE) + ridge)

    def times(self, change: np.ndarray) -> np.ndarray:
        return self._matrix @ change

    def solve(self, free: np.ndarray, right: np.ndarray) -> np.ndarray:
        return solve_positive(self._matrix[free][:, free], right)


class BlockResponse:
    """For many periods or scenarios, whose rows respond to few of each other's multipliers."""

    def __init__(
        self,
        rows: PricedRows,
        working: np.ndarray,
        sign: np.ndarray,
        slopes: sparse.csr_array,
        ridge: float,
    ) -> None:
        factors = sparse.diags_array(sign) @ rows.sparse_factors(working)
        matrix = factors @ slopes @ factors.T
        self._matrix = matrix + sparse.diags_array(_RELATIVE_RIDGE * matrix.diagonal() + ridge)

    def times(self, change: np.ndarray) -> np.ndarray:
        return self._matrix @ change

    def solve(self, free: np.ndarray, right: np.ndarray) -> np.ndarray:
        if not len(free):
            return right
        matrix = self._matrix[free][:, free]
        return QuasiDefinite(sparse.triu(matrix, 1)).factorize(matrix.diagonal()).solve(right)


class SparseResponse:
    """The operator's equations are  inputs·x + square·s = constant,  for the agents' quantities x
    and its own angles and flows s. The priced rows are  direct·x + indirect·s.

    For a change d of the multipliers, the prices move by p, the duals of those equations by n,
    and the angles and flows by s:

        direct S p + indirect s + ridge d = right      p = directᵀ d + inputsᵀ n
        inputs S p + square s = 0                      0 = indirectᵀ d + squareᵀ n
    """

    def __init__(
        self,
        rows: PricedRows,
        working: np.ndarray,
        sign: np.ndarray,
        slopes: sparse.csr_array,
        ridge: float,
    ) -> None:
        self._rows, self._working, self._sign, self._slopes = rows, working, sign, slopes
        # The diagonal is not at hand, but the responses to a few scattered moves give its size.
        spread = np.sqrt(slopes.diagonal())
        moves = np.random.default_rng(0).standard_normal((4, len(spread))) * spread
        diagonal = np.mean([rows.change(move)[working] ** 2 for move in moves], axis=0)
        self._ridge = ridge + _RELATIVE_RIDGE * diagonal

    def times(self, change: np.ndarray) -> np.ndarray:
        rows = self._rows
        prices = rows.prices(np.bincount(self._working, self._sign * change, len(rows)))
        return self._sign * rows.change(self._slopes @ prices)[self._working] + self._ridge * change

    def solve(self, free: np.ndarray, right: np.ndarray) -> np.ndarray:
        direct, indirect, inputs, square = self._rows.network
        direct, indirect = direct[self._working[free]], indirect[self._working[free]]
        slopes, sign = self._slopes, self._sign[free]
        blocks = [
            [sparse.diags_array(self._ridge[free]), direct @ slopes, indirect, None],
            [direct.T, -sparse.eye_array(slopes.shape[0]), None, inputs.T],
            [None, inputs @ slopes, square, None],
            [indirect.T, None, None, square.T],
        ]
        matrix = sparse.block_array(blocks, format="csc")
        factors, wanted = splu(matrix), np.zeros(matrix.shape[0])
        wanted[: len(free)] = sign * right
        found = factors.solve(wanted)
        found += factors.solve(wanted - matrix @ found)
        return sign * found[: len(free)]


def clear_with_all_rows(
    rows: PricedRows,
    slopes: sparse.csr_array,
    prices: np.ndarray,
    activity: np.ndarray,
) -> np.ndarray | None:
    """The multipliers that clear the modelled market, roughly; None if Clarabel finds none.

    Agents move by S p when prices move by p, at a cost of `prices·S p + ½ p·S·p`. That is least,
    within every row's limits, for p = W v, where W scales the diagonal of S to ones.
    """
    direct, indirect, inputs, square = rows.network
    diagonal, states = slopes.diagonal(), square.shape[1]
    moving = np.flatnonzero(diagonal > 0)
    level = abs(prices).max(initial=0.0) or 1.0
    weights = sparse.diags_array(1 / np.sqrt(level * diagonal[moving]))
    moves = level * slopes[:, moving] @ weights
    program = Program.of(
        np.append(prices @ moves / level, np.zeros(states)),
        sparse.block_array([[direct @ moves, indirect], [inputs @ moves, square]]),
        quadratic=sparse.block_diag([weights @ moves[moving], sparse.csr_array((states, states))]),
        row_lower=np.append(rows.lower - activity, np.zeros(states)),
        row_upper=np.append(rows.upper - activity, np.zeros(states)),
    )
    solution = Clarabel(program).solve()
    if not solution.optimal:
        return None
    duals, reached = solution.duals[: len(rows)], program.activity(solution.x)[: len(rows)]
    slack = abs(rows.shortfall(activity + reached, duals))
    return np.where(rows.equality | (abs(duals) > slack), level * duals, 0.0)


def solve_positive(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve with a positive semidefinite matrix, adding the least ridge that makes it definite."""
    if not len(right):
        return right
    ridge = 0.0
    while True:
        try:
            shifted = matrix + np.diag(ridge * matrix.diagonal()) if ridge else matrix
            factors = linalg.cho_factor(shifted.T, lower=True, check_finite=False)
            return linalg.cho_solve(factors, right, check_finite=False)
        except linalg.LinAlgError:
            if ridge > 1:
                raise
            ridge = max(100 * ridge, 1e-13)
