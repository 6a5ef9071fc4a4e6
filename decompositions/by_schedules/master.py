"""The coordinator's linear program: the cheapest blend of the schedules that it has been told.

    minimize    Σ cost[k,b] weight[k,b] + the operator's cost + what missing a row is charged
    subject to  Σ weight[k,b] = 1 for each part b,   and the coupling and operator's rows

Its duals are the next prices. The charges keep them near a centre: see `Master.hold_near`.
"""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ...solvers.base import Status
from ...solvers.branching import quiet_highs
from ...solvers.program import Program
from ..session import Stop
from .schedulers import Schedule

_IDLE_SOLVES = 8  # after so many without weight, a schedule leaves the program for the pool
_STEPS = 3.0 ** np.arange(-4, 1)  # shares of the radius, at which the charge rises
_EITHER_SIMPLEX = 0  # HiGHS then chooses: new columns suit the primal method
_CRUMB = 1e-9  # an interior-point solver leaves such quantities in place of zero
_MET = 1e-8  # typical units


class Blend(NamedTuple):
    weights: sparse.csr_array  # parts × rounds
    operator: np.ndarray
    duals: np.ndarray
    cost: float
    value: float  # the most that the dual function, less the charges, can be
    missing: float  # the most by which a row is missed

    @property
    def feasible(self) -> bool:
        return self.missing <= _MET


class Pool:
    """Every schedule so far: a row for each round. Parts are numbered through all agents."""

    def __init__(self, traded_part: np.ndarray, decision_part: np.ndarray, parts: int) -> None:
        self.traded_part, self.decision_part, self.parts = traded_part, decision_part, parts
        self._traded, self._decided = (
            members(each, parts) for each in (traded_part, decision_part)
        )
        self.quantities = np.zeros((0, len(traded_part)))
        self.decisions = np.zeros((0, len(decision_part)))
        self.costs = np.zeros((0, parts))
        self.allowed = np.zeros((0, parts), dtype=bool)

    def add(self, schedule: Schedule) -> None:
        self.quantities = np.vstack([self.quantities, schedule.quantities])
        self.decisions = np.vstack([self.decisions, schedule.decisions])
        self.costs = np.vstack([self.costs, schedule.costs])
        self.allowed = np.vstack([self.allowed, np.ones(self.parts, dtype=bool)])

    def confine(self, lowest: np.ndarray, highest: np.ndarray) -> None:
        outside = (self.decisions < lowest) | (self.decisions > highest)
        self.allowed = outside @ self._decided == 0

    def losses(self, prices: np.ndarray, among_all: bool = False) -> np.ndarray:
        """Each schedule's cost less its earnings; infinite if it is not allowed."""
        earned = self.quantities @ (sparse.diags_array(prices) @ self._traded)
        return np.where(self.allowed | among_all, self.costs - earned, np.inf)

    def signatures(self) -> np.ndarray:
        """A number for each schedule, which those of one part share if they share decisions."""
        weights = np.random.default_rng(0).integers(1, 2**30, len(self.decision_part))
        return self.decisions @ (sparse.diags_array(1.0 * weights) @ self._decided)

    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The round and part of each schedule that repeats no earlier one."""
        blend = np.random.default_rng(0).uniform(1, 2, len(self.traded_part))
        parts = np.broadcast_to(np.arange(self.parts), self.costs.shape)
        marks = np.stack([parts, self.signatures(), self.losses(blend, among_all=True)], axis=-1)
        first = np.unique(marks.reshape(-1, 3), axis=0, return_index=True)[1]
        return np.divmod(first, self.parts)

    def columns(self, rounds: np.ndarray, parts: np.ndarray) -> sparse.csc_array:
        """The quantities of these schedules."""
        chosen = self._traded[:, parts]
        chosen.data = self.quantities[np.repeat(rounds, np.diff(chosen.indptr)), chosen.indices]
        return chosen


def members(part: np.ndarray, parts: int) -> sparse.csc_array:
    places = np.arange(len(part))
    return sparse.csc_array((np.ones(len(part)), (places, part)), shape=(len(part), parts))


class Master:
    def __init__(self, operator: Program, trades: sparse.csr_array, pool: Pool) -> None:
        """`operator` has all the rows, and `trades` is what the agents' quantities add to them."""
        self.operator, self.trades, self.pool = operator, trades, pool
        self.priced = np.flatnonzero(np.diff(trades.indptr))
        one = np.ones(pool.parts)
        program = operator.with_slacks(np.tile(self.priced, len(_STEPS)))
        program = program.with_rows((pool.parts, program.size), one, one)
        self._highs = quiet_highs(
            program,
            simplex_strategy=_EITHER_SIMPLEX,
            primal_feasibility_tolerance=1e-9,
            small_matrix_value=_CRUMB,
        )
        self._slacks = np.arange(operator.size, program.size, dtype=np.int32)
        self._first = program.size
        # The schedules in the program: each one's round, part, and solves since it had weight.
        self._round, self._part, self._idle = np.zeros((3, 0), dtype=int)

    def prices(self, duals: np.ndarray) -> np.ndarray:
        return duals @ self.trades

    def dual_value(self, blend: Blend, schedule: Schedule) -> float:
        """The Lagrangian's minimum at the blend's duals, given the agents' answers to them."""
        operator, duals = self.operator, blend.duals
        limits = np.where(duals > 0, operator.row_lower, operator.row_upper)
        owed = duals @ np.nan_to_num(limits, posinf=0.0, neginf=0.0)
        own = (operator.linear - duals @ operator.matrix) @ blend.operator
        return float(owed + own + schedule.costs.sum() - self.prices(duals) @ schedule.quantities)

    def hold_near(self, centre: np.ndarray, radius: float, give: float) -> None:
        """Keep prices within `radius` of the centre, by letting rows be missed at a charge.

        The charge rises in steps, like a square: a price moves by the whole radius only if its
        row would otherwise be missed by `give`.
        """
        away, here = np.repeat(radius * _STEPS, len(self.priced)), centre[self.priced]
        here = np.tile(here, len(_STEPS))
        widths = np.append(np.diff(give * _STEPS[1:], prepend=0.0), np.inf)
        widths, count = np.tile(np.repeat(widths, len(self.priced)), 2), len(self._slacks)
        self._highs.changeColsCost(count, self._slacks, np.append(away + here, away - here))
        self._highs.changeColsBounds(count, self._slacks, np.zeros(count), widths)

    def solve(self, duals: np.ndarray) -> Blend:
        """Over the whole pool. Schedules enter as they prove useful, first at these duals."""
        kept = self.pool.allowed[self._round, self._part] & (self._idle < _IDLE_SOLVES)
        if not kept.all():
            gone = (self._first + np.flatnonzero(~kept)).astype(np.int32)
            self._highs.deleteCols(len(gone), gone)
            self._round, self._part, self._idle = (
                each[kept] for each in (self._round, self._part, self._idle)
            )
        self._admit(duals)
        x, duals = self._run()
        while self._admit(duals):
            x, duals = self._run()
        own, slacks, weights = np.split(x, [self.operator.size, self._first])
        used = weights > 1e-12
        self._idle = np.where(used, 0, self._idle + 1)
        places = (self._part[used], self._round[used])
        cost = self.operator.linear @ own + self.pool.costs[self._round, self._part] @ weights
        return Blend(
            sparse.csr_array((weights[used], places), shape=self.pool.costs.shape[::-1]),
            own,
            duals,
            float(cost),
            self._highs.getObjectiveValue(),
            float(slacks.reshape(-1, len(self.priced)).sum(axis=0).max()) if len(slacks) else 0.0,
        )

    def _admit(self, duals: np.ndarray) -> bool:
        """Add each part's best schedule at these duals, if it beats those in the program."""
        losses, present = self.pool.losses(self.prices(duals)), np.full(self.pool.parts, np.inf)
        np.minimum.at(present, self._part, losses[self._round, self._part])
        best = losses.min(axis=0)
        parts = np.flatnonzero(best + 1e-11 * abs(best) + 1e-8 < present)
        if not len(parts):
            return False
        rounds, count = losses.argmin(axis=0)[parts], len(parts)
        effects = self.trades @ self.pool.columns(rounds, parts)
        added = sparse.vstack([effects, members(parts, self.pool.parts).T], format="csc")
        entries = (added.nnz, added.indptr[:-1], added.indices, added.data)
        limits = (np.zeros(count), np.full(count, np.inf))
        self._highs.addCols(count, self.pool.costs[rounds, parts], *limits, *entries)
        self._round, self._part = np.append(self._round, rounds), np.append(self._part, parts)
        self._idle = np.append(self._idle, np.zeros(count, dtype=int))
        return True

    def _run(self) -> tuple[np.ndarray, np.ndarray]:
        highs, optimal = self._highs, highspy.HighsModelStatus.kOptimal
        highs.run()
        for presolve in ("on", "off"):
            if highs.getModelStatus() != optimal:
                highs.passModel(highs.getLp())  # which also drops the scaling of earlier columns
                highs.setOptionValue("presolve", presolve)
                highs.run()
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            raise Stop(Status.INFEASIBLE, "the operator's own constraints conflict")
        if status != optimal:
            cause = highs.modelStatusToString(status).lower()
            raise Stop(Status.FAILED, f"the coordinator's linear program failed ({cause})")
        found = highs.getSolution()
        return np.array(found.col_value), np.array(found.row_dual)[: self.operator.row_count]
