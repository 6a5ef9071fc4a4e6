"""What the numbers of a split are: their names, and their measures in MW, $ and hours."""

from typing import Any, NamedTuple

import numpy as np

from ..models.designs.declared import name_of
from ..models.ownership import hours_of
from .sensitivities.exchange import Exchange
from .splitting.problem import Problem
from .splitting.sharing import Sharing


class Measures(NamedTuple):
    """Of an agent's copies."""

    names: list[str]
    hours: np.ndarray  # that each one's period counts for; 1 where it has none
    least_price: np.ndarray


def measures_of(problem: Problem, sharing: Sharing) -> list[Measures]:
    """For each part."""
    compiled = problem.compiled
    if isinstance(sharing, Exchange):
        items = [*compiled.constraints, *compiled.variables]
        items = [items[each] for each in sharing.source]
        sides = np.where(sharing.one_sided, np.where(sharing.sign > 0, " least", " most"), "")
        names = [name_of(item) + side for item, side in zip(items, sides.tolist(), strict=True)]
        floor = np.where(sharing.one_sided, 0.0, -np.inf)
        return [Measures(names, _hours(problem, items), floor)] * len(sharing.parts)
    hours = sharing.by_part(column_hours(problem, sharing.column))
    return [
        Measures([compiled.variables[k].name for k in columns], own, np.full(len(own), -np.inf))
        for columns, own in zip(sharing.by_part(sharing.column), hours, strict=True)
    ]


def column_hours(problem: Problem, columns: np.ndarray) -> np.ndarray:
    """A user's variable counts for the hours of the balances that it is in."""
    compiled, balances = problem.compiled, np.flatnonzero(problem.balance_rows)
    own = _hours(problem, [compiled.variables[k] for k in columns], np.nan)
    of_rows = _hours(problem, [compiled.constraints[k] for k in balances])
    traded = (of_rows @ compiled.program.incidence[balances])[columns]
    return np.where(np.isnan(own), np.where(traded > 0, traded, 1.0), own)


def _hours(problem: Problem, items: list[Any], otherwise: float = 1.0) -> np.ndarray:
    market = problem.market
    return np.array([(market and hours_of(market, item)) or otherwise for item in items])
