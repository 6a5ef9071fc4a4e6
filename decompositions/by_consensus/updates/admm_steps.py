"""The updates of consensus ADMM (Boyd et al., 2011), plain and with Anderson acceleration.

From the agents' copies c and marginal values y, the plain step is  t ← M c,  λ ← (I − M) y.
"""

from collections.abc import Collection

import numpy as np
from numpy.linalg import norm

from ..negotiation import Answer, Negotiation
from .anderson import Anderson
from .penalties import AdaptivePenalty

# Chosen on the nine cases of PowerModelsADA.jl and about twenty more of PGLib.
_MEMORY, _RIDGE = 10, 1e-4  # of Anderson acceleration
_SETBACK = 2.0  # a blend that raises the residual by this factor is taken back
_ON_COURSE = 0.1  # a residual this near its prediction means steady, slow progress
_LONGEST_STRIDE = 1e4  # the factor on a step, which doubles while that lasts


class PlainSteps:
    def __init__(self, talks: Negotiation, penalty: np.ndarray, duals: np.ndarray) -> None:
        self.talks, self.mean = talks, talks.sharing.mean
        self.imbalance = talks.sharing.imbalance
        self.targets, self.duals, self.penalty = talks.start, duals, penalty

    def step(self, resting: Collection[int] = ()) -> Answer:
        """One round."""
        answer = self.talks.ask(self.targets, self.duals, self.penalty, resting)
        self._advance(np.array([answer.copies, answer.duals]))
        return answer

    def _advance(self, point: np.ndarray) -> None:
        copies, duals = point
        self.targets, self.duals = self.mean(copies), duals - self.imbalance(duals)

    def _residual(self, point: np.ndarray) -> np.ndarray:
        (copies, duals), root = point, np.sqrt(self.penalty)
        return root * (copies - self.mean(copies)) + self.imbalance(duals) / root


class AcceleratedSteps(PlainSteps):
    """Anderson acceleration, with a penalty for each variable that balances its two residuals.

    The memory holds answers, that is copies with their marginal values. These are facts about
    the agents whatever the penalty was, so the penalty can change without clearing it.
    """

    def __init__(self, talks: Negotiation, varying: bool = True) -> None:
        super().__init__(talks, talks.penalty, talks.first_duals)
        self._adaptive = AdaptivePenalty(talks) if varying else None
        if self._adaptive:
            self.penalty = self._adaptive.values
        self._answers = Anderson(_MEMORY, _RIDGE)
        self._fallback: np.ndarray | None = None
        self._predicted = np.zeros(len(self.penalty))
        self._stride = 1.0

    def take_over(self, steps: PlainSteps, adaptive: AdaptivePenalty) -> None:
        """Go on from where other steps have led."""
        self.targets, self.duals, self.penalty = steps.targets, steps.duals, steps.penalty
        self._adaptive = adaptive

    def _advance(self, point: np.ndarray) -> None:
        """With M the mean, an answer (c, y) has the residual r = √ρ (I − M) c + M y/√ρ.

        The plain step from it is targets = M c and duals = (I − M) y. Here that step is taken
        from the blend of recent answers with the least residual, and then lengthened.
        """
        if self._adaptive:
            self._adaptive.stiffen_if_circling(point[0])
            self.penalty = self._adaptive.values
        residual = self._residual(point)
        if self._take_back_a_bad_blend(residual):
            return
        self._adapt_stride(residual)
        if self._adaptive and self._adaptive.rebalance(*point):
            self.penalty, self._stride = self._adaptive.values, 1.0
        self._stride_from(self._blend_with(point))

    def _take_back_a_bad_blend(self, residual: np.ndarray) -> bool:
        """If the residual grew, step plainly from the answer before, and forget the older ones."""
        fallback, self._fallback = self._fallback, None
        if fallback is None or norm(residual) <= _SETBACK * norm(self._residual(fallback)):
            return False
        self._answers.forget()
        self._answers.add(fallback)
        self._stride, self._predicted = 1.0, np.zeros(len(residual))
        super()._advance(fallback)
        return True

    def _adapt_stride(self, residual: np.ndarray) -> None:
        steady = norm(residual - self._predicted) < _ON_COURSE * norm(self._predicted)
        self._stride = min(2 * self._stride, _LONGEST_STRIDE) if steady else 1.0

    def _blend_with(self, point: np.ndarray) -> np.ndarray:
        self._answers.add(point)
        if len(self._answers) > 1:
            self._fallback = point
        root = np.sqrt(self.penalty)
        blend = self._answers.blend(self._residual, np.array([root, 1 / root]))
        self._predicted = self._residual(blend)
        return blend

    def _stride_from(self, blend: np.ndarray) -> None:
        """The plain step, and stride − 1 more of it: M y/ρ on targets, ρ (I − M) c on duals."""
        copies, duals = blend
        super()._advance(blend)
        self.targets += (self._stride - 1) * self.imbalance(duals) / self.penalty
        self.duals += (self._stride - 1) * self.penalty * (copies - self.mean(copies))
