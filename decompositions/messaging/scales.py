"""Scales that agents pool before a run, in counted messages.

The program's unit of money comes from everyone's costs. So an algorithm must not read a price off
it: it either pools `cost_scale`, or starts from `PUBLIC_PRICE`, which is the same in every market.
"""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from ...solvers.compiler.scaling import typical_slopes
from ...solvers.program import Program
from .faults import Message
from .session import Session

PUBLIC_PRICE = 30.0  # in the model's own measures: a common wholesale price in $/MWh


def cost_scale(program: Program) -> np.ndarray:
    """An agent's share: the sum of the logarithms of its marginal costs, and their number."""
    slopes = typical_slopes(program)
    return np.array([np.log(slopes[slopes > 0]).sum(), np.count_nonzero(slopes)])


def typical_price(scales: Iterable[np.ndarray]) -> float:
    """The geometric mean of all marginal costs, from the agents' `cost_scale`.

    It is rounded, so that the order of the sum changes no run. Without costs any price serves.
    """
    total = sum(scales, np.zeros(2))
    return float(f"{np.exp(total[0] / total[1]):.9g}") if total[1] > 0 else 1e3


def pooled_by_neighbours(
    session: Session,
    content: str,
    values: Mapping[str, np.ndarray],
    neighbours: Mapping[str, Iterable[str]],
    combine: Callable[[np.ndarray, np.ndarray], np.ndarray] = np.add,
) -> np.ndarray:
    """Combine the parties' values up a spanning tree, and pass the result down it again.

    Groups that have no neighbour in common report to the first party.
    """
    root, *others = values
    parent: dict[str, str] = {}
    for first in (root, *others):
        reached = [] if first in parent else [first]
        parent.setdefault(first, root)
        for party in reached:
            reached += (new := [name for name in neighbours[party] if name not in parent])
            parent |= dict.fromkeys(new, party)
    del parent[root]
    held = dict(values)
    for child in reversed(parent):
        (message,) = session.deliver([Message(child, parent[child], content, held[child])])
        held[parent[child]] = combine(held[parent[child]], message.value)
    session.deliver(Message(parent[child], child, content, held[root]) for child in parent)
    return held[root]
