"""The barrier parameter μ and the line search: an adaptive rule, then a monotone one.

    Adaptive    μ = mean(gap × multiplier) × max(0.1, (1 − α)²)
    Monotone    μ ← min(0.2 μ, μ^1.5), once the KKT error at this μ is under 10 μ

α is the shorter of the last primal and dual step. Neither rule goes below the final μ, `least`.
The monotone rule and its filter line search are those of Wächter and Biegler (2006), sections 2.1
and 2.3. The adaptive rule is ours. A run's `details` call them `bold` and `careful`.
"""

from abc import ABC, abstractmethod
from math import inf, isfinite
from typing import ClassVar, NamedTuple

from .messages import Merit, Move, Residuals

# Ours, chosen on PGLib's typical AC cases up to 600 buses.
_RECORD = 0.9  # a residual sets one when it falls to this share of its best
_FASTEST_FALL = 0.1  # of μ, in an adaptive step
_CRAWL, _CRAWLS = 1e-3, 8  # so many moves in a row, each shorter than this, are no progress

# The defaults of Ipopt, with the symbols of Wächter and Biegler.
_MOST_GROWTH = 1e4  # θ_max, over the violation at the start
_CENTRED = 10.0  # κ_ε
_VIOLATION_MARGIN, _COST_MARGIN, _ARMIJO = 1e-5, 1e-8, 1e-8  # γ_θ, γ_φ, η_φ
_COST_POWER, _VIOLATION_POWER = 2.3, 1.1  # s_φ, s_θ


class Trial(NamedTuple):
    move: Move
    before: Merit
    after: Merit
    slope: float  # of the merit's cost along the direction


class Safeguard(ABC):
    patience: ClassVar[int]  # how many iterations may pass without a record

    def __init__(self, mu: float, first: Merit) -> None:
        self.mu, self._first_violation = mu, max(1.0, first.violation)
        self._records, self._idle = [inf] * 3, 0

    @abstractmethod
    def choose_mu(self, found: Residuals, least: float) -> None:
        """For the step from a new point."""

    @abstractmethod
    def record(self, trial: Trial) -> None:
        """This move was taken."""

    def gives_up(self, found: Residuals) -> bool:
        """Asked once at each new point."""
        self._idle += 1
        for k, size in enumerate((found.products, found.shortfall, found.dual)):
            if size < _RECORD * self._records[k]:
                self._records[k], self._idle = size, 0
        return self._idle >= self.patience

    def allows(self, trial: Trial) -> bool:
        cost, violation = trial.after
        return isfinite(cost) and violation <= _MOST_GROWTH * self._first_violation


class Adaptive(Safeguard):
    """Go as far as the bounds allow, for as long as the residuals keep setting records.

    μ is a share of the mean product of gap and multiplier: the longer the last move, the smaller.
    """

    patience = 10

    def __init__(self, mu: float, first: Merit) -> None:
        super().__init__(mu, first)
        self._last_length = 0.0

    def choose_mu(self, found: Residuals, least: float) -> None:
        mean = found.products / max(found.bounds, 1)
        self.mu = max(least, mean * max(_FASTEST_FALL, (1 - self._last_length) ** 2))

    def record(self, trial: Trial) -> None:
        self._last_length = min(trial.move.length, trial.move.dual_length)


class Monotone(Safeguard):
    """The monotone rule and the filter of Wächter and Biegler (2006), with their constants.

    A move must lower the cost or the violation, and may not undo what earlier ones gained.
    """

    patience = 60

    def __init__(self, mu: float, first: Merit) -> None:
        super().__init__(mu, first)
        self._barred: list[Merit] = []
        self._crawls = 0

    def choose_mu(self, found: Residuals, least: float) -> None:
        while self.mu > 2 * least and found.off_path(self.mu) <= _CENTRED * self.mu:
            self.mu = max(least, min(0.2 * self.mu, self.mu**1.5))
            self._barred = []  # costs at another μ do not compare

    def allows(self, trial: Trial) -> bool:
        move, before, (cost, violation), slope = trial
        cost -= 1e-13 * abs(before.cost)  # what rounding can add
        barred = any(cost > old.cost and violation > old.violation for old in self._barred)
        if barred or not super().allows(trial):
            return False
        if self._is_for_cost(trial):
            return cost <= before.cost + _ARMIJO * move.length * slope
        needed = _improved(before)
        return cost <= needed.cost or violation <= needed.violation

    def record(self, trial: Trial) -> None:
        if not self._is_for_cost(trial):
            self._barred.append(_improved(trial.before))
        self._crawls = self._crawls + 1 if trial.move.length < _CRAWL else 0

    def gives_up(self, found: Residuals) -> bool:
        return super().gives_up(found) or self._crawls >= _CRAWLS

    def _is_for_cost(self, trial: Trial) -> bool:
        """The switching condition: the point is so nearly feasible that the cost must fall."""
        violation = trial.before.violation
        if violation > 1e-4 * self._first_violation or trial.slope >= 0:
            return False
        foreseen = trial.move.length * min(-trial.slope, 1e100) ** _COST_POWER
        return foreseen > violation**_VIOLATION_POWER


def _improved(merit: Merit) -> Merit:
    return Merit(
        merit.cost - _COST_MARGIN * merit.violation, (1 - _VIOLATION_MARGIN) * merit.violation
    )
