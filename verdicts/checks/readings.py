"""The numbers that a result reports, as linear functions of a point of the program.

The judge holds each against the reference, `gc.judge` takes them from a user's tables, and the
tracker records them by round.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import nan
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...decompositions.splitting.problem import Problem
from ...models.designs.declared import name_of
from ...models.participants.kinds import Power, dispatched
from .by_hand import ADDED, ports_by_hand


class What:
    """What a number is, as objections name it."""

    PRICE, REACTIVE_PRICE, RESERVE_PRICE = "price", "reactive price", "reserve price"
    CONTRACT_PREMIUM, DUAL = "contract premium", "dual"
    POWER, REACTIVE_POWER, VALUE = "power", "reactive power", "value"
    CAPACITY = "capacity"


_PRICED = {
    "balance": What.PRICE,
    "reactive_balance": What.REACTIVE_PRICE,
    "reserve_need": What.RESERVE_PRICE,
    "agreement": What.CONTRACT_PREMIUM,
}


class Place(NamedTuple):
    """What one number is. `name` is a participant's in `dispatch`, or a Pyomo component's."""

    what: str
    name: Any = None
    bus: int | None = None
    period: int | None = None
    scenario: str | None = None
    kind: str | None = None  # of participant

    @property
    def where(self) -> str:
        who = f"generator {self.name}" if self.kind == "generator" else self.name
        labelled = (("period", self.period), ("scenario", self.scenario))
        when = [f"{label} {value}" for label, value in labelled if value is not None]
        first = [who] if who is not None else [] if self.bus is None else [f"bus {self.bus}"]
        return ", ".join([*first, *when])


@dataclass(frozen=True, eq=False)
class Readings:
    """The numbers at `places` are `weights @ vector + offset`, in the model's own measures.

    The vector is a point's `x` for quantities, and its `duals` for prices. `anchor` is the row of
    the active power balance at each number's bus, or -1 where it has no bus. `hours` is what its
    period and scenario count for in the objective.
    """

    places: list[Place]
    weights: sparse.csr_array
    offset: np.ndarray
    anchor: np.ndarray
    hours: np.ndarray

    def __len__(self) -> int:
        return len(self.places)

    def at(self, vector: np.ndarray) -> np.ndarray:
        return self.weights @ vector[: self.weights.shape[1]] + self.offset

    def are(self, *whats: str) -> np.ndarray:
        return np.array([place.what in whats for place in self.places], dtype=bool)

    @cached_property
    def unit(self) -> np.ndarray:
        """One typical unit of each number, in its own measure; 0 for a constant."""
        found = np.zeros(len(self))
        np.maximum.at(found, self.weights.tocoo().row, abs(self.weights.data))
        return found

    @property
    def rows(self) -> np.ndarray:
        """Of prices: the row that each is the dual of."""
        return self.weights.indices


def price_readings(problem: Problem) -> Readings:
    """LMPs in $/MWh, the prices of other products, and the duals of the user's coupling rows."""
    compiled, market = problem.compiled, problem.market
    per_dual = compiled.program.measured_duals(np.ones(compiled.program.row_count))
    snapshots = {at.key: at for at in market.snapshots} if market else {}
    found: list[tuple[Place, int, float, int]] = []
    balance = _balance_rows(problem)
    for name, what in _PRICED.items():
        if market is None or name not in market.elements:
            continue
        component = compiled.model.component(name) or {}
        for key, row in zip(component, compiled.rows(component.values()).tolist(), strict=True):
            if what == What.RESERVE_PRICE:
                at, who, bus = snapshots[key if market.scenarios else (key,)], None, None
            elif what == What.CONTRACT_PREMIUM:
                at, who, bus = snapshots[key[2:]], f"{key[0]} to {key[1]}", None
            else:
                at, who, bus = snapshots[key[1:]], None, key[0]
            if row >= 0 and at.weight:
                place = Place(what, who, bus, at.period, at.scenario)
                found.append((place, row, 1 / at.weight, balance.get((bus, *at.key), -1)))
    own = (problem.added_rows | (market is None)) & problem.priced_rows
    own[problem.security_rows], own[problem.quoted_rows] = False, True
    own[[each[1] for each in found]] = False
    for row in np.flatnonzero(own).tolist():
        found.append(
            (Place(What.DUAL, name_of(compiled.constraints[row])), row, compiled.sense, -1)
        )
    rows = np.array([each[1] for each in found], dtype=int)
    factors = np.array([each[2] for each in found]) * per_dual[rows]
    shape = (len(rows), compiled.program.row_count - len(problem.security_rows))
    weights = sparse.csr_array((factors, rows, np.arange(len(rows) + 1)), shape)
    anchor = np.array([each[3] for each in found], dtype=int)
    places = [each[0] for each in found]
    return Readings(places, weights, np.zeros(len(rows)), anchor, _hours(problem, places))


def quantity_readings(problem: Problem) -> Readings:
    """Participants' injections in MW and Mvar, capacities, and the user's own variables."""
    compiled, market = problem.compiled, problem.market
    found: list[tuple[Place, Power, int]] = []
    balance = _balance_rows(problem)
    ours = dispatched(compiled.model) if market else ()
    ports = [(kind.name, at, port) for kind, _, at, port in ours]
    for kind, at, port in ports + [(ADDED, at, port) for _, at, port in ports_by_hand(problem)]:
        for what, power in ((What.POWER, port.active), (What.REACTIVE_POWER, port.reactive)):
            if power is not None:
                place = Place(what, port.name, port.bus, at.period, at.scenario, kind)
                found.append((place, power, balance.get((port.bus, *at.key), -1)))
    for table, assets in market.assets.items() if market else ():
        capacity = compiled.model.component(f"{table}_capacity")
        for name, asset in assets.items():
            place = Place(What.CAPACITY, getattr(asset, "label", f"branch {name}"))
            found.append((place, Power(((1, capacity[name]),)), -1))
    for column in np.flatnonzero(problem.added_columns):
        variable = compiled.variables[column]
        found.append((Place(What.VALUE, variable.name), Power(((1, variable),)), -1))
    weights, offset = _linear_map(problem, (power for _, power, _ in found))
    anchor = np.array([each[2] for each in found], dtype=int)
    places = [each[0] for each in found]
    return Readings(places, weights, offset, anchor, _hours(problem, places))


def _hours(problem: Problem, places: list[Place]) -> np.ndarray:
    """A number that belongs to no period counts as much as the median one."""
    snapshots = problem.market.snapshots if problem.market else []
    weights: dict[Any, float] = {(at.period, at.scenario): at.weight for at in snapshots}
    usual = median(weights.values() or [1.0])
    return np.array([weights.get((at.period, at.scenario), usual) for at in places])


def _linear_map(problem: Problem, sums: Iterable[Power]) -> tuple[sparse.csr_array, np.ndarray]:
    """A variable that the user has fixed goes into the offset."""
    compiled, sums = problem.compiled, list(sums)
    terms = [(place, *term) for place, each in enumerate(sums) for term in each.terms]
    place, weight = (
        np.array([term[k] for term in terms], dtype=int if k == 0 else float) for k in (0, 1)
    )
    columns = compiled.columns(term[2] for term in terms)
    offset, free = np.array([each.constant for each in sums], dtype=float), columns >= 0
    for k in np.flatnonzero(~free):
        value = terms[k][2].value
        offset[place[k]] += weight[k] * (nan if value is None else value)
    entries = (weight[free] * compiled.program.unit[columns[free]], (place[free], columns[free]))
    return sparse.csr_array(entries, (len(sums), compiled.program.size)), offset


def _balance_rows(problem: Problem) -> dict[Any, int]:
    if problem.market is None:
        return {}
    balance = problem.compiled.model.balance
    return dict(zip(balance, problem.compiled.rows(balance.values()).tolist(), strict=True))
