"""The settlement of what users add to a market: their products, and their costs."""

from typing import Any

import numpy as np
import pandas as pd

from ...decompositions.splitting.problem import Problem
from ...decompositions.splitting.split import COUPLING
from ...models.ownership import OPERATOR, by_label
from ...solvers.base import Point
from ...solvers.compiler.from_pyomo import costs_by_column
from ..checks.violation import value_of

ADDED = "added"


def settle_additions(problem: Problem, point: Point, books: pd.DataFrame) -> pd.DataFrame:
    """Add to the `books` of energy. The point must be loaded into the model.

    A constraint that couples owners and holds a participant's added variable is a market. Its
    dual pays all that participants bring to it, and the operator is their counterpart.
    """
    market, compiled = problem.require_market(), problem.compiled
    program, x = compiled.program, point.x
    same_costs = compiled.objective.expr is market.objective
    if same_costs and not problem.added_rows.any():
        return books
    split, label = problem.by_participant, by_label(market)
    owners = np.array(split.owners)[split.column_owner]
    labels = [label(variable) for variable in compiled.variables]
    products = np.array([each is None for each in labels]) & (owners != OPERATOR)
    markets = problem.added_rows & (split.row_owner == COUPLING) & (program.incidence @ products)
    prices = np.where(markets, point.duals, 0.0) @ program.jacobian(x)
    prices += products * (np.where(problem.balance_rows, point.duals, 0.0) @ program.matrix)
    payments = program.cost_unit * prices * x * (owners != OPERATOR)
    costs, constant = np.zeros(program.size), 0.0
    if not same_costs:
        added = compiled.sense * compiled.objective.expr - market.objective
        costs = costs_by_column(compiled, added, x)
        constant = value_of(added) - costs.sum()

    rows = books.to_dict("records")
    accounts = {_label(row): row for row in rows}
    companies = books.groupby("company").indices
    for column in np.flatnonzero((payments != 0) | (costs != 0)):
        owner, account = owners[column], labels[column]
        if account not in accounts:  # an added variable: it joins its owner's only row, if any
            alone = len(companies.get(owner, ())) == 1
            account = _label(rows[companies[owner][0]]) if alone else f"{ADDED} {owner}"
        if account not in accounts:
            amounts = dict.fromkeys(("energy_mwh", "payment", "cost"), 0.0)
            accounts[account] = {"name": owner, "kind": ADDED, "company": owner, **amounts}
        accounts[account]["payment"] += payments[column]
        accounts[account]["cost"] += costs[column]
    operator = accounts[OPERATOR] = accounts.pop(OPERATOR)  # it stays last
    operator["payment"] -= payments.sum()
    operator["cost"] += constant
    settled = pd.DataFrame(accounts.values(), columns=books.columns)
    return settled.assign(surplus=settled["payment"] - settled["cost"])


def _label(row: dict[Any, Any]) -> str:
    return f"generator {row['name']}" if row["kind"] == "generator" else str(row["name"])
