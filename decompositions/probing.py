"""First prices and step sizes from agents who answer prices with quantities and nothing more."""

from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from ..solvers.base import Status
from ..solvers.compiler.scaling import TYPICAL_SLOPE
from .algorithm import Progress
from .messaging.scales import PUBLIC_PRICE
from .messaging.session import Stop

PRICE_CAP = 1e10  # times the typical price
_GROWTH = 3.0
_NEAR_ENOUGH = 0.05  # share of the shortfall at a price of zero
_MOST_REFINEMENTS, _WHILE_TOO_HIGH = 8, 0.125


class Probed(NamedTuple):
    prices: np.ndarray
    scale: float  # of the prices
    slope: float  # by how much the shortfalls together fell, per unit rise of all prices


def probe_prices(
    at_zero: np.ndarray,
    per_price: np.ndarray,
    shortfall_at: Callable[[np.ndarray], tuple[np.ndarray, Progress]],
) -> Generator[Progress, None, Probed]:
    """Move each price from zero until its shortfall changes sign, and then halve the gap.

    Each call of `shortfall_at` is a round. The result is rough: the mechanism does the rest.
    `per_price` is each row's multiplier at a price of 1 in the model's own measures.
    """
    if not len(at_zero):
        return Probed(at_zero, 1.0, 1.0)
    side, first = np.where(at_zero < 0, -1.0, 1.0), abs(at_zero)
    low, high = np.zeros(len(first)), np.full(len(first), np.inf)
    levels, refinements = PUBLIC_PRICE * per_price, 0.0
    while True:
        shortfall, progress = shortfall_at(side * levels)
        yield progress
        lacking = side * shortfall
        near = abs(lacking) <= _NEAR_ENOUGH * first
        low, high = np.where(lacking > 0, levels, low), np.where(lacking > 0, high, levels)
        open_ended = np.isinf(high) & ~near
        # The first price may be far too high, so halving counts little until one proves too low.
        too_high = np.all((low == 0) | near)
        refinements += (_WHILE_TOO_HIGH if too_high else 1) * (not open_ended.any())
        if near.all() or refinements > _MOST_REFINEMENTS:
            return Probed(side * levels, float(np.median(levels)), float(np.sum(first / levels)))
        if levels.max() > PRICE_CAP * TYPICAL_SLOPE:  # beyond what solvers can work with
            raise Stop(Status.INFEASIBLE, "prices grow without bound")
        levels = np.where(open_ended, _GROWTH * levels, np.where(near, levels, (low + high) / 2))
