"""The restricted master problem (Dantzig and Wolfe, 1960), stabilized by penalties.

It finds the cheapest convex combination, or blend, of the schedules j told by each part k, which
is an agent or an independent piece of one:

    minimize    Σ cost[k,j] weight[k,j] + the operator's cost + what missing a row is charged
    subject to  Σ weight[k,j] = 1 for each part k,   and the coupling and operator's rows

Its duals are the next prices. The charges keep them near a centre: see `Master.hold_near`.
"""

from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from ...solvers.backends.highs import run_watched
from ...solvers.base import Status
from ...solvers.methods.branching import quiet_highs
from ...solvers.program import Program
from ..messaging.session import Stop
from .column_pool import Pool, members
from .schedulers import Schedule

# The first two were chosen on the days of pglib-uc in the benchmarks.
_IDLE_SOLVES = 8  # after so many without weight, a schedule leaves the program for the pool
_STEPS = 3.0 ** np.arange(-4, 1)  # shares of the radius, at which the charge rises
_EITHER_SIMPLEX = 0  # HiGHS then chooses: new columns suit the primal method
_CRUMB = 1e-9  # an interior-point solver leaves such quantities in place of zero
_MET = 1e-8  # typical units

# The options of HiGHS, for one attempt after another. All but the first start from nothing.
Attempts = list[dict[str, object]]
_PLAIN = {"solver": "simplex", "presolve": "on", "simplex_iteration_limit": highspy.kHighsIInf}
_AFRESH: Attempts = [{}, {"presolve": "off"}]
# With a network's many rows a pivot is slow, and a long step of the prices takes thousands.
_MANY_ROWS, _DEVEX = 1000, 1
_ON_A_NETWORK: Attempts = [
    {"simplex_iteration_limit": 500, "simplex_dual_edge_weight_strategy": _DEVEX},
    {"solver": "ipx"},
]


class Blend(NamedTuple):
    schedules: np.ndarray  # their places in the pool
    weights: np.ndarray
    operator: np.ndarray
    duals: np.ndarray
    cost: float
    value: float  # the most that the dual function, less the charges, can be
    missing: float  # the most by which a row is missed

    @property
    def feasible(self) -> bool:
        return self.missing <= _MET


class Master:
    def __init__(self, operator: Program, trades: sparse.csr_array, pool: Pool) -> None:
        """`operator` has all the rows, and `trades` is what the agents' quantities add to them."""
        self.operator, self.trades, self.pool = operator, trades, pool
        self.priced = np.flatnonzero(np.diff(trades.indptr))
        one = np.ones(pool.parts)
        program = operator.with_slacks(np.tile(self.priced, len(_STEPS)))
        program = program.with_rows((pool.parts, program.size), one, one)
        precision = {"primal_feasibility_tolerance": 1e-9, "small_matrix_value": _CRUMB}
        self._highs = quiet_highs(program, simplex_strategy=_EITHER_SIMPLEX, **precision)
        self._slacks = np.arange(operator.size, program.size, dtype=np.int32)
        self._first = program.size
        self._large = operator.row_count > _MANY_ROWS
        self._attempts = (_ON_A_NETWORK if self._large else [{}]) + _AFRESH
        # The schedules in the program: their places in the pool, and solves since they had weight.
        self._present, self._idle = np.zeros((2, 0), dtype=int)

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
        kept = self.pool.allowed[self._present] & (self._idle < _IDLE_SOLVES)
        if not kept.all():
            gone = (self._first + np.flatnonzero(~kept)).astype(np.int32)
            self._highs.deleteCols(len(gone), gone)
            self._present, self._idle = self._present[kept], self._idle[kept]
        self._admit(duals)
        x, duals = self._run()
        while self._admit(duals):
            x, duals = self._run()
        own, slacks, weights = np.split(x, [self.operator.size, self._first])
        used = weights > 1e-12
        self._idle = np.where(used, 0, self._idle + 1)
        cost = self.operator.linear @ own + self.pool.costs[self._present] @ weights
        return Blend(
            self._present[used],
            weights[used],
            own,
            duals,
            float(cost),
            self._highs.getObjectiveValue(),
            float(slacks.reshape(-1, len(self.priced)).sum(axis=0).max()) if len(slacks) else 0.0,
        )

    def _admit(self, duals: np.ndarray) -> bool:
        """Add each part's best schedule at these duals, if it beats those in the program."""
        pool, losses = self.pool, self.pool.losses(self.prices(duals))
        best = pool.least(losses, pool.allowed)
        gains = best + 1e-11 * abs(best) + 1e-8 < pool.least(losses, self._present)
        if not gains.any():
            return False
        tied = np.flatnonzero(pool.allowed & gains[pool.part] & (losses == best[pool.part]))
        parts, first = np.unique(pool.part[tied], return_index=True)
        chosen, count = tied[first], len(parts)
        effects = self.trades @ pool.quantities[chosen].T
        added = sparse.vstack([effects, members(parts, pool.parts).T], format="csc")
        entries = (added.nnz, added.indptr[:-1], added.indices, added.data)
        limits = (np.zeros(count), np.full(count, np.inf))
        self._highs.addCols(count, pool.costs[chosen], *limits, *entries)
        self._present = np.append(self._present, chosen)
        self._idle = np.append(self._idle, np.zeros(count, dtype=int))
        return True

    def _run(self) -> tuple[np.ndarray, np.ndarray]:
        highs, optimal = self._highs, highspy.HighsModelStatus.kOptimal
        for attempt, options in enumerate(self._attempts):
            if attempt:
                highs.passModel(highs.getLp())  # which also drops the scaling of earlier columns
            for name, value in (_PLAIN | options).items():
                highs.setOptionValue(name, value)
            if self._large:
                run_watched(highs)
            else:
                highs.run()
            if highs.getModelStatus() == optimal:
                break
        status = highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            raise Stop(Status.INFEASIBLE, "the operator's own constraints conflict")
        if status != optimal:
            cause = highs.modelStatusToString(status).lower()
            raise Stop(Status.FAILED, f"the coordinator's linear program failed ({cause})")
        found = highs.getSolution()
        return np.array(found.col_value), np.array(found.row_dual)[: self.operator.row_count]
