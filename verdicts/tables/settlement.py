"""The settlement of what users add to a market: their products, and their costs."""

from collections import defaultdict
from collections.abc import Mapping
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from ...decompositions.splitting.problem import Problem
from ...decompositions.splitting.split import COUPLING
from ...models.ownership import OPERATOR, by_label
from ...models.tables import table
from ...solvers.base import Point
from ...solvers.compiler.cost_shares import costs_by_column
from ..checks.by_hand import ADDED, ports_by_hand
from ..checks.violation import value_of


def with_additions(problem: Problem, point: Point, tables: dict[str, Any]) -> dict[str, Any]:
    """The point must be loaded into the model."""
    rows, energy = [], defaultdict[str, float](float)
    for owner, at, port in ports_by_hand(problem):
        mw, mvar = port.active.value, port.reactive.value if port.reactive else nan
        rows.append((port.name, ADDED, owner, port.bus, at.period, at.scenario, mw, mvar))
        energy[owner] += at.weight * mw
    if rows:
        tables["dispatch"] = table("dispatch", [*tables["dispatch"].itertuples(False), *rows])
    return tables | {"settlement": _settled(problem, point, tables["settlement"], energy)}


def _settled(
    problem: Problem, point: Point, books: pd.DataFrame, energy: Mapping[str, float]
) -> pd.DataFrame:
    """Add to the `books` of energy.

    A constraint that couples owners and holds a participant's added variable is a market. Its
    dual pays all that participants bring to it, and the operator is their counterpart.
    """
    market, compiled = problem.require_market(), problem.compiled
    program, x = compiled.program, point.x
    same_costs = compiled.objective.expr is market.objective
    if same_costs and not (energy or problem.added_rows.any()):
        return books
    split, label = problem.by_participant, by_label(market)
    owners = np.array(split.owners)[split.column_owner]
    labels = [label(variable) for variable in compiled.variables]
    balances = problem.balance_rows | problem.rows_of("reactive_balance")
    added = problem.added_columns & (owners != OPERATOR)
    of_devices = np.array([each in market.devices for each in labels])
    products = added | (of_devices & ~(balances @ program.incidence))
    markets = problem.added_rows & (split.row_owner == COUPLING) & (program.incidence @ products)
    prices = np.where(markets, point.duals, 0.0) @ program.jacobian(x)
    prices += added * (np.where(balances, point.duals, 0.0) @ program.matrix)
    payments = program.cost_unit * prices * x * (owners != OPERATOR)
    costs, constant = np.zeros(program.size), 0.0
    if not same_costs:
        further = compiled.sense * compiled.objective.expr - market.objective
        costs = costs_by_column(compiled, further, x, split.column_owner)
        constant = value_of(further) - costs.sum()

    rows = books.to_dict("records")
    accounts = {_label(row): row for row in rows}
    companies = books.groupby("company").indices

    def account_of(owner: str, label: str | None = None) -> dict[Any, Any]:
        """An added variable joins its owner's only row, if it has just one."""
        if label not in accounts:
            alone = len(companies.get(owner, ())) == 1
            label = _label(rows[companies[owner][0]]) if alone else f"{ADDED} {owner}"
        amounts = dict.fromkeys(("energy_mwh", "payment", "cost"), 0.0)
        blank = {"name": owner, "kind": ADDED, "company": owner, **amounts}
        return accounts.setdefault(str(label), blank)

    for column in np.flatnonzero((payments != 0) | (costs != 0)):
        account = account_of(owners[column], labels[column])
        account["payment"] += payments[column]
        account["cost"] += costs[column]
    for owner, mwh in energy.items():
        account_of(owner)["energy_mwh"] += mwh
    operator = accounts[OPERATOR] = accounts.pop(OPERATOR)  # it stays last
    operator["energy_mwh"] -= sum(energy.values())
    operator["payment"] -= payments.sum()
    operator["cost"] += constant
    settled = pd.DataFrame(accounts.values(), columns=books.columns)
    return settled.assign(surplus=settled["payment"] - settled["cost"])


def _label(row: dict[Any, Any]) -> str:
    return f"generator {row['name']}" if row["kind"] == "generator" else str(row["name"])
