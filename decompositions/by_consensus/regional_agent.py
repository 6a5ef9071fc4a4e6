"""An agent of a consensus method. It solves the augmented Lagrangian subproblem

    minimize  own cost + prices·c + ½ Σ penalty c²,    where prices = λ − ρ t

over its own variables and its copies c.
"""

from typing import Any, NamedTuple

import numpy as np

from ...solvers.analysis.convexity import finite_box
from ..agent import Agent
from ..messaging.payloads import free_of_noise
from ..messaging.scales import cost_scale
from ..messaging.session import Observed

_MERIT_STEPS = 8  # into which each unit's range is cut for the merit order


class Outline(NamedTuple):
    """What an agent says before the first round. It sets the penalty and the first duals."""

    copies: np.ndarray
    price: Any  # a typical marginal cost of its own; of each, where it answers for several
    size: Any  # the quantity that stands behind that price
    exposure: np.ndarray  # of each copy: how much power it brings in, per unit
    values: np.ndarray | None = None  # its marginal values of the copies after an earlier run


@free_of_noise("penalty")
class Offer(NamedTuple):
    """Minimize the own cost plus `prices·c + ½ Σ penalty c²` over the copies c."""

    prices: np.ndarray
    penalty: np.ndarray | None = None  # None: as before


@free_of_noise("turnover", "sensitivity")
class Reply(NamedTuple):
    copies: np.ndarray
    turnover: float | None  # only from an agent that was asked for its outline
    sensitivity: np.ndarray | None = None


class RegionalAgent(Agent):
    def begin(self) -> None:
        self._offered_penalty: Any = 0.0
        self._priced: np.ndarray | None = None
        self._by_column = self.program.matrix.T

    def outline(self, _: None) -> Outline:
        program, shared = self.program, self.brief.shared
        self._priced = program.has_cost
        supply = self.brief.balances.astype(float) @ program.matrix
        values = None if self.brief.duals is None else self.resting_values()
        return Outline(self.copies, *self._own_price(supply), supply[shared], values)

    def cost_scale(self, _: None) -> np.ndarray:
        """Asked for only where the declared prices are all zero."""
        return cost_scale(self.program)

    def respond(self, offer: Offer) -> Observed:
        if offer.penalty is not None:
            self._offered_penalty = offer.penalty
        self.solve(offer.prices, self._offered_penalty)
        return Observed(self.reply(), self.cost)

    def reply(self) -> Reply:
        """The turnover is what its own units earn and its own loads pay, at its last prices."""
        if self._priced is None:
            return Reply(self.copies, None)
        program = self.program
        prices = self._by_column @ self._duals - self._linear - self._curvature * self._x
        fixed = self._duals * self.brief.balances
        return Reply(self.copies, program.turnover(self._x, prices * self._priced, fixed))

    def _own_price(self, supply: np.ndarray) -> tuple[Any, Any]:
        """The marginal cost at which its own units would cover its own load, in merit order."""
        program = self.program
        low, high = finite_box(program)
        priced = np.flatnonzero(program.has_cost & (low < high))
        if not len(priced):
            return 0.0, 0.0
        shares = (np.arange(_MERIT_STEPS) + 0.5) / _MERIT_STEPS
        levels = np.array([program.gradient(low + s * (high - low))[priced] for s in shares])
        levels = (levels * np.where(supply[priced] < 0, -1, 1)).ravel()
        widths = np.tile((high - low)[priced] / _MERIT_STEPS, _MERIT_STEPS)
        if not self.brief.balances.any():
            return float(np.average(abs(levels), weights=widths)), float(widths.sum())
        units = (supply != 0) & (program.has_cost | (program.lower >= 0))
        least = np.minimum(supply * low, supply * high)[units].sum()
        needed = (program.row_lower[self.brief.balances].sum() - least) / widths.sum()
        share = np.clip(needed, 0.05, 0.95)
        price = np.quantile(levels, share, weights=widths, method="inverted_cdf")
        return float(price), float(widths.sum())
