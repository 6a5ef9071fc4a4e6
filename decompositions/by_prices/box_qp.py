"""The projected Newton method (Bertsekas, 1982), for the QP of a step on signed multipliers.

    minimize ½ d·M d − b·d    subject to    d ≥ floor

Entries at their floor with an outward gradient are held. The others take a Newton step, which is
projected onto the bounds and halved until it descends.
"""

import numpy as np

from ..messaging.session import Session
from .responses import Response

_MAX_PIVOTS = 60


def minimize_above(
    matrix: Response,
    right: np.ndarray,
    floor: np.ndarray,
    start: np.ndarray,
    session: Session,
) -> np.ndarray:
    """Minimize `½ d·matrix·d - right·d` over `d >= floor`, where `floor <= 0`.

    A projected Newton method that descends from `start`, so an early end still gives a good step.
    """
    step = np.maximum(start, floor)
    gradient = matrix.times(step) - right
    held = (step == floor) & (gradient > 0)
    for _ in range(_MAX_PIVOTS):
        session.stop_if_late()
        free = np.flatnonzero(~held)
        direction = np.zeros(len(right))
        direction[free] = -matrix.solve(free, gradient[free])
        blocked = step + direction < floor
        if blocked.any():
            step = _projected_search(matrix, gradient, step, direction, floor, blocked)
            held |= (step <= floor) & (direction < 0)
            gradient = matrix.times(step) - right
            continue
        step = step + direction
        gradient = matrix.times(step) - right
        released = held & (gradient < -1e-9 * abs(right).max())
        if not released.any():
            break
        held &= ~released
    if start.any() and step @ (gradient - right) > 0:  # worse than no step
        return minimize_above(matrix, right, floor, np.zeros(len(right)), session)
    return step


def _projected_search(
    matrix: Response,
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
        if move @ (gradient + 0.5 * matrix.times(move)) < 0:
            return trial
        length /= 2
    return np.where(reach <= reach.min(), floor, np.maximum(step + reach.min() * direction, floor))
