"""Small groups for coordinated trading, by a method of feasible directions. This rule is ours.

The best direction of trade per unit of volume is a linear program in the marginal costs
that participants post: minimize marginal costs·Δ, over balanced and feasible Δ with Σ |Δ| ≤ 1.
At a vertex it moves one
participant for each balance and binding line, and one more. Its duals are the prices.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...solvers.program import Program
from ...solvers.registry import prepare, solve_for
from .curtailment import NEARLY_BINDING, Announcement

_AT_LIMIT = 1e-5  # typical units


class Layout(NamedTuple):
    """Whose the participants' columns and rows are. It holds no cost and no limit."""

    columns: dict[str, np.ndarray]
    rows: dict[str, np.ndarray]
    traded: sparse.csr_array  # picks the traded columns


@dataclass(frozen=True)
class Quotes:
    """Marginal costs where a participant stands, and which way each of its quantities can go.

    `binding` are its own constraints that bind, in the places `rows`, with the ways that they can.
    """

    marginal_costs: np.ndarray
    can_move: np.ndarray  # down, and up
    rows: np.ndarray
    binding: sparse.csr_array
    row_can_move: np.ndarray


def quotes_of(own: Program, x: np.ndarray) -> Quotes:
    activity = own.activity(x)
    room = np.array([activity - own.row_lower, own.row_upper - activity]) > _AT_LIMIT
    rows = np.flatnonzero(~room.all(axis=0))
    can_move = np.array([x - own.lower, own.upper - x]) > _AT_LIMIT
    return Quotes(own.gradient(x), can_move, rows, own.matrix[rows], room[:, rows])


class Match(NamedTuple):
    group: list[str]
    rate: float  # the gain per unit of volume
    multipliers: np.ndarray  # of the announced rows
    duals: dict[str, np.ndarray]  # of each participant's own rows


def match(quotes: dict[str, Quotes], layout: Layout, told: Announcement) -> Match:
    posted = [quotes[name] for name in layout.columns]
    columns = np.concatenate(list(layout.columns.values()))
    own = sparse.block_diag([each.binding for each in posted], format="csr")
    rows = sparse.vstack([told.vectors @ layout.traded[:, columns], own])
    loose = np.array([-told.lower, told.upper]) > NEARLY_BINDING
    falls, rises = np.hstack([loose, *(each.row_can_move for each in posted)])
    costs = np.concatenate([each.marginal_costs for each in posted])
    directions = Program.of(
        np.append(-costs, costs),
        sparse.hstack([-rows, rows]),
        lower=np.zeros(2 * len(costs)),
        upper=np.where(np.hstack([each.can_move for each in posted]).ravel(), np.inf, 0.0),
        row_lower=np.where(falls, -np.inf, 0.0),
        row_upper=np.where(rises, np.inf, 0.0),
    ).with_rows(np.ones((1, 2 * len(costs))), np.array([-np.inf]), np.ones(1))
    best = solve_for("the board of quotes", prepare(directions, "highs"))

    moves = np.split(
        best.x.reshape(2, -1).sum(axis=0), np.cumsum([len(q.marginal_costs) for q in posted])
    )
    multipliers, *found = np.split(
        best.duals, np.cumsum([len(told.rows), *(len(q.rows) for q in posted)])
    )
    duals = {
        name: np.bincount(quotes[name].rows, each, len(layout.rows[name]))
        for name, each in zip(layout.columns, found, strict=False)
    }
    group = [name for name, move in zip(layout.columns, moves, strict=False) if np.any(move > 1e-9)]
    return Match(group, -directions.objective(best.x), multipliers, duals)
