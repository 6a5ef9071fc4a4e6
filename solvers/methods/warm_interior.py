"""A warm-started interior-point method (Mehrotra, 1992) for sparse QPs with separable costs.

An active-set method needs a step for each limit that changes, so over a long horizon its work grows
with the square of the periods. This takes about ten steps however many change. Each solve starts
from the last solution, moved away from its limits as far as the change of costs may carry it.
"""

import numpy as np

from ..base import Point
from ..linalg.quasidefinite import QuasiDefinite
from ..program import Program

# Ours, by trial on PGLib's 24_ieee_rts, 89_pegase and 162_ieee_dtc with batteries.
_MOST_STEPS = 40
_GAP, _RESIDUAL = 1e-11, 1e-8  # of slack times force; of the other KKT conditions
_ROOM = 1e-10  # added to every limit, so that limits which leave none still have an interior
_LIFT, _GIVE = 1.0, 5.0  # a start's gap over the work of the change; slack per unit of force
_TO_BOUNDARY = 0.995
# These let the system be factorized without pivots. They shorten a step but do not move the
# solution, since each step starts from the true residuals.
_FLAT, _REPEATED = 1e-7, 1e-8
_RIGID = 1e30


class WarmInterior:
    """Each limit on a column or row is  sign × value − level = slack ≥ 0,  with a force ≥ 0.

    Costs are divided by `cost_size`, which should make them about 1.
    """

    def __init__(self, program: Program, cost_size: float) -> None:
        self.program, self._cost_size = program, cost_size
        lower = np.append(program.lower, program.row_lower)
        upper = np.append(program.upper, program.row_upper)
        self._fixed, self._equal = np.split(lower == upper, [program.size])
        below, above = (np.flatnonzero(np.isfinite(e) & (lower < upper)) for e in (lower, upper))
        self._entry = np.append(below, above)
        self._sign = np.repeat([1.0, -1.0], [len(below), len(above)])
        self._level = np.append(lower[below], -upper[above]) - _ROOM
        self._right = np.where(self._equal, program.row_lower, 0.0)
        self._transposed, self._own = program.matrix.T.tocsr(), program.quadratic.diagonal()
        self._ridge = _REPEATED * np.maximum(abs(program.matrix).max(axis=1).toarray(), 1.0) ** 2
        self._system = QuasiDefinite.around(program.matrix)

    @staticmethod
    def takes(program: Program) -> bool:
        separable = program.quadratic.count_nonzero() == (program.quadratic.diagonal() != 0).sum()
        limited = np.isfinite([program.lower, program.upper]) & (program.lower < program.upper)
        return bool(separable and limited.any() and program.row_count)

    def solve(
        self, last: Point, pull: np.ndarray, linear: np.ndarray, curvature: np.ndarray, share: float
    ) -> Point | None:
        """None if it fails. At `last`, the added costs had the gradient `pull`.

        The answer may be off by about this `share` of the move that the change of costs causes.
        """
        program, size, x = self.program, self._cost_size, last.x
        cost, bend = (program.linear + linear) / size, (self._own + curvature) / size
        change, curved = (linear + curvature * x - pull) / size, curvature > 0
        work = np.mean(change[curved] ** 2 / bend[curved]) if curved.any() else 1.0
        duals = last.duals / size
        pressure = np.append(cost + bend * x - change - self._transposed @ duals, duals)
        slack = np.maximum(self._sign * self._values(x)[self._entry] - self._level, 0.0)
        force = np.maximum(self._sign * pressure[self._entry], 0.0)
        # The nearest slack and force whose product is the gap: the larger of the two hardly moves.
        gap, lead = max(_LIFT * work, 100 * _GAP), slack - _GIVE * force
        larger = (abs(lead) + np.sqrt(lead**2 + 4 * _GIVE * gap)) / 2
        slack = np.where(lead > 0, larger, _GIVE * gap / larger)
        x, aim = np.where(self._fixed, program.lower, x), max(share**2 * work, _GAP)
        try:
            with np.errstate(over="raise", divide="raise", invalid="raise"):
                return self._descend(cost, bend, x, duals, slack, gap / slack, aim)
        except (np.linalg.LinAlgError, FloatingPointError):
            return None

    def _descend(
        self,
        cost: np.ndarray,
        bend: np.ndarray,
        x: np.ndarray,
        duals: np.ndarray,
        slack: np.ndarray,
        force: np.ndarray,
        aim: float,
    ) -> Point | None:
        program, width = self.program, self.program.size
        for _ in range(_MOST_STEPS):
            values, pressure = self._values(x), self._sum(self._sign * force)
            duals = np.where(self._equal, duals, pressure[width:])
            downhill = pressure[:width] + self._transposed @ duals - cost - bend * x
            lacks = (downhill * ~self._fixed, (self._right - values[width:]) * self._equal)
            miss, gaps = self._sign * values[self._entry] - self._level - slack, slack * force
            error = np.max([abs(each).max() for each in (*lacks, miss)])
            if error <= _RESIDUAL * np.sqrt(aim / _GAP) and gaps.max() <= 10 * aim:
                return Point(np.clip(x, program.lower, program.upper), duals * self._cost_size)
            stiffness = self._sum(force / slack)
            give = ~self._equal / (stiffness[width:] + 1 / _RIGID)
            columns = bend + stiffness[:width] + _FLAT + _RIGID * self._fixed
            self._system.factorize(np.append(columns, -give - self._ridge))
            state = (slack, force, miss, give, lacks)
            found, moves, lengths = self._step(aim, *state)
            if min(lengths) < 1:
                reached = (slack + lengths[0] * moves[0]) @ (force + lengths[1] * moves[1])
                wanted = max(min(reached / gaps.sum(), 1.0) ** 3 * gaps.mean(), aim)
                corrected = np.maximum(wanted - min(lengths) * moves[0] * moves[1], wanted / 10)
                found, moves, lengths = self._step(corrected, *state)
            x, slack = x + lengths[0] * found[:width], slack + lengths[0] * moves[0]
            duals, force = duals - lengths[1] * found[width:], force + lengths[1] * moves[1]
        return None

    def _step(
        self,
        gaps: float | np.ndarray,
        slack: np.ndarray,
        force: np.ndarray,
        miss: np.ndarray,
        give: np.ndarray,
        lacks: tuple[np.ndarray, np.ndarray],
    ) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray], list[float]]:
        """Newton's step toward these gaps: of x and the negated duals; of slacks and forces; and
        how much of it those two can take."""
        width, ratio, short = self.program.size, force / slack, gaps / slack - force
        push = self._sum(self._sign * (short - ratio * miss))
        right = np.append(push[:width] + lacks[0], give * push[width:] + lacks[1])
        found = self._system.solve(right, refinements=0)
        # Near its limit, a row's move would be lost in the rounding of its sum.
        moves = np.append(found[:width], give * (push[width:] + found[width:]))
        slack_move = self._sign * moves[self._entry] + miss
        force_move = short - ratio * slack_move
        falls = (-(slack_move / slack).min(), -(force_move / force).min())
        lengths = [_TO_BOUNDARY / max(fall, _TO_BOUNDARY) for fall in falls]
        return found, (slack_move, force_move), lengths

    def _values(self, x: np.ndarray) -> np.ndarray:
        return np.append(x, self.program.matrix @ x)

    def _sum(self, of_limits: np.ndarray) -> np.ndarray:
        """For each column and row."""
        return np.bincount(self._entry, of_limits, self.program.size + self.program.row_count)
