"""Many independent sparse QPs with separable costs, each solved to a point of its central path:

    minimize  c·x + ½ h x² − Σ μ_j log(slack_j)    subject to its equations

A primal-dual interior-point method (Wright, 1997) takes all of them at once, each with its own step
length, from where it last ended. Its work grows with the entries of the rows, so a store or a ramp
costs the same in each period however many there are.

The last Newton system also gives the sensitivity of x to −c, as the first block of the inverse of

    [[1 / columns' compliance, Cᵀ], [C, −rows' compliance]]

A compliance is how far an entry gives way under a unit of force: nearly 0 at a limit.
"""

import numpy as np
from scipy import sparse

from ..base import Solution, Status
from ..linalg.quasidefinite import QuasiDefinite
from ..program import Program

# These constants are ours, found by trial.
_MOST_STEPS = 120
_RELAXED = 1e-11  # added to every limit, so that limits which leave no room still have an interior
_ROUNDING = 1e-13
_LIFT = 0.1  # the share of a change of costs for which a new solve makes room
_CENTRED, _FEASIBLE = 1e-7, 1e-11  # a share of each μ; typical units
_PATIENCE, _ACCEPTABLE = 4, 1e-7  # after so many full steps, this much infeasibility will do
_TO_BOUNDARY, _LEAST_CUT = 0.995, 0.02
_RIDGE, _LOOSE = 1e-12, 1e14  # shares of what a row would give if it had no limit


class SmoothedQPs:
    """`sizes` is the range of each column and row. Each μ is `smoothing` times that."""

    def __init__(self, program: Program, spans: np.ndarray, start: np.ndarray) -> None:
        self.program, self.x = program, start.copy()
        self._block = np.concatenate(program.blocks())
        self._count = int(self._block.max()) + 1
        lower = np.append(program.lower, program.row_lower)
        upper = np.append(program.upper, program.row_upper)
        self.rigid, self._fixed_at = lower == upper, np.where(lower == upper, lower, 0.0)
        self._values_of = sparse.vstack([sparse.eye_array(program.size), program.matrix], "csr")
        self._squares = program.matrix.power(2)
        self._transposed = sparse.csr_array(program.matrix.T)
        reach = np.fmin(abs(self._values_of) @ spans, upper - lower)
        self.sizes = np.where(self.rigid, 0.0, np.maximum(reach, 1e-9))
        below, above = (np.flatnonzero(np.isfinite(end) & ~self.rigid) for end in (lower, upper))
        # Each limit is  sign × value ≥ level.
        self._entry = np.append(below, above)
        self._sign = np.repeat([1.0, -1.0], [len(below), len(above)])
        self._level = np.append(lower[below], -upper[above]) - _RELAXED
        self._of_limit, self._size = self._block[self._entry], self.sizes[self._entry]
        self._total = np.maximum(self._by_block(self._size), 1e-300)
        self._slack = np.maximum(self._room(), 0.0)
        self._force = np.zeros(len(self._entry))
        self.duals = np.zeros(program.row_count)
        self._cost: np.ndarray | None = None
        self._system = QuasiDefinite.around(program.matrix)
        self.compliance = np.zeros(len(lower))
        self.failed_column = 0

    def barrier(self, smoothing: float) -> np.ndarray:
        """Its value, booked to each column and row."""
        terms = -smoothing * self._size * np.log(self._slack / self._size)
        return np.bincount(self._entry, terms, len(self.sizes))

    def solve(self, linear: np.ndarray, curvature: np.ndarray, smoothing: float) -> Solution:
        program, width = self.program, self.program.size
        cost, bend = program.linear + linear, program.quadratic.diagonal() + curvature
        natural = abs(self._values_of).power(2) @ np.where(self.rigid[:width], 0.0, 1 / bend)
        natural = np.where(natural > 0, natural, 1.0)
        self._lift(cost + bend * self.x, natural, smoothing)
        cut, done = np.full(self._count, 0.2), np.zeros(self._count, dtype=bool)
        full_steps = np.zeros(self._count)
        for _ in range(_MOST_STEPS):
            level = self._by_block(self._slack * self._force) / self._total
            aim = np.maximum(cut * level, smoothing)
            try:
                length, unrest, unmet = self._step(cost, bend, natural, aim, done)
            except np.linalg.LinAlgError:
                break
            cut = np.clip((1 - length) ** 2, _LEAST_CUT, 0.8)
            full_steps = np.where((aim == smoothing) & (length == 1), full_steps + 1, 0)
            done |= (full_steps > 0) & ~unrest & (unmet <= _FEASIBLE)
            done |= (full_steps > _PATIENCE) & (unmet <= _ACCEPTABLE)  # the rest is rounding
            if done.all():
                self._cost = cost + bend * self.x
                x = np.clip(self.x, program.lower, program.upper)
                return Solution(Status.OPTIMAL, "interior point", x, self.duals.copy())
        self.failed_column = int(np.flatnonzero(~done[self._block])[0])
        return Solution(Status.FAILED, "no central point was found", self.x, self.duals)

    def _lift(self, gradient: np.ndarray, natural: np.ndarray, smoothing: float) -> None:
        """Move away from the limits as far as the change of costs may carry the solution."""
        width = self.program.size
        change = gradient if self._cost is None else gradient - self._cost
        free = ~self.rigid[:width]
        work = np.bincount(self._block[:width], free * natural[:width] * change**2, self._count)
        spans = np.maximum(
            np.bincount(self._block[:width], self.sizes[:width], self._count), 1e-300
        )
        level = np.maximum(_LIFT * work / spans, smoothing)
        give, wanted = natural[self._entry], level[self._of_limit] * self._size
        wanted = np.maximum(wanted, self._slack * self._force)
        lead = self._slack - give * self._force
        larger = (abs(lead) + np.sqrt(lead**2 + 4 * give * wanted)) / 2
        self._slack = np.where(lead > 0, larger, give * wanted / larger)
        self._force = wanted / self._slack

    def _step(
        self,
        cost: np.ndarray,
        bend: np.ndarray,
        natural: np.ndarray,
        aim: np.ndarray,
        done: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """One Newton step. For each block: its length, whether it was still off centre, and what
        its rows lack after a full one."""
        width, entry, sign, rigid = self.program.size, self._entry, self._sign, self.rigid
        slack, force, count = self._slack, self._force, len(rigid)
        values = self._values_of @ self.x
        miss = sign * values[entry] - self._level - slack
        miss[abs(miss) < _ROUNDING * (1 + abs(values[entry]))] = 0.0
        wanted, ratio = aim[self._of_limit] * self._size, force / slack
        stiffness = np.bincount(entry, ratio, count).astype(float)
        push = np.bincount(entry, sign * (wanted / slack - ratio * miss), count)
        stiffness[:width] += bend
        give = 1 / np.maximum(stiffness, 1 / (_LOOSE * natural))
        give[:width][rigid[:width]] = 1e-40
        free = self._squares @ give[:width]
        give[width:][rigid[width:]] = 0.0
        ridge = _RIDGE * free + 1e-40
        self.compliance = np.where(rigid, 0.0, give)
        gradient = cost + bend * self.x - push[:width] - self._transposed @ self.duals
        to_rows = give[width:] * (push[width:] - self.duals)
        to_rows = np.where(rigid[width:], (self._fixed_at - values)[width:], to_rows)
        self._system.factorize(np.append(-1 / give[:width], give[width:] + ridge))
        found = self._system.solve(np.append(gradient, to_rows))
        if not np.isfinite(found).all():
            raise np.linalg.LinAlgError
        move, dual_move = np.where(rigid[:width], 0.0, found[:width]), found[width:]
        # Near its limit, a row's move is lost in the rounding of its sum.
        held = give[width:] < free
        rows = np.where(held, to_rows - give[width:] * dual_move, self.program.matrix @ move)
        slack_move = sign * np.append(move, rows)[entry] + miss
        force_move = wanted / slack - force - ratio * slack_move
        shrink = np.zeros(self._count)
        np.maximum.at(shrink, self._of_limit, -np.minimum(slack_move / slack, force_move / force))
        length = np.where(done, 0.0, _TO_BOUNDARY / np.maximum(shrink, _TO_BOUNDARY))
        along = length[self._block]
        self.x += along[:width] * move
        self.duals += along[width:] * dual_move
        slack += length[self._of_limit] * slack_move
        force += length[self._of_limit] * force_move
        off_centre = abs(slack_move * force_move) > _CENTRED * wanted
        off_centre &= abs(slack_move) > _FEASIBLE
        unmet = np.zeros(self._count)
        np.maximum.at(unmet, self._block[width:], abs(ridge * dual_move))
        return length, self._by_block(off_centre) > 0, unmet

    def _room(self) -> np.ndarray:
        return self._sign * (self._values_of @ self.x)[self._entry] - self._level

    def _by_block(self, of_limits: np.ndarray) -> np.ndarray:
        return np.bincount(self._of_limit, of_limits, self._count)
