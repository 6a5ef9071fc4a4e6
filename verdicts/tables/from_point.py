"""From a point of the compiled program to the tables that users read."""

from math import inf
from typing import Any

import numpy as np
import pandas as pd

from ...decompositions.splitting.problem import Problem
from ...models.designs.conduct import at_true_costs
from ...models.designs.declared import DECLARED
from ...models.networks.soc import inexactness
from ...models.readout import CONGESTED_WITHIN, Readout
from ...models.tables import table
from ...solvers.base import Point
from ...solvers.compiler.compiled import Compiled
from ..checks.violation import value_of
from .price_parts import price_parts
from .settlement import with_additions
from .times import with_times


def read_tables(problem: Problem, point: Point, until: float = inf) -> dict[str, Any]:
    """The point must be loaded into the model. It settles the periods `until` one."""
    compiled = problem.compiled
    tables: dict[str, Any] = {"constraints": _own_constraints(problem, point)}
    if problem.market:
        readout = compiled.kept(_readout)
        with at_true_costs(compiled.model):
            tables |= readout.tables(lambda rows: compiled.duals(rows, point.duals), until)
            tables = with_additions(problem, point, tables)
        tables["price_parts"] = price_parts(compiled, point)
        tables["security"] = _binding_after_outages(problem, point)
        if problem.market.traits.relaxation:
            tables["network"] = inexactness(compiled.model)
    return with_times(tables, problem.market)


def _readout(compiled: Compiled) -> Readout:
    return Readout(compiled.model)


def _binding_after_outages(problem: Problem, point: Point) -> pd.DataFrame:
    """The flow that a branch would carry after each outage that holds it at its limit."""
    compiled = problem.compiled
    first = problem.compiled.program.row_count - len(problem.security_rows)
    found = []
    duals = compiled.program.measured_duals(point.duals)[first:]
    for row, dual in zip(compiled.constraints[first:], duals.tolist(), strict=True):
        if abs(flow := value_of(row.body)) >= row.ub * (1 - CONGESTED_WITHIN):
            found.append((*(*row.index(), None)[:4], flow, row.ub, abs(dual)))
    return table("security", found)


def _own_constraints(problem: Problem, point: Point) -> pd.DataFrame:
    """The shadow price is the cost saved per unit of relaxation; for an equation, of rise."""
    program = problem.compiled.program
    rows = np.flatnonzero(problem.added_rows | (problem.market is None))
    rows = np.setdiff1d(rows, problem.security_rows)
    duals = program.measured_duals(point.duals)[rows]
    saved = np.where(program.row_lower[rows] == program.row_upper[rows], -duals, abs(duals))
    items = [problem.compiled.constraints[row] for row in rows]
    found = []
    for item, price in zip(items, saved, strict=True):
        declared = problem.market and item.parent_component().name == DECLARED
        name, *when = item.index() if declared else (item.name, None, None)
        found.append((name, value_of(item.body), price, *when))
    return table("constraints", found)
