"""Each owner's best reply to prices, where some have integers.

This is the judge's own: it calls the solvers' full searches, and shares no code with `hull`.
"""

import numpy as np

from ...decompositions.splitting.split import COUPLING, Split
from ...solvers.base import Solver
from ...solvers.program import Program
from ...solvers.registry import prepare, solve_or_retry

_FAR = 1e4  # typical units; how far an owner goes where prices reward it without end
_WHOLE = 1e-9  # so tight that no big M can hide in it


class BestReplies:
    """The owners' problems fall into independent parts. `part` has that of each column."""

    def __init__(self, split: Split) -> None:
        self._program = program = split.program
        self.private = np.flatnonzero(split.row_owner != COUPLING)
        self.part, self.row_part = program.select(np.arange(program.size), self.private).blocks()
        discrete = np.unique(self.part[program.integer])
        curved = np.setdiff1d(self.part[np.diff(program.cost_links.indptr) > 0], discrete)
        self.linear_parts = np.setdiff1d(self.part, np.append(discrete, curved))
        self._groups = [parts for parts in (*discrete[:, None], curved) if len(parts)]
        self._solvers: dict[int, tuple[np.ndarray, list[Solver]]] = {}

    def at(self, prices: np.ndarray, with_linear_parts: bool = True) -> np.ndarray:
        """`prices` are what a unit of each column earns. NaN marks a reply that is not known."""
        x = np.zeros(self._program.size)
        for number, parts in enumerate(self._groups + [self.linear_parts] * with_linear_parts):
            if number not in self._solvers:
                columns = np.flatnonzero(np.isin(self.part, parts))
                own = self._program.select(columns, self.private[np.isin(self.row_part, parts)])
                self._solvers[number] = columns, _solvers(own)
            columns, solvers = self._solvers[number]
            x[columns] = _best(solvers, prices[columns])
            if np.isnan(x[columns]).any():  # perhaps it is unbounded
                x[columns] = _best(_solvers(_within_reach(solvers[-1].program)), prices[columns])
        return x


def _solvers(program: Program) -> list[Solver]:
    """The relaxation comes first: in a tight model its optimum is mostly whole."""
    quick = program.integer.any() and not program.quadratic.nnz
    return [prepare(each) for each in ([program.relaxed()] if quick else []) + [program]]


def _best(solvers: list[Solver], prices: np.ndarray) -> np.ndarray:
    integer = solvers[-1].program.integer
    for solver in solvers:
        found = solve_or_retry(solver, -prices)
        if found.optimal and np.all(abs(found.x - found.x.round())[integer] <= _WHOLE):
            return np.where(integer, found.x.round(), found.x)
    return np.full(len(prices), np.nan)


def _within_reach(program: Program) -> Program:
    nearest = np.clip(0.0, program.lower, program.upper)
    lower = np.maximum(program.lower, nearest - _FAR)
    upper = np.minimum(program.upper, nearest + _FAR)
    return program.replace(lower=lower, upper=upper)
