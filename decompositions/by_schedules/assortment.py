"""The cheapest true schedule that can be put together from those already told. It needs no round.

Each part chooses one set of decisions, and blends the schedules that have it:

    Σ weight over the schedules with decisions d = choice[d],   choice[d] ∈ {0, 1}
"""

import numpy as np
from scipy import sparse

from ...solvers.branching import short_search
from ...solvers.program import Program
from .master import Master, members


def best_decisions(
    master: Master, duals: np.ndarray, room: float, ceiling: float
) -> np.ndarray | None:
    """Those of a schedule that costs less than `ceiling`, if a short search finds one.

    Decisions that lose more than `room` at these duals cannot be part of it.
    """
    pool, operator = master.pool, master.operator
    losses = pool.losses(master.prices(duals), among_all=True)
    losses -= losses.min(axis=0)
    rounds, parts = pool.distinct()
    kinds, kind = np.unique(
        np.column_stack([parts, pool.signatures()[rounds, parts]]), axis=0, return_inverse=True
    )
    least = np.full(len(kinds), np.inf)
    np.minimum.at(least, kind, losses[rounds, parts])
    kept = least[kind] <= room
    rounds, parts = rounds[kept], parts[kept]
    _, example, kind = np.unique(kind[kept], return_index=True, return_inverse=True)

    count, choices = len(parts), len(example)
    effects = master.trades @ pool.columns(rounds, parts)
    matrix = sparse.block_array(
        [
            [operator.matrix, effects, None],
            [None, members(kind, choices).T, -sparse.eye_array(choices)],
            [None, None, members(parts[example], pool.parts).T],
        ]
    )
    sums = np.append(np.zeros(choices), np.ones(pool.parts))
    program = Program.of(
        np.concatenate([operator.linear, pool.costs[rounds, parts], np.zeros(choices)]),
        matrix,
        lower=np.append(operator.lower, np.zeros(count + choices)),
        upper=np.append(operator.upper, np.ones(count + choices)),
        row_lower=np.append(operator.row_lower, sums),
        row_upper=np.append(operator.row_upper, sums),
        integer=np.arange(matrix.shape[1]) >= operator.size + count,
    )
    if (x := short_search(program, ceiling)) is None:
        return None
    chosen = example[x[program.integer] > 0.5]
    round_of = np.zeros(pool.parts, dtype=int)
    round_of[parts[chosen]] = rounds[chosen]
    return pool.decisions[round_of[pool.decision_part], np.arange(len(pool.decision_part))]
