"""How an optimal solution moves with its linear cost, from the optimality conditions."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from .base import Point
from .program import Program

_AT_LIMIT = 1e-10


def cost_sensitivity(
    program: Program, point: Point, linear: np.ndarray, curvature: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """The change of `columns` per unit fall in their cost, as a dense matrix.

    Each limit resists by its multiplier over its slack, as in an interior-point method. That
    holds the binding ones and frees the others, with no threshold to choose.
    """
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
    matrix = sparse.block_array(
        [
            [hessian + 1e-9 * sparse.eye_array(len(x)), jacobian[rows].T],
            [jacobian[rows], sparse.diags_array(-give[rows] - 1e-13)],
        ],
        format="csc",
    )
    pushes = np.zeros((matrix.shape[0], len(columns)))
    pushes[columns, np.arange(len(columns))] = 1 / scale
    return splu(matrix).solve(pushes)[columns]
