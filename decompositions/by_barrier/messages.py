"""What the coordinator and the agents of `barrier` tell each other. Arrays are by copy."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...solvers.base import Point

STEEPEST = 100.0  # costs and rows are scaled down to this slope, as in Ipopt
SHARPENING_STEPS = 12  # the most that follow once the tolerance is met


class Own(NamedTuple):
    """An agent's `extra`, which is never sent."""

    columns: np.ndarray  # marks those that are no copies
    earlier: Point | None  # with NaN for what is new


class Phase(NamedTuple):
    restoring: bool  # whether to minimize the violation of the constraints, and not the cost
    afresh: bool  # whether to start from the model's start, and not the present point
    push: float  # how far inside its bounds each variable starts, as a share of their distance
    mu: float = 10.0  # the first
    warm: bool = False  # whether the start is where an earlier run ended


class Opening(NamedTuple):
    copies: np.ndarray
    price: float  # the steepest slope of the agent's cost
    cost_scale: np.ndarray


class Start(NamedTuple):
    copies: np.ndarray  # each at its owner's value
    scale: float  # of the cost
    mu: float
    damping: float


class Move(NamedTuple):
    """How far to go along the last direction."""

    length: float
    dual_length: float
    damping: float  # added to the curvature at the new point


class Merit(NamedTuple):
    cost: float  # with the barrier's, and measured from the cost at the start
    violation: float  # summed over rows

    @staticmethod
    def total(merits: Iterable["Merit"]) -> "Merit":
        return Merit(*map(sum, zip(*merits, strict=True)))


class Probe(NamedTuple):
    merit: list[Merit]  # after each of several moves


class Residuals(NamedTuple):
    primal: float  # the largest violation
    dual: float  # the largest slope of the Lagrangian
    least_product: float  # of a distance to a bound and its multiplier
    largest_product: float
    products: float  # their sum
    priced: float  # the violations, each times its multiplier
    turnover: float  # the sum of marginal costs times quantities
    multipliers: float  # the sum of their sizes
    bounds: int
    rows: int
    shortfall: float  # the summed violation of the model's own rows, whatever the phase

    @staticmethod
    def total(parts: Sequence["Residuals"]) -> "Residuals":
        primal, dual, least, largest, *sums = zip(*parts, strict=True)
        return Residuals(max(primal), max(dual), min(least), max(largest), *map(sum, sums))

    @property
    def excuse(self) -> float:
        """Large multipliers bring large rounding errors."""
        return max(1.0, self.multipliers / max(self.bounds + self.rows, 1) / STEEPEST)

    def off_path(self, mu: float) -> float:
        """The error in the conditions for a minimum at this μ."""
        uncentred = max(self.largest_product - mu, mu - self.least_product)
        return max(self.primal, max(self.dual, uncentred) / self.excuse)


class Condensed(NamedTuple):
    """Under forces ν, the agent's Newton step moves its copies by `drift·(1, μ) + sensitivity·ν`.

    These are g and G, its right-hand side and its block of the Schur complement.
    Only the merit is given where the agent's functions or step are undefined.
    """

    merit: Merit
    residuals: Residuals | None = None
    sensitivity: Any = None  # a sparse upper triangle
    drift: Any = None  # two columns


class BorderStep(NamedTuple):
    steps: np.ndarray
    prices: np.ndarray  # their change
    weight: float  # the forces are `prices + weight * steps`
    mu: float


class Room(NamedTuple):
    lengths: tuple[float, float]  # the longest primal and dual ones that its bounds allow
    merit: Merit  # before the move, at the new μ
    slope: float  # of the merit's cost along the direction
