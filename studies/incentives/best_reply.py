"""A price maker's best reply under LMP: an MPEC, solved as a convex QP with SOS1 pairs.

The company chooses its quantities q within its own limits. The rest of the market, with the cost
c·y + ½ y·Q·y, then clears around them. Write each of its limits as  a·(q, y) − slack = b,  with the
multiplier μ. Its KKT conditions are

    Q y + c = Σ μ a,        0 ≤ slack ⊥ μ ≥ 0,

and by strong duality the company's revenue Σ μ a·q is  Σ μ b − c·y − y·Q·y,  which is concave (Ruiz
and Conejo 2009). Where prices are not unique it gets the best, as its offer can set them.
"""

from contextlib import suppress
from math import inf
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...clock import TimeUp, seconds_left, stage
from ...solvers.backends.scip import search_pairs
from ...solvers.base import Reason, Solution
from ...solvers.program import Program
from ...solvers.registry import prepare, solve_or_retry

_SHARES = (1.0, 0.9, 0.75, 0.5, 0.25, 0.0)  # of its truthful quantities, to start from
_DEAR = 100.0  # times the steepest cost: a markup at which it sells only what nobody else can
_ACTIVE = 1e-7  # typical units
_NEGLIGIBLE = 1e-6  # share of the money at stake
_ENDLESS = 1e4  # times that money; a revenue beyond it is tried for having no end


class Task(NamedTuple):
    program: Program
    own: np.ndarray  # marks the company's columns
    priced: int  # its first rows have prices, and the others are private
    load: np.ndarray  # what the company's inelastic loads add to each priced row
    x: np.ndarray  # the truthful optimum
    duals: np.ndarray  # and its multipliers of the priced rows


class Reply(NamedTuple):
    """In the program's units. An infinite `gain` leaves the truthful point."""

    gain: float
    x: np.ndarray
    duals: np.ndarray
    proved: bool


def best_replies(tasks: list[Task], time_limit: float | None) -> list[Reply]:
    """In independent blocks of the market, which share the time."""
    replies = [Reply(0.0, task.x, task.duals, False) for task in tasks]
    with suppress(TimeUp), stage("best reply", time_limit):
        for number, task in enumerate(tasks):
            search = _Search(task)
            with suppress(TimeUp), stage("", seconds_left(grace=False) / (len(tasks) - number)):
                search.run()
            replies[number] = search.best
    return replies


class _Search:
    def __init__(self, task: Task) -> None:
        self._task, self.best = task, Reply(0.0, task.x, task.duals, False)
        program, own = task.program, task.own
        private = np.flatnonzero(np.arange(program.row_count) >= task.priced)
        own_rows = private[program.incidence[private] @ own]
        rest, rivals = np.setdiff1d(np.arange(program.row_count), own_rows), np.flatnonzero(~own)
        # Each limit of the rest as a·x ≥ b or a·x = b: the rows, and then the bounds.
        limits = sparse.vstack(
            [program.matrix[rest], sparse.eye_array(program.size).tocsr()[rivals]], format="csr"
        )
        lower = np.append(program.row_lower[rest], program.lower[rivals])
        upper = np.append(program.row_upper[rest], program.upper[rivals])
        below, above = np.flatnonzero(lower > -inf), np.flatnonzero((upper < inf) & (lower < upper))
        source, sign = np.append(below, above), np.repeat([1.0, -1.0], [len(below), len(above)])
        self._a = a = sparse.csr_array(sparse.diags_array(sign) @ limits[source])
        self._b = b = sign * np.append(lower[below], upper[above])
        self._loose = loose = np.flatnonzero((lower < upper)[source])
        # From the multipliers μ to those of the priced rows.
        priced = np.flatnonzero(source < task.priced)
        entries = (sign[priced], (source[priced], priced))
        self._to_duals = sparse.csr_array(entries, shape=(task.priced, len(b)))
        self._revenue = b + task.load @ self._to_duals

        slacks, floor = sparse.eye_array(len(b), format="csc")[:, loose], np.full(len(b), -inf)
        floor[loose], sides = 0.0, np.append(b, -program.linear[rivals])
        matrix = sparse.block_array(
            [
                [a, None, -slacks],
                [program.quadratic[rivals], -a.T.tocsr()[rivals], None],
                [program.matrix[own_rows], None, None],
            ],
            format="csr",
        )
        twice = sparse.diags_array(np.where(own, 1.0, 2.0)) @ program.quadratic
        more = len(b) + len(loose)
        self._mpec = Program.of(
            np.concatenate([program.linear, -self._revenue, np.zeros(len(loose))]),
            matrix,
            quadratic=sparse.block_diag([twice, sparse.csr_array((more, more))]),
            lower=np.concatenate([program.lower, floor, np.zeros(len(loose))]),
            upper=np.concatenate(
                [program.upper, np.full(len(b), inf), (upper - lower)[source][loose]]
            ),
            row_lower=np.append(sides, program.row_lower[own_rows]),
            row_upper=np.append(sides, program.row_upper[own_rows]),
        )
        self._pairs = program.size + np.array([loose, len(b) + np.arange(len(loose))])
        self._truthful = self._profit(task.x, task.duals)
        self._stake = 1.0 + abs(program.costs(task.x)).sum() + abs(self._truthful)

    def run(self) -> None:
        """First the pieces that withholding reaches, so that a search cut short has a gain."""
        task, program = self._task, self._task.program
        traded = task.own & (np.diff(program.matrix[: task.priced].tocsc().indptr) > 0)
        solver = None
        for share in _SHARES:
            most = np.where(traded, share * abs(task.x), inf)
            lower, upper = (np.clip(end, program.lower, program.upper) for end in (-most, most))
            held = program.replace(lower=lower, upper=upper)
            solver = solver.moved_to(held) if solver else prepare(held)
            if (found := solver.solve()).optimal:
                self._try(self._binding(found))
        dear = _DEAR * abs(program.gradient(task.x)).max() * np.sign(task.x) * traded
        if (found := prepare(program).solve(dear)).optimal:
            self._try(self._binding(found))
        if self.best.gain < inf:
            self._search()

    def _binding(self, found: Solution) -> np.ndarray:
        return (self._a @ found.x - self._b)[self._loose] <= _ACTIVE

    def _search(self) -> None:
        size, allowance = self._task.program.size, _NEGLIGIBLE * self._stake
        revenue = np.pad(self._revenue, (size, len(self._loose)))
        capped = self._mpec.with_rows(
            [revenue], np.array([-inf]), np.array([_ENDLESS * self._stake])
        )
        target = -(self._truthful + self.best.gain + allowance)
        point, bound = search_pairs(capped, self._pairs, target, allowance)
        if point is not None:
            multiplier, slack = point[self._pairs]
            if not self._try(slack <= multiplier):
                self._try(slack <= 100 * _ACTIVE)
        if -bound - self._truthful <= self.best.gain + 10 * allowance:
            self.best = self.best._replace(proved=True)

    def _try(self, binding: np.ndarray) -> bool:
        """The best point where just these limits bind: a convex QP. False if it has none."""
        upper, size = self._mpec.upper.copy(), self._task.program.size
        upper[np.where(binding, self._pairs[1], self._pairs[0])] = 0.0
        piece = self._mpec.replace(upper=upper)
        solver = prepare(piece)
        solver.sharp = True
        found = solve_or_retry(solver)
        if found.reason is Reason.UNBOUNDED:
            if prepare(piece.without_objective()).solve().optimal:
                self.best = Reply(inf, self._task.x, self._task.duals, True)
        elif found.optimal:
            x, duals = found.x[:size], self._to_duals @ found.x[size : size + len(self._b)]
            gain = self._profit(x, duals) - self._truthful
            if gain > max(self.best.gain, _NEGLIGIBLE**1.5 * self._stake):
                self.best = Reply(gain, x, duals, False)
        return found.optimal or self.best.gain == inf

    def _profit(self, x: np.ndarray, duals: np.ndarray) -> float:
        program, own = self._task.program, self._task.own
        traded = program.matrix[: self._task.priced] @ (x * own) + self._task.load
        return float(duals @ traded - program.costs(x) @ own)
