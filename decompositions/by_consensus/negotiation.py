"""The rounds of a consensus method, and its stopping test (after Boyd et al., 2011, section 3.3).

primal residual    c − M c,    the disagreement among copies
dual residual      M y,        what is left when their marginal values should cancel
"""

from collections import deque
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ..algorithm import Progress
from ..hosts.in_process import Call, Team
from ..memory import Start, copies_of, known_or
from ..messaging.scales import typical_price
from ..messaging.session import Session
from ..splitting.sharing import Sharing
from .regional_agent import Offer

# Chosen on the nine cases of PowerModelsADA.jl and about twenty more of PGLib.
# The first penalty on a flow is this times the typical price, over the typical agent's size
# to a power: a large region's marginal cost moves little with its exports.
_PENALTY, SIZE_POWER = 0.7, 0.6
# Reactive power settles last, and so do stores over many periods. So such a run aims for this
# share of the default tolerance, for up to so many times the rounds. Chosen on PGLib's AC cases up
# to 600 buses.
_CURVED, _PATIENCE = 0.1, 1.5


class Answer(NamedTuple):
    copies: np.ndarray
    cost: float  # for the history alone
    # Each copy's marginal value to its holder. At the optimum they cancel for each variable.
    duals: np.ndarray


class Negotiation:
    """`fineness` is the size of quantity that the tolerance refers to."""

    def __init__(self, sharing: Sharing, session: Session, team: Team, fineness: float) -> None:
        self.sharing, self.session, self.team, self._fineness = sharing, session, team, fineness
        count = len(sharing.column)
        self.replies: list[Any] = [None] * len(sharing.parts)
        self.price_scale = 0.0  # until agents declare it; meanwhile the highest price seen serves
        self._highest, self.refines_until = 1e-300, 0.0  # a round, once they first agree
        self.refines = sharing.nonlinear
        # Where nobody has a cost, any agreed point is optimal, at prices of zero.
        self.costless = False
        self._places = sharing.by_part(np.arange(count))
        self._copies, self._duals = np.zeros((2, count))
        self._penalty = np.full(count, np.nan)
        # After an earlier run: the place that each copy had in it, and its last penalty.
        self.earlier, self.earlier_penalty = np.full(count, -1), np.full(count, np.nan)
        # For each agent, the offers that a late reply may answer; the newest first.
        self._offers: list[deque[Offer]] = [deque() for _ in sharing.parts]

    def open(self) -> None:
        """Learn the scale of prices from the agents, and choose where to start."""
        sharing, nothing = self.sharing, [None] * len(self.replies)
        outlines = self.session.exchange(self.team, "outline", nothing, insist=True)
        copies, prices, sizes, exposure, values = map(np.hstack, zip(*outlines, strict=True))
        self.costless = not sizes.any()
        price = 0.0 if self.costless else _typical(prices, sizes)
        self.price_scale = abs(price) or typical_price(
            [] if self.costless else self.session.exchange(self.team, "cost_scale", nothing, True)
        )
        self.start = sharing.mean(copies - sharing.origin)
        # As if power cost `price` everywhere: imports are paid for and exports earn.
        duals = price * sharing.weights * sharing.imports(exposure)
        if outlines[0].values is not None:
            duals = values
        self.first_duals = duals - sharing.imbalance(duals)
        size = sizes.sum() / len(outlines) or 1.0
        self.penalty = _PENALTY * self.price_scale / size**SIZE_POWER * sharing.stiffness()

    def resume(self, start: Start) -> None:
        """Go on from the last offers of an earlier run, for the copies that it had too."""
        sharing = self.sharing
        self.earlier = start.places(sharing.holders, sharing.column)
        copies, duals, penalty = (
            start.carried(name, self.earlier) / unit for name, unit in self._in_base.items()
        )
        self.start = sharing.mean(known_or(copies - sharing.origin, self.start))
        duals = known_or(duals, self.first_duals)
        self.first_duals = duals - sharing.imbalance(duals)
        self.earlier_penalty = sharing.weights * sharing.average(penalty / sharing.weights)

    def learnt(self) -> dict[str, Any]:
        last = (self._copies, self._duals, self._penalty)
        kept = {
            name: each * unit
            for each, (name, unit) in zip(last, self._in_base.items(), strict=True)
        }
        return copies_of(self.sharing.holders, self.sharing.column) | kept

    @property
    def _in_base(self) -> dict[str, np.ndarray]:
        """Another market has other typical units."""
        size, money = self.sharing.in_base, self.sharing.cost_unit
        return {"copies": size, "duals": money / size, "penalty": money / size**2}

    def rescale(self, penalty: float | None) -> None:
        """Set the first penalty on flows, and the others in proportion. None changes nothing."""
        if penalty is not None:
            self.penalty = self.sharing.given_penalty(penalty) * self.sharing.stiffness()

    def ask(
        self,
        targets: np.ndarray,
        duals: np.ndarray,
        penalty: np.ndarray,
        resting: Collection[int] = (),
    ) -> Answer:
        """One round. Each agent adds `duals·c + ½ Σ penalty (c − targets)²` to its cost.

        The `resting` agents are not asked, and their last replies stand.
        """
        origin, session = self.sharing.origin, self.session
        linear = duals - penalty * (targets + origin)
        # An offer may be lost, so under faults each one says all.
        repeat = bool(session.faults or resting) or not np.array_equal(penalty, self._penalty)
        self._penalty = np.full(len(origin), np.nan) if resting else penalty.copy()
        offers: list[Any] = [Call.ABSENT] * len(self._places)
        asked = [agent for agent in range(len(offers)) if agent not in resting]
        for agent in asked:
            offer = Offer(linear[self._places[agent]], penalty[self._places[agent]])
            self._offers[agent].appendleft(offer)
            offers[agent] = offer if repeat else offer._replace(penalty=None)
        replies = session.exchange(self.team, "respond", offers)
        # A reply's marginal values follow from the offer that it answers, which may be an old one.
        for agent in asked:
            places, pending, reply = self._places[agent], self._offers[agent], replies[agent]
            while len(pending) > session.ages[agent] + 1:
                pending.pop()
            self.replies[agent], self._copies[places] = reply, reply.copies
            self._duals[places] = pending[-1].prices + pending[-1].penalty * reply.copies
        return Answer(self._copies - origin, session.observed_cost, self._duals.copy())

    def residuals(self, answer: Answer) -> tuple[np.ndarray, np.ndarray]:
        """Of each copy: disagreement as the power that it moves, and unbalanced value as a
        share of the typical price."""
        mean, leverage = self.sharing.mean, self.sharing.leverage
        primal = abs(answer.copies - mean(answer.copies)) * np.maximum(leverage, 1.0)
        # Prices can end far below the costs that were declared.
        highest = abs(answer.duals / leverage).max(initial=0.0)
        self._highest = max(self._highest, highest)
        scale = self.price_scale or self._highest
        price = np.clip(min(highest, self._turnover()), 1e-4 * scale, scale)
        return primal, abs(self.sharing.imbalance(answer.duals)) / (price * leverage)

    def judge(self, answer: Answer) -> Progress:
        """Converged when both residuals are small, and what the disagreement is worth too."""
        tol = self.session.tol
        apart = answer.copies - self.sharing.mean(answer.copies)
        primal, dual = (residual.max(initial=0.0) for residual in self.residuals(answer))
        mismatch = float(np.linalg.norm(apart * self.sharing.in_base))
        distance = mismatch if self.session.own_tol else np.linalg.norm(apart)
        worth = abs(answer.duals @ apart)

        def within(tol: float) -> bool:
            priced = self.costless or (10 * dual <= tol and worth <= tol / 4 * self._turnover())
            return bool(priced and max(primal / self._fineness, distance) <= tol)

        if (settled := within(tol)) and self.refines and not self.session.own_tol:
            last = min(_PATIENCE * self.session.rounds, self.session.max_rounds)
            self.refines_until = self.refines_until or last
            settled = within(_CURVED * tol) or self.session.rounds >= self.refines_until
        current = not any(self.session.ages)
        if settled and not current:
            self.session.wait_next_time()
        return Progress(answer.cost, mismatch, bool(settled and current))

    def _turnover(self) -> float:
        """As the agents tell it; or else the value of what crosses their borders."""
        told = [reply.turnover for reply in self.replies if reply is not None]
        if None in told:
            told = [abs(self._duals * self._copies)[~self.sharing.narrow].sum() / 2]
        return max(sum(told), 1e-4 * (self.price_scale or self._highest))


def _typical(prices: np.ndarray, sizes: np.ndarray) -> float:
    """The mean by size. A region short of capacity declares a price that imports will undo."""
    middle = np.quantile(prices, 0.5, weights=sizes, method="inverted_cdf")
    return float(
        np.average(np.minimum(prices, 10 * middle) if middle > 0 else prices, weights=sizes)
    )
