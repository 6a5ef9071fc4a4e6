"""Anderson acceleration (Anderson, 1965; Walker and Ni, 2011), with a ridge.

With Δ the differences of recent points and r their linear residual, the next point is

    latest − Δ γ,    where γ minimizes ‖r(latest) − r(Δ) γ‖² + ridge ‖γ‖²
"""

from collections import deque
from collections.abc import Callable

import numpy as np


class Anderson:
    def __init__(self, memory: int, ridge: float) -> None:
        self._points: deque[np.ndarray] = deque(maxlen=memory + 1)
        self._ridge = ridge

    def __len__(self) -> int:
        return len(self._points)

    def add(self, point: np.ndarray) -> None:
        self._points.append(point)

    def forget(self) -> None:
        self._points.clear()

    def blend(
        self, residual: Callable[[np.ndarray], np.ndarray], weights: np.ndarray
    ) -> np.ndarray:
        """`residual` is linear in a point, and `weights` put a point's entries on its scale.

        Both may change between calls. The ridge shuns long steps that barely move the residual.
        """
        latest = self._points[-1]
        if len(self._points) == 1:
            return latest
        steps = np.diff(self._points, axis=0)
        lengths = np.linalg.norm((steps * weights).reshape(len(steps), -1), axis=1)
        lengths[lengths == 0] = 1.0
        effects = np.array([residual(step) for step in steps]) / lengths[:, None]
        gram = effects @ effects.T + self._ridge * np.eye(len(steps))
        shares = np.linalg.solve(gram, effects @ residual(latest)) / lengths
        return latest - np.tensordot(shares, steps, axes=1)
