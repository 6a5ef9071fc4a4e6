"""LMP and DLMP components: energy, loss, voltage, congestion and cross-region.

Source: equations (6) and (19) of Zhang, Hanif, Hackl and Hamacher.

At an optimum the Lagrangian is stationary in a region's voltages, angles and flows. That is a
linear system for its prices, with one right-hand side for each cause: the price at its root, its
voltage limits, its other limits, and the regions that hang from it. So the parts sum exactly.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ...models.feeders import RegionTree
from ...models.market import Element, Role
from ...models.tables import table
from ...solvers.base import Point
from ...solvers.compiler.compiled import Compiled
from ...solvers.program import Program

_PRODUCTS = {"balance": "active", "reactive_balance": "reactive"}
_PARTS = ("price", "energy", "loss", "voltage", "congestion", "cross_region")
Trees = dict[str | None, RegionTree]  # by scenario


class Roles(NamedTuple):
    """Marks on columns, and then on rows. The equations decide the states."""

    states: np.ndarray
    voltages: np.ndarray
    equations: np.ndarray
    root_balances: np.ndarray

    def of_part(self, columns: np.ndarray, owned: np.ndarray, rows: np.ndarray) -> "Roles":
        states, voltages = self.states[columns] & owned, self.voltages[columns]
        return Roles(states, voltages, self.equations[rows], self.root_balances[rows])


def network_roles(compiled: Compiled, roots: dict[str | None, set[int]]) -> Roles:
    """`roots` are the buses, by scenario, whose voltage is held and whose price is the energy's."""
    market, program = compiled.model.market, compiled.program
    columns = np.zeros((2, program.size + 1), dtype=bool)
    rows = np.zeros((2, program.row_count + 1), dtype=bool)
    for name, element in market.elements.items():
        component = compiled.model.component(name)
        if component is None or element not in (Element.BUS, Element.BRANCH):
            continue
        if market.roles.get(name) is Role.DAY_AHEAD:  # a capacity is no state of the network
            continue
        at_root = np.zeros(len(component), dtype=bool)
        if element is Element.BUS:
            at_root[:] = [
                key[0] in roots[key[-1] if market.scenarios else None] for key in component
            ]
        if component.ctype is pyo.Var:
            places = compiled.columns(component.values())
            columns[0, places], columns[1, places] = ~at_root, name in ("v", "w")
        elif name in _PRODUCTS or market.roles.get(name) is Role.LAW:
            places = compiled.rows(component.values())
            rows[0, places], rows[1, places] = ~at_root, at_root
    return Roles(*columns[:, :-1], *rows[:, :-1])


def network_factors(jacobian: sparse.csr_array, roles: Roles) -> SuperLU | None:
    """None where injections do not decide the flows, so that no split exists."""
    square = jacobian[np.flatnonzero(roles.equations)][:, np.flatnonzero(roles.states)]
    square.eliminate_zeros()
    try:
        return splu(square.tocsc())
    except (RuntimeError, ValueError):
        return None


def causes(
    program: Program,
    point: Point,
    roles: Roles,
    supplied: Any = 0.0,
    beyond: Any = 0.0,
    factorize: Callable[[sparse.csr_array, Roles], SuperLU | None] = network_factors,
) -> np.ndarray:
    """For each row, its dual's share from the root, voltages, other limits and other regions.

    A region's columns may have a cost from outside: `supplied` at its root, `beyond` below it.
    """
    jacobian, states = program.jacobian(point.x), np.flatnonzero(roles.states)

    def pressure(rows: np.ndarray) -> np.ndarray:
        return -(point.duals * rows) @ jacobian

    from_root = pressure(roles.root_balances) + supplied
    from_limits = pressure(~roles.equations & ~roles.root_balances)
    # What is left of the stationarity condition is the multipliers of the columns' own bounds.
    at_bounds = -(from_root + from_limits + beyond + pressure(roles.equations))
    sides = np.broadcast_arrays(
        from_root, at_bounds * roles.voltages, from_limits + at_bounds * ~roles.voltages, beyond
    )
    found = np.zeros((program.row_count, 4))
    if len(states):
        factors = factorize(jacobian, roles)
        by_state = np.column_stack(sides)[states]
        found[roles.equations] = factors.solve(by_state, "T") if factors else np.nan
    return found


class PartsTable:
    """Equation (19) of Zhang et al. if `regional`, and else (6)."""

    def __init__(self, compiled: Compiled, trees: Trees, regional: bool) -> None:
        model, market = compiled.model, compiled.model.market
        places, own, roots, weights = [], [], [], []
        for name, product in _PRODUCTS.items():
            balance = model.component(name) or {}
            rows = dict(zip(balance.keys(), compiled.rows(balance.values()).tolist(), strict=True))
            if not rows or min(rows.values()) < 0:
                continue
            for bus, at, key in market.each("buses"):
                tree = trees[at.scenario]
                region = tree.buses[bus.name]
                where = (bus.name, at.period, at.scenario, product, region if regional else None)
                places.append((*where, *[np.nan] * len(_PARTS)))
                own.append(rows[key])
                roots.append(rows[tree.roots[region], *at.key])
                weights.append(at.weight or np.nan)
        self._table, self._kirchhoff = table("price_parts", places), market.traits.kirchhoff
        self._own, self._roots = np.array(own, dtype=int), np.array(roots, dtype=int)
        self._weights = np.array(weights)

    def filled(self, program: Program, duals: np.ndarray, shares: np.ndarray) -> pd.DataFrame:
        """`shares` come from `causes`."""
        own, roots = self._own, self._roots
        scale = self._weights * program.row_unit[own] / program.cost_unit
        price, energy = duals[own] / scale, duals[roots] / scale
        delivered, voltage, congestion, across = (shares[own] / scale[:, None]).T
        loss = np.where(own == roots, 0.0, delivered - energy)
        if not self._kirchhoff:
            loss, congestion = 0 * loss, price - energy
        numbers = np.array([price, energy, loss, voltage, congestion, across]) + 0.0
        return self._table.assign(**dict(zip(_PARTS, numbers, strict=True)))
