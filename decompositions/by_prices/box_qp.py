"""The dense quadratic program of a Newton step on multipliers that must keep their sign."""

import numpy as np
from scipy import linalg

_MAX_PIVOTS = 60


def minimize_above(matrix: np.ndarray, pull: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Minimize `½ d·matrix·d - pull·d` over `d >= floor`, where `floor <= 0`.

    A projected Newton method that descends from zero, so an early end still gives a good step.
    It factorizes through LAPACK, which at these sizes is far faster than a general QP solver.
    """
    step = np.zeros(len(pull))
    gradient = -pull
    held = (floor == 0) & (gradient > 0)
    for _ in range(_MAX_PIVOTS):
        free = np.flatnonzero(~held)
        direction = np.zeros(len(pull))
        direction[free] = -solve_positive(matrix[free][:, free], gradient[free])
        blocked = step + direction < floor
        if blocked.any():
            step = _projected_search(matrix, gradient, step, direction, floor, blocked)
            held |= (step <= floor) & (direction < 0)
            gradient = matrix @ step - pull
            continue
        step = step + direction
        gradient = matrix @ step - pull
        released = held & (gradient < -1e-9 * abs(pull).max())
        if not released.any():
            break
        held &= ~released
    return step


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


def _projected_search(
    matrix: np.ndarray,
    gradient: np.ndarray,
    step: np.ndarray,
    direction: np.ndarray,
    floor: np.ndarray,
    blocked: np.ndarray,
) -> np.ndarray:
    """The longest halving of the step that descends once clipped; at least to the first floor."""
    reach = np.where(blocked, (floor - step) / np.where(blocked, direction, 1.0), np.inf)
    length = 1.0
    while length > max(reach.min(), 1e-6):
        trial = np.maximum(step + length * direction, floor)
        move = trial - step
        if move @ (gradient + 0.5 * (matrix @ move)) < 0:
            return trial
        length /= 2
    return np.where(reach <= reach.min(), floor, np.maximum(step + reach.min() * direction, floor))
