"""The agents of Dantzig-Wolfe decomposition. At prices p, each solves its pricing subproblem

    minimize  cost(x) − p·x    over its own limits, with its integers whole

and tells the quantities, integer decisions and cost of that schedule. An agent's problem falls into
independent `parts`, such as its units, and each part gives a column of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...solvers.base import Solver, Status
from ...solvers.methods.branching import WarmBranching
from ...solvers.program import Program
from ...solvers.registry import SubproblemFailure, choose, solve_or_retry
from ..messaging.scales import cost_scale

FAR = 1e4  # typical units; how far an agent goes where prices reward it without end


class Brief(NamedTuple):
    name: str
    program: Program
    traded: np.ndarray
    solver: str


class Layout(NamedTuple):
    """The independent part of the agent that each quantity and each decision belongs to."""

    parts: np.ndarray
    part_count: int
    cost_scale: np.ndarray


class Offer(NamedTuple):
    prices: np.ndarray
    limits: np.ndarray | None = None  # new ones on its integer decisions: lowest and highest


class Schedule(NamedTuple):
    quantities: np.ndarray
    decisions: np.ndarray
    costs: np.ndarray  # one for each part


class BestResponse:
    """The exact minimum of one owner's cost less its earnings, a few parts at a time."""

    def __init__(self, name: str, program: Program, solver: str = "auto") -> None:
        self.name, self.program, self._solver = name, program, solver
        self.part, row_part = program.blocks()
        discrete = np.unique(self.part[program.integer])
        # A column in no row, with a linear cost, simply goes to one of its ends.
        tied = (program.incidence.sum(axis=0) > 0) | (program.cost_links.sum(axis=0) > 0)
        self._loose = np.flatnonzero(~tied & ~program.integer)
        smooth = np.setdiff1d(self.part[tied], discrete)
        self._groups = [
            (np.flatnonzero(np.isin(self.part, parts)), np.flatnonzero(np.isin(row_part, parts)))
            for parts in (*discrete[:, None], smooth)
            if len(parts)
        ]
        self._solvers: dict[int, Solver] = {}

    def confine(self, lowest: np.ndarray, highest: np.ndarray) -> None:
        """Give the integers new limits."""
        before = self.program
        lower, upper = before.lower.copy(), before.upper.copy()
        lower[before.integer], upper[before.integer] = lowest, highest
        changed = (lower != before.lower) | (upper != before.upper)
        self.program = before.replace(lower=lower, upper=upper)
        for number, (columns, _) in enumerate(self._groups):
            if changed[columns].any():
                self._solvers.pop(number, None)

    def at(self, prices: np.ndarray) -> np.ndarray:
        """`prices` are what a unit of each column earns."""
        program, loose = self.program, self._loose
        x = np.zeros(program.size)
        lower, upper = _within_reach(program.lower[loose], program.upper[loose])
        margins = (prices - program.linear)[loose]
        x[loose] = np.select([margins > 0, margins < 0], [upper, lower], np.clip(0, lower, upper))
        for number, (columns, rows) in enumerate(self._groups):
            if number not in self._solvers:
                self._solvers[number] = self._prepared(program.select(columns, rows))
            found = solve_or_retry(self._solvers[number], -prices[columns])
            if not found.optimal:  # perhaps it is unbounded
                own = self._solvers[number].program
                lower, upper = _within_reach(own.lower, own.upper)
                self._solvers[number] = self._prepared(own.replace(lower=lower, upper=upper))
                found = solve_or_retry(self._solvers[number], -prices[columns])
            if found.status is Status.INFEASIBLE:
                raise SubproblemFailure(f"no schedule meets the limits of {self.name}", True)
            if not found.optimal:
                raise SubproblemFailure(f"the subproblem of {self.name} failed ({found.message})")
            x[columns] = found.x
        return np.where(program.integer, x.round(), x)

    def _prepared(self, program: Program) -> Solver:
        kind = choose(program, self._solver)
        if kind.name == WarmBranching.name and not program.quadratic.nnz:
            return WarmBranching(program)
        return kind(program)


def _within_reach(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    nearest = np.clip(0.0, lower, upper)
    return np.maximum(lower, nearest - FAR), np.minimum(upper, nearest + FAR)


class Scheduler:
    """It remembers its schedules, since it will be asked to run a blend of them."""

    def __init__(self, brief: Brief) -> None:
        self._response = BestResponse(brief.name, brief.program, brief.solver)
        self._program, self._traded = brief.program, brief.traded
        self._part = np.unique(self._response.part, return_inverse=True)[1]
        self._schedules: list[np.ndarray] = []

    def layout(self, _: None) -> Layout:
        told = np.append(self._part[self._traded], self._part[self._program.integer])
        return Layout(told, int(self._part.max()) + 1, cost_scale(self._program))

    def schedule(self, offer: Offer) -> Schedule:
        program = self._program
        if offer.limits is not None:
            own = (program.lower[program.integer], program.upper[program.integer])
            lowest, highest = offer.limits
            self._response.confine(np.maximum(own[0], lowest), np.minimum(own[1], highest))
        x = self._response.at(np.bincount(self._traded, offer.prices, program.size))
        same = self._schedules and np.array_equal(x, self._schedules[-1])
        self._schedules.append(self._schedules[-1] if same else x)
        return Schedule(
            x[self._traded], x[program.integer], np.bincount(self._part, program.costs(x))
        )

    def award(self, weights: sparse.csr_array) -> None:
        """For each part, the weight of each of its schedules."""
        self._awarded = weights

    def books(self, weights: sparse.csr_array | None) -> np.ndarray:
        """What it was awarded; or, for a run that was cut short, these weights."""
        weights = self._awarded if weights is None else weights
        shares = weights.toarray()
        weighted = (shares[self._part, k] * self._schedules[k] for k in np.unique(weights.indices))
        return sum(weighted, np.zeros(self._program.size))
