"""The convex-hull prices nearest to reported ones, found without the algorithm `hull`.

They maximize the Lagrangian dual function L(y). This is Dantzig-Wolfe column generation with the
Boxstep method of Marsten, Hogan and Blankenship (1975): the duals are held to a box around the
reported prices. Where the maximum over the box touches none of its walls, it is the true one.
"""

import numpy as np
from scipy import sparse

from ...decompositions.splitting.split import Split
from ...solvers.backends.highs import Highs
from ...solvers.program import Program
from .best_replies import BestReplies

_NUDGE = 1e-6  # typical units of load, which decide among equally good prices
_WIDER_BOXES = (0.3, 10.0, 1e4)  # times each price's size, where the first box is too narrow
_MOST_ROUNDS = 200
_MOST_INTEGERS = 5000  # beyond, this takes longer than the run that it would judge
_NO_GAIN = 1e-9  # share of the turnover


def can_find_hull_prices(program: Program) -> bool:
    return int(program.integer.sum()) <= _MOST_INTEGERS


def nearest_hull_duals(
    split: Split,
    replies: BestReplies,
    x: np.ndarray,
    centre: np.ndarray,
    allowed: np.ndarray,
    size: np.ndarray,
    turnover: float,
) -> np.ndarray | None:
    """`x` is a feasible schedule. `centre`, `allowed` and `size` are by coupling row: the reported
    dual, how far it may be off, and the size of a price there. None if the search fails."""
    program, rows = split.program, split.coupling_rows
    least = np.where(np.isinf(program.row_upper[rows]), 0, -np.inf)
    valid = least, np.where(np.isinf(program.row_lower[rows]), 0, np.inf)
    centre, schedules, rounds = np.clip(centre, *valid), [x], iter(range(_MOST_ROUNDS))
    master = _Master(program, rows, replies)
    for box in (0.99 * allowed, *(np.maximum(share * size, allowed) for share in _WIDER_BOXES)):
        for _ in rounds:
            found = master.solve(schedules, centre, box)
            if found is None:
                break
            duals, worth, at_wall = found
            prices = duals @ program.matrix[rows]
            reply = replies.at(prices, with_linear_parts=False)
            if np.isnan(reply).any():
                return None
            net_costs = np.bincount(replies.part, program.costs(reply) - prices * reply)
            gains = worth - net_costs[master.parts]
            if np.maximum(gains, 0.0).sum() > _NO_GAIN * turnover:
                schedules.append(reply)
            elif at_wall:
                break
            else:
                return np.bincount(rows, duals, program.row_count)
    return None


class _Master:
    """The restricted master problem. Linear parts stand in it as they are."""

    def __init__(self, program: Program, rows: np.ndarray, replies: BestReplies) -> None:
        self._program, self._coupling = program, program.matrix[rows]
        linear = np.isin(replies.part, replies.linear_parts)
        own_rows = replies.private[np.isin(replies.row_part, replies.linear_parts)]
        self._linear = program.select(np.flatnonzero(linear), np.append(rows, own_rows))
        self.parts, member = np.unique(replies.part[~linear], return_inverse=True)
        entries = (np.ones(len(member)), (np.flatnonzero(~linear), member))
        self._members = sparse.csr_array(entries, (program.size, len(self.parts)))

    def solve(
        self, schedules: list[np.ndarray], centre: np.ndarray, box: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, bool] | None:
        """The coupling rows' duals, each part's convexity dual, and whether a wall binds."""
        count, coupling, ones = len(self.parts), np.arange(len(centre)), np.ones(len(self.parts))
        master = self._linear.with_rows(sparse.csr_array((count, self._linear.size)), ones, ones)
        between = sparse.csr_array((self._linear.row_count - len(centre), count))
        blocks = [
            [self._coupling @ sparse.diags_array(x) @ self._members for x in schedules],
            [between] * len(schedules),
            [sparse.eye_array(count)] * len(schedules),
        ]
        costs = np.concatenate([self._program.costs(x) @ self._members for x in schedules])
        master = master.with_columns(
            Program.of(costs, sparse.block_array(blocks), lower=np.zeros(len(costs)))
        )
        master = master.with_slacks(coupling, 0.0, _NUDGE).with_slacks(coupling, box)
        paid = np.append(np.zeros(master.size - 4 * len(centre)), [centre, -centre] * 2)
        found = Highs(master).solve(paid)
        if not found.optimal:
            return None
        at_wall = found.x[master.size - 2 * len(centre) :].max(initial=0.0) > _NUDGE / 10
        return found.duals[coupling], found.duals[-count:], bool(at_wall)
