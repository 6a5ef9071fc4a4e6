"""From a point of the compiled program to the tables that users read."""

import numpy as np
import pandas as pd

from ..decompositions.problem import Problem
from ..models.declared import DECLARED
from ..models.readout import COLUMNS, market_tables, table
from ..solvers.base import Point
from .price_parts import price_parts
from .settlement import settle_additions
from .violation import value_of


def empty_tables() -> dict[str, pd.DataFrame]:
    return {name: table(name) for name in COLUMNS}


def read_tables(problem: Problem, point: Point) -> dict[str, pd.DataFrame]:
    """The point must be loaded into the model."""
    compiled = problem.compiled
    tables = empty_tables() | {"constraints": _own_constraints(problem, point)}
    if problem.market:
        tables |= market_tables(compiled.model, lambda rows: compiled.duals(rows, point.duals))
        tables["settlement"] = settle_additions(problem, point, tables["settlement"])
        tables["price_parts"] = price_parts(compiled, point)
    return tables


def places_of(problem: Problem, balances: np.ndarray) -> pd.DataFrame:
    """The bus, period and scenario of each marked balance."""
    keys = (problem.compiled.constraints[row].index() for row in np.flatnonzero(balances))
    return table("open_prices", ((*key, None)[:3] for key in keys))


def _own_constraints(problem: Problem, point: Point) -> pd.DataFrame:
    """The shadow price is the cost saved per unit of relaxation; for an equation, of rise."""
    program = problem.compiled.program
    rows = np.flatnonzero(problem.added_rows | (problem.market is None))
    duals = program.measured_duals(point.duals)[rows]
    saved = np.where(program.row_lower[rows] == program.row_upper[rows], -duals, abs(duals))
    items = [problem.compiled.constraints[row] for row in rows]
    found = []
    for item, price in zip(items, saved, strict=True):
        declared = problem.market and item.parent_component().name == DECLARED
        name, *when = item.index() if declared else (item.name, None, None)
        found.append((name, value_of(item.body), price, *when))
    return table("constraints", found)
