"""A team of overlapping parts that must agree on their copies, and the measures of agreement."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...solvers.base import Point
from ..algorithm import Progress
from ..faults import Delivery
from ..session import Session
from ..sharing import Sharing
from .regional_agent import Brief, Offer, Outline, RegionalAgent

# The first penalty on a flow is this times the typical price, over the typical agent's size
# to a power: a large region's marginal cost moves little with its exports.
_PENALTY, _SIZE_POWER = 0.7, 0.6


class Answer(NamedTuple):
    copies: np.ndarray
    cost: float
    # Each copy's marginal value to its holder. At the optimum they cancel for each variable.
    duals: np.ndarray


class Negotiation:
    """Starts the agents, and learns the scale of prices from them in an opening round."""

    fineness = 1.0  # the size of quantity that the tolerance refers to

    def __init__(
        self,
        sharing: Sharing,
        session: Session,
        balances: np.ndarray,
        agent: type[RegionalAgent] = RegionalAgent,
        extras: Sequence[Any] = (),
    ) -> None:
        self.sharing, self.session = sharing, session
        briefs = [
            Brief(
                part.name,
                sharing.program_of(part),
                part.shared,
                balances[part.rows],
                session.solver,
                extra,
            )
            for part, extra in zip(
                sharing.parts, extras or [None] * len(sharing.parts), strict=True
            )
        ]
        self.team = session.host.start(agent, briefs)
        self.replies: list[Any] = [None] * len(briefs)
        # The linear and quadratic terms last offered, and those that the replies in hand answer.
        self._terms, self._answered = np.zeros((2, 2, len(sharing.column)))
        self._open(session.exchange(self.team, "outline", [None] * len(briefs), insist=True))

    def _open(self, outlines: list[Outline]) -> None:
        sharing = self.sharing
        prices, sizes = np.array([(each.price, each.size) for each in outlines]).T
        price = _typical(prices, sizes) if sizes.any() else 0.0
        self.price_scale = abs(price) or 1.0
        self.start = sharing.mean(
            np.concatenate([each.copies for each in outlines]) - sharing.origin
        )
        # As if power cost `price` everywhere: imports are paid for and exports earn.
        duals = (
            price
            * sharing.weights
            * sharing.imports(np.concatenate([each.exposure for each in outlines]))
        )
        self.first_duals = duals - sharing.imbalance(duals)
        first = _PENALTY * self.price_scale / (sizes.mean() or 1.0) ** _SIZE_POWER
        self.penalty = first * sharing.stiffness()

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
        by_part, origin = self.sharing.by_part, self.sharing.origin
        before, self._terms = self._terms, np.array([duals - penalty * (targets + origin), penalty])
        changed = not np.array_equal(penalty, before[1])
        offers = [
            None if agent in resting else Offer(linear, curvature if changed else None)
            for agent, (linear, curvature) in enumerate(
                zip(*map(by_part, self._terms), strict=True)
            )
        ]
        replies = self.session.exchange(self.team, "respond", offers)
        # A reply's marginal values follow from the offer that it answers, which may be an old one.
        places = by_part(np.arange(len(origin)))
        for agent, delivery in enumerate(self.session.deliveries):
            if agent not in resting and delivery is not Delivery.LOST:
                terms = self._terms if delivery is Delivery.FRESH else before
                self.replies[agent] = replies[agent]
                self._answered[:, places[agent]] = terms[:, places[agent]]
        copies = np.concatenate([reply.copies for reply in self.replies])
        cost = sum(reply.cost for reply in self.replies)
        return Answer(copies - origin, cost, self._answered[0] + self._answered[1] * copies)

    def residuals(self, answer: Answer) -> tuple[np.ndarray, np.ndarray]:
        """Of each copy: disagreement as the power that it moves, and unbalanced value as a
        share of the typical price."""
        mean, leverage = self.sharing.mean, self.sharing.leverage
        primal = abs(answer.copies - mean(answer.copies)) * np.maximum(leverage, 1.0)
        # Prices can end far below the costs that were declared.
        seen = min(abs(answer.duals / leverage).max(initial=0.0), self._turnover())
        price = np.clip(seen, 1e-4 * self.price_scale, self.price_scale)
        return primal, abs(self.sharing.imbalance(answer.duals)) / (price * leverage)

    def judge(self, answer: Answer) -> Progress:
        """Converged when both residuals are small, and what the disagreement is worth too."""
        tol = self.session.tol
        apart = answer.copies - self.sharing.mean(answer.copies)
        primal, dual = (residual.max(initial=0.0) for residual in self.residuals(answer))
        mismatch = float(np.linalg.norm(apart * self.sharing.in_base))
        distance = mismatch if self.session.own_tol else np.linalg.norm(apart)
        worth = abs(answer.duals @ apart)
        settled = (
            max(primal / self.fineness, distance, 4 * dual) <= tol
            and worth <= tol / 4 * self._turnover()
        )
        current = all(delivery is Delivery.FRESH for delivery in self.session.deliveries)
        return Progress(answer.cost, mismatch, bool(settled and current))

    def solution(self) -> Point:
        return self.sharing.assemble(self.team.call("books", [None] * len(self.sharing.parts)))

    def _turnover(self) -> float:
        return max(sum(reply.turnover for reply in self.replies), 1e-4 * self.price_scale)


def _typical(prices: np.ndarray, sizes: np.ndarray) -> float:
    """The mean by size. A region short of capacity declares a price that imports will undo."""
    middle = np.quantile(prices, 0.5, weights=sizes, method="inverted_cdf")
    return float(
        np.average(np.minimum(prices, 10 * middle) if middle > 0 else prices, weights=sizes)
    )
