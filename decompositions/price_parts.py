"""Nodal prices split into energy, loss, voltage, congestion and cross-region parts.

At an optimum the Lagrangian is stationary in a region's voltages, angles and flows. That is a
linear system for its prices, with one right-hand side for each cause: the price at its root, its
voltage limits, its other limits, and the regions that hang from it. So the parts sum exactly.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.linalg import splu

from ..models.feeders import RegionTree, whole_grid
from ..models.market import Element, Market
from ..models.readout import table
from ..solvers.base import Point
from ..solvers.compiled import Compiled

_PRODUCTS = {"balance": "active", "reactive_balance": "reactive"}
_NONE = -1


def price_parts(compiled: Compiled, point: Point, tree: RegionTree | None = None) -> pd.DataFrame:
    """Equation (19) of Zhang et al. for a `tree` of regions; without one, (6) for the grid."""
    model, program = compiled.model, compiled.program
    market: Market = model.market
    trees = {line[0].scenario: tree or whole_grid(line[0].case) for line in market.timelines}
    network = _Network(market, trees)
    causes = np.zeros((program.row_count, 4))
    if market.network != "transport":
        causes = _by_cause(compiled, point, network)

    found = []
    for name, product in _PRODUCTS.items():
        balance = model.component(name) or {}
        rows = dict(zip(balance.keys(), compiled.rows(balance.values()).tolist(), strict=True))
        if not rows or min(rows.values()) < 0:
            continue
        places, own, roots, chances = [], [], [], []
        for bus, at, key in market.each("buses"):
            here = trees[at.scenario]
            region = here.buses[bus.name]
            places.append((bus.name, at.period, at.scenario, product, region if tree else None))
            own.append(rows[key])
            roots.append(rows[here.roots[region], *at.key])
            chances.append(at.probability)
        scale = np.array(chances) * program.row_unit[own] / program.cost_unit
        price, energy = point.duals[own] / scale, point.duals[roots] / scale
        delivered, voltage, congestion, across = (causes[own] / scale[:, None]).T
        loss = np.where(np.equal(own, roots), 0.0, delivered - energy)
        if market.network == "transport":
            loss, congestion = 0 * loss, price - energy
        numbers = np.column_stack([price, energy, loss, voltage, congestion, across]) + 0.0
        found += [(*place, *row) for place, row in zip(places, numbers.tolist(), strict=True)]
    return table("price_parts", found)


class _Network:
    """Labels the network's variables and equations with their region."""

    def __init__(self, market: Market, trees: dict[str | None, RegionTree]) -> None:
        self.market, self.trees = market, trees
        self._numbers: dict[tuple[Any, ...], int] = {}

    def label(
        self, model: Any, kind: Any, locate: Callable[[Iterable[Any]], np.ndarray], size: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each column or row: its region, whether it is at a root bus, and its component."""
        region, at_root = np.full(size + 1, _NONE), np.zeros(size + 1, dtype=bool)
        names = np.full(size + 1, "", dtype=object)
        for name, element in self.market.elements.items():
            component = model.component(name)
            if (
                element not in (Element.BUS, Element.BRANCH)
                or getattr(component, "ctype", None) is not kind
            ):
                continue
            numbers, roots = [], []
            for key in component:
                tree = self.trees[key[-1] if self.market.scenarios else None]
                own = (tree.buses if element is Element.BUS else tree.lines)[key[0]]
                numbers.append(self._numbers.setdefault((own, key[2:]), len(self._numbers)))
                roots.append(element is Element.BUS and tree.roots[own] == key[0])
            places = locate(component.values())
            region[places], at_root[places], names[places] = numbers, roots, name
        return region[:-1], at_root[:-1], names[:-1]


def _by_cause(compiled: Compiled, point: Point, network: _Network) -> np.ndarray:
    """For each row, its dual's share from the root, voltages, other limits and other regions."""
    model, program = compiled.model, compiled.program
    column_region, root_column, column_name = network.label(
        model, pyo.Var, compiled.columns, program.size
    )
    row_region, root_row, row_name = network.label(
        model, pyo.Constraint, compiled.rows, program.row_count
    )
    is_balance = np.isin(row_name, list(_PRODUCTS))
    is_equation = (
        (row_region != _NONE)
        & (program.row_lower == program.row_upper)
        & (is_balance | _ends_with(row_name, "_law"))
    )
    states = np.flatnonzero((column_region != _NONE) & ~root_column)
    unknown = np.flatnonzero(is_equation & ~root_row)

    jacobian = program.jacobian(point.x)
    entries = jacobian[:, states].tocoo()
    row, column = entries.row, entries.col
    same = row_region[row] == column_region[states][column]
    inside = same & is_equation[row] & ~root_row[row]
    from_root = is_balance[row] & ~inside
    from_others = ~same & ~from_root & (row_region[row] != _NONE)
    from_limits = ~(inside | from_root | from_others)

    def pressure(chosen: np.ndarray) -> np.ndarray:
        return -np.bincount(column, chosen * entries.data * point.duals[row], len(states))

    # What is left of the stationarity condition is the multipliers of the columns' own bounds.
    at_bounds = -pressure(np.ones(len(row), dtype=bool))
    is_voltage = column_name[states] == "v"
    sides = [
        pressure(from_root),
        at_bounds * is_voltage,
        pressure(from_limits) + at_bounds * ~is_voltage,
        pressure(from_others),
    ]
    square = sparse.csr_array((entries.data * inside, (row, column)), shape=entries.shape)[unknown]
    square.eliminate_zeros()
    causes = np.zeros((program.row_count, 4))
    try:
        if len(states):
            causes[unknown] = splu(square.tocsc()).solve(np.column_stack(sides), "T")
    except (RuntimeError, ValueError):  # injections do not decide the flows, so no split exists
        causes[unknown] = np.nan
    return causes


def _ends_with(names: np.ndarray, suffix: str) -> np.ndarray:
    return np.isin(names, [name for name in set(names) if name.endswith(suffix)])
