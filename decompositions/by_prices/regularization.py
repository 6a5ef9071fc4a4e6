"""The outer iteration of `newton`: the terms that make agents' replies smooth, and their removal.

A linear cost has no sensitivity: its reply jumps. So wherever its cost is too flat, an agent adds
a proximal term toward an `anchor` x̄ (Rockafellar, 1976):

    ½ weight (x − x̄)²,    weight = max(stiffness / range of x − the cost's curvature, 0)

That term's slope, weight |x − x̄|, is a price, called the `pull`; its value is the `pull_cost`.
The anchor moves to the last reply, until no pull is left.

Where an agent's own rows tie several of its quantities, as a store's or a ramp's do, it also adds a
logarithmic barrier on its limits, of the weight `smoothing` × range. That falls with the pull.
"""

import numpy as np

from .price_method import PriceMethod, State

# These constants are ours, found by trial on the markets of the benchmarks.
# The stiffness of the pull, as a share of the typical price: first, least, and the factor between.
_FIRST_STIFFNESS, _LEAST_STIFFNESS, _SOFTENING = 0.3, 1e-5, 4.0
_WARM_STIFFNESS = 0.01
_EASY_ROUNDS = 6  # an anchor that was served within so many rounds earns a softer pull
_INNER_ACCURACY = 0.3  # the anchor moves once the shortfall is this share of the agents' move
_PULL_ALLOWANCE = 10.0  # times the default tolerance, as a share of the price
_OUTGROWN = 10.0  # prices this many times the typical one become the typical one
# The smoothing: none to speak of and the most, by the typical price; its change at one anchor.
_SHARP, _SMOOTHEST, _SMOOTHING_CHANGE = 1e-14, 0.01, (0.1, 3.0)
_LAST_SMOOTHING = 1e-5  # of the pull allowed: a limit that is worth little keeps a wide berth


class Regularization:
    def __init__(self, market: PriceMethod) -> None:
        self._market, self._session = market, market.session
        self.stiffness = _FIRST_STIFFNESS * market.price_scale
        self._least = _LEAST_STIFFNESS * market.price_scale
        self.smoothing = _SHARP * market.price_scale if market.ties else None
        self._anchored_at, self._last_pull, self._declared = 0, np.inf, market.price_scale

    def learnt(self) -> dict[str, float]:
        scale = self._market.price_scale
        return {"stiffness": self.stiffness / scale, "smoothing": (self.smoothing or 0.0) / scale}

    def resume(self, learnt: dict[str, float]) -> None:
        """Near a solution, it is known which limits bind, and the pull can be soft."""
        scale = self._market.price_scale
        self.stiffness = learnt.get("stiffness", _WARM_STIFFNESS) * scale
        self.smoothing = self.smoothing and max(learnt.get("smoothing", 0.0), _SHARP) * scale

    def begin(self, state: State) -> bool:
        """Whether flat costs call for smoothing, and so for the first prices to be quoted again."""
        again = bool(self.smoothing and state.pull) and self._market.earlier_multipliers is None
        if again:
            self.smoothing = min(_SMOOTHEST * self._market.price_scale, self._fitting(state))
        self._anchored_at = self._session.rounds + again
        return again

    def rescales(self, state: State) -> bool:
        """Whether the typical price changes, and the terms with it.

        Capital costs may lift prices far above the declared running costs. The pull makes prices
        too, so it is never scaled beyond the steepest cost that an agent has.
        """
        market = self._market
        level = min(state.price_level, market.ties.steepest if market.ties else 0.0)
        pull, scale = state.pull / self._price_unit(), market.price_scale
        if level > _OUTGROWN * max(scale, pull):
            self.stiffness *= level / scale
            self.smoothing = self.smoothing and _SMOOTHEST / _FIRST_STIFFNESS * self.stiffness
        elif self._declared < scale and max(level, pull) < scale / _OUTGROWN:
            level = max(level, pull, self._declared)
            self.stiffness = min(self.stiffness, _FIRST_STIFFNESS * level)
        else:
            return False
        self._least, market.price_scale = self._least * level / scale, level
        return True

    def moves_on(self, state: State) -> bool:
        """Whether the anchor is to move now. If so, the terms for the next one are set."""
        market, easy = self._market, self._session.rounds - self._anchored_at <= _EASY_ROUNDS
        softened = self.stiffness < _FIRST_STIFFNESS * market.price_scale
        if self._anchor_is_served(state) and not self.is_gone(state):
            self._follow_the_pull(state)
            # The inner problem was easy, but the pull fell less than tenfold: let agents move
            # further from the next anchor.
            if easy and state.pull > 0.1 * self._last_pull:
                self.stiffness = max(self.stiffness / _SOFTENING, self._least)
        elif not easy and softened and self._lost_in_rounding(state):
            # Too soft to clear in floating point: go back a step, and never below it again.
            self._least = self.stiffness = _SOFTENING * self.stiffness
        else:
            return False
        self._anchored_at, self._last_pull = self._session.rounds, state.pull
        return True

    def is_gone(self, state: State) -> bool:
        """Whether the pull and the barrier are too small to count."""
        smoothing = (self.smoothing or 0.0) * self._price_unit()
        return max(state.pull, smoothing / _LAST_SMOOTHING) <= self._allowed_pull(state)

    def overstatement(self, state: State) -> float:
        """The most by which these terms can have raised the dual value."""
        most, ties = self.stiffness * self._market.outline.spans.sum(), self._market.ties
        if ties and self.smoothing and state.reply.barrier is not None:
            most += state.reply.barrier.sum() + 2 * self.smoothing * ties.sizes.sum()
        return float(most)

    def _price_unit(self) -> float:
        return float(self._market.price_unit.max(initial=0.0)) if self._session.own_tol else 1.0

    def _allowed_pull(self, state: State) -> float:
        if self._session.own_tol:
            return self._session.tol
        seen = abs(state.multipliers).max(initial=0.0)  # it can end far below the declared costs
        scale = self._market.price_scale
        return self._session.tol * _PULL_ALLOWANCE * float(np.clip(seen, 1e-4 * scale, scale))

    def _fitting(self, state: State) -> float:
        """The smoothing whose reach in prices, √(smoothing × stiffness), is the typical pull."""
        assert self._market.ties is not None
        return 2 * state.pull_cost / max(float(self._market.ties.sizes.sum()), 1e-9)

    def _follow_the_pull(self, state: State) -> None:
        if self.smoothing:
            allowed = self._allowed_pull(state) / self._price_unit()
            least = min(allowed**2 / self.stiffness, _LAST_SMOOTHING * allowed / 2)
            change = np.clip(self._fitting(state) / self.smoothing, *_SMOOTHING_CHANGE)
            # Once the pull is slight, it is clear which limits bind.
            sharp = self.smoothing < 10 * allowed and state.pull < 100 * self._allowed_pull(state)
            self.smoothing = max(self.smoothing * (0.01 if sharp else float(change)), least)

    def _anchor_is_served(self, state: State) -> bool:
        """Whether the shortfall is small beside the distance ‖x − x̄‖ from the anchor.

        Agents tell only their `pull_cost`, ½ weight ‖x − x̄‖². For the weight, the operator takes
        one over the mean typical slope.
        """
        if self._market.clears(state):
            return True
        slopes = self._market.typical_slopes
        moved = np.sqrt(2 * state.pull_cost * slopes.sum() / max(len(slopes), 1))
        return bool(np.linalg.norm(state.shortfall) <= _INNER_ACCURACY * moved)

    def _lost_in_rounding(self, state: State) -> bool:
        """Whether the pull is so soft that the last digits of a price move the shortfall."""
        slopes, ties = state.sensitivity.diagonal(), self._market.ties
        if ties:
            slopes = slopes + ties.offered @ state.compliance[: ties.rows.shape[1]]
        jumps = slopes * np.spacing(abs(state.prices))
        return bool(abs(state.shortfall).max() <= 10 * jumps.sum())
