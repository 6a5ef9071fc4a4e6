"""An agent of a consensus method: one part, with copies of its neighbours' columns."""

from typing import Any, NamedTuple

import numpy as np

from ...solvers.base import Solution, Solver
from ...solvers.convexity import finite_box
from ...solvers.program import Program
from ...solvers.registry import SubproblemFailure, prepare, solve_for

_MERIT_STEPS = 8


class Brief(NamedTuple):
    name: str
    program: Program
    shared: np.ndarray
    balances: np.ndarray  # marks the rows that balance active power
    solver: str
    extra: Any = None  # for an algorithm's own kind of agent


class Outline(NamedTuple):
    """What an agent says before the first round. It sets the penalty and the first duals."""

    copies: np.ndarray
    price: float  # a typical marginal cost of its own
    size: float  # the quantity that stands behind that price
    exposure: np.ndarray  # of each copy: how much power it brings in, per unit


class Offer(NamedTuple):
    """Minimize the own cost plus `linear·c + ½ Σ curvature c²` over the copies c."""

    linear: np.ndarray
    curvature: np.ndarray | None = None  # None: as before


class Reply(NamedTuple):
    copies: np.ndarray
    cost: float
    turnover: float


class RegionalAgent:
    def __init__(self, brief: Brief) -> None:
        self.brief, self.program = brief, brief.program
        self.solver = self.make_solver()
        self.x, self.duals = brief.program.start, np.zeros(brief.program.row_count)
        self.linear, self.curvature = np.zeros((2, brief.program.size))
        self._priced = brief.program.has_cost

    def make_solver(self) -> Solver:
        return prepare(self.program, self.brief.solver, curved=True)

    def outline(self, _: None) -> Outline:
        program, shared = self.program, self.brief.shared
        supply = self.brief.balances.astype(float) @ program.matrix
        return Outline(self.x[shared], *self._own_price(supply), supply[shared])

    def respond(self, offer: Offer | None) -> Reply | None:
        if offer is None:
            return None
        self.linear = self.spread(offer.linear)
        if offer.curvature is not None:
            self.curvature = self.spread(offer.curvature)
        solution = self._solve()
        self.x, self.duals = solution.x, solution.duals
        return Reply(self.x[self.brief.shared], self.program.objective(self.x), self._turnover())

    def spread(self, by_copy: np.ndarray) -> np.ndarray:
        """By column. One column may stand behind several copies."""
        return np.bincount(self.brief.shared, by_copy, self.program.size).astype(float)

    def books(self, _: None) -> tuple[np.ndarray, np.ndarray]:
        """The whole private solution, for the final report. No coordinator acts on it."""
        return self.x, self.duals

    def _turnover(self) -> float:
        """What its own units earn and its own loads pay, at the prices of its last solve."""
        program = self.program
        prices = self.duals @ program.matrix - self.linear - self.curvature * self.x
        return program.turnover(self.x, prices * self._priced, self.duals * self.brief.balances)

    def _solve(self) -> Solution:
        try:
            return solve_for(self.brief.name, self.solver, self.linear, self.curvature)
        except SubproblemFailure as failure:
            if failure.infeasible or self.brief.solver != "auto" or self.solver.name != "clarabel":
                raise
        # Ipopt is slower, but copes with the scaling of the stiffest grids.
        return solve_for(
            self.brief.name, prepare(self.program, "ipopt"), self.linear, self.curvature
        )

    def _own_price(self, supply: np.ndarray) -> tuple[float, float]:
        """The marginal cost at which its own units would cover its own load, in merit order."""
        program = self.program
        low, high = finite_box(program)
        priced = np.flatnonzero(program.has_cost & (low < high))
        if not len(priced):
            return 0.0, 0.0
        shares = (np.arange(_MERIT_STEPS) + 0.5) / _MERIT_STEPS
        levels = np.array([program.gradient(low + s * (high - low))[priced] for s in shares])
        levels = (levels * np.where(supply[priced] < 0, -1, 1)).ravel()
        widths = np.tile((high - low)[priced] / _MERIT_STEPS, _MERIT_STEPS)
        if not self.brief.balances.any():
            return float(np.average(abs(levels), weights=widths)), float(widths.sum())
        units = (supply != 0) & (program.has_cost | (program.lower >= 0))
        least = np.minimum(supply * low, supply * high)[units].sum()
        needed = (program.row_lower[self.brief.balances].sum() - least) / widths.sum()
        share = np.clip(needed, 0.05, 0.95)
        price = np.quantile(levels, share, weights=widths, method="inverted_cdf")
        return float(price), float(widths.sum())
