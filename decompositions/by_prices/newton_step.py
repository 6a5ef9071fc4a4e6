"""The Newton step of `newton`, damped as in the method of Levenberg and Marquardt.

The operator models the agents' response to a change of prices as Δx = S̃ Δp, with

    S̃ = S + damping × typical slopes + secants, the last only where S is zero

and solves the QP  minimize ½ Δy·(R S̃ Rᵀ) Δy − shortfall·Δy,  where y + Δy keeps its sign. It has
only the rows that bind or that the step would break (constraint generation).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .box_qp import minimize_above
from .price_method import PriceMethod, State
from .responses import BlockResponse, DenseResponse, Response, SparseResponse, clear_with_all_rows
from .ties import TiedResponse, TiedSlopes

# These constants are ours, found by trial on the markets of the benchmarks.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.1, 1e-12, 1e6
_RELAXING, _TIGHTENING = 6.0, 2.0  # factors on the damping, after a good step and a rejected one
_WARM_DAMPING = 1e-3
_FORGETTING = 0.5  # on the secants, after each accepted step
_DISPROVED = 0.05  # a further factor on those of ties, if nobody responded
# Shares of the rise that the slope promised: a good step, and one to which nobody responded.
_GOOD_RISE, _UNANSWERED = 0.4, 0.95
# A barrier bends within every step, so with ties the damping falls later and more slowly.
_GOOD_RISE_WITH_TIES, _RELAXING_WITH_TIES = 0.7, 3.0
_LONGEST_STEP = 1e3  # with ties, in typical prices
_NEW_ROWS_PER_BALANCE = 20  # broken limits that may join in one pass
_MAX_PASSES, _PASSES_FIRST = 10, 2  # the second before all rows are taken at once
_DAMPING_PER_SHORTFALL = 1e-3  # the least, per typical unit
# Dense work grows with the cube of the rows, and sparse work with the entries of the network.
# They break even at these ratios of the one to the other.
_WORK_OF_CLEARING, _WORK_OF_SPARSE_LU, _SMALL_NETWORK = 1e4, 1e5, 10_000
_FEW_PARTS = 48  # separate periods or scenarios; dense work grows with their square


class Step(NamedTuple):
    change: np.ndarray  # of the multipliers
    side: np.ndarray  # 1 for a row held to its lower limit, -1 to its upper, 0 if left out


class ResponseModel:
    """Reported sensitivities, plus two guesses for what they miss.

    An agent at a limit reports no sensitivity, yet may move. Damping gives every agent a share
    of a typical response, and an agent that was seen to move is credited with that secant.
    """

    def __init__(self, market: PriceMethod) -> None:
        self._rows = rows = market.rows
        self._allowance, self._session, self._ties = market.allowance, market.session, market.ties
        self._typical = typical_slopes = market.typical_slopes
        self._longest_step = _LONGEST_STEP * market.price_scale
        sizes = market.ties.sizes if market.ties else np.zeros(0)
        self._typical_compliance = sizes / market.price_scale
        self._seen_compliance = np.zeros(len(sizes))  # what secants are to untied quantities
        self._damping, self._caution = _FIRST_DAMPING, _DAMPING_PER_SHORTFALL
        self._secants = np.zeros(len(typical_slopes))
        entries = max(sum(matrix.nnz for matrix in rows.network), _SMALL_NETWORK)
        self._in_blocks = rows.separate_parts > _FEW_PARTS
        self._most_by_passes = np.cbrt(_WORK_OF_CLEARING * entries)
        self._most_dense = np.cbrt(_WORK_OF_SPARSE_LU * entries)

    def learnt(self) -> dict[str, float]:
        return {"damping": self._damping}

    def resume(self, learnt: dict[str, float]) -> None:
        self._damping = learnt.get("damping", _WARM_DAMPING)

    def step(self, state: State) -> Step:
        """Clear the modelled market. Rows join while the step would break them, at no round.

        Where many are broken, one sparse solve with all rows tells which of them bind.
        """
        rows, multipliers = self._rows, state.multipliers
        slopes = self._slopes(state)
        side = np.where(rows.equality, 1.0, np.sign(multipliers))
        change, expected = np.zeros(len(rows)), state.activity
        cleared = False
        for passes in range(_MAX_PASSES):
            excess = np.where(side == 0, rows.shortfall(expected, side), 0.0)
            broken = np.flatnonzero(abs(excess) > 0.1 * self._allowance)
            if passes and not len(broken):
                break
            side[~rows.equality & (multipliers == 0) & (change == 0)] = 0.0
            working = np.count_nonzero(side)
            crowded = working + len(broken) > self._most_by_passes and len(broken) > working / 2
            crowded &= not (self._ties or self._in_blocks)
            if crowded and passes >= _PASSES_FIRST and not cleared:
                cleared = True
                self._start_from_all_rows(state, slopes, Step(change, side))
            else:
                # The worst first: most of the others are mended along with them.
                room = max(_NEW_ROWS_PER_BALANCE * max(int(rows.equality.sum()), 1), working // 2)
                worst = broken[np.argsort(-abs(excess[broken]))[:room]]
                side[worst] = np.sign(excess[worst])
            self._clear(state, slopes, Step(change, side))
            expected = state.activity + rows.change(slopes @ rows.prices(change))
        return Step(change, side)

    def _slopes(self, state: State) -> Any:
        """Far from clearing, agents leave their limits, however well the last steps went."""
        far = min(self._caution * abs(state.shortfall).max(initial=0.0), _FIRST_DAMPING)
        self._damping = max(self._damping, far)
        at_limit = state.sensitivity.diagonal() == 0
        guessed = self._damping * self._typical + self._secants * at_limit
        if self._ties is None:
            return state.sensitivity + sparse.diags_array(guessed, format="csr")
        untied = np.diff(self._ties.offered.indptr) == 0
        own = state.sensitivity + sparse.diags_array(guessed * untied, format="csr")
        guessed = self._damping * self._typical_compliance + self._seen_compliance
        return TiedSlopes(own, self._ties, state.compliance + guessed)

    def _clear(self, state: State, slopes: Any, step: Step) -> None:
        """Improve the step's change until it clears the rows that have a side."""
        rows, working = self._rows, np.flatnonzero(step.side)
        sign = step.side[working]
        ridge = 1e-10 * self._damping * (self._typical.max(initial=0.0) or 1.0)
        if self._ties:  # rows may nearly repeat each other, once agents' own equations hold
            ridge += abs(state.shortfall).max() / self._longest_step
        matrix = self._kind(len(working))(rows, working, sign, slopes, ridge)
        floor = np.where(rows.equality[working], -np.inf, -abs(state.multipliers[working]))
        right = sign * rows.shortfall(state.activity, step.side)[working]
        start = sign * step.change[working]
        step.change[working] = sign * minimize_above(matrix, right, floor, start, self._session)

    def _kind(self, working: int) -> Callable[..., Response]:
        if self._ties:
            return TiedResponse
        if self._in_blocks:
            return BlockResponse
        return DenseResponse if working <= self._most_dense else SparseResponse

    def _start_from_all_rows(self, state: State, slopes: sparse.csr_array, step: Step) -> None:
        """Overwrite the step with a rough one. A multiplier may fall to zero but not through it."""
        rows = self._rows
        found = clear_with_all_rows(rows, slopes, state.prices, state.activity)
        if found is not None:
            unpriced = ~rows.equality & (state.multipliers == 0)
            step.side[unpriced] = np.sign(found[unpriced])
            step.change[:] = found - state.multipliers

    def learn(self, state: State, trial: State, accepted: bool, softest: np.ndarray) -> None:
        """`softest` is the steepest response that a flat cost can have under the pull."""
        shift = trial.prices - state.prices
        if not accepted:
            self._damping = min(_TIGHTENING * self._damping, _MOST_DAMPING)
        kept, gained = self._seen_compliance, (trial.compliance - state.compliance) / 2
        self._seen_compliance = _FORGETTING * kept if accepted else np.maximum(kept, gained)
        surprise = trial.reply.quantities - state.reply.quantities - state.sensitivity @ shift
        moved = abs(shift) > 1e-8 * abs(shift).max(initial=0.0)  # the rest is rounding error
        seen = np.divide(surprise, shift, out=np.zeros(len(shift)), where=moved)
        seen = np.minimum(seen, trial.sensitivity.diagonal() + softest)
        self._secants = np.maximum(self._secants * (_FORGETTING if accepted else 1.0), seen)

    def remember(self, before: State, state: State) -> None:
        """After the barrier has fallen, the earlier compliance is the better guide for one step."""
        self._seen_compliance = np.maximum(before.compliance - state.compliance, 0.0)

    def adapt(self, length: float, rise: float) -> None:
        """`rise` is that of the dual value, as a share of what its first slope promised."""
        # Where nobody has responded, prices may have far to go.
        self._caution = self._caution / _RELAXING if rise > _UNANSWERED else _DAMPING_PER_SHORTFALL
        if rise > _UNANSWERED:
            self._seen_compliance *= _DISPROVED
        if length < 1:
            self._damping = min(self._damping / max(length, 0.1), _MOST_DAMPING)
        elif rise > (_GOOD_RISE_WITH_TIES if self._ties else _GOOD_RISE):
            relaxing = _RELAXING_WITH_TIES if self._ties else _RELAXING
            self._damping = max(self._damping / relaxing, _LEAST_DAMPING)
