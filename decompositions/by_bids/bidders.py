"""The generators' side of bid adjustment (Cherukuri and Cortés, Algorithm 1):

    b ← max(b + β (requested − willing), 0),    willing = argmax b q − cost(q)

Bids b are in $/MWh and quantities in MW.
"""

from collections.abc import Callable
from math import isfinite
from numbers import Real
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..messaging.session import Observed

__all__ = ["BiddingTurn"]


class BiddingTurn(NamedTuple):
    """All that a generator knows when its rule is asked for the next bid.

    Attributes:
        round: From 1.
        bid: Its last bid, in $/MWh.
        requested: The MW that the operator asked for at that bid.
        willing: The MW that it would like to make at that bid.
        suggested: The bid that the standard rule would make next, in $/MWh.
    """

    round: int
    bid: float  # its last
    requested: float  # by the operator, at that bid
    willing: float  # what it would like to make
    suggested: float  # the next bid by the standard rule


Rule = Callable[[BiddingTurn], float]


class Costs(NamedTuple):
    """a x² + c x between two limits, for each bidder."""

    a: np.ndarray
    c: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def at(self, x: np.ndarray) -> np.ndarray:
        return (self.a * x + self.c) * x

    def marginal(self, x: np.ndarray) -> np.ndarray:
        return 2 * self.a * x + self.c

    def best_quantity(self, bids: np.ndarray) -> np.ndarray:
        flat = np.where(bids > self.c, np.inf, -np.inf)
        wanted = np.divide(bids - self.c, 2 * self.a, out=flat, where=self.a > 0)
        return np.clip(wanted, self.low, self.high)


class Brief(NamedTuple):
    costs: Costs
    names: list[str]
    first_bids: np.ndarray
    steps: str
    step: np.ndarray
    rules: dict[int, Rule]
    hours: np.ndarray  # that each bid holds for

    def of(self, group: np.ndarray) -> "Brief":
        return Brief(
            Costs(*(column[group] for column in self.costs)),
            [self.names[n] for n in group],
            self.first_bids[group],
            self.steps,
            self.step[group],
            {place: self.rules[n] for place, n in enumerate(group) if n in self.rules},
            self.hours[group],
        )


class Request(NamedTuple):
    requests: np.ndarray | None


class Bids(NamedTuple):
    bids: np.ndarray


class Bidders:
    """One object answers for many generators, for speed. None uses another's data."""

    def __init__(self, brief: Brief) -> None:
        self.brief, self.costs, self.turn = brief, brief.costs, 0
        self.bids = brief.first_bids
        self.willing = self.costs.best_quantity(self.bids)

    def bid(self, request: Request) -> Observed:
        if request.requests is not None:
            self._adjust(request.requests)
        return Observed(Bids(self.bids), self.costs.at(self.willing) @ self.brief.hours)

    def quantities(self, _: None) -> np.ndarray:
        return self.willing

    def _adjust(self, requested: np.ndarray) -> None:
        brief, wanted = self.brief, self.willing
        self.turn += 1
        if brief.steps == "per-generator":
            # Algorithm 1 with a step of 2a·2/(k+1). The quantities are then a weighted mean of
            # the requests, so they stay feasible, and the rule also serves a linear cost.
            share = 2 / (self.turn + 1)
            self.willing = requested if self.turn == 1 else wanted + share * (requested - wanted)
            bids = self.costs.marginal(self.willing)
        else:
            step = brief.step / (self.turn if brief.steps == "diminishing" else 1)
            bids = np.maximum(self.bids + step * (requested - wanted), 0.0)
        for n, rule in brief.rules.items():
            known = (self.bids[n], requested[n], wanted[n], bids[n])
            own = rule(BiddingTurn(self.turn, *map(float, known)))
            if not (isinstance(own, Real) and isfinite(own)):
                raise InputError(f"the rule of generator {brief.names[n]} returned {own!r}, no bid")
            bids[n] = own
        self.bids = bids
        if brief.steps != "per-generator":
            self.willing = self.costs.best_quantity(bids)
