"""The participants' side of coordinated trading: groups look for trades on their own parts."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...solvers.base import Solution, Status
from ...solvers.convexity import finite_box
from ...solvers.program import Program
from ...solvers.registry import SubproblemFailure, prepare, solve_or_retry
from ...solvers.scaling import typical_slopes


class Brief(NamedTuple):
    program: Program
    owner: np.ndarray  # of each column
    traded: np.ndarray
    solver: str
    epsilon: float | None  # else `tol` times the turnover
    tol: float


class Meeting(NamedTuple):
    """A group, and what the operator asks of its trade: `lower <= vectors·Δ <= upper`."""

    group: np.ndarray
    vectors: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray
    # While load is unserved, any trade that serves it will do. "cheaply" or "evenly".
    serve: str | None


class Traders:
    def __init__(self, brief: Brief) -> None:
        self.brief, self.program = brief, brief.program
        self.x = self.change = np.zeros(brief.program.size)
        self.duals, self.multipliers, self.gain = (
            np.zeros(brief.program.row_count),
            np.empty(0),
            0.0,
        )

        self.turnover = 0.0  # at the prices that everyone together last found
        self.rounding = 1e-10 * typical_slopes(brief.program).sum() + 1e-300

    def propose(self, meeting: Meeting) -> np.ndarray | None:
        """The group's best trade in a feasible direction, if it is ε-worthy."""
        program, brief = self.program, self.brief
        inside = np.isin(brief.owner, meeting.group)
        columns, rows = np.flatnonzero(inside), np.flatnonzero(program.incidence @ inside)
        own = program.select(columns, rows)
        if meeting.serve == "evenly":
            low, high = finite_box(own)
            weights = 1 / np.where(high > low, high - low, 1.0)
            own = own.without_objective().replace(
                linear=-weights * low, quadratic=sparse.diags_array(weights, format="csr")
            )
        place = sparse.eye_array(program.size, format="csr")[brief.traded][:, columns]
        vectors = meeting.vectors @ place
        now = vectors @ self.x[columns]
        solution = solve_or_retry(
            prepare(own.with_rows(vectors, meeting.lower + now, meeting.upper + now), brief.solver)
        )
        self._check(solution, meeting)
        self.change = np.zeros(program.size)
        self.change[columns] = solution.x - self.x[columns]
        if inside.all():
            self.duals[rows], self.multipliers = np.split(solution.duals, [len(rows)])
        cost = program.objective(self.x)
        self.gain = cost - program.objective(self.x + self.change)
        if inside.all():
            self.turnover = abs(self.multipliers @ vectors) @ abs(solution.x)
        worthy = self.gain >= (brief.epsilon or max(brief.tol * self.turnover, self.rounding))
        return self.change[brief.traded] if meeting.serve or worthy else None

    def settle(self, shares: np.ndarray) -> np.ndarray:
        """Carry out this share of each column's change. Returns each member's rise in cost."""
        before = self.program.costs(self.x)
        self.x = self.x + shares * self.change
        return np.bincount(self.brief.owner, self.program.costs(self.x) - before)

    def books(self, _: None) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """For the final report: the state, its duals, and the gain of the last trade sought."""
        return self.x, self.duals, self.multipliers, self.gain

    def _check(self, solution: Solution, meeting: Meeting) -> None:
        if solution.status is Status.INFEASIBLE and meeting.serve:
            raise SubproblemFailure("no trade can serve the load", infeasible=True)
        if not solution.optimal:
            raise SubproblemFailure(f"a group's search for a trade failed ({solution.message})")
