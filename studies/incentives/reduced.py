"""A market in PTDF form, without the limits that no dispatch can reach."""

from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...decompositions.sensitivities.ptdf import PricedRows
from ...decompositions.splitting.problem import Problem
from ...solvers.program import Program
from ...solvers.registry import prepare

_SLACK = 1e-6  # typical units


class Block(NamedTuple):
    """An independent part of the market, such as a period without storage or ramps."""

    program: Program
    columns: np.ndarray  # of the whole program
    rows: np.ndarray  # of the `PricedRows`; the participants' own rows follow them


def reduced_blocks(problem: Problem, priced: PricedRows, seconds: float) -> Iterator[Block]:
    """It looks for idle limits for about so many `seconds`."""
    deadline = perf_counter() + seconds
    whole, columns = problem.compiled.program, np.flatnonzero(priced.agent_columns)
    own = whole.select(columns, priced.private_rows)
    traded = sparse.eye_array(whole.size, format="csr")[priced.traded][:, columns]
    matrix = priced.sparse_factors(np.arange(len(priced))) @ traded
    at_rest = priced.activity(np.zeros(len(priced.traded)))
    lower, upper = priced.lower - at_rest, priced.upper - at_rest
    least, most = _within_bounds(matrix, own.lower, own.upper)
    lower, upper = _reachable(lower, upper, least, most)
    rows = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    market = own.replace(
        matrix=sparse.vstack([matrix[rows], own.matrix], format="csr"),
        row_lower=np.append(lower[rows], own.row_lower),
        row_upper=np.append(upper[rows], own.row_upper),
        row_unit=np.append(priced.unit[rows], own.row_unit),
    )
    of_column, of_row = market.blocks()
    for label in np.unique(of_column):
        here, held = np.flatnonzero(of_column == label), np.flatnonzero(of_row == label)
        shared = held[held < len(rows)]
        program = _without_idle_limits(market.select(here, held), len(shared), deadline)
        yield Block(program, columns[here], rows[shared])


def _within_bounds(
    matrix: sparse.csr_array, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    rising, falling = matrix.maximum(0), matrix.minimum(0)
    return rising @ lower + falling @ upper, rising @ upper + falling @ lower


def _reachable(
    lower: np.ndarray, upper: np.ndarray, least: np.ndarray, most: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    equal = lower == upper
    return (
        np.where(equal | ~(least > lower + _SLACK), lower, -np.inf),
        np.where(equal | ~(most < upper - _SLACK), upper, np.inf),
    )


def _without_idle_limits(program: Program, count: int, deadline: float) -> Program:
    """Of its first `count` rows, by an LP for each side. Each that stays costs a binary choice."""
    solver = prepare(program.without_objective())
    least, most = program.row_lower.copy(), program.row_upper.copy()
    reached = np.zeros((2, program.row_count), dtype=bool)
    for row in np.flatnonzero(least[:count] < most[:count]):
        if perf_counter() > deadline:
            break
        factors = program.matrix[[row]].toarray()[0]
        for side, (sign, ends) in enumerate(((1.0, least), (-1.0, most))):
            is_open = np.isfinite(ends[row]) and not reached[side, row]
            if is_open and (found := solver.solve(sign * factors)).optimal:
                activity = program.matrix @ found.x
                ends[row] = activity[row]
                reached |= abs(activity - [program.row_lower, program.row_upper]) <= _SLACK
    lower, upper = _reachable(program.row_lower, program.row_upper, least, most)
    return program.replace(row_lower=lower, row_upper=upper)
