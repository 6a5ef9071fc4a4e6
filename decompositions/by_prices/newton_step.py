"""The operator's model of how agents respond, and the Newton step that it gives."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..priced_rows import PricedRows
from .box_qp import minimize_above
from .price_method import State

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING, _RELAXING = 0.1, 1e-12, 1e6, 6.0
_FORGETTING = 0.5
_NEW_ROWS_PER_BALANCE = 20
_MAX_PASSES = 10


class Step(NamedTuple):
    change: np.ndarray  # of the multipliers
    side: np.ndarray  # 1 for a row held to its lower limit, -1 to its upper, 0 if left out


class ResponseModel:
    """Reported sensitivities, plus two guesses for what they miss.

    An agent at a limit reports no sensitivity, yet may move. Damping gives every agent a share
    of a typical response, and an agent that was seen to move is credited with that secant.
    """

    def __init__(self, rows: PricedRows, typical_slopes: np.ndarray, allowance: np.ndarray) -> None:
        self._rows, self._typical, self._allowance = rows, typical_slopes, allowance
        self._damping = _FIRST_DAMPING
        self._secants = np.zeros(len(typical_slopes))

    def step(self, state: State) -> Step:
        """Clear the modelled market. Rows join while the step would break them, at no round."""
        rows, multipliers = self._rows, state.multipliers
        at_limit = state.sensitivity.diagonal() == 0
        guessed = self._damping * self._typical + self._secants * at_limit
        slopes = state.sensitivity + sparse.diags_array(guessed, format="csr")
        ridge = 1e-10 * self._damping * (self._typical.max(initial=0.0) or 1.0)
        side = np.where(rows.equality, 1.0, np.sign(multipliers))
        change, expected = np.zeros(len(rows)), state.activity
        for passes in range(_MAX_PASSES):
            if not self._admit_broken_rows(side, expected) and passes:
                break
            working = np.flatnonzero(side)
            sign = side[working]
            matrix = rows.response(working, slopes)
            matrix *= sign
            matrix *= sign[:, None]
            np.fill_diagonal(matrix, matrix.diagonal() * (1 + 1e-10) + ridge)
            floor = np.where(rows.equality[working], -np.inf, -abs(multipliers[working]))
            pull = sign * rows.shortfall(state.activity, side)[working]
            change[working] = sign * minimize_above(matrix, pull, floor)
            expected = state.activity + rows.change(slopes @ rows.prices(change))
        return Step(change, side)

    def learn(self, state: State, trial: State, accepted: bool, softest: np.ndarray) -> None:
        """`softest` is the steepest response that a flat cost can have under the pull."""
        shift = self._rows.prices(trial.multipliers - state.multipliers)
        surprise = trial.reply.quantities - state.reply.quantities - state.sensitivity @ shift
        moved = abs(shift) > 1e-8 * abs(shift).max(initial=0.0)  # the rest is rounding error
        seen = np.divide(surprise, shift, out=np.zeros(len(shift)), where=moved)
        seen = np.minimum(seen, trial.sensitivity.diagonal() + softest)
        self._secants = np.maximum(self._secants * (_FORGETTING if accepted else 1.0), seen)

    def adapt(self, length: float, good: bool) -> None:
        if length < 1:
            self._damping = min(self._damping / max(length, 0.1), _MOST_DAMPING)
        elif good:
            self._damping = max(self._damping / _RELAXING, _LEAST_DAMPING)

    def _admit_broken_rows(self, side: np.ndarray, activity: np.ndarray) -> bool:
        """The worst first: most of the others are mended along with them."""
        rows = self._rows
        excess = np.where(side == 0, rows.shortfall(activity, side), 0.0)
        broken = np.flatnonzero(abs(excess) > 0.1 * self._allowance)
        balances = max(int(rows.equality.sum()), 1)
        room = max(_NEW_ROWS_PER_BALANCE * balances, np.count_nonzero(side) // 2)
        worst = broken[np.argsort(-abs(excess[broken]))[:room]]
        side[worst] = np.sign(excess[worst])
        return bool(len(worst))
