"""The coordinator's side of consensus ADMM: the textbook step, and an accelerated one."""

from collections.abc import Collection

import numpy as np

from .anderson import Anderson
from .negotiation import Answer, Negotiation

_MEMORY, _RIDGE = 10, 1e-4
_SETBACK = 2.0  # a blend that raises the residual by this factor is taken back
_ON_COURSE = 0.1  # a residual this near its prediction means a drift, which longer strides end
_LONGEST_STRIDE = 1e4
_REBALANCE_EVERY, _IMBALANCE, _PENALTY_STEP, _PENALTY_RANGE = 5, 5.0, 2.0, 1e4
_PATIENCE, _STIFFENING, _AGREED = 25, 3.0, 1e-4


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


class AcceleratedSteps(PlainSteps):
    """Anderson acceleration, with a penalty for each variable that balances its two residuals.

    The memory holds answers, that is copies with their marginal values. These are facts about
    the agents whatever the penalty was, so the penalty can change without clearing it.
    """

    def __init__(self, talks: Negotiation, varying: bool = True) -> None:
        super().__init__(talks, talks.penalty, talks.first_duals)
        self._varying = varying
        self._answers = Anderson(_MEMORY, _RIDGE)
        self._fallback: np.ndarray | None = None
        self._predicted = np.zeros(len(self.penalty))
        self._stride, self._accepted = 1.0, 0
        self._recent = np.zeros((2, len(self.penalty)))  # squared residuals, primal and dual
        self._least_penalty = self.penalty / _PENALTY_RANGE
        self._closest, self._waited = np.inf, 0

    def _advance(self, point: np.ndarray) -> None:
        size = np.linalg.norm
        if self._varying and self.talks.sharing.program.nonlinear_rows.any():
            self._stiffen_if_circling(point[0])
        residual = self._residual(point)
        fallback, self._fallback = self._fallback, None
        if fallback is not None and size(residual) > _SETBACK * size(self._residual(fallback)):
            self._answers.forget()
            self._answers.add(fallback)
            self._stride, self._predicted = 1.0, np.zeros(len(residual))
            super()._advance(fallback)
            return
        drifting = size(residual - self._predicted) < _ON_COURSE * size(self._predicted)
        self._stride = min(2 * self._stride, _LONGEST_STRIDE) if drifting else 1.0
        if self._varying:
            self._rebalance(point)
        self._answers.add(point)
        if len(self._answers) > 1:
            self._fallback = point
        root = np.sqrt(self.penalty)
        copies, duals = blend = self._answers.blend(self._residual, np.array([root, 1 / root]))
        self._predicted = self._residual(blend)
        super()._advance(blend)
        self.targets += (self._stride - 1) * self.imbalance(duals) / self.penalty
        self.duals += (self._stride - 1) * self.penalty * (copies - self.mean(copies))

    def _residual(self, point: np.ndarray) -> np.ndarray:
        (copies, duals), root = point, np.sqrt(self.penalty)
        return root * (copies - self.mean(copies)) + self.imbalance(duals) / root

    def _rebalance(self, point: np.ndarray) -> None:
        (copies, duals), penalty, mean = point, self.penalty, self.mean
        average = self.talks.sharing.average
        latest = [
            average((copies - mean(copies)) ** 2),
            average((self.imbalance(duals) / penalty) ** 2),
        ]
        self._recent = self._recent / 2 + latest
        self._accepted += 1
        if self._accepted % _REBALANCE_EVERY or not self._recent.any():
            return
        # The floor leaves alone the variables whose residuals are both small.
        floor = 0.01 * np.mean(penalty * self._recent.sum(axis=0)) / penalty
        ratio = np.sqrt((self._recent[0] + floor) / (self._recent[1] + floor))
        change = (ratio > _IMBALANCE).astype(float) - (ratio < 1 / _IMBALANCE)
        if change.any():
            changed = penalty * _PENALTY_STEP**change
            self.penalty = np.clip(
                changed, self._least_penalty, self.talks.penalty * _PENALTY_RANGE
            )
            self._stride = 1.0

    def _stiffen_if_circling(self, copies: np.ndarray) -> None:
        """On a problem that is not convex, ADMM circles until the penalty is large enough."""
        apart = float(np.linalg.norm(copies - self.mean(copies)))
        self._waited += 1
        if apart < max(self._closest / 2, _AGREED):
            self._closest, self._waited = apart, 0
        elif self._waited >= _PATIENCE:
            self._closest, self._waited = apart, 0
            first = self.talks.penalty
            most = first * _PENALTY_RANGE
            raised = _STIFFENING * np.maximum(self._least_penalty, first)
            self._least_penalty = np.minimum(raised, most)
            self.penalty = np.clip(_STIFFENING * self.penalty, self._least_penalty, most)
