"""What the KKT matrix at a solution tells: how it moves with its cost, and whether it is a minimum.

Each limit resists by its multiplier over its slack, as in an interior-point method. That holds the
binding ones and frees the others, with no threshold to choose.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..base import Point
from ..linalg.ldl import Factors, Triangle
from ..program import Program

_AT_LIMIT = 1e-10
_FLAT = 1e-2  # typical units, in which a marginal cost is 1e3; a slighter bend is let pass


def cost_sensitivity(
    program: Program, point: Point, linear: np.ndarray, curvature: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """The change of `columns` per unit fall in their cost, as a dense matrix."""
    matrix, scale = _kkt_matrix(program, point, linear, curvature)
    pushes = np.zeros((matrix.shape[0], len(columns)))
    pushes[columns, np.arange(len(columns))] = 1 / scale
    return splu(matrix).solve(pushes)[columns]


def curves_downward(program: Program, point: Point) -> bool:
    """Whether a KKT point fails the second-order condition, as a saddle or a maximum does.

    At a minimum, the KKT matrix has no more negative eigenvalues than it has constraints.
    """
    factors, negative = _factorized(program, point, _FLAT)
    return negative is not None and negative > factors.pattern.size - program.size


def responses(program: Program, point: Point, pushes: np.ndarray) -> np.ndarray | None:
    """The move of the solution for each column of `pushes`, a fall in the linear costs."""
    factors, negative = _factorized(program, point, _FLAT * 1e-4)
    sides = np.pad(pushes, ((0, factors.pattern.size - program.size), (0, 0)))
    return None if negative is None else factors.solve(sides)[: program.size]


def _factorized(program: Program, point: Point, curvature: float) -> tuple[Factors, int | None]:
    """The KKT matrix with a little curvature added, and its number of negative eigenvalues."""
    added = np.full(program.size, curvature)
    matrix = sparse.tril(_kkt_matrix(program, point, -added * point.x, added)[0]).tocoo()
    factors = Factors(Triangle(matrix.shape[0], matrix.row, matrix.col))
    return factors, factors.factorize(factors.pattern.summed(matrix.data))


def _kkt_matrix(
    program: Program, point: Point, linear: np.ndarray, curvature: np.ndarray
) -> tuple[sparse.csc_array, float]:
    """With `linear·x + ½ Σ curvature x²` added to the cost; and what the cost was divided by."""
    x, duals = point
    jacobian, activity = program.jacobian(x), program.activity(x)
    pressure = program.gradient(x) + linear + curvature * x - duals @ jacobian
    room = np.where(pressure > 0, x - program.lower, program.upper - x)
    scale = max(curvature.max(initial=0.0), 1.0)
    resistance = np.where(program.lower == program.upper, scale, abs(pressure)) / np.maximum(
        room, _AT_LIMIT
    )
    hessian = (program.hessian(x, duals) + sparse.diags_array(curvature + resistance)) / scale

    slack = np.where(duals > 0, activity - program.row_lower, program.row_upper - activity)
    give = np.where(
        program.row_lower == program.row_upper, 0.0, abs(slack) / (abs(duals) / scale + 1e-300)
    )
    rows = np.flatnonzero(give < 1e8)
    blocks = [
        [hessian + 1e-9 * sparse.eye_array(len(x)), jacobian[rows].T],
        [jacobian[rows], sparse.diags_array(-give[rows] - 1e-13)],
    ]
    return sparse.block_array(blocks, format="csc"), scale
