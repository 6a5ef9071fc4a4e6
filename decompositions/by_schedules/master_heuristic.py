"""The restricted master heuristic, or price and branch (see Barnhart et al., 1998).

The master is solved as a MIP over the columns already told, which needs no round.

Each part chooses one set of decisions, and blends the schedules that have it:

    Σ weight over the schedules with decisions d = choice[d],   choice[d] ∈ {0, 1}
"""

import numpy as np
from scipy import sparse

from ...solvers.methods.branching import short_search
from ...solvers.program import Program
from .column_pool import members
from .restricted_master import Master

_MOST_ALTERNATIVES = 500  # beyond one choice for each part; with more, the search is not short


def best_decisions(
    master: Master, duals: np.ndarray, room: float, ceiling: float
) -> np.ndarray | None:
    """Those of a schedule that costs less than `ceiling`, if a short search finds one.

    Decisions that lose more than `room` at these duals cannot be part of it.
    """
    pool, operator = master.pool, master.operator
    losses = pool.losses(master.prices(duals))
    losses -= pool.least(losses, np.arange(len(losses)))[pool.part]
    kinds, kind = np.unique(
        np.column_stack([pool.part, pool.signatures]), axis=0, return_inverse=True
    )
    least = np.full(len(kinds), np.inf)
    np.minimum.at(least, kind, losses)
    room = min(room, np.sort(least)[: pool.parts + _MOST_ALTERNATIVES][-1])
    kept = np.flatnonzero(least[kind] <= room)
    _, first, kind = np.unique(kind[kept], return_index=True, return_inverse=True)

    example, count, choices = kept[first], len(kept), len(first)
    effects = master.trades @ pool.quantities[kept].T
    matrix = sparse.block_array(
        [
            [operator.matrix, effects, None],
            [None, members(kind, choices).T, -sparse.eye_array(choices)],
            [None, None, members(pool.part[example], pool.parts).T],
        ]
    )
    sums = np.append(np.zeros(choices), np.ones(pool.parts))
    program = Program.of(
        np.concatenate([operator.linear, pool.costs[kept], np.zeros(choices)]),
        matrix,
        lower=np.append(operator.lower, np.zeros(count + choices)),
        upper=np.append(operator.upper, np.ones(count + choices)),
        row_lower=np.append(operator.row_lower, sums),
        row_upper=np.append(operator.row_upper, sums),
        integer=np.arange(matrix.shape[1]) >= operator.size + count,
    )
    if (x := short_search(program, ceiling)) is None:
        return None
    return pool.decisions[example[x[program.integer] > 0.5]].sum(axis=0)
